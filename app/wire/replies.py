"""Turns a filter's rows into replies."""

import itertools
from collections.abc import Iterable, Iterator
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
_ABSENT = itertools.repeat(UNSET)


def estimates(
    fields: Fields, out: Array, first_step: int, times: Iterable[float], seqs: Iterable[int | None]
) -> list[Estimate]:
    """A reply for each row of `out`. They hold NaN and infinities until `encode` makes them null."""
    # Column by column, so that the loop over the samples runs in C.
    columns = out.T.tolist()

    def vectors(part: slice) -> Iterator[Values]:
        return zip(*columns[part], strict=False)

    return list(
        map(
            Estimate,
            itertools.count(first_step),
            times,
            map(_STATUSES.__getitem__, columns[STATUS]),
            vectors(fields.estimate),
            vectors(fields.lower),
            vectors(fields.upper),
            map(_WORTHS.__getitem__, columns[WORTH]),
            columns[ANOMALY],
            [UNSET if seq is None else seq for seq in seqs],
            _ABSENT if fields.std is None else vectors(fields.std),
            map(int, columns[CONFLICTS]) if fields.conflicts else _ABSENT,
            _ABSENT if fields.guaranteed is None else map(_box, *map(vectors, fields.guaranteed)),
        )
    )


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
