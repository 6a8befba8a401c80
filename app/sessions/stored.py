"""What the bytes in a store mean: MessagePack behind a CRC-32. These types are the stored format."""

import functools
import zlib
from typing import Any, TypeVar

import msgspec
import numpy as np

from app.errors import Damaged
from app.stores.base import FORMAT
from app.wire import replies
from app.wire.messages import Estimate, Sample
from filters.results import Fields

_fields = functools.lru_cache(Fields)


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
    times: list[float] = []
    shape: tuple[int, bool, bool, bool] = (0, False, False, False)  # of a row of `out`, as `Fields` takes it
    out: bytes = b""  # the filter's rows out, which take a third of the room of the replies that they make
    details: list[dict[str, Any]] | None = None

    def estimates(self, last_step: int, details: bool) -> list[Estimate]:
        """The replies, the same whenever they are made."""
        fields, seqs = _fields(*self.shape), [sample.seq for sample in self.samples]
        out = np.ndarray((len(seqs), fields.width), np.float64, self.out)
        made = replies.estimates(fields, out, last_step - len(seqs) + 1, self.times, seqs)
        if details and self.details is not None:
            for estimate, own in zip(made, self.details, strict=True):
                estimate.details = own
        return made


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
