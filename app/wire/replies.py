"""Turns a filter's rows into replies."""

from collections.abc import Iterable
from typing import cast

import msgspec
from msgspec import UNSET

from app.wire.messages import Box, Estimate, Forecast, Sample, Status, Values, Worth
from filters import rows
from filters.results import Fields
from filters.rows import ANOMALY, CONFLICTS, STATUS, WORTH, Array

encode = msgspec.json.Encoder().encode

_STATUSES = cast(dict[float, Status], {float(i): name for i, name in enumerate(rows.STATUSES)})
_WORTHS = cast(dict[float, Worth], {float(i): name for i, name in enumerate(rows.WORTHS)})


def estimates(
    fields: Fields, out: Array, first_step: int, times: Iterable[float], seqs: Iterable[int | None]
) -> list[Estimate]:
    """A reply for each row of `out`. They hold NaN and infinities until `encode` makes them null."""
    estimate, lower, upper, std = fields.estimate, fields.lower, fields.upper, fields.std
    conflicts, guaranteed = fields.conflicts, fields.guaranteed
    return [
        Estimate(
            step,
            t,
            _STATUSES[row[STATUS]],
            row[estimate],
            row[lower],
            row[upper],
            _WORTHS[row[WORTH]],
            row[ANOMALY],
            UNSET if seq is None else seq,
            UNSET if std is None else row[std],
            int(row[CONFLICTS]) if conflicts else UNSET,
            UNSET if guaranteed is None else _box(row[guaranteed[0]], row[guaranteed[1]]),
        )
        for step, t, seq, row in zip(range(first_step, first_step + len(out)), times, seqs, out.tolist(), strict=False)
    ]


def forecast(fields: Fields, row: Array, step: int, t: float, horizon: float) -> Forecast:
    (it,) = estimates(fields, row[None], step, [t], [None])
    return Forecast(step, t, horizon, it.estimate, it.lower, it.upper, it.bounds, it.std, it.guaranteed)


def measured(sample: Sample) -> Values | None:
    """A sample's y as watchers get it: a list, or null."""
    return [sample.y] if isinstance(sample.y, float) else sample.y


def as_list(replies: list[bytes]) -> bytes:
    return b"[%b]" % b",".join(replies)


def _box(lower: Values, upper: Values) -> Box | None:
    return Box(lower, upper) if lower[0] == lower[0] else None
