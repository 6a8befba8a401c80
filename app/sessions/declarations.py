"""Applies the entries of the server's file: each only when it has changed, so that a restart undoes no patch."""

import asyncio
import contextlib
import logging
from collections.abc import Collection
from typing import Any

from msgspec.structs import replace

from app.errors import Damaged, NoSession, ServiceError
from app.sessions import definitions, format_1
from app.sessions.hub import Hub
from app.sessions.packing import unpack_definition
from app.sessions.stored import Definition
from filters import ConfigError

log = logging.getLogger("corridor.sessions")


async def declare(hub: Hub, entry: dict[str, Any], maker: str | None = None, title: str | None = None) -> list[str]:
    """Creates the entry's session, or brings it in line. Raises ConfigError if it cannot take the entry.

    `maker` is the topic of a wildcard, which changes only the sessions that it made. Gives the keys in which any
    other session stays different. A new session has `title` unless the entry gives one.
    """
    wanted = await hub.define(entry)
    origin, is_new = await hub.add(replace(definitions.titled(wanted, title), declared=wanted.given, maker=maker))
    if is_new or (stored := await hub.catalog.definition(origin)).declared == wanted.given:
        return []
    # Until it has had an entry, a session may match by how it stands or by how it was created, as for a PUT.
    as_created = not await hub.differences(wanted, unpack_definition(origin.data))
    differing = await hub.differences(wanted, stored)
    # Format 1 does not say who made a session, so one that was created with this entry is taken for the wildcard's.
    is_adopted = stored.first_format == 1 and stored.declared is None and as_created
    if maker is not None and stored.maker != maker and not is_adopted:
        return [] if as_created else differing

    def revise(old: Definition) -> Definition:
        new = old
        if old.declared != wanted.given and differing and not (old.declared is None and as_created):
            new = definitions.revised(
                old, format_1.with_defaults(entry) if old.first_format == 1 else entry, hub.settings
            )
        return replace(new, declared=wanted.given, maker=maker)

    if maker is not None or stored.declared is not None or not as_created:  # else the origin says it all
        await hub.change(origin.id, revise, entry)
    return []


async def follow_wildcards(hub: Hub, entries: dict[str, list[dict[str, Any]]], named: Collection[str]) -> None:
    """Applies changed entries, by topic, also to the sessions whose sensors are silent."""
    async for ids in hub.catalog.ids():
        for session_id in ids:
            await asyncio.sleep(0)
            if session_id not in named:
                try:
                    await _follow(hub, session_id, entries)
                except (ConfigError, ServiceError) as error:
                    log.warning("session %s keeps its stored configuration: %s", session_id, error)


async def _follow(hub: Hub, session_id: str, entries: dict[str, list[dict[str, Any]]]) -> None:
    with contextlib.suppress(NoSession, Damaged):
        stored = await hub.catalog.definition(await hub.find(session_id))
        own = entries.get(stored.maker or "", [])
        # Of two sources with one topic, only a message tells which is this session's.
        if len(own) == 1 and (entry := own[0] | {"id": session_id}) != stored.declared:
            await declare(hub, entry, stored.maker)
