"""Turns a filter's rows into replies."""

import itertools
from collections.abc import Iterator, Sequence
from typing import cast

import msgspec
import numpy as np
from msgspec import UNSET

from app.wire.messages import Alarm, Box, Cause, Estimate, Forecast, Sample, Values
from filters import rows
from filters.fields import Fields
from filters.rows import ANOMALY, CONFLICTS, SPIKE, STATUS, WORTH, Array

encode = msgspec.json.Encoder().encode

_STATUSES, _WORTHS = np.array(rows.STATUSES, object), np.array(rows.WORTHS, object)
_CAUSES = cast("dict[float, Cause]", rows.CAUSES)
_ABSENT = itertools.repeat(UNSET)
_WORTH_COLUMNS = 16  # rows. Fewer are quicker one by one


def estimates(
    fields: Fields, out: Array, first_step: int, times: Sequence[float], seqs: Sequence[int | None], causes: bool = True
) -> list[Estimate]:
    """A reply for each row of `out`. They hold NaN and infinities until `encode` makes them null."""
    if len(seqs) < _WORTH_COLUMNS:
        made = [_estimate(fields, row, first_step + k, times[k], seqs[k], causes) for k, row in enumerate(out.tolist())]
    else:
        made = _many(fields, out, first_step, times, seqs)
        for k in np.flatnonzero(out[:, STATUS] >= SPIKE).tolist() if causes else ():
            made[k].cause = _CAUSES.get(out.item(k, STATUS), UNSET)
    if fields.width > fields.of_method:
        for estimate, row in zip(made, out.tolist(), strict=True):
            estimate.sensor = fields.sensor_of(row) or UNSET
            estimate.late = UNSET if fields.late is None else row[fields.late] or UNSET
            estimate.alarms = cast("dict[str, Alarm] | None", fields.alarms_of(row)) or UNSET
    return made


def _many(
    fields: Fields, out: Array, first_step: int, times: Sequence[float], seqs: Sequence[int | None]
) -> list[Estimate]:
    """`_estimate` column by column, so that the loop over the samples runs in C."""

    def vectors(part: slice) -> Iterator[Values]:
        return zip(*out[:, part].T.tolist(), strict=False)

    return list(
        map(
            Estimate,
            itertools.count(first_step),
            times,
            _STATUSES.take(out[:, STATUS].astype(np.intp)).tolist(),
            vectors(fields.estimate),
            vectors(fields.lower),
            vectors(fields.upper),
            _WORTHS.take(out[:, WORTH].astype(np.intp)).tolist(),
            out[:, ANOMALY].tolist(),
            [UNSET if seq is None else seq for seq in seqs],
            _ABSENT if fields.std is None else vectors(fields.std),
            out[:, CONFLICTS].astype(np.int64).tolist() if fields.conflicts else _ABSENT,
            _ABSENT if fields.guaranteed is None else map(_box, *map(vectors, fields.guaranteed)),
        )
    )


def forecast(fields: Fields, row: Array, step: int, t: float, horizon: float) -> Forecast:
    it = _estimate(fields, row.tolist(), step, t, None, causes=False)
    return Forecast(step, t, horizon, it.estimate, it.lower, it.upper, it.bounds, it.std, it.guaranteed)


def measured(sample: Sample) -> Values | None:
    """A sample's y as watchers get it: a list, or null."""
    return [sample.y] if isinstance(sample.y, float) else sample.y


def _estimate(fields: Fields, row: list[float], step: int, t: float, seq: int | None, causes: bool) -> Estimate:
    made = Estimate(
        step,
        t,
        _STATUSES[int(row[STATUS])],
        row[fields.estimate],
        row[fields.lower],
        row[fields.upper],
        _WORTHS[int(row[WORTH])],
        row[ANOMALY],
        UNSET if seq is None else seq,
        UNSET if fields.std is None else row[fields.std],
        int(row[CONFLICTS]) if fields.conflicts else UNSET,
        UNSET if fields.guaranteed is None else _box(*map(row.__getitem__, fields.guaranteed)),
    )
    if causes and row[STATUS] >= SPIKE:
        made.cause = _CAUSES.get(row[STATUS], UNSET)
    return made


def _box(lower: Values, upper: Values) -> Box | None:
    return Box(lower, upper) if lower[0] == lower[0] else None
