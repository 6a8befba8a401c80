"""Rows out: a set's hull as the bounds, and the estimate and the status that go with them."""

import numpy as np

from filters.guaranteed.intervals import widened
from filters.guaranteed.record import FAULTY, LOWER, MARKS, UPPER
from filters.model.problem import Problem
from filters.numerics.jit import bare_kernel, bare_routine
from filters.numerics.rounding import INF, down, up
from filters.rows import (
    ANOMALY,
    CONFLICTS,
    ESTIMATE,
    GUARANTEED,
    OK,
    PREDICTED,
    SPIKE,
    STATUS,
    WARMUP,
    WORTH,
    Array,
    Indices,
    Y,
)

_CHANNEL, _GAIN, _OFFSET = range(3)  # the columns of `direct_channels`


def parts_of(out: Array, n: int) -> tuple[Array, Array, Array]:
    """The estimates, the lower and the upper bounds of rows out, as views."""
    lower, upper = bounds_at(n)
    return out[:, ESTIMATE:lower], out[:, lower:upper], out[:, upper : upper + n]


@bare_routine
def bounds_at(n: int) -> tuple[int, int]:
    """The columns at which the lower and the upper bounds start in a row out."""
    return ESTIMATE + n, ESTIMATE + 2 * n


@bare_kernel
def publish(steps: Array, states: Indices, shifts: Array, n: int, first: bool, out: Array) -> None:
    """Copy a block's hulls into the rows out, wider by `shifts`. The `first` block starts their anomaly."""
    lower, upper = bounds_at(n)
    for k in range(len(steps)):
        for i in range(len(states)):
            if states[i] < n:
                low, high = widened(steps[k, LOWER, i], steps[k, UPPER, i], shifts[i])
                out[k, lower + states[i]], out[k, upper + states[i]] = low, high
        out[k, ANOMALY] = max(steps[k, MARKS, FAULTY], 0.0 if first else out[k, ANOMALY])


@bare_kernel
def label(rows: Array, m: int, direct: Array, readings: Array, conflicts: float, out: Array) -> None:
    """Fill in all but the bounds. A state without them is estimated by its latest direct reading."""
    n = len(readings)
    lower, upper = bounds_at(n)
    for k in range(len(rows)):
        status, measured = OK, False
        for channel in range(m):
            measured |= rows[k, Y + channel] == rows[k, Y + channel]
        for i in range(n):
            low, high = out[k, lower + i], out[k, upper + i]
            if direct[i, _CHANNEL] >= 0 and out[k, ANOMALY] == 0:
                reading = (rows[k, Y + int(direct[i, _CHANNEL])] - direct[i, _OFFSET]) / direct[i, _GAIN]
                readings[i] = reading if abs(reading) < INF else readings[i]
            estimate = 0.5 * low + 0.5 * high
            if not abs(estimate) < INF:
                estimate, status = readings[i], WARMUP
            out[k, ESTIMATE + i] = low if estimate < low else high if estimate > high else estimate
            # One float further out, so that the bounds also hold as the shortest decimals that they are sent as.
            out[k, lower + i], out[k, upper + i] = down(low), up(high)
        if out[k, ANOMALY] != 0:  # NaN for a sample that the set could not judge
            status = SPIKE if out[k, ANOMALY] == 1 else WARMUP
        out[k, STATUS] = status if measured else PREDICTED
        out[k, ANOMALY] = out[k, ANOMALY] if measured else np.nan
        out[k, WORTH], out[k, CONFLICTS] = GUARANTEED, conflicts


def wrap(out: Array, periods: Array) -> None:
    """Move the estimates of headings into [0, period), and their bounds with them. A period of 0 is none."""
    for i, period in enumerate(periods.tolist()):
        estimate, lower, upper = (part[:, i] for part in parts_of(out, len(periods)))
        if not period or ((estimate >= 0) & (estimate < period)).all():
            continue
        with np.errstate(all="ignore"):
            turns = np.nan_to_num(np.floor(estimate / period) * period, posinf=0.0, neginf=0.0)
            error = np.where(turns == 0, 0.0, 2.0**-50 * (np.abs(turns) + np.maximum(np.abs(lower), np.abs(upper))))
            estimate[:] = np.clip(estimate - turns, 0.0, np.nextafter(period, 0))
            lower[:] = np.fmin(lower - turns - error, estimate)
            upper[:] = np.fmax(upper - turns + error, estimate)


def direct_channels(problem: Problem) -> Array:
    """A row for each state: the channel that measures it alone or -1, its gain, and its error's middle."""
    direct = np.full((problem.n, 3), -1.0)
    for channel, row in enumerate(problem.system.C):
        if np.count_nonzero(row) == 1:
            offset = 0.5 * problem.sensor.lower[channel] + 0.5 * problem.sensor.upper[channel]
            direct[row != 0] = channel, row.sum(), offset
    return direct


def nearest_turn(points: Array, others: Array, periods: Array) -> Array:
    """The points, each moved by whole periods to lie nearest to the other. A period of 0 is none."""
    return np.asarray(points - np.rint(np.nan_to_num(points - others) / np.where(periods, periods, np.inf)) * periods)
