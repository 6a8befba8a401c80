"""The default store: one SQLite file, owned by one server.

The event loop never waits for a flush. A lone record is committed at once. Under load, and during a checkpoint, records
go to the spool, and later into the database, in one commit for all sessions. To survive a power loss, they instead
wait for the next commit of a thread.
"""

import asyncio
import contextlib
import logging
import sqlite3
import time
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from app.errors import Damaged, NoSession, ServiceError, StartError, Unavailable
from app.stores import folder, spool
from app.stores.base import Append, Origin, Record, Store
from app.stores.tables import Tables, is_corrupt
from app.stores.upkeep import Upkeep

log = logging.getLogger("corridor.store")

R = TypeVar("R")
_Waiting = tuple[Origin, Record, asyncio.Future[None]]

# Each append counts as this much work, and the store is under load while it has more than a burst of that to do.
_APPEND_SECONDS, _BURST_SECONDS = 0.01, 0.2
# The spool is emptied after whichever comes first. Its sizes are in parts of the log's, 4 MiB on most disks.
_SPOOL_SECONDS, _SPOOL_SIZE = 1.0, 0.25
# Past these, appends wait until it is empty: one session's long before everybody's.
_MOST_SPOOLED_BY_ONE, _MOST_SPOOLED = 0.5, 1.5
_RETRY_SECONDS = 1.0  # between tries at making room for writes that fail


class SQLiteStore(Store):
    def __init__(self, data: Path, survive_power_loss: bool = False, only_reading: bool = False) -> None:
        """With `only_reading` a server may be running there, and each call shows the folder as it then stands."""
        super().__init__()
        self._flushes, self._only_reading = survive_power_loss, only_reading
        self._thread = ThreadPoolExecutor(1, "store")
        self._waiting: list[_Waiting] = []
        self._writer: asyncio.Task[None] | None = None
        self._chore: asyncio.Task[None] | None = None  # of the upkeep, during which nothing else writes
        self._queued = 0  # writes that wait for it, and come before the next
        self._committer: asyncio.Task[None] | None = None
        self._spool_is_long = asyncio.Event()
        self._busy_until = self._next_retry = 0.0
        self._failing = self._closed = False
        with contextlib.ExitStack() as stack:
            try:
                self._open(data, stack)
            except (OSError, sqlite3.Error) as error:
                raise StartError(f"cannot use the data folder {data} ({error}); mend that, or change --data") from None
            self._opened = stack.pop_all()

    def _open(self, data: Path, stack: contextlib.ExitStack) -> None:
        def connect() -> sqlite3.Connection:
            return stack.enter_context(contextlib.closing(folder.connect(data, self._flushes, self._only_reading)))

        if not self._only_reading:
            stack.callback(folder.lock(data).close)
        spooled = spool.read(data)
        self._tables = Tables(connect(), spooled, self._only_reading)
        if not self._only_reading:
            self._spool = stack.enter_context(contextlib.closing(spool.Spool(data)))
            self._upkeep = Upkeep(data, connect())
            with contextlib.suppress(ServiceError):
                if self._spool.size:
                    self._guarded(self._tables.commit)
                    self._spool.clear(for_good=True)  # lest it come back after a power loss, into another history
            self._tables.allow_growth(self._upkeep.has_reserve)

    async def create(
        self, origin: Origin, records: Sequence[Record] = (), snapshot: Record | None = None, replace: bool = False
    ) -> bool:
        return await self._write(lambda: self._tables.create(origin, records, snapshot, replace))

    async def find(self, session_id: str) -> Origin | None:
        return await self._call(lambda: self._tables.find(session_id))

    async def ids(self, after: str, limit: int) -> list[str]:
        return await self._call(lambda: self._tables.ids(after, limit))

    async def count(self) -> int:
        return await self._call(self._tables.count)

    async def delete(self, origin: Origin) -> None:
        async def with_the_reserve(row: int) -> None:
            await self._in_thread(lambda: self._upkeep.delete(row, origin.key))
            await self._call(lambda: self._tables.forget(origin.key))

        try:
            await self._write(lambda: self._tables.delete(origin))
        except Unavailable:
            row = await self._call(lambda: self._tables.log(origin).row)
            await self._await_chores()
            await asyncio.shield(self._begin_chore(with_the_reserve(row)))

    async def append(self, origin: Origin, record: Record, repeatable: bool = False) -> None:
        if self._flushes:
            self._waiting.append((origin, record, stored := asyncio.get_running_loop().create_future()))
            if self._writer is None or self._writer.done():
                self._writer = asyncio.create_task(self._write_waiting())
            await stored
            return
        known = self._guarded(lambda: self._tables.log(origin))
        if not (self._spools(1, known.held_bytes) and self.append_together([(origin, record)])):
            self._count(1)
            await self._write(lambda: self._commit((origin, record)))

    def takes_together(self, count: int) -> bool:
        return not self._flushes and self._spools(count, self._spool.size)  # no session can hold more than that

    def append_together(self, appends: Sequence[Append]) -> bool:
        try:
            held = [(self._tables.log(origin), record) for origin, record in appends]
        except (sqlite3.Error, NoSession):
            return False
        if any(record.number != known.number + 1 for known, record in held) or not self._spool.add(appends):
            return False
        for known, record in held:
            self._tables.hold(known, record)
        self._count(len(held))
        self._commit_soon()
        return True

    async def read(self, origin: Origin, after_step: int, steps: int) -> list[Record]:
        return await self._call(lambda: self._tables.read(origin, after_step, steps))

    async def tail(self, origin: Origin, number: int, step: int) -> list[Record]:
        return await self._call(lambda: self._tables.tail(origin, number, step))

    async def last(self, origin: Origin) -> Record | None:
        return await self._call(lambda: self._tables.last(origin))

    async def save_snapshot(self, origin: Origin, snapshot: Record, drop_to_step: int) -> None:
        await self._call(lambda: self._tables.hold_snapshot(origin, snapshot, drop_to_step))
        if self._chore is None or self._flushes:
            await self._write(self._commit)
        else:
            self._commit_soon()

    async def load_snapshot(self, origin: Origin) -> Record | None:
        return await self._call(lambda: self._tables.snapshot(origin))

    async def ready(self) -> bool:
        def probe() -> None:
            self._commit()
            self._tables.probe()

        if self._failing:
            self._checkpoint(after_failure=True)
            with contextlib.suppress(ServiceError):
                await self._write(probe)
        return not self._failing

    async def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        if not self._only_reading:
            with contextlib.suppress(ServiceError):  # then it stays in the spool
                await self._write(self._commit)
            await self._await_chores()
        if self._committer is not None:
            self._committer.cancel()
        self._thread.shutdown()
        self._opened.close()

    def _spools(self, count: int, held_bytes: int) -> bool:
        """Whether the next records belong in the spool, if no session of theirs holds more than this there."""
        if self._failing or not self._upkeep.has_reserve:  # on a full disk it takes the reserve to empty the spool
            return False
        unit = self._upkeep.log_bytes
        has_room = held_bytes < _MOST_SPOOLED_BY_ONE * unit and self._spool.size < _MOST_SPOOLED * unit
        backlog = max(self._busy_until - time.monotonic(), 0.0) + count * _APPEND_SECONDS
        return has_room and (backlog > _BURST_SECONDS or self._chore is not None)

    def _count(self, appends: int) -> None:
        now = time.monotonic()
        self._busy_until = min(max(self._busy_until, now) + appends * _APPEND_SECONDS, now + 2 * _BURST_SECONDS)

    def _commit(self, *appends: Append) -> None:
        self._tables.commit(appends)
        if self._spool.size:
            self._spool.clear()

    def _commit_soon(self) -> None:
        if self._committer is None:
            self._committer = asyncio.create_task(self._commit_held())
        if self._spool.size >= _SPOOL_SIZE * self._upkeep.log_bytes:
            self._spool_is_long.set()

    async def _commit_held(self) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_SPOOL_SECONDS):
                await self._spool_is_long.wait()
        await self._await_chores()
        self._spool_is_long.clear()
        self._committer = None
        if self._tables.holds_any:
            with contextlib.suppress(ServiceError):
                await self._write(self._commit)

    async def _write_waiting(self) -> None:
        while self._waiting:
            group, self._waiting = self._waiting, []
            await self._write_group(group)

    async def _write_group(self, group: list[_Waiting]) -> None:
        """One commit for all. If anything is amiss each goes alone, so that one session cannot fail the others."""
        failure = None
        try:
            await self._write(lambda: self._commit(*(waiting[:2] for waiting in group)))
        except Exception as error:
            failure = error
        for waiting in group:
            if failure is not None and len(group) > 1:
                await self._write_group([waiting])
            elif not (stored := waiting[2]).cancelled():
                stored.set_result(None) if failure is None else stored.set_exception(failure)

    async def _write(self, work: Callable[[], R], first_try: bool = True) -> R:
        await self._await_chores()
        try:
            result = await self._call(work)
        except Unavailable as error:
            if first_try and not self._failing:  # the log may only lack the room that a checkpoint gives it
                self._checkpoint(after_failure=True)
                return await self._write(work, first_try=False)
            if not self._failing:
                self._failing = True
                log.error("%s, and samples are refused until it recovers", error)
            if time.monotonic() > self._next_retry:
                self._checkpoint(after_failure=True)
            raise
        if self._failing:
            self._failing = False
            log.warning("the store takes writes again")
        if not (self._queued or self._closed) and self._upkeep.is_due:
            self._checkpoint()
        return result

    async def _await_chores(self) -> None:
        while self._chore is not None:
            self._queued += 1
            try:
                await asyncio.wait([self._chore])
            finally:
                self._queued -= 1

    def _checkpoint(self, after_failure: bool = False) -> None:
        async def run() -> None:
            if after_failure and self._tables.holds_any:
                await self._in_thread(self._upkeep.make_room)
                with contextlib.suppress(ServiceError):
                    await self._call(self._commit)
            await self._in_thread(self._upkeep.checkpoint)

        if self._chore is None:
            self._next_retry = time.monotonic() + _RETRY_SECONDS
            self._begin_chore(run())

    def _begin_chore(self, work: Awaitable[None]) -> asyncio.Task[None]:
        async def run() -> None:
            try:
                await work
            finally:
                # Without the reserve a larger database could leave no room to empty its log, and so none to delete.
                with contextlib.suppress(ServiceError):
                    await self._call(lambda: self._tables.allow_growth(self._upkeep.has_reserve))
                self._chore = None

        self._chore = asyncio.create_task(run())
        return self._chore

    async def _call(self, work: Callable[[], R]) -> R:
        return await self._in_thread(work) if self._flushes else self._guarded(work)

    def _in_thread(self, work: Callable[[], R]) -> Awaitable[R]:
        return asyncio.get_running_loop().run_in_executor(self._thread, self._guarded, work)

    def _guarded(self, work: Callable[[], R]) -> R:
        try:
            return self._tables.afresh(work) if self._only_reading else work()
        except sqlite3.Error as error:
            raise _explain(error) from error


def _explain(error: sqlite3.Error) -> ServiceError:
    if is_corrupt(error):
        return Damaged(f"a part of the database is damaged ({error}); restore it from a backup")
    return Unavailable(f"the store fails ({error})")
