"""All sessions: creates and deletes them, and keeps in memory the ones in use."""

import asyncio
import contextlib
import logging
import secrets
import time
from collections.abc import Mapping
from typing import Any

from app import metrics
from app.errors import Damaged, NoSession, ServiceError, Unavailable
from app.sessions import history, limits
from app.sessions.session import Session
from app.sessions.stored import Definition, damaged, pack, unpack
from app.sessions.warmup import Warmup
from app.settings import Settings
from app.stores.base import FORMAT, Origin, Store
from app.wire.messages import SessionInfo
from filters import ConfigError
from filters.config import Config, parse_config
from filters.engine import Engine
from filters.model.schema import is_id

log = logging.getLogger("corridor.sessions")

# A session that waits for resent samples stays this long, so that later ones cannot overtake them.
_OWED_SECONDS = 3600.0


class Hub:
    def __init__(self, store: Store, settings: Settings) -> None:
        self.store, self.settings = store, settings
        self._sessions: dict[str, Session] = {}
        self._loading: dict[str, asyncio.Task[Session]] = {}
        self._refreshing: dict[str, asyncio.Task[None]] = {}
        self._changed: set[str] = set()
        self._creating = asyncio.Lock()
        self._warmup = Warmup()
        store.on_change = self._on_change
        metrics.SESSIONS_IN_MEMORY.set_function(self._sessions.__len__)

    async def create(self, given: Mapping[str, Any], exist_ok: bool = False) -> tuple[Origin, bool]:
        """The session's origin, and whether it is new. With `exist_ok`, one with the same configuration will do."""
        config = parse_config(given)
        session_id = config.id or secrets.token_hex(6)
        config = config.model_copy(update={"id": session_id})
        limits.check(config, self.settings)
        problem = (await asyncio.to_thread(Engine, config)).problem  # a large model takes a while
        definition = Definition(config.filled(), list(problem.system.names), problem.m, time.time())
        origin = Origin(session_id, secrets.token_hex(12), pack(definition))
        while (existing := await self.store.find(session_id)) is None:
            await self._warmup.prepare(config)
            async with self._creating:
                if await self.store.count() >= self.settings.max_sessions:
                    detail = f"the server is at {self.settings.limit('max_sessions')}; delete a session first"
                    raise ServiceError(detail, code="too_many_sessions", status=429)
                if await self.store.create(origin):
                    log.info("session %s created", session_id)
                    return origin, True
        if not exist_ok:
            detail = f"the id '{session_id}' is taken; choose another, or use PUT to accept the same configuration"
            raise ServiceError(detail, code="id_taken", status=409, field="id")
        stored = _config_of(existing).filled()
        if differing := [key for key, value in definition.config.items() if stored.get(key) != value]:
            detail = f"session '{session_id}' exists with another {differing[0]}; delete it, or choose another id"
            raise ServiceError(detail, code="config_differs", status=409, field=differing[0])
        return existing, False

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
        origin = await self.find(session_id)
        return history.describe(origin, await self.store.last(origin))

    async def delete(self, session_id: str) -> None:
        origin = await self.find(session_id)
        await self.store.delete(origin)
        if loading := self._loading.get(session_id):
            await asyncio.wait([loading])
        if (session := self._sessions.get(session_id)) and session.origin.key == origin.key:
            session.end(NoSession(session_id))
            self._drop(session)
        log.info("session %s deleted", session_id)

    async def sweep_for_ever(self) -> None:
        while True:
            await asyncio.sleep(min(max(self.settings.idle_timeout / 2, 0.05), 10))
            await self.sweep()

    async def sweep(self) -> None:
        """Let idle sessions leave memory."""
        for session in list(self._sessions.values()):
            session.forget_recalls()
            if self._is_idle(session):
                await _save(session)
                await asyncio.sleep(0)
                if self._is_idle(session):
                    self._drop(session)

    async def close(self) -> None:
        """Leave snapshots behind, so that the next start has no log to replay."""
        for task in [*self._loading.values(), *self._refreshing.values()]:
            task.cancel()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(2):
                for session in list(self._sessions.values()):
                    await _save(session)
                    await asyncio.sleep(0)

    def _is_idle(self, session: Session) -> bool:
        timeout = max(self.settings.idle_timeout, _OWED_SECONDS if session.journal.producers.owed else 0)
        return not session.listeners and not session.lock.locked() and time.monotonic() - session.used >= timeout

    def _drop(self, session: Session) -> None:
        if self._sessions.get(session.origin.id) is session:
            del self._sessions[session.origin.id]
            self.store.unfollow(session.origin)

    async def _load(self, session_id: str) -> Session:
        try:
            if (session := self._sessions.get(session_id)) is None:
                origin = await self.find(session_id)
                config = _config_of(origin)
                await self._warmup.prepare(config)
                session = Session(origin, config, self.store, self.settings)
                await session.journal.load()
                self._sessions[session_id], session.used = session, time.monotonic()
                await self.store.follow(origin, session.peers.hear)
        except Damaged as error:
            log.error("session %s cannot be opened: %s", session_id, error)
            raise
        finally:
            del self._loading[session_id]
        return session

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


def _config_of(origin: Origin) -> Config:
    definition = unpack(origin.data, Definition)
    if definition.format > FORMAT:
        raise Damaged(f"the session has format version {definition.format}, newer than {FORMAT}; upgrade Corridor")
    try:
        return parse_config(definition.config)
    except ConfigError as error:
        raise damaged(error) from None


async def _save(session: Session) -> None:
    async with session.lock:
        if not session.ended:
            with contextlib.suppress(NoSession, Unavailable):
                await session.journal.save_snapshot()
