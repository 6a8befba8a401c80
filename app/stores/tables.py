"""Sessions in SQLite's tables. Records and snapshots may be held back for a later commit, and reads show them too."""

import bisect
import contextlib
import itertools
import logging
import operator
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from app.errors import NoSession
from app.stores.base import Append, Behind, Origin, Record

log = logging.getLogger("corridor.store")

R = TypeVar("R")
_Row = tuple[int, int, int, bytes]

# The cast keeps a damaged row from failing as text before its checksum is tried.
_RECORDS = "SELECT number, step, CAST(data AS BLOB) FROM records WHERE session = ?"
_INSERT = "INSERT INTO records VALUES (?, ?, ?, ?)"
# Many rows in one statement take a third of the time. With OR FAIL it needs no journal of its own.
_CELLS, _MANY_CELLS = 4, 400
_INSERT_MANY = "INSERT OR FAIL INTO records VALUES " + ", ".join(["(?, ?, ?, ?)"] * (_MANY_CELLS // _CELLS))
# Above that of any records too, since a deletion on a full disk that was cut off leaves some behind.
_NEW_ROW = "1 + max(ifnull((SELECT max(row) FROM sessions), 0), ifnull((SELECT max(session) FROM records), 0))"
_ANY_PAGES = (1 << 32) - 2


@dataclass(slots=True, eq=False)
class Log:
    row: int
    number: int  # of its last record
    held: list[Record] = field(default_factory=list)
    held_bytes: int = 0
    held_snapshot: tuple[Record, int] | None = None  # with the step up to which it lets records go

    @property
    def dropped(self) -> int:
        return -1 if self.held_snapshot is None else self.held_snapshot[1]


def is_corrupt(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_CORRUPT


class Tables:
    """Its calls raise sqlite3.Error, and have then changed nothing."""

    def __init__(
        self, db: sqlite3.Connection, spooled: dict[tuple[str, str], list[Record]], only_reading: bool
    ) -> None:
        self._db, self._spooled = db, spooled
        self._logs: dict[str, Log] = {}  # by key
        self._holding: set[Log] = set()
        if only_reading:
            db.execute("PRAGMA query_only = ON")
            return
        for session_id, key in list(spooled):
            with contextlib.suppress(NoSession):
                self.log(Origin(session_id, key, b""))
        spooled.clear()

    @property
    def holds_any(self) -> bool:
        return bool(self._holding)

    def afresh(self, work: Callable[[], R]) -> R:
        """Reads beside a server. The transaction is short, since the server's log grows for as long as one is open."""
        self._logs.clear()
        self._holding.clear()
        with self._db:
            self._db.execute("BEGIN")
            return work()

    def allow_growth(self, allowed: bool) -> None:
        self._db.execute(f"PRAGMA max_page_count = {_ANY_PAGES if allowed else 1}")  # never less than it has

    def create(self, origin: Origin, records: Sequence[Record], snapshot: Record | None, replace: bool) -> bool:
        with self._writing():
            ousted = self.find(origin.id) if replace else None
            if ousted is not None:
                self._remove(ousted.id)
            added = self._db.execute(f"INSERT OR IGNORE INTO sessions VALUES ({_NEW_ROW}, ?, ?, ?)", origin)
            if added.rowcount != 1:
                return False
            self._db.executemany(_INSERT, ((added.lastrowid, *record) for record in records))
            if snapshot is not None:
                self._db.execute("INSERT INTO snapshots VALUES (?, ?, ?, ?)", (added.lastrowid, *snapshot))
        if ousted is not None:
            self.forget(ousted.key)
        return True

    def delete(self, origin: Origin) -> None:
        self.log(origin)
        with self._writing():
            self._remove(origin.id)
        self.forget(origin.key)

    def forget(self, key: str) -> None:
        if (known := self._logs.pop(key, None)) is not None:
            self._holding.discard(known)

    def find(self, session_id: str) -> Origin | None:
        query = "SELECT id, key, CAST(data AS BLOB) FROM sessions WHERE id = ?"
        return next(itertools.starmap(Origin, self._db.execute(query, (session_id,)).fetchall()), None)

    def ids(self, after: str, limit: int) -> list[str]:
        query = "SELECT id FROM sessions WHERE id > ? ORDER BY id LIMIT ?"
        return [row[0] for row in self._db.execute(query, (after, limit))]

    def count(self) -> int:
        return int(self._db.execute("SELECT count(*) FROM sessions").fetchone()[0])

    def read(self, origin: Origin, after_step: int, steps: int) -> list[Record]:
        known, records = self.log(origin), []
        start = max(after_step, known.dropped)
        held = known.held[bisect.bisect_right(known.held, start, key=lambda record: record.step) :]
        query = f"{_RECORDS} AND step > ? ORDER BY step, number"
        with contextlib.closing(self._db.execute(query, (known.row, start))) as cursor:
            for record in itertools.chain(itertools.starmap(Record, cursor), held):
                records.append(record)
                if record.step >= after_step + steps:
                    break
        return records

    def tail(self, origin: Origin, number: int, step: int) -> list[Record]:
        known, query = self.log(origin), f"{_RECORDS} AND step >= ? AND number > ? ORDER BY step, number"
        step = max(step, known.dropped + 1)
        held = [record for record in known.held if record.number > number and record.step >= step]
        return self._select(query, known.row, step, number) + held

    def last(self, origin: Origin) -> Record | None:
        known, query = self.log(origin), f"{_RECORDS} ORDER BY step DESC, number DESC LIMIT 1"
        return next(iter(known.held[-1:] or self._select(query, known.row)), None)

    def snapshot(self, origin: Origin) -> Record | None:
        known = self.log(origin)
        found = self._select(_RECORDS.replace("records", "snapshots"), known.row)
        return max([*(known.held_snapshot or ())[:1], *found], key=lambda record: record.number, default=None)

    def log(self, origin: Origin) -> Log:
        if (known := self._logs.get(origin.key)) is None:
            found = self._db.execute(
                "SELECT row, (SELECT number FROM records WHERE session = row ORDER BY step DESC, number DESC LIMIT 1) "
                "FROM sessions WHERE id = ? AND key = ?",
                (origin.id, origin.key),
            ).fetchone()
            if found is None:
                raise NoSession(origin.id)
            known = self._logs[origin.key] = Log(found[0], found[1] or 0)
            for record in self._spooled.get((origin.id, origin.key), ()):
                if record.number == known.number + 1:
                    self.hold(known, record)
        return known

    def hold(self, known: Log, record: Record) -> None:
        if not known.held:
            self._holding.add(known)
        known.held.append(record)
        known.held_bytes += len(record.data)
        known.number = record.number

    def hold_snapshot(self, origin: Origin, snapshot: Record, drop_to_step: int) -> None:
        self._holding.add(known := self.log(origin))
        if known.held_snapshot is None or known.held_snapshot[0].number <= snapshot.number:
            known.held_snapshot = snapshot, drop_to_step

    def commit(self, appends: Sequence[Append] = ()) -> None:
        """All that is held, and these records too. Raises Behind and NoSession for them."""
        numbers: dict[Log, int] = {}
        rows = []
        for origin, record in appends:
            known = self.log(origin)
            if record.number != numbers.get(known, known.number) + 1:
                raise Behind
            numbers[known] = record.number
            rows.append((known.row, *record))
        if len(rows) == 1 and not self._holding:  # a statement is a transaction of its own, and quicker
            self._db.execute(_INSERT, rows[0])
        elif rows or self._holding:
            self._commit_held(rows)
        for known, number in numbers.items():
            known.number = number

    def probe(self) -> None:
        with self._writing():
            self._db.execute("REPLACE INTO probe VALUES (1, randomblob(65536))")
        self._db.execute("DELETE FROM probe")

    def _commit_held(self, rows: list[_Row]) -> None:
        one_by_one = False  # slower, but it shows whose part of the database is damaged
        while True:
            holding, group = sorted(self._holding, key=operator.attrgetter("row")), None  # in the order of the index
            try:
                with self._writing():
                    for group in [[known] for known in holding] if one_by_one else [holding]:
                        self._write_held(group)
                    group = None
                    self._db.executemany(_INSERT, rows)
                break
            except sqlite3.Error as error:
                if group is None or not is_corrupt(error):
                    for known in holding:  # they can be large, and the log has all that they hold
                        known.held_snapshot = None
                    raise
                if one_by_one:
                    log.error("%d records are lost in a damaged part of the database: %s", len(group[0].held), error)
                    self.forget(next(key for key, known in self._logs.items() if known is group[0]))
                one_by_one = True
        for known in holding:
            known.held, known.held_bytes, known.held_snapshot = [], 0, None
        self._holding.clear()

    def _write_held(self, logs: list[Log]) -> None:
        cells: list[int | bytearray] = []
        for known in logs:
            row, dropped = known.row, known.dropped
            if known.held_snapshot is not None:  # first, so that the records can take the pages that it frees
                snapshot = known.held_snapshot[0]
                self._db.execute("DELETE FROM records WHERE session = ? AND step <= ?", (row, dropped))
                self._db.execute("DELETE FROM snapshots WHERE session = ? AND number <= ?", (row, snapshot.number))
                self._db.execute("INSERT OR IGNORE INTO snapshots VALUES (?, ?, ?, ?)", (row, *snapshot))
            for number, step, data in known.held:
                if step > dropped:
                    cells += row, number, step, bytearray(data)  # for bytes, sqlite3 would look for an adapter
        whole = len(cells) - len(cells) % _MANY_CELLS
        self._db.executemany(_INSERT_MANY, (cells[at : at + _MANY_CELLS] for at in range(0, whole, _MANY_CELLS)))
        self._db.executemany(_INSERT, (cells[at : at + _CELLS] for at in range(whole, len(cells), _CELLS)))

    def _remove(self, session_id: str) -> None:
        for table in ("records", "snapshots"):
            self._db.execute(
                f"DELETE FROM {table} WHERE session = (SELECT row FROM sessions WHERE id = ?)", (session_id,)
            )
        self._db.execute("DELETE FROM sessions WHERE id = ?", (session_id,))

    def _select(self, query: str, *values: int) -> list[Record]:
        return list(itertools.starmap(Record, self._db.execute(query, values)))

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield
