"""The work on a database that waits for the disk, and so belongs in a thread: checkpoints, and making room.

On a full disk SQLite can neither empty its log nor delete, since both first need room. So some is kept in reserve, in a
file of no content.
"""

import contextlib
import os
import shutil
import sqlite3
from pathlib import Path

from app.stores import folder

_LARGEST_RESERVE = 16 << 20
_ROWS_AT_ONCE = 200  # each may change a page of its own, and the log must have room for them all


class Upkeep:
    """Nothing else may write to the database during `checkpoint` and `delete`."""

    def __init__(self, data: Path, db: sqlite3.Connection) -> None:
        self._db, self._log, self._reserve = db, f"{data / folder.DATABASE}-wal", data / folder.RESERVE
        self._reserve_bytes = min(_LARGEST_RESERVE, shutil.disk_usage(data).total // 4 or _LARGEST_RESERVE)
        # A checkpoint grows the database by at most the log, so the reserve covers several.
        self.log_bytes = self._due = self._reserve_bytes // 4
        db.execute(f"PRAGMA journal_size_limit = {self.log_bytes}")  # so a longer file means a longer log
        self.has_reserve = False
        self.checkpoint()  # or the first commit would flush the header of a new log

    @property
    def is_due(self) -> bool:
        return self._log_size() > self._due

    def checkpoint(self) -> None:
        with contextlib.suppress(sqlite3.Error):  # the next write will tell
            self._empty_log()
        size = self._log_size()  # it stays long while another program is reading
        self._due = self.log_bytes if size <= self.log_bytes else size + self.log_bytes
        self.has_reserve = self._refill()

    def delete(self, row: int, key: str) -> None:
        """Deletes a session with little room. The first commit decides it, and the others only free its pages."""
        self.make_room()
        try:
            with self._db:
                self._db.execute("BEGIN IMMEDIATE")
                if not self._db.execute("DELETE FROM sessions WHERE row = ? AND key = ?", (row, key)).rowcount:
                    return  # another request was first
                self._db.execute("DELETE FROM snapshots WHERE session = ?", (row,))
            some = "DELETE FROM records WHERE rowid IN (SELECT rowid FROM records WHERE session = ? LIMIT ?)"
            with contextlib.suppress(sqlite3.Error):
                while self._db.execute(some, (row, _ROWS_AT_ONCE)).rowcount:
                    self._empty_log()
        finally:
            self.checkpoint()

    def make_room(self) -> None:
        """Gives up the reserve until the next checkpoint."""
        self._release()
        with contextlib.suppress(sqlite3.Error):
            self._empty_log()

    def _release(self) -> None:
        with contextlib.suppress(OSError):
            self._reserve.unlink()

    def _empty_log(self) -> None:
        try:
            self._db.execute("PRAGMA wal_checkpoint").fetchall()
        except sqlite3.OperationalError:
            self._release()
            self._db.execute("PRAGMA wal_checkpoint").fetchall()
        # The first commit after a checkpoint starts the log again, and flushes its header.
        self._db.execute(f"PRAGMA user_version = {self._db.execute('PRAGMA user_version').fetchone()[0]}")

    def _log_size(self) -> int:
        try:
            return os.stat(self._log).st_size  # noqa: PTH116
        except OSError:
            return 0

    def _refill(self) -> bool:
        """Takes back as much as leaves the log its room. True if that is all of it."""
        with contextlib.suppress(OSError), self._reserve.open("ab") as file:
            if (held := file.tell()) < self._reserve_bytes:
                spare = shutil.disk_usage(self._reserve).free - max(2 * self.log_bytes - self._log_size(), 0)
                if (more := min(self._reserve_bytes - held, spare)) > 0:
                    if hasattr(os, "posix_fallocate"):
                        os.posix_fallocate(file.fileno(), held, more)
                    else:
                        file.write(os.urandom(more))  # which no file system can compress
                    held += more
            return held >= self._reserve_bytes
        return False
