"""The default store: one SQLite file, owned by one server."""

import asyncio
import contextlib
import logging
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from app.errors import Damaged, NoSession, ServiceError, Unavailable
from app.stores import folder
from app.stores.base import Behind, Origin, Record, Store

log = logging.getLogger("corridor.store")

R = TypeVar("R")
_Pending = tuple[Origin, Record, asyncio.Future[None]]

# The cast keeps a damaged row from failing as text before its checksum is tried.
_RECORDS = "SELECT number, step, CAST(data AS BLOB) FROM records WHERE session = ?"
_INSERT = "INSERT INTO records VALUES (?, ?, ?, ?)"


@dataclass(slots=True)
class _Log:
    row: int
    number: int  # of its last record


class SQLiteStore(Store):
    def __init__(self, data: Path, survive_power_loss: bool = False, only_reading: bool = False) -> None:
        """With `only_reading` it shows the folder as at its first read, and a server may be running there."""
        super().__init__()
        self._lock = contextlib.ExitStack() if only_reading else folder.lock(data)
        try:
            self._db = folder.connect(data, survive_power_loss, only_reading)
        except BaseException:
            self._lock.close()
            raise
        if only_reading:
            self._db.executescript("PRAGMA query_only = ON; BEGIN")
        # A commit that does not wait for the disk is quicker than a hop to a thread and back.
        self._thread = ThreadPoolExecutor(1, "store") if survive_power_loss else None
        self._logs: dict[str, _Log] = {}
        self._pending: list[_Pending] = []
        self._writer: asyncio.Task[None] | None = None
        self._last_writer: Origin | None = None
        self._failing = False

    async def create(
        self, origin: Origin, records: Sequence[Record] = (), snapshot: Record | None = None, replace: bool = False
    ) -> bool:
        def insert() -> bool:
            with self._writing():
                if replace:
                    self._remove(origin.id)
                added = self._db.execute("INSERT OR IGNORE INTO sessions VALUES (NULL, ?, ?, ?)", origin)
                if added.rowcount != 1:
                    return False
                self._db.executemany(_INSERT, ((added.lastrowid, *record) for record in records))
                if snapshot is not None:
                    self._db.execute("INSERT INTO snapshots VALUES (?, ?, ?, ?)", (added.lastrowid, *snapshot))
                return True

        return await self._call(insert)

    async def find(self, session_id: str) -> Origin | None:
        found = await self._query("SELECT id, key, CAST(data AS BLOB) FROM sessions WHERE id = ?", session_id)
        return Origin(*found[0]) if found else None

    async def ids(self, after: str, limit: int) -> list[str]:
        found = await self._query("SELECT id FROM sessions WHERE id > ? ORDER BY id LIMIT ?", after, limit)
        return [row[0] for row in found]

    async def count(self) -> int:
        return int((await self._query("SELECT count(*) FROM sessions"))[0][0])

    async def delete(self, origin: Origin) -> None:
        def remove() -> None:
            self._log(origin)
            with self._writing():
                self._remove(origin.id)

        await self._call(remove)

    async def append(self, origin: Origin, record: Record, repeatable: bool = False) -> None:
        # A session that has the store to itself is written at once. Otherwise the appends of one turn of the loop
        # share a commit, as do those that arrive during a wait for the disk.
        if origin is self._last_writer and not self._pending and self._thread is None:
            self._write_one(origin, record)
            return
        loop = asyncio.get_running_loop()
        self._last_writer, stored = origin, loop.create_future()
        self._pending.append((origin, record, stored))
        if self._thread is None and len(self._pending) == 1:
            loop.call_soon(self._write_pending)
        elif self._thread is not None and (self._writer is None or self._writer.done()):
            self._writer = loop.create_task(self._write_in_thread())
        await stored

    async def read(self, origin: Origin, after_step: int, steps: int) -> list[Record]:
        def select() -> list[Record]:
            records: list[Record] = []
            query = f"{_RECORDS} AND step > ? ORDER BY step, number"
            with contextlib.closing(self._db.execute(query, (self._log(origin).row, after_step))) as cursor:
                for found in cursor:
                    records.append(Record(*found))
                    if records[-1].step >= after_step + steps:
                        break
            return records

        return await self._call(select)

    async def tail(self, origin: Origin, number: int, step: int) -> list[Record]:
        return await self._records(
            origin, f"{_RECORDS} AND step >= ? AND number > ? ORDER BY step, number", step, number
        )

    async def last(self, origin: Origin) -> Record | None:
        return next(iter(await self._records(origin, f"{_RECORDS} ORDER BY step DESC, number DESC LIMIT 1")), None)

    async def save_snapshot(self, origin: Origin, snapshot: Record, drop_to_step: int) -> None:
        def save() -> None:
            row = self._log(origin).row
            with self._writing():
                self._db.execute("DELETE FROM snapshots WHERE session = ? AND number <= ?", (row, snapshot.number))
                self._db.execute("INSERT OR IGNORE INTO snapshots VALUES (?, ?, ?, ?)", (row, *snapshot))
                self._db.execute("DELETE FROM records WHERE session = ? AND step <= ?", (row, drop_to_step))

        await self._call(save)

    async def load_snapshot(self, origin: Origin) -> Record | None:
        return next(iter(await self._records(origin, _RECORDS.replace("records", "snapshots"))), None)

    async def ready(self) -> bool:
        def probe() -> None:
            with self._writing():
                self._db.execute("REPLACE INTO probe VALUES (1, randomblob(65536))")

        if self._failing:
            with contextlib.suppress(ServiceError):
                await self._call(probe)
        return not self._failing

    async def close(self) -> None:
        if self._thread is not None:
            self._thread.shutdown()
        self._db.close()
        self._lock.close()

    def _write_pending(self) -> None:
        group, self._pending = self._pending, []
        _settle(group, self._write(group))

    async def _write_in_thread(self) -> None:
        while self._pending:
            group, self._pending = self._pending, []
            _settle(group, await self._call(lambda: self._write(group)))  # noqa: B023

    def _write(self, group: list[_Pending]) -> list[Exception | None]:
        """One commit for all. If anything is amiss each goes alone, so that one session cannot fail the others."""
        if len(group) > 1:
            try:
                with self._writing():
                    for origin, record, _ in group:
                        self._insert(origin, record)
                return [None] * len(group)
            except Exception:
                for origin, _, _ in group:  # what the rollback took is read again
                    self._logs.pop(origin.key, None)
        outcomes: list[Exception | None] = []
        for origin, record, _ in group:
            try:
                self._write_one(origin, record)
                outcomes.append(None)
            except Exception as error:
                outcomes.append(error)
        return outcomes

    def _write_one(self, origin: Origin, record: Record) -> None:
        try:
            self._insert(origin, record)
        except sqlite3.Error as error:
            raise self._explain(error) from error
        if self._failing:
            self._recover()

    def _insert(self, origin: Origin, record: Record) -> None:
        known = self._log(origin)
        if record.number != known.number + 1:
            raise Behind
        self._db.execute(_INSERT, (known.row, *record))
        known.number = record.number

    def _remove(self, session_id: str) -> None:
        for row, key in self._db.execute("SELECT row, key FROM sessions WHERE id = ?", (session_id,)).fetchall():
            self._db.execute("DELETE FROM records WHERE session = ?", (row,))
            self._db.execute("DELETE FROM snapshots WHERE session = ?", (row,))
            self._db.execute("DELETE FROM sessions WHERE row = ?", (row,))
            self._logs.pop(key, None)

    def _log(self, origin: Origin) -> _Log:
        if (known := self._logs.get(origin.key)) is None:
            found = self._db.execute(
                "SELECT row, (SELECT number FROM records WHERE session = row ORDER BY step DESC, number DESC LIMIT 1) "
                "FROM sessions WHERE id = ? AND key = ?",
                (origin.id, origin.key),
            ).fetchone()
            if found is None:
                raise NoSession(origin.id)
            known = self._logs[origin.key] = _Log(found[0], found[1] or 0)
        return known

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield
        if self._failing:
            self._recover()

    def _recover(self) -> None:
        self._failing = False
        log.warning("the store takes writes again")

    async def _query(self, query: str, *values: object) -> list[Any]:
        return await self._call(lambda: self._db.execute(query, values).fetchall())

    async def _records(self, origin: Origin, query: str, *values: object) -> list[Record]:
        return await self._call(
            lambda: [Record(*row) for row in self._db.execute(query, (self._log(origin).row, *values))]
        )

    async def _call(self, work: Callable[[], R]) -> R:
        def guarded() -> R:
            try:
                return work()
            except sqlite3.Error as error:
                raise self._explain(error) from error

        if self._thread is None:
            return guarded()
        return await asyncio.get_running_loop().run_in_executor(self._thread, guarded)

    def _explain(self, error: sqlite3.Error) -> ServiceError:
        if getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_CORRUPT:
            return Damaged(f"a part of the database is damaged ({error}); restore it from a backup")
        if not self._failing:
            self._failing = True
            log.error("the store fails, and samples are refused until it recovers: %s", error)
        return Unavailable(f"the store fails ({error})")


def _settle(group: list[_Pending], outcomes: list[Exception | None]) -> None:
    for (_, _, stored), error in zip(group, outcomes, strict=True):
        if stored.cancelled():
            continue
        if error is None:
            stored.set_result(None)
        else:
            stored.set_exception(error)
