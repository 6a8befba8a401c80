"""Continuous time: turns records that hold derivatives into records of steps, by the flows of `series`."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from filters.guaranteed.algebra import product
from filters.guaranteed.reach.series import LONGEST, Series
from filters.guaranteed.record import DRIVE, GENERATORS, HEAD, MODEL, MOVES, REMAINDER, sections
from filters.numerics.jit import bare_kernel, bare_routine
from filters.numerics.rounding import INF, PAD, UNDERFLOW, UNIT
from filters.rows import DT, DT_ERROR, Array

_RATE, _TIME_UNIT, _NEEDED, _WANTED, _MOST_WANTED = range(5)  # the entries of `tuning`
_INTERVAL, _ERROR, _COUNT = range(3)  # those of `held`: what `flow` is for, and its number of generators


class Flow:
    def __init__(self, A: Array, H: Array, C: Array, accuracy: Array) -> None:
        n = len(A)
        self._series = series = _series(A.tobytes(), H.tobytes(), n)
        self.generators = int(series.counts[-1])
        self._tuning = np.array([series.rate, series.unit, *_pieces(A, H, C, accuracy, series.rate)])
        self._flow, self._drive = np.zeros(series.tables.shape[2:]), np.zeros((2, 1, n))
        self._held = np.zeros(3)

    def integrate(self, rows: Array, steps: Array) -> None:
        series, held, done = self._series, self._held, 0
        while True:
            done = _integrate(
                rows, steps, done, series.tables, series.counts, self._tuning, self._flow, held, self._drive
            )
            if done == len(rows):
                return
            self._flow[:], held[_COUNT] = _doubled(series, held[_INTERVAL], held[_ERROR])


@functools.lru_cache(maxsize=64)
def _series(A: bytes, H: bytes, n: int) -> Series:
    with np.errstate(all="ignore"):
        return Series(np.frombuffer(A).reshape(n, n), np.frombuffer(H).reshape(n, len(H) // (8 * n)), levels=5)


@functools.lru_cache(maxsize=64)
def _doubled(series: Series, dt: float, error: float) -> tuple[Array, int]:
    with np.errstate(all="ignore"):
        return series.doubled(dt, error)


def _pieces(A: Array, H: Array, C: Array, accuracy: Array, rate: float) -> tuple[float, float, float]:
    """Pieces a second that the curves need, and that a disturbance wants; and the most for the latter in an interval.

    Each term of exp(A s) H has a pace at which it moves some channel by as much as its error. A polygon takes pieces
    cheaply. In a horizon they crowd out earlier steps, so none are spent on the first term, which is constant.
    """
    paces = []
    with np.errstate(all="ignore"):
        for order in range(1, len(A) + 1):
            effects = np.linalg.norm(product(C, H), axis=1) / (accuracy * float(math.factorial(order)))
            paces.append(float(np.fmax.reduce(effects, initial=0.0)) ** (1 / order))
            H = product(A, H)
    if len(A) <= 2:
        return 4 * rate, 16 * max(paces), INF
    wanted = max(order * pace for order, pace in enumerate(paces[1:], 2))
    return 1.25 * rate, wanted, max(8 / max(H.shape[1], 1) ** 1.5, 1.0)


@bare_routine
def _add(target: Array, source: Array, first: int, count: int, weight: float, error: float) -> None:
    """Add (weight ± error) times `count` rows of a ball to those of another. A copy, and zeros, stay exact."""
    for row in range(count):
        for i in range(target.shape[2]):
            value, radius = source[0, first + row, i], source[1, first + row, i]
            if (value != 0 or radius != 0) and (weight != 0 or error != 0):
                total = target[0, row, i] + weight * value
                radius = abs(weight) * radius + error * (abs(value) + radius)
                if weight != 1 or error != 0 or target[0, row, i] != 0:
                    radius += UNIT * (abs(weight * value) + abs(total)) + UNDERFLOW
                target[0, row, i], target[1, row, i] = total, (target[1, row, i] + radius) * PAD


@bare_routine
def _evaluate(dt: float, error: float, tables: Array, counts: NDArray[np.int64], tuning: Array, flow: Array) -> int:
    """Sum the polynomial of the level that suits this interval, and give its number of generators."""
    pieces = max(dt * tuning[_NEEDED], min(dt * tuning[_WANTED], tuning[_MOST_WANTED]))
    level = 0 if pieces < 0.125 else 1 + (pieces > 1) + (pieces > 2) + (pieces > 4)
    level = min(level, len(tables) - 1)
    x, error, power, spread = dt / tuning[_TIME_UNIT], error / tuning[_TIME_UNIT] + UNDERFLOW, 1.0, 0.0
    flow.fill(0.0)
    for j in range(tables.shape[1]):
        _add(flow, tables[level, j], 0, 2 * flow.shape[2] + 1 + counts[level], power, spread)
        power, spread = power * x, (spread * (x + error) + power * (error + UNIT * x) + UNDERFLOW) * PAD
    return int(counts[level])


@bare_routine
def _write(step: Array, count: int, flow: Array, drive: Array) -> None:
    n, _, first, _ = sections(step)
    drive.fill(0.0)
    for j in range(n):
        _add(drive, flow, n + j, 1, step[MODEL + j, DRIVE], step[MODEL + j, REMAINDER])
    for i in range(n):
        remainder, size = drive[1, 0, i] + flow[1, 2 * n, i], abs(drive[0, 0, i])
        for j in range(n):
            step[MODEL + i, j], step[MODEL + n + i, j] = flow[0, j, i], flow[1, j, i]
            size += abs(flow[0, j, i]) + flow[1, j, i]
        for g in range(count):
            step[first + g, i] = flow[0, 2 * n + 1 + g, i]
            remainder, size = remainder + flow[1, 2 * n + 1 + g, i], size + abs(step[first + g, i])
        step[MODEL + i, DRIVE], step[MODEL + i, REMAINDER] = drive[0, 0, i], remainder * PAD
        for row in range(first + count, len(step)):
            step[row, i] = 0.0
        if not size + remainder < INF:
            _forget(step, i, INF)
    step[HEAD, GENERATORS] = count


@bare_routine
def _forget(step: Array, i: int, remainder: float) -> None:
    """Leave nothing in the record that drives state i, but this remainder."""
    n, _, first, _ = sections(step)
    for j in range(n):
        step[MODEL + i, j] = step[MODEL + n + i, j] = 0.0
    for row in range(first, len(step)):
        step[row, i] = 0.0
    step[MODEL + i, DRIVE], step[MODEL + i, REMAINDER] = 0.0, remainder


@bare_kernel
def _integrate(
    rows: Array,
    steps: Array,
    start: int,
    tables: Array,
    counts: NDArray[np.int64],
    tuning: Array,
    flow: Array,
    held: Array,
    drive: Array,
) -> int:
    """Stops at a row whose interval needs doubling, with that interval in `held`."""
    for k in range(start, len(rows)):
        step, dt = steps[k], rows[k, DT]
        if not (step[HEAD, MOVES] and dt > 0):
            step[HEAD, MOVES] = step[HEAD, GENERATORS] = 0.0
            for i in range(flow.shape[2]):
                _forget(step, i, 0.0)
                step[MODEL + i, i] = 1.0
            continue
        # A power of two above the error stays the same for long, so that the last flow can be used again.
        error = math.ldexp(1.0, math.frexp(rows[k, DT_ERROR] + UNDERFLOW)[1])
        if dt != held[_INTERVAL] or error != held[_ERROR]:
            held[_INTERVAL], held[_ERROR] = dt, error
            if tuning[_RATE] * (dt + error) > LONGEST:
                return k
            held[_COUNT] = _evaluate(dt, error, tables, counts, tuning, flow)
        _write(step, int(held[_COUNT]), flow, drive)
    return len(rows)
