"""Frozen: reads what release 1.0 stored, and knows its defaults."""

from collections.abc import Mapping
from typing import Any

import msgspec

from app.sessions.stored import Definition, Entry, Progress, Reset, SamplesOfFormat1, State
from app.wire.messages import Sample

_DEFAULTS = {"confidence": 0.99, "dt": 1.0, "clock": "sample", "max_gap": 315576000.0, "on_clock_jump": "refuse"}
_FILTER_DEFAULTS: dict[str, dict[str, Any]] = {
    "fault-tolerant": {"scales": [1.0, 10.0, None], "recover_after": 6},
    "guaranteed": {"point": "center", "recover_after": 5},
    "adaptive-guaranteed": {"method": "confidence", "recover_after": 5},
    "adaptive-window": {"method": "auto", "weighting": "window"},
}


class _Definition(msgspec.Struct):
    config: dict[str, Any]
    names: list[str]
    channels: int
    created: float


class _Entry(msgspec.Struct, array_like=True, gc=False):
    arrival: float
    rate: float | None
    producer: str | None
    samples: list[Sample]  # none in a reset
    times: list[float]
    shape: tuple[int, bool, bool, bool]
    out: bytes
    details: list[dict[str, Any]] | None


class _State(msgspec.Struct):
    filter: bytes
    producers: dict[str, tuple[int, int, float]]


def definition(body: bytes | memoryview) -> Definition:
    """The configuration as given was not kept, so the filled one counts as that."""
    old = msgspec.msgpack.decode(body, type=_Definition)
    return Definition(old.config, old.config, old.names, old.channels, old.created, first_format=1)


def entry(body: bytes | memoryview) -> Entry:
    old = msgspec.msgpack.decode(body, type=_Entry)
    # The last measurement was not noted, and this is the latest time that it can have had.
    if not old.samples:
        return Reset(old.arrival, measured=old.arrival)
    return SamplesOfFormat1(
        old.arrival,
        measured=old.arrival,
        producer=old.producer,
        rate=old.rate,
        samples=old.samples,
        times=old.times,
        shape=(*old.shape, (), False, ()),
        out=old.out,
        details=old.details,
    )


def state(body: bytes | memoryview) -> State:
    old = msgspec.msgpack.decode(body, type=_State)
    return State(old.filter, {name: Progress(*progress) for name, progress in old.producers.items()})


def with_defaults(given: Mapping[str, Any]) -> dict[str, Any]:
    """What a valid configuration meant to release 1.0."""
    options = {"type": "fault-tolerant", **given.get("filter", {})}
    return {**_DEFAULTS, **given, "filter": _FILTER_DEFAULTS.get(options["type"], {}) | options}
