"""Certificates that are their own authority."""

import subprocess


def self_signed(openssl, folder, name, hosts="IP:127.0.0.1"):
    """Writes NAME.pem and NAME.key, and gives their paths."""
    certificate, key = folder / f"{name}.pem", folder / f"{name}.key"
    new = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256"
    new += f" -subj /CN={name} -addext subjectAltName={hosts}"
    subprocess.run([openssl, *new.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True)
    return certificate, key
