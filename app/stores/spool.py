"""Records that are answered but not yet in the database. Adding some is a single write, which survives a kill.

The file has an entry for each write: a length, a CRC-32, and a list in MessagePack. It is part of the stored format.
"""

import contextlib
import os
import struct
import zlib
from collections.abc import Sequence
from pathlib import Path

import msgspec

from app.stores.base import Append, Record

SPOOL = "corridor.spool"

_HEAD = struct.Struct("!II")
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(list[tuple[str, str, Record]]).decode  # each with its origin's id and key


class Spool:
    def __init__(self, folder: Path) -> None:
        self._file = (folder / SPOOL).open("ab", buffering=0)
        self.size = self._file.tell()
        self._is_torn = self.size > 0  # it may end in half an entry, behind which nothing could be read

    def add(self, appends: Sequence[Append]) -> bool:
        """All or none. False if there is no room for them."""
        if self._is_torn:
            return False
        body = _encode([(origin.id, origin.key, record) for origin, record in appends])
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
        for session_id, key, record in _decode(body):
            found.setdefault((session_id, key), []).append(record)
    return found
