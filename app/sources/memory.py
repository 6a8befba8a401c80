"""What the sources remember over a restart: in the data folder, or in the marks of a store that replicas share."""

import contextlib
import secrets
from pathlib import Path

from app.errors import StartError, Unavailable
from app.sources.lease import Marks
from app.stores.folder import MQTT_INSTALLATION, MQTT_SUBSCRIBED


async def installation_name(marks: Marks | None, data: Path) -> str:
    """A random name that goes into client ids, or two servers with one file would take each other's messages."""
    if marks is not None:
        while not (name := (await marks.read_mark(MQTT_INSTALLATION))[1]):
            await marks.swap_mark(MQTT_INSTALLATION, 0, secrets.token_hex(16).encode())
        return name.hex()
    path = data / MQTT_INSTALLATION
    try:
        if not (path.exists() and path.read_bytes()):
            path.write_text(secrets.token_hex(16))
        return path.read_bytes().hex()
    except OSError as error:
        raise StartError(f"cannot use {path} ({error.strerror}); mend that, or change --data") from None


async def note_subscription(name: str, marks: Marks | None, data: Path) -> bool:
    """Whether it had been noted before, and so the broker should know it.

    A store that fails says no, since only a line in the log depends on it.
    """
    with contextlib.suppress(Unavailable, OSError):
        if marks is not None:
            revision, _ = await marks.read_mark(f"{MQTT_SUBSCRIBED}-{name}")
            if not revision:
                await marks.swap_mark(f"{MQTT_SUBSCRIBED}-{name}", 0, b"")
            return bool(revision)
        with (data / MQTT_SUBSCRIBED).open("a+b") as file:
            file.seek(0)
            if name.encode() in file.read():
                return True
            file.write(f"{name}\n".encode())
    return False
