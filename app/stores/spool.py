"""Records that are answered but not yet in the database. Adding one is a single write, which survives a kill.

The file is a row of entries, each a length, a CRC-32 and MessagePack. It is part of the stored format.
"""

import contextlib
import os
import struct
import zlib
from pathlib import Path

import msgspec

from app.stores.base import Origin, Record

SPOOL = "corridor.spool"

_HEAD = struct.Struct("!II")
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(tuple[str, str, int, int, bytes]).decode  # an origin's id and key, and a record


class Spool:
    def __init__(self, folder: Path) -> None:
        self._file = (folder / SPOOL).open("ab", buffering=0)
        self.size = self._file.tell()
        self._is_torn = self.size > 0  # it may end in half an entry, behind which nothing could be read

    def add(self, origin: Origin, record: Record) -> bool:
        """False if there is no room for it."""
        if self._is_torn:
            return False
        body = _encode((origin.id, origin.key, *record))
        entry = _HEAD.pack(len(body), zlib.crc32(body)) + body
        self.size += len(entry)
        try:
            self._is_torn = self._file.write(entry) != len(entry)
        except OSError:
            self._is_torn = True
        return not self._is_torn

    def clear(self, for_good: bool = False) -> None:
        """Call it once the database has all. Should it fail, the entries are later passed over by their numbers."""
        with contextlib.suppress(OSError):
            self._file.truncate(0)
            self.size, self._is_torn = 0, False
            if for_good:
                os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()


def read(folder: Path) -> dict[tuple[str, str], list[Record]]:
    """By the origin's id and key. Read it before the database, which by then has all that has left the spool."""
    try:
        data = (folder / SPOOL).read_bytes()
    except FileNotFoundError:
        return {}
    found: dict[tuple[str, str], list[Record]] = {}
    at = 0
    while at + _HEAD.size < len(data):
        size, checksum = _HEAD.unpack_from(data, at)
        body = data[at + _HEAD.size : (at := at + _HEAD.size + size)]
        if not body or zlib.crc32(body) != checksum:  # a write that was cut off, and so never answered
            break
        session_id, key, number, step, payload = _decode(body)
        found.setdefault((session_id, key), []).append(Record(number, step, payload))
    return found
