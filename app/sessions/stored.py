"""What the bytes in a store mean: MessagePack behind a CRC-32. These types are the stored format."""

import zlib
from collections.abc import Iterator
from typing import Any, TypeVar

import msgspec

from app.errors import Damaged
from app.stores.base import FORMAT
from app.wire.messages import Sample
from app.wire.replies import extended


class Definition(msgspec.Struct):
    """The data of an origin."""

    config: dict[str, Any]
    names: list[str]
    channels: int
    created: float
    format: int = FORMAT


class Entry(msgspec.Struct, array_like=True, gc=False):
    """The data of a record: samples that were accepted together, with their replies. One without any is a reset."""

    arrival: float
    rate: float | None = None
    producer: str | None = None
    samples: list[Sample] = []
    replies: list[bytes] = []  # JSON, exactly as it was sent, less the details
    details: list[dict[str, Any]] | None = None

    def reply(self, index: int, details: bool) -> bytes:
        if details and self.details is not None:
            return extended(self.replies[index], b"details", self.details[index])
        return self.replies[index]

    def steps(self, last: int) -> Iterator[tuple[int, int]]:
        """The index and the step of each sample, given the record's step."""
        return enumerate(range(last - len(self.samples) + 1, last + 1))


class Progress(msgspec.Struct, array_like=True):
    """A producer's last accepted sample."""

    seq: int
    step: int
    arrival: float


class State(msgspec.Struct):
    """The data of a snapshot."""

    filter: bytes
    producers: dict[str, Progress]


S = TypeVar("S", Definition, Entry, State)

_encode = msgspec.msgpack.Encoder().encode


def pack(value: Definition | Entry | State) -> bytes:
    body = _encode(value)
    return zlib.crc32(body).to_bytes(4) + body


def unpack(data: bytes, kind: type[S]) -> S:
    body = memoryview(data)[4:]
    try:
        if zlib.crc32(body).to_bytes(4) == data[:4]:
            return msgspec.msgpack.decode(body, type=kind)
    except msgspec.DecodeError:
        pass
    raise damaged("a checksum does not match")


def damaged(cause: object) -> Damaged:
    return Damaged(f"the session's stored data is damaged ({cause}); restore a backup, or delete the session")
