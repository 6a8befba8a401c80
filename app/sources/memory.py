"""Remembers, over a restart, that a source has subscribed, so that it can tell when its broker has forgotten it."""

import contextlib
from pathlib import Path

from app.errors import Unavailable
from app.sources.lease import Marks
from app.stores.folder import MQTT_SUBSCRIBED


async def note_subscription(name: str, marks: Marks | None, data: Path) -> bool:
    """Whether it had been noted before. A store that fails says no, since only a line in the log depends on it."""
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
