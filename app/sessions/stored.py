"""The stored format: what an origin, a record and a snapshot hold. `app.sessions.packing` makes bytes of it.

Entries are stored as lists, so a new field goes at the end of its type, with a default.
"""

import functools
from typing import Any, ClassVar

import msgspec
import numpy as np
from msgspec.structs import replace

from app.stores.base import FORMAT
from app.wire import replies
from app.wire.messages import Alarm, Estimate, Sample
from filters.fields import Fields
from filters.rows import Array, T

Rows = list[list[float]] | Array
Shape = tuple[int, bool, bool, bool, tuple[str, ...], bool, tuple[str, ...]]  # of a row out, as `Fields` takes it

_fields = functools.lru_cache(Fields)


class Definition(msgspec.Struct):
    """What a session is. Its origin holds the first one, and each `Change` a later one."""

    config: dict[str, Any]  # with its defaults filled in, so that a later default does not change it
    given: dict[str, Any]  # without them, so that the same request matches whatever a later default is
    names: list[str]
    channels: int
    created: float
    first_format: int = FORMAT  # the one that it was created in
    declared: dict[str, Any] | None = None  # the entry of the server's file that was last applied
    maker: str | None = None  # the wildcard topic that made it
    retuned: int | None = None  # the step after which the filter last changed
    earlier_names: list[tuple[int, list[str]]] = []  # those of the states, up to each step
    first_limits: dict[str, Alarm] = {}  # how the alarms with a limit stand before any entry


class Doubt(msgspec.Struct, array_like=True):
    """The refused samples in a row that count towards a recovery of the clock."""

    times: tuple[float, ...]
    last: Sample


class _Entry(msgspec.Struct, array_like=True, gc=False):
    """The data of a record. The last one says how the session stands, so describing that needs no filter."""

    arrival: float
    revision: int = 0  # the number of the latest record that is a Change
    doubt: Doubt | None = None
    measured: float | None = None  # when the last sample with a measurement arrived


class Samples(_Entry, tag="samples"):
    """Samples that were accepted together, with their replies."""

    has_causes: ClassVar[bool] = True

    producer: str | None = None
    rate: float | None = None  # samples a second
    span: float = 0.0  # the seconds that `rate` rests on
    samples: list[Sample] = []
    times: list[float] = []
    shape: Shape = (0, False, False, False, (), False, ())
    out: bytes = b""  # the filter's rows out, which take a third of the room of the replies that they make
    details: list[dict[str, Any]] | None = None

    def take_output(self, rows: Rows, out: Array, fields: Fields) -> None:
        self.times = [row[T] for row in rows] if isinstance(rows, list) else rows[:, T].tolist()
        self.shape, self.out = fields.shape, out.tobytes()

    def estimates(self, last_step: int, details: bool) -> list[Estimate]:
        """The replies, the same whenever they are made."""
        fields, seqs = _fields(*self.shape), [sample.seq for sample in self.samples]
        out = np.ndarray((len(seqs), fields.width), np.float64, self.out)
        made = replies.estimates(fields, out, last_step - len(seqs) + 1, self.times, seqs, self.has_causes)
        if details and self.details is not None:
            for estimate, own in zip(made, self.details, strict=True):
                estimate.details = own
        return made

    @property
    def latest(self) -> "Samples":
        """The last sample alone."""
        out = self.out[-len(self.out) // len(self.samples) :]
        return replace(self, samples=self.samples[-1:], times=self.times[-1:], out=out, details=None)

    @property
    def limits(self) -> dict[str, Alarm]:
        """Those of the last reply."""
        return self.latest.estimates(0, details=False)[0].alarms or {}


class SamplesOfFormat1(Samples, tag="samples-1"):
    """Their replies had no `cause`, and never gain one."""

    has_causes: ClassVar[bool] = False


class Reset(_Entry, tag="reset"):
    latest: ClassVar[None] = None

    limits: dict[str, Alarm] = {}  # how the alarms with a limit stand after it


class Refusal(_Entry, tag="refusal"):
    """No sample was accepted, but `doubt` has changed."""

    latest: Samples | SamplesOfFormat1 | None = None
    limits: dict[str, Alarm] = {}


class Change(_Entry, tag="change", kw_only=True):
    latest: Samples | SamplesOfFormat1 | None
    limits: dict[str, Alarm]
    definition: Definition
    filter: bytes | None  # the snapshot of a new filter; None if the old one goes on


Entry = Samples | Reset | Refusal | Change


class Progress(msgspec.Struct, array_like=True):
    """A producer's last accepted sample."""

    seq: int
    step: int
    arrival: float


class State(msgspec.Struct):
    """The data of a snapshot."""

    filter: bytes
    producers: dict[str, Progress]
    revision: int = 0
    definition: Definition | None = None  # unless it is the origin's
