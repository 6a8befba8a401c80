"""The stored form of a filter: MessagePack, compressed, with its checksum and a format version."""

import zlib
from typing import Any

import msgspec

from filters.errors import SnapshotError

FORMAT = 1


class _Versioned(msgspec.Struct):
    format: int


class Snapshot(_Versioned):
    config: dict[str, Any]
    step: int
    intake: list[float]
    state: dict[str, bytes]  # the method's arrays, in C order; every platform that numba runs on is little-endian


def encode(config: dict[str, Any], step: int, intake: list[float], state: dict[str, bytes]) -> bytes:
    return zlib.compress(msgspec.msgpack.encode(Snapshot(FORMAT, config, step, intake, state)), 1)


def decode(data: bytes) -> Snapshot:
    try:
        packed = zlib.decompress(data)
        version = msgspec.msgpack.decode(packed, type=_Versioned).format
        if version <= FORMAT:
            return msgspec.msgpack.decode(packed, type=Snapshot)
    except (zlib.error, msgspec.DecodeError, TypeError) as error:
        raise SnapshotError(f"this is not a whole snapshot: {error}") from None
    raise SnapshotError(f"the snapshot has format {version}, and this release reads up to {FORMAT}; upgrade Corridor")
