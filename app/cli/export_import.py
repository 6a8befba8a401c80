"""The work of `corridor export` and `corridor import`."""

import asyncio
import contextlib
import secrets
from collections.abc import AsyncIterator, Callable, Iterator
from typing import IO

from app.cli.terminal import CommandError, Exit, say
from app.errors import Damaged, NoSession, StartError, Unavailable
from app.settings import Settings
from app.stores import archive, open_store, where
from app.stores.archive import Exported
from app.stores.base import Origin, Store
from app.stores.folder import DATABASE
from app.wording import counted

_AT_ONCE = 16  # sessions, which hides the round trips to NATS


async def export_sessions(settings: Settings, only: list[str], file: IO[bytes]) -> tuple[int, int]:
    """How many sessions were written, and how many were damaged and left out."""
    written = damaged = 0
    async with _opened(settings, only_reading=True) as store:
        for session_id in only:
            if await store.find(session_id) is None:
                raise CommandError(f"there is no session '{session_id}' {where(settings)}")
        with archive.writing(file) as write:
            async for ids in _batches(store, only):
                found = await asyncio.gather(*(_take(store, one) for one in ids), return_exceptions=True)
                for session_id, outcome in zip(ids, found, strict=True):
                    if isinstance(outcome, Exported):
                        write(outcome)
                        written += 1
                    elif isinstance(outcome, Damaged):
                        say(f"corridor: session '{session_id}' is left out: {outcome}")
                        damaged += 1
                    elif not isinstance(outcome, NoSession):  # deleted meanwhile
                        raise outcome
    return written, damaged


async def import_sessions(settings: Settings, only: list[str], file: IO[bytes], replace: bool) -> tuple[int, int]:
    """How many sessions were added, and how many were there already."""

    def chosen() -> Iterator[Exported]:
        return (session for session in archive.read(file) if not only or session.id in only)

    ids = {session.id for session in chosen()}
    if missing := [session_id for session_id in only if session_id not in ids]:
        raise CommandError(f"the file has no session '{missing[0]}'")
    async with _opened(settings) as store:
        present, clashing = await _compare(store, chosen())
        if clashing and not replace:
            named = ", ".join(f"'{session_id}'" for session_id in clashing[:5]) + ", …" * (len(clashing) > 5)
            raise CommandError(
                f"nothing was imported, since {counted(len(clashing), 'session')} {where(settings)} would be "
                f"overwritten: {named}; pass --replace, or choose others with --session"
            )
        added: list[str] = []
        try:
            await _add_all(store, (one for one in chosen() if one.id not in present), replace, added.append)
        except Unavailable as error:
            raise CommandError(
                f"{error}; {len(added):,} of {counted(len(ids) - len(present), 'session')} came in whole and the "
                "others not at all, so run the same command again",
                Exit.FAILED,
            ) from None
    return len(added), len(present)


@contextlib.asynccontextmanager
async def _opened(settings: Settings, only_reading: bool = False) -> AsyncIterator[Store]:
    try:
        if only_reading and not (settings.store or (settings.data / DATABASE).is_file()):
            raise StartError(f"there is no {settings.data / DATABASE}; name a store with --data or --store")
        store = await open_store(settings, only_reading)
        try:
            yield store
        finally:
            await store.close()
    except (StartError, Unavailable, Damaged) as error:
        raise CommandError(str(error), Exit.FAILED) from None


async def _batches(store: Store, only: list[str]) -> AsyncIterator[list[str]]:
    ids = sorted(set(only)) or await store.ids("", 1 << 62)
    for start in range(0, len(ids), _AT_ONCE):
        yield ids[start : start + _AT_ONCE]


async def _take(store: Store, session_id: str) -> Exported:
    if (origin := await store.find(session_id)) is None:
        raise NoSession(session_id)
    return await archive.take(store, origin)


async def _compare(store: Store, sessions: Iterator[Exported]) -> tuple[set[str], list[str]]:
    """The ids that an earlier import has brought in, and those that something else has taken."""
    taken = set(await store.ids("", 1 << 62))
    present, clashing = set(), []
    for session in sessions:
        if session.id in taken and (origin := await store.find(session.id)) is not None:
            if await _holds(store, origin, session):
                present.add(session.id)
            else:
                clashing.append(session.id)
    return present, clashing


async def _holds(store: Store, origin: Origin, session: Exported) -> bool:
    """Whether the store has this very session, as it was exported or gone further."""
    if origin.data != session.origin:  # which holds the time of creation
        return False
    if not session.records:
        return True
    end = session.records[-1]
    step = session.records[-2].step if len(session.records) > 1 else 0
    try:
        later = await store.tail(origin, end.number - 1, step)
    except Damaged:
        return False
    return bool(later) and (later[0] == end or later[0].number > end.number)


async def _add_all(store: Store, sessions: Iterator[Exported], replace: bool, on_added: Callable[[str], None]) -> None:
    async def work() -> None:
        for session in sessions:
            origin = Origin(session.id, secrets.token_hex(12), session.origin)
            if not await store.create(origin, session.records, session.snapshot, replace):
                raise CommandError(f"session '{session.id}' was created meanwhile; run the same command again")
            on_added(session.id)

    # Each one is let finish, so that the count is right and none is cut off in mid-write.
    for outcome in await asyncio.gather(*(work() for _ in range(_AT_ONCE)), return_exceptions=True):
        if outcome is not None:
            raise outcome
