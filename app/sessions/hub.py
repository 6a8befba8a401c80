"""All sessions: creates, changes and deletes them, and keeps in memory the ones in use."""

import asyncio
import contextlib
import functools
import logging
import secrets
import time
from collections.abc import AsyncIterator, Callable
from typing import Any, TypeVar

import msgspec
from msgspec.structs import replace

from app import metrics
from app.errors import Damaged, NoSession, ServiceError
from app.sessions import definitions, lanes
from app.sessions.alarms import limits_of
from app.sessions.catalog import Catalog
from app.sessions.compiler import Compiler
from app.sessions.hindsight import Hindsight
from app.sessions.memory import Budget
from app.sessions.packing import pack, unpack_definition
from app.sessions.session import Session
from app.sessions.stored import Definition
from app.settings import Settings
from app.stores.base import Origin, Store
from app.wire.messages import DamagedSession, SessionInfo
from filters.engine import Engine
from filters.model.schema import is_id

log = logging.getLogger("corridor.sessions")

R = TypeVar("R")

# A session that waits for resent samples stays this long, so that later ones cannot overtake them.
_OWED_SECONDS = 3600.0
_DESCRIBED_AT_ONCE = 16  # which hides the round trips to NATS


class Hub:
    def __init__(self, store: Store, settings: Settings) -> None:
        self.store, self.settings, self.catalog = store, settings, Catalog(store)
        self.closing = False
        self._sessions: dict[str, Session] = {}
        self._loading: dict[str, asyncio.Task[Session]] = {}
        self._refreshing: dict[str, asyncio.Task[None]] = {}
        self._changed: set[str] = set()
        self._listeners: set[Callable[[str], None]] = set()
        self._creating = asyncio.Lock()
        self.compiler, self._budget = Compiler(), Budget(settings.session_memory << 20)
        self.hindsight = Hindsight(store, self.compiler)
        store.on_change = self._on_change
        metrics.SESSIONS_IN_MEMORY.set_function(self._budget.__len__)
        metrics.SESSION_BYTES.set_function(lambda: self._budget.used)

    async def create(self, given: Any, exist_ok: bool = False) -> tuple[Origin, bool]:
        """The session's origin, and whether it is new.

        With `exist_ok`, one will do that has this configuration, or was created with it.
        """
        if isinstance(given, dict) and given.get("id") is None:
            given = given | {"id": secrets.token_hex(6)}
        wanted = await self.define(given)
        origin, is_new = await self.add(wanted)
        if is_new:
            return origin, True
        if not exist_ok:
            detail = f"the id '{origin.id}' is taken; choose another, or use PUT to accept the same configuration"
            raise ServiceError(detail, code="id_taken", status=409, field="id")
        if await self.differences(wanted, unpack_definition(origin.data)) and (
            keys := await self.differences(wanted, await self.catalog.definition(origin))
        ):
            cures = "change it with PATCH, delete it, or choose another id"
            detail = f"session '{origin.id}' exists with another {keys[0]}; {cures}"
            raise ServiceError(detail, code="config_differs", status=409, field=keys[0])
        return origin, False

    async def define(self, given: Any) -> Definition:
        return await _aside(lambda: definitions.define(given, self.settings), given)

    async def differences(self, wanted: Definition, stored: Definition) -> list[str]:
        return await _aside(lambda: definitions.differences(wanted, stored), [wanted, stored])

    async def add(self, definition: Definition) -> tuple[Origin, bool]:
        """Stores a new session, unless its id is taken. Gives the origin under that id, and whether it is new."""
        while (existing := await self.store.find(definition.config["id"])) is None:
            await self.compiler.prepare(config := definitions.parse_stored(definition.config))
            if config.alarms:
                engine = await _aside(functools.partial(Engine, config), definition)
                definition = replace(definition, first_limits=await limits_of(engine))
            origin = Origin(definition.config["id"], secrets.token_hex(12), pack(definition))
            async with self._creating:
                if await self.store.count() >= self.settings.max_sessions:
                    detail = f"the server is at {self.settings.limit('max_sessions')}; delete a session first"
                    raise ServiceError(detail, code="too_many_sessions", status=429)
                if await self.store.create(origin):
                    log.info("session %s created", origin.id)
                    self._tell(origin.id)
                    return origin, True
        return existing, False

    async def patch(self, session_id: str, patch: Any) -> Session:
        return await self.change(session_id, lambda old: definitions.patched(old, patch, self.settings), patch)

    async def change(self, session_id: str, revise: Callable[[Definition], Definition], asked: Any) -> Session:
        """`revise` runs in a thread, and again if another change comes first. `asked` is what it has to read."""
        while True:
            session = await self.get(session_id)
            old = session.definition
            if (new := await _aside(functools.partial(revise, old), [old, asked])) == old:
                return session
            new_filter = await _aside(functools.partial(definitions.changes_filter, old, new), [old, new])
            await self.compiler.prepare(definitions.parse_stored(new.config))  # while samples still flow
            session = await self.get(session_id)  # it may have left memory during a compilation
            if await session.change(old, new, new_filter):
                if new.config != old.config:
                    log.info(
                        "session %s %s at step %d", session_id, "retuned" if new_filter else "changed", session.step
                    )
                return session

    async def get(self, session_id: str) -> Session:
        """The session, brought into memory if need be. It stays there while it has listeners."""
        if (session := self._sessions.get(session_id)) is not None:
            with contextlib.suppress(ServiceError):  # the session either ends, or reports the failure itself when used
                await session.refresh()
            if not session.ended:
                session.used = time.monotonic()
                return session
            self._drop(session)
        if session_id not in self._loading:
            self._loading[session_id] = asyncio.create_task(self._load(session_id))
        return await asyncio.shield(self._loading[session_id])

    async def find(self, session_id: str) -> Origin:
        if not is_id(session_id) or (origin := await self.store.find(session_id)) is None:
            raise NoSession(session_id)
        return origin

    async def describe(self, session_id: str) -> SessionInfo:
        return await self.catalog.describe(await self.find(session_id))

    async def survey(self, ids: list[str]) -> AsyncIterator[SessionInfo | DamagedSession]:
        """Those that still exist. None is brought into memory."""
        for start in range(0, len(ids), _DESCRIBED_AT_ONCE):
            for found in await asyncio.gather(*map(self._survey_one, ids[start : start + _DESCRIBED_AT_ONCE])):
                if found is not None:
                    yield found

    async def survey_all(self) -> AsyncIterator[SessionInfo]:
        """All that can be read."""
        async for ids in self.catalog.ids():
            async for info in self.survey(ids):
                if isinstance(info, SessionInfo):
                    yield info

    async def delete(self, session_id: str) -> None:
        origin = await self.find(session_id)
        await self.store.delete(origin)
        if loading := self._loading.get(session_id):
            await asyncio.wait([loading])
        if (session := self._sessions.get(session_id)) and session.origin.key == origin.key:
            session.end(NoSession(session_id))
            self._drop(session)
        log.info("session %s deleted", session_id)
        self._tell(session_id)

    @contextlib.asynccontextmanager
    async def telling(self, listener: Callable[[str], None]) -> AsyncIterator[None]:
        """It gets the id of each session that is created, changed or deleted. Another replica's news may be lost."""
        self._listeners.add(listener)
        try:
            await self.store.follow_all(self._tell)
            yield
        finally:
            self._listeners.remove(listener)
            if not self._listeners:
                self.store.unfollow_all()

    async def sweep_for_ever(self) -> None:
        while True:
            await asyncio.sleep(min(max(self.settings.idle_timeout / 2, 0.05), 10))
            await self.sweep()

    async def sweep(self) -> None:
        """Let idle sessions leave memory."""
        for session in list(self._sessions.values()):
            session.forget_recalls()
            if self._is_idle(session):
                await session.save()
                await asyncio.sleep(0)
                if self._is_idle(session):
                    self._drop(session)

    def stop_waiting(self) -> None:
        """A shutdown has begun, so long work is given up."""
        self.closing = True
        self.store.stop_waiting()

    async def close(self) -> None:
        """Leave snapshots behind, so that the next start has no log to replay."""
        for task in [*self._loading.values(), *self._refreshing.values()]:
            task.cancel()
        self._budget.close()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(2):
                for session in list(self._sessions.values()):
                    await session.save()
                    await asyncio.sleep(0)

    async def _survey_one(self, session_id: str) -> SessionInfo | DamagedSession | None:
        try:
            return await self.describe(session_id)
        except NoSession:
            return None
        except Damaged as error:
            return DamagedSession(session_id, str(error))

    def _is_idle(self, session: Session) -> bool:
        timeout = max(self.settings.idle_timeout, _OWED_SECONDS if session.awaits_resending else 0)
        return not session.listeners and not session.lock.locked() and time.monotonic() - session.used >= timeout

    def _drop(self, session: Session) -> None:
        self._budget.release(session)
        if self._sessions.get(session.origin.id) is session:
            del self._sessions[session.origin.id]
            self.store.unfollow(session.origin)

    async def _load(self, session_id: str) -> Session:
        try:
            if (session := self._sessions.get(session_id)) is None:
                origin = await self.find(session_id)
                session = Session(origin, self.store, self.settings, self.compiler, self._budget, self._tell)
                async with session.current():
                    pass
                self._sessions[session_id], session.used = session, time.monotonic()
                await self.store.follow(origin, session.peers.hear)
        except Damaged as error:
            log.error("session %s cannot be opened: %s", session_id, error)
            raise
        finally:
            del self._loading[session_id]
        return session

    def _tell(self, session_id: str) -> None:
        for listener in self._listeners:
            listener(session_id)

    def _on_change(self, session_id: str) -> None:
        if (session := self._sessions.get(session_id)) and session.listeners:
            self._changed.add(session_id)
            if session_id not in self._refreshing:
                self._refreshing[session_id] = asyncio.create_task(self._refresh(session))

    async def _refresh(self, session: Session) -> None:
        session_id = session.origin.id
        try:
            while session_id in self._changed:
                self._changed.remove(session_id)
                with contextlib.suppress(ServiceError):
                    await session.refresh()
        finally:
            del self._refreshing[session_id]


async def _aside(work: Callable[[], R], configs: Any) -> R:
    """Checking a configuration takes time in proportion to its size."""
    return await lanes.aside(work, len(msgspec.json.encode(configs, enc_hook=str)))
