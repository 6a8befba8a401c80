"""The data folder: its lock, and its database with the right layout and version."""

import contextlib
import logging
import shutil
import sqlite3
from pathlib import Path

from app.errors import StartError
from app.stores.base import FORMAT
from app.stores.spool import SPOOL

log = logging.getLogger("corridor.store")

DATABASE = "corridor.db"
RESERVE = "reserve"
MQTT_INSTALLATION = "mqtt-installation"
MQTT_SUBSCRIBED = "mqtt-subscribed"

_LAYOUT = f"""
BEGIN;
CREATE TABLE sessions (row INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, key TEXT NOT NULL, data BLOB NOT NULL);
CREATE TABLE snapshots (session INTEGER PRIMARY KEY, number INTEGER, step INTEGER, data BLOB);
CREATE TABLE records (session INTEGER, number INTEGER, step INTEGER, data BLOB);
CREATE INDEX records_by_step ON records (session, step, number);
CREATE TABLE probe (row INTEGER PRIMARY KEY, data BLOB);
PRAGMA user_version = {FORMAT};
COMMIT;
"""


def lock(folder: Path) -> sqlite3.Connection:
    """Held until it is closed or the process ends. SQLite's own locking makes this the same on every system."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        held = sqlite3.connect(folder / "lock", timeout=1, isolation_level=None, check_same_thread=False)
        held.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
    except (OSError, sqlite3.Error) as error:
        if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
            raise StartError(f"another Corridor is using the data folder {folder}; stop it, or change --data") from None
        raise StartError(f"cannot write to the data folder {folder} ({error}); mend that, or change --data") from None
    return held


def connect(folder: Path, survive_power_loss: bool, only_reading: bool) -> sqlite3.Connection:
    path = folder / DATABASE
    try:
        try:
            return _connect(path, survive_power_loss, only_reading)
        except sqlite3.OperationalError:  # even a reader needs room, for the index of the log
            with contextlib.suppress(OSError):
                (folder / RESERVE).unlink()
            return _connect(path, survive_power_loss, only_reading)
    except sqlite3.Error as error:
        raise StartError(f"cannot open {path} ({error}); restore it from a backup, or change --data") from None


def _connect(path: Path, survive_power_loss: bool, only_reading: bool) -> sqlite3.Connection:
    with contextlib.ExitStack() as unless_it_works:
        # A short timeout: while another program holds the database, samples are refused and the server goes on.
        db = sqlite3.connect(path, timeout=0.05, isolation_level=None, check_same_thread=False)
        unless_it_works.callback(db.close)
        version = db.execute("PRAGMA user_version").fetchone()[0]
        if version > FORMAT:
            raise StartError(
                f"{path} has format version {version}, newer than this release's {FORMAT}; upgrade Corridor"
            )
        db.execute("PRAGMA journal_mode = WAL")
        db.execute(f"PRAGMA synchronous = {'FULL' if survive_power_loss else 'NORMAL'}")
        db.execute(f"PRAGMA fullfsync = {int(survive_power_loss)}")  # a plain fsync is not enough on macOS
        db.execute("PRAGMA checkpoint_fullfsync = ON")
        db.execute("PRAGMA wal_autocheckpoint = 0")  # it would wait for the disk inside a commit
        db.execute("PRAGMA secure_delete = OFF")  # some builds would write every trimmed page again
        db.execute("PRAGMA cache_size = -16384")  # KiB; it holds the end of the index for each of some 4,000 sessions
        if version == 0:
            db.executescript(_LAYOUT)
        elif version < FORMAT and not only_reading:
            db.execute(f"PRAGMA user_version = {FORMAT}")
            log.warning("%s is upgraded from format %d to %d, which earlier releases refuse", path, version, FORMAT)
        unless_it_works.pop_all()
    return db


def back_up(folder: Path, target: Path) -> None:
    """Make `target` a data folder with all that `folder` holds at one moment. A server may be running on `folder`."""
    source, copy = folder / DATABASE, target / DATABASE
    if not source.is_file():
        raise StartError(f"there is no {source}; name the server's folder with --data")
    if any(target.glob(f"{DATABASE}*")):
        raise StartError(f"{target} already holds a database; name a new folder")
    unfinished = target / "unfinished.db"
    try:
        target.mkdir(parents=True, exist_ok=True)
        # The spool goes first: what leaves it meanwhile is in the database. By the other two, a restored server finds
        # its queue at the broker.
        for name in (SPOOL, MQTT_INSTALLATION, MQTT_SUBSCRIBED):
            with contextlib.suppress(FileNotFoundError):
                shutil.copyfile(folder / name, target / name)
        with (
            contextlib.closing(connect(folder, survive_power_loss=False, only_reading=True)) as db,
            contextlib.closing(sqlite3.connect(unfinished)) as other,
        ):
            db.backup(other)
        unfinished.rename(copy)
    except (OSError, sqlite3.Error) as error:
        raise StartError(f"cannot copy {source} to {target} ({error})") from None
