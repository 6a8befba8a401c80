"""Carries a plan out when the server starts, and winds it up at the end."""

import asyncio
import contextlib
import logging
import signal
from collections.abc import AsyncIterator, Iterator
from typing import TYPE_CHECKING, Any, cast

from app.errors import OutcomeUnknown, ServiceError, StartError, Unavailable
from app.sessions.declarations import declare, follow_wildcards
from app.sessions.definitions import check_channels, titled
from app.sessions.hub import Hub
from app.sources.lease import Marks
from app.sources.memory import installation_name
from app.sources.plan import Plan, check_paths, within
from filters import ConfigError

if TYPE_CHECKING:
    from app.sources.connection import Connection

log = logging.getLogger("corridor")

_DRAIN_SECONDS = 1.0


@contextlib.asynccontextmanager
async def running(plan: Plan, hub: Hub) -> AsyncIterator[None]:
    """Raises StartError: at once, or after stopping the server if the store was down at first."""
    connections: list[Connection] = []
    later = None
    try:
        if plan.sessions or plan.subscriptions or plan.outlets:
            if not await hub.store.ready():
                raise Unavailable("the store takes no writes")
            connections += await _start(plan, hub)
    except Unavailable as error:
        log.warning("what %s declares will start when the store is back: %s", hub.settings.config, error)
        later = asyncio.create_task(_start_later(plan, hub, connections))
    following = asyncio.create_task(_follow_wildcards(plan, hub))
    try:
        yield
    finally:
        following.cancel()
        if later is not None and not later.cancel():
            later.result()
        await _stop(connections)


async def _start(plan: Plan, hub: Hub) -> list["Connection"]:
    try:
        await _declare(plan, hub)
    except ConfigError as error:
        raise StartError(f"{hub.settings.config}: {error}") from None
    if not (plan.subscriptions or plan.outlets):
        return []
    from app.sources.feed import Feed
    from app.sources.publisher import Publisher

    marks = cast(Marks, hub.store) if hub.store.shared else None
    installation = await installation_name(marks, hub.settings.data)
    feeds = [Feed(hub, plan, it, installation, marks) for it in plan.subscriptions]
    return [*feeds, *(Publisher(hub, it, feeds, installation, marks) for it in plan.outlets)]


async def _start_later(plan: Plan, hub: Hub, connections: list["Connection"]) -> None:
    while True:
        await asyncio.sleep(0.5)
        try:
            return connections.extend(await _start(plan, hub))
        except (Unavailable, OutcomeUnknown):
            continue
        except Exception:
            signal.raise_signal(signal.SIGTERM)
            raise


async def _stop(connections: list["Connection"]) -> None:
    for it in connections:
        it.stop()
    if connections:
        _, busy = await asyncio.wait([it.task for it in connections], timeout=_DRAIN_SECONDS)
        for task in busy:
            task.cancel()
        await asyncio.gather(*busy, return_exceptions=True)


async def _declare(plan: Plan, hub: Hub) -> None:
    """The channels are compared first, so that a file that does not fit the stored sessions changes nothing."""
    for session_id, (place, config, binding) in plan.sessions.items():
        with _blaming(place):
            origin = await hub.store.find(session_id)
            stored = origin and await hub.catalog.definition(origin)
            if stored and binding:
                check_channels(stored, (await hub.define(config)).channels)
        if not binding:
            channels = config.get("model", {}).get("channels", 1)
            _check_fit(plan, session_id, stored.channels if stored else channels)
    titles = {source.only_session: source.title(source.name, []) for _, _, source in reversed(plan.subscriptions)}
    for session_id, (place, config, binding) in plan.sessions.items():
        title = titles.get(session_id)
        with _blaming(place):
            await (declare(hub, config, title=title) if binding else hub.add(titled(await hub.define(config), title)))


@contextlib.contextmanager
def _blaming(place: str) -> Iterator[None]:
    try:
        with within(place):
            yield
    except (Unavailable, OutcomeUnknown):
        raise
    except ServiceError as error:
        raise ConfigError(place, str(error)) from None


async def _follow_wildcards(plan: Plan, hub: Hub) -> None:
    entries: dict[str, list[dict[str, Any]]] = {}
    for _, _, source in plan.subscriptions:
        if source.only_session is None:
            entries.setdefault(source.name, []).append(source.session_config)
    while entries:
        with contextlib.suppress(Unavailable):
            await follow_wildcards(hub, entries, plan.sessions)
            return
        await asyncio.sleep(0.5)


def _check_fit(plan: Plan, session_id: str, channels: int) -> None:
    for place, _, source in plan.subscriptions:
        if source.only_session == session_id:
            check_paths(place, source, channels)
