"""A broker's address, credentials and certificates."""

import contextlib
import ssl
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from app.sources.schema import Broker
from filters import ConfigError


@dataclass(frozen=True)
class Access:
    """How to reach a broker."""

    url: str
    username: str | None = field(repr=False)
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None


def access_to(broker: Broker, folder: Path) -> Access:
    """Files are named from `folder`. Raises ConfigError."""
    password = broker.password
    if broker.password_file:
        if password:
            raise ConfigError("password_file", "cannot stand beside password; keep one")
        with _reading("password_file"):
            password = (folder / broker.password_file).read_text("utf-8-sig").rstrip("\r\n")
    if password and not broker.username:
        raise ConfigError("username", "is missing; MQTT sends a password only with one")
    return Access(broker.broker, broker.username, password, _tls(broker, folder))


def _tls(broker: Broker, folder: Path) -> ssl.SSLContext | None:
    ca, cert, key = (folder / name if name else None for name in (broker.ca_file, broker.cert_file, broker.key_file))
    if not broker.broker.startswith("mqtts:"):
        if ca or cert or key:
            raise ConfigError("broker", "must start with mqtts:// for the certificates to be used")
        return None
    if key and not cert:
        raise ConfigError("cert_file", "is missing; key_file needs it")
    with _reading("ca_file"):
        context = ssl.create_default_context(cafile=ca)
    if cert:
        with _reading("cert_file", "; it and key_file must be PEM, and the key must have no passphrase"):
            context.load_cert_chain(cert, key, password=lambda: b"")  # OpenSSL would ask on the terminal
    return context


@contextlib.contextmanager
def _reading(key: str, cure: str = "") -> Iterator[None]:
    try:
        yield
    except (OSError, UnicodeDecodeError) as error:
        raise ConfigError(key, f"cannot be read ({getattr(error, 'strerror', 'not UTF-8')}){cure}") from None
