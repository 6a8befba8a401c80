"""A folder in which Node scripts can import "corridor-client"."""

import shutil
import subprocess

from tests.servers import ROOT


def install(folder, npm, dev=False):
    """Copies the package, which may then import itself by name, and installs its locked dependencies."""
    shutil.copytree(ROOT / "clients" / "js", folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("node_modules"))
    wanted = "--include=dev" if dev else "--omit=dev"  # TypeScript takes far longer to unpack than the rest
    command = [npm, "ci", wanted, "--prefer-offline", "--no-audit", "--no-fund", "--ignore-scripts"]
    subprocess.run(command, cwd=folder, check=True, timeout=300)
    return folder
