"""Continuous time: encloses all that dx/dt = A x + b + H ξ(t) can do in one interval, for any signal |ξ(t)| ≤ 1.

Over a short piece, exp(A s) H is a Bézier curve plus a remainder. The Bernstein weights are not negative and have
equal integrals, so the control points generate a zonotope that holds the effect of every signal. Doubling the piece
then reaches any interval. All of it runs on balls: a table of middles, over a table of radii, a vector to a row.
"""

import math

import numpy as np

from filters.guaranteed.record import GENERATORS, HEAD, MODEL, MOVES, sections
from filters.guaranteed.rounding import INF, PAD, UNIT
from filters.jit import inline, kernel, routine
from filters.rows import DT, DT_ERROR, Array

_UNDERFLOW = 1e-305
_REMAINDER = 3  # the row of a table of weights that follows the control points
_MERGE = 1e-5  # generators are merged if that costs less than this share of their sum

# The entries of `tuning`: a norm of A, the longest piece worth having, the most halvings spent on reaching that,
# the most control points a piece needs, and the most generators kept.
RATE, PIECE, HALVINGS, POINTS, BUDGET = range(5)


class Flow:
    """Turns records that hold derivatives into records of steps."""

    def __init__(self, A: Array, H: Array, C: Array, accuracy: Array) -> None:
        n, q = H.shape
        self._scales, rate = _balance(A)
        points = 1 if n == 1 else 3 if (np.abs(A) @ np.abs(A) @ np.abs(H)).any() else 2
        self.generators = q * (1 if n == 1 else 17 if n == 2 or rate else 4 * points - 3)
        piece = _noticed_after(A, H, C, accuracy) / (32 if n == 2 else 8)
        self._tuning = np.array([rate, piece, 0 if n == 1 else 4 if n == 2 else 2, points, self.generators], float)
        self._weights = _control_weights(n + 16)
        self._work = np.zeros((4, 2, 2 * n + 2 + 6 * q + 2 * self.generators, n))
        self._held = np.zeros(3)  # the interval and its error that `_work` was last filled for, and its generators

    def integrate(self, rows: Array, steps: Array) -> None:
        _integrate(rows, steps, self._tuning, self._scales, self._weights, self._work, self._held)


def _balance(A: Array) -> tuple[Array, float]:
    """Positive d and a rate with |A| d ≤ rate · d. The rate is 0 if the series of exp(A) ends by itself."""
    size, n = np.abs(A) * PAD + np.where(A != 0, _UNDERFLOW, 0.0), len(A)
    if not np.linalg.matrix_power((A != 0).astype(float), n).any():
        return np.ones(n), 0.0
    scales, rate = np.ones(n), size.sum(axis=1).max()
    with np.errstate(all="ignore"):
        shift = max(1.25 * np.abs(np.linalg.eigvals(size)).max(), 1e-9 * rate)
        balanced = np.linalg.solve(np.eye(n) - size / shift, scales)
        if (balanced > 0).all() and balanced.max() < 1e100:
            scales, rate = balanced, (size @ balanced / balanced).max()
    return scales, float(rate * PAD + _UNDERFLOW)


def _noticed_after(A: Array, H: Array, C: Array, accuracy: Array) -> float:
    """About how long the disturbance needs to move some channel by as much as its error."""
    soonest = INF
    with np.errstate(all="ignore"):
        for order in range(1, len(A) + 1):
            times = (accuracy * math.factorial(order) / np.abs(C @ H).sum(axis=1)) ** (1 / order)
            soonest, H = np.fmin.reduce(times, initial=soonest), A @ H
    return float(soonest)


def _control_weights(terms: int) -> Array:
    """For curves of 1, 2 and 3 points: the share of τ^j in each point, and the integral of what the curve misses."""
    j = np.arange(terms + 1.0)
    start, weights = (j == 0) * 1.0, np.zeros((3, 4, terms + 1))
    weights[0, 0] = 1 / (j + 1)  # one state: the exponential keeps its sign, so its integral is exact
    weights[1, :2] = start / 2, np.full_like(j, 1 / 2)
    weights[1, _REMAINDER] = np.maximum(j - 1, 0) / (2 * j + 2)
    weights[2, :3] = start / 3, (2 ** (1 - j) - (start + 1) / 2) / 3, np.full_like(j, 1 / 3)
    weights[2, _REMAINDER] = np.minimum(j * (j - 1) * (j - 2) / 192, 1)
    return weights


@routine
def _clear(ball: Array, first: int, last: int) -> None:
    for row in range(first, last):
        for i in range(ball.shape[2]):
            ball[0, row, i], ball[1, row, i] = 0.0, 0.0


@routine
def _add(target: Array, row: int, source: Array, origin: int, weight: float, error: float) -> None:
    """target[row] += (weight ± error) · source[origin]. Zeros, and a one that is only copied, stay exact."""
    if weight == 0 and error == 0:
        return
    for i in range(target.shape[2]):
        value, radius = source[0, origin, i], source[1, origin, i]
        if value == 0 and radius == 0:
            continue
        term = weight * value
        total = target[0, row, i] + term
        radius = abs(weight) * radius + error * (abs(value) + radius)
        if weight != 1 or error != 0:
            radius += UNIT * abs(term) + _UNDERFLOW
        if target[0, row, i] != 0:
            radius += UNIT * abs(total)
        target[0, row, i], target[1, row, i] = total, (target[1, row, i] + radius) * PAD


@routine
def _apply(matrix: Array, source: Array, count: int, target: Array) -> None:
    """Multiply the first `count` vectors by the matrix whose columns are the first vectors of `matrix`."""
    _clear(target, np.int64(0), count)
    for row in range(count):
        for j in range(source.shape[2]):
            _add(target, row, matrix, j, source[0, row, j], source[1, row, j])


@inline
def _add_tail(flow: Array, row: int, term: Array, origin: int, scales: Array, weight: float) -> None:
    """The rest of the series is smaller than its last term in the balanced norm, and keeps the exact zeros."""
    size = 0.0
    for i in range(len(scales)):
        size = max(size, (abs(term[0, origin, i]) + term[1, origin, i]) / scales[i])
    for i in range(len(scales)):
        if flow[1, row, i] > 0:
            flow[1, row, i] += (weight * size * scales[i] + _UNDERFLOW) * PAD


@inline
def _first_piece(
    step: Array, span: float, error: float, points: int, scales: Array, weights: Array, work: Array
) -> int:
    """Sum the series for exp(A span), its integral, the slop and the generators, in that order in work[0]."""
    n, _, first, last = sections(step)
    q, slop = last - first, 2 * n
    flow, matrix, term, following = work[0], work[1], work[2], work[3]
    _clear(flow, np.int64(0), slop + 1 + points * q)
    _clear(matrix, np.int64(0), n)
    for j in range(n + q):
        for i in range(n):
            term[0, j, i] = step[first + j - n, i] if j >= n else 1.0 if i == j else 0.0
            term[1, j, i] = 4 * UNIT * abs(term[0, j, i]) if j >= n else 0.0
            if j < n:
                following[0, j, i], following[1, j, i] = step[MODEL + i, j], step[MODEL + n + i, j]
        if j < n:
            _add(matrix, j, following, j, span, error)
    share = 1.0  # 1 / j!
    for j in range(weights.shape[2]):
        loose = (error + (j + 6) * UNIT * span) * share * PAD  # the error of span / j! times a weight below 1
        for r in range(n):
            _add(flow, r, term, r, share, j * UNIT * share * PAD if j > 2 else 0.0)
            _add(flow, n + r, term, r, span * share / (j + 1), loose)
        for g in range(q):
            for point in range(points):
                weight = weights[points - 1, point, j]
                _add(flow, slop + 1 + g * points + point, term, n + g, span * share * weight, loose * abs(weight))
            _add(flow, slop, term, n + g, 0.0, (span * share + loose) * weights[points - 1, _REMAINDER, j] * PAD)
        _apply(matrix, term, n + q, following)
        term, following, share = following, term, share / (j + 1)
        if _is_zero(term, n + q):
            return points * q
    for r in range(n):
        _add_tail(flow, r, term, r, scales, 2 * share)
        _add_tail(flow, n + r, term, r, scales, 2 * share * (span + error))
    for g in range(q):
        _add_tail(flow, slop + g * points + points, term, n + g, scales, 2 * share * (span + error))
    return points * q


@inline
def _is_zero(ball: Array, count: int) -> bool:
    size = 0.0
    for row in range(count):
        for i in range(ball.shape[2]):
            size += abs(ball[0, row, i]) + ball[1, row, i]
    return size == 0


@routine
def _double(flow: Array, image: Array, count: int, q: int) -> int:
    """From an interval to one twice as long. The generators of each input stay together, in the order of time."""
    slop = 2 * flow.shape[2]
    _apply(flow, flow, slop + 1 + count, image)
    _clear(flow, np.int64(0), flow.shape[2])
    for row in range(slop + 1):
        _add(flow, row, image, row, 1.0, 0.0)
    each = (count + q - 1) // max(q, 1)
    for g in range(count - 1, -1, -1):
        start = g // each * each
        for side in range(2):
            for i in range(flow.shape[2]):
                flow[side, slop + 1 + start + g, i] = flow[side, slop + 1 + g, i]
    for g in range(count):
        row = slop + 1 + min(g // each * each + each, count) + g
        _clear(flow, row, row + 1)
        _add(flow, row, image, slop + 1 + g, 1.0, 0.0)
    return 2 * count


@inline
def _merge_cost(flow: Array, row: int, weight: Array) -> tuple[float, float]:
    """a ξ₁ + b ξ₂ lies in (a + b) · [-1, 1] ± 2 |b - θ (a + b)| for any θ in [0, 1]. Gives a cost, and θ."""
    along, length, cost = 0.0, _UNDERFLOW, 0.0
    for i in range(flow.shape[2]):
        both = (flow[0, row, i] + flow[0, row + 1, i]) * weight[i]
        along, length = along + both * flow[0, row + 1, i] * weight[i], length + both * both
    theta = min(along / length, 1.0) if along > 0 else 0.0
    for i in range(flow.shape[2]):
        cost += abs(flow[0, row + 1, i] - theta * (flow[0, row, i] + flow[0, row + 1, i])) * weight[i]
    return cost, theta


@routine
def _merge(flow: Array, count: int, budget: int, weight: Array) -> int:
    """Move the generators' radii into the slop, and merge neighbours that are parallel or too many."""
    n = flow.shape[2]
    slop = 2 * n
    for i in range(n):
        size = 1e-150
        for row in range(slop + 1, slop + 1 + count):
            size += abs(flow[0, row, i])
            flow[1, slop, i], flow[1, row, i] = (flow[1, slop, i] + flow[1, row, i]) * PAD, 0.0
        weight[i] = 1 / size
    while count > 1:
        least, best, share = INF, slop + 1, 0.0
        for row in range(slop + 1, slop + count):
            cost, theta = _merge_cost(flow, row, weight)
            if cost < least:
                least, best, share = cost, row, theta
        if count <= budget and not least < _MERGE:
            break
        for i in range(n):
            both = flow[0, best, i] + flow[0, best + 1, i]
            if flow[0, best, i] != 0 or both != 0:
                rest = 2 * abs(flow[0, best + 1, i] - share * both) + 6 * UNIT * abs(both) + _UNDERFLOW
                flow[1, slop, i] = (flow[1, slop, i] + rest) * PAD
            flow[0, best, i] = both
            for row in range(best + 1, slop + count):
                flow[0, row, i] = flow[0, row + 1, i]
        count -= 1
    return count


@inline
def _enclose(step: Array, dt: float, error: float, tuning: Array, scales: Array, weights: Array, work: Array) -> int:
    """Fill work[0] for an interval of dt ± error, and give its number of generators."""
    q, halvings, points = int(step[HEAD, GENERATORS]), 0, int(tuning[POINTS])
    if dt <= tuning[PIECE] and tuning[RATE] * dt < 0.05:
        points = min(points, 2)
    while tuning[RATE] * (dt + error) > 0.5 or (q and halvings < tuning[HALVINGS] and dt > tuning[PIECE]):
        dt, error, halvings = dt / 2, error / 2, halvings + 1
    count = _first_piece(step, dt, error + _UNDERFLOW, points, scales, weights, work)
    for turn in range(halvings + 1):
        if turn:
            count = _double(work[0], work[1], count, q)
        count = _merge(work[0], count, int(tuning[BUDGET]), work[2, 0, 0])
    return count


@inline
def _write(step: Array, count: int, work: Array) -> None:
    n, _, first, _ = sections(step)
    flow, drive = work[0], work[1]
    _clear(drive, np.int64(0), np.int64(1))
    for j in range(n):
        _add(drive, np.int64(0), flow, n + j, step[MODEL + j, n], step[MODEL + j, n + 1])
    for i in range(n):
        step[MODEL + i, n], step[MODEL + i, n + 1] = drive[0, 0, i], (drive[1, 0, i] + flow[1, 2 * n, i]) * PAD
        size = abs(step[MODEL + i, n]) + step[MODEL + i, n + 1]
        for j in range(n):
            step[MODEL + i, j], step[MODEL + n + i, j] = flow[0, j, i], flow[1, j, i]
            size += abs(flow[0, j, i]) + flow[1, j, i]
        for g in range(max(count, int(step[HEAD, GENERATORS]))):
            step[first + g, i] = flow[0, 2 * n + 1 + g, i] if g < count else 0.0
            size += abs(step[first + g, i])
        if not size < INF:
            _forget(step, i, INF)
    step[HEAD, GENERATORS] = count


@routine
def _forget(step: Array, i: int, slop: float) -> None:
    """Leave nothing in the record that drives state i, but this slop."""
    n, _, first, _ = sections(step)
    for j in range(n + 1):
        step[MODEL + i, j], step[MODEL + n + i, j] = 0.0, 0.0
    for row in range(first, len(step)):
        step[row, i] = 0.0
    step[MODEL + i, n + 1] = slop


@kernel
def _integrate(
    rows: Array, steps: Array, tuning: Array, scales: Array, weights: Array, work: Array, held: Array
) -> None:
    for k in range(len(rows)):
        step, dt = steps[k], rows[k, DT]
        if step[HEAD, MOVES] and dt > 0:
            # A power of two above the error stays the same for long, so that the last enclosure can be used again.
            error = math.ldexp(1.0, math.frexp(rows[k, DT_ERROR] + _UNDERFLOW)[1])
            if dt != held[0] or error != held[1]:
                held[0], held[1], held[2] = dt, error, _enclose(step, dt, error, tuning, scales, weights, work)
            _write(step, int(held[2]), work)
        else:
            step[HEAD, MOVES], step[HEAD, GENERATORS] = 0.0, 0.0
            for i in range(len(scales)):
                _forget(step, i, 0.0)
                step[MODEL + i, i] = 1.0
