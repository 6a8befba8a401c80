"""Carries a plan out when the server starts, and winds it up at the end."""

import asyncio
import contextlib
import secrets
import time
from collections.abc import AsyncIterator
from pathlib import Path
from typing import cast

from app.errors import Problem, StartError, Unavailable
from app.sessions.hub import Hub
from app.sources.plan import Plan, check_paths
from app.sources.turns import Marks
from filters import ConfigError

_STORE_PATIENCE_SECONDS = 30.0
_DRAIN_SECONDS = 1.0
_INSTALLATION = "mqtt-installation"


@contextlib.asynccontextmanager
async def running(plan: Plan, hub: Hub) -> AsyncIterator[None]:
    """Raises StartError."""
    marks = cast(Marks, hub.store) if hub.store.shared else None
    installation = await _prepare(plan, hub, marks)
    if not plan.subscriptions:
        yield
        return
    from app.sources.feed import Feed

    feeds = [Feed(hub, plan, it, installation, marks) for it in plan.subscriptions]
    try:
        yield
    finally:
        for feed in feeds:
            feed.stop()
        _, busy = await asyncio.wait([feed.task for feed in feeds], timeout=_DRAIN_SECONDS)
        for task in busy:
            task.cancel()
        await asyncio.gather(*busy, return_exceptions=True)


async def _prepare(plan: Plan, hub: Hub, marks: Marks | None) -> str:
    deadline = None
    while True:
        try:
            await _declare(plan, hub)
            if not plan.subscriptions:
                return ""
            return await _shared_installation(marks) if marks else _own_installation(hub.settings.data)
        except ConfigError as error:
            raise StartError(f"{hub.settings.config}: {error}") from None
        except Unavailable as error:
            deadline = deadline or time.monotonic() + _STORE_PATIENCE_SECONDS
            if time.monotonic() > deadline:
                raise StartError(f"cannot set up what {hub.settings.config} declares: {error}") from None
            await asyncio.sleep(0.5)


async def _declare(plan: Plan, hub: Hub) -> None:
    """The stored ones are compared first, so that a file that contradicts them creates nothing."""
    stored = [session_id for session_id in plan.sessions if await hub.store.find(session_id)]
    for session_id in dict.fromkeys([*stored, *plan.sessions]):
        place, config, binding = plan.sessions[session_id]
        try:
            if not binding:
                await _check_fit(plan, session_id, hub if session_id in stored else None)
            if binding or session_id not in stored:
                await hub.create(config, exist_ok=True)
        except Unavailable:
            raise
        except Problem as error:
            if error.code != "config_differs":
                raise ConfigError(place, str(error)) from None
            key = error.errors[0][0]
            cures = f"put it back, choose another id, or start without --config and DELETE /v1/sessions/{session_id}"
            raise ConfigError(
                f"{place}.{key}", f"session '{session_id}' is stored with another {key}; {cures}"
            ) from None


async def _check_fit(plan: Plan, session_id: str, hub: Hub | None) -> None:
    channels = (await hub.describe(session_id)).channels if hub else 1
    for place, _, source in plan.subscriptions:
        if source.only_session == session_id:
            check_paths(place, source, channels)


def _own_installation(folder: Path) -> str:
    """A random name that goes into client ids, or two servers with one file would take each other's messages."""
    path = folder / _INSTALLATION
    try:
        if not (path.exists() and path.read_bytes()):
            path.write_text(secrets.token_hex(16))
        return path.read_bytes().hex()
    except OSError as error:
        raise StartError(f"cannot use {path} ({error.strerror}); mend that, or change --data") from None


async def _shared_installation(marks: Marks) -> str:
    while not (name := (await marks.read_mark(_INSTALLATION))[1]):
        await marks.swap_mark(_INSTALLATION, 0, secrets.token_hex(16).encode())
    return name.hex()
