"""Turns the rows of a filter into the records of one block, and their hulls back into rows out."""

import numpy as np
from numpy.typing import NDArray

from filters.guaranteed.record import CHANNELS, GENERATORS, HEAD, LOWER, MODEL, MOVES, UPPER
from filters.numerics.jit import bare_kernel, bare_routine
from filters.numerics.rounding import INF, PAD, UNDERFLOW, UNIT, down, typed, up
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
    Y,
)

Indices = NDArray[np.int64]

# The entries of `layout`: the whole model's sizes, and where each part of a row starts.
N, M, P, Q, AT_LOWER, AT_UPPER, AT_U, AT_C, AT_A, AT_B, AT_G = range(11)


@bare_routine
def _entry(rows: Array, k: int, usual: Array, column: int) -> float:
    """An entry of a matrix: the sample's own, or else the model's."""
    value: float = rows[k, column] if column < rows.shape[1] else usual[column]
    return value


@bare_routine
def _term(a: float, b: float) -> tuple[float, float]:
    """a · b for two decimals, and a size that the errors of reading and multiplying them are relative to."""
    if a == 0 or b == 0:
        return 0.0, 0.0
    return a * b, (abs(a) + UNDERFLOW) * (abs(b) + UNDERFLOW) + UNDERFLOW


@bare_routine
def _write_strips(
    rows: Array, k: int, usual: Array, layout: Indices, states: Indices, channels: Indices, step: Array
) -> None:
    n = len(states)
    for c in range(len(channels)):
        channel, row = channels[c], MODEL + 2 * n + c
        y = rows[k, Y + channel]
        step[row, n], step[row, n + 1] = -INF, INF
        if y == y:
            step[row, n] = down(down(y) - rows[k, layout[AT_UPPER] + channel])
            step[row, n + 1] = up(up(y) - rows[k, layout[AT_LOWER] + channel])
            for j in range(n):
                step[row, j] = _entry(rows, k, usual, layout[AT_C] + channel * layout[N] + states[j])


@bare_routine
def _write_drive(rows: Array, k: int, usual: Array, layout: Indices, state: int, noise: Array) -> tuple[float, float]:
    """B u + G · (the middle of w) for one state, and its error."""
    p, q = layout[P], layout[Q]
    drive, size, terms = 0.0, 0.0, 0
    for j in range(p + q):
        column = layout[AT_B] + state * p + j if j < p else layout[AT_G] + state * q + j - p
        factor = rows[k, layout[AT_U] + j] if j < p else noise[0, j - p]
        term, term_size = _term(_entry(rows, k, usual, column), factor)
        drive, size, terms = drive + term, size + term_size, terms + (term_size > 0)
    return (drive, (terms + 3) * UNIT * PAD * size) if size < INF else (0.0, INF)


@bare_kernel
def write_steps(
    rows: Array,
    usual: Array,
    layout: Indices,
    states: Indices,
    channels: Indices,
    inputs: Indices,
    noise: Array,
    exact: bool,
    still: int,
    steps: Array,
) -> None:
    """A record for each row, of which the first `still` do not move. `noise` is the middle of w over its radius.

    `exact` says that A is the model's own, and not typed. For a continuous model the record holds derivatives.
    """
    n, first = len(states), MODEL + 2 * len(states) + len(channels)
    for k in range(len(rows)):
        step = steps[k]
        for i in range(step.shape[0]):
            for j in range(n + 2):
                step[i, j] = 0.0
        step[HEAD, CHANNELS] = len(channels)
        _write_strips(rows, k, usual, layout, states, channels, step)
        if k < still:
            for i in range(n):
                step[MODEL + i, i] = 1.0
            continue
        step[HEAD, MOVES], step[HEAD, GENERATORS] = 1.0, len(inputs)
        for i in range(n):
            for j in range(n):
                a = _entry(rows, k, usual, layout[AT_A] + states[i] * layout[N] + states[j])
                step[MODEL + i, j], step[MODEL + n + i, j] = a, 0.0 if exact else typed(a)
            drive, slop = _write_drive(rows, k, usual, layout, states[i], noise)
            for g in range(len(inputs)):
                gain = _entry(rows, k, usual, layout[AT_G] + states[i] * layout[Q] + inputs[g])
                step[first + g, i], size = _term(gain, noise[1, inputs[g]])
                slop += 3 * UNIT * size
            step[MODEL + i, n], step[MODEL + i, n + 1] = drive, slop * PAD


@bare_kernel
def publish(steps: Array, states: Indices, n: int, first: bool, out: Array) -> None:
    """Copy a block's hulls into the rows out. The `first` block starts their anomaly, and the others add to it."""
    for k in range(len(steps)):
        for i in range(len(states)):
            out[k, ESTIMATE + n + states[i]] = steps[k, LOWER, i]
            out[k, ESTIMATE + 2 * n + states[i]] = steps[k, UPPER, i]
        out[k, ANOMALY] = max(steps[k, LOWER, len(states)], 0.0 if first else out[k, ANOMALY])


@bare_kernel
def label(rows: Array, m: int, direct: Array, readings: Array, conflicts: float, out: Array) -> None:
    """Fill in all but the bounds. A state without them is estimated by its latest direct reading.

    `direct` has a row for each state: the channel that measures it alone or -1, its gain, and its error's middle.
    """
    n = len(readings)
    for k in range(len(rows)):
        status, measured = OK, False
        for channel in range(m):
            measured |= rows[k, Y + channel] == rows[k, Y + channel]
        for i in range(n):
            low, high = out[k, ESTIMATE + n + i], out[k, ESTIMATE + 2 * n + i]
            if direct[i, 0] >= 0 and out[k, ANOMALY] == 0:
                reading = (rows[k, Y + int(direct[i, 0])] - direct[i, 2]) / direct[i, 1]
                readings[i] = reading if abs(reading) < INF else readings[i]
            estimate = 0.5 * low + 0.5 * high
            if not abs(estimate) < INF:
                estimate, status = readings[i], WARMUP
            out[k, ESTIMATE + i] = low if estimate < low else high if estimate > high else estimate
            # One float further out, so that the bounds also hold as the shortest decimals that they are sent as.
            out[k, ESTIMATE + n + i], out[k, ESTIMATE + 2 * n + i] = down(low), up(high)
        out[k, STATUS] = PREDICTED if not measured else SPIKE if out[k, ANOMALY] else status
        out[k, ANOMALY] = out[k, ANOMALY] if measured else np.nan
        out[k, WORTH], out[k, CONFLICTS] = GUARANTEED, conflicts
