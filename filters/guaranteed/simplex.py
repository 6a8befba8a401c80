"""A dense dual simplex for many objectives over one table. It only proposes multipliers: nothing here is trusted.

It maximises goal · x over low ≤ table x ≤ high and -1 ≤ x ≤ 1, with x[0] fixed at 1 to carry constants. A basis
pairs the active rows with as many free columns, and `inverse` maps the values of the former to those of the latter.
Every variable is boxed, so any basis is dual feasible, and that of the previous sample is a good start.
"""

import numpy as np
from numpy.typing import NDArray

from filters.guaranteed.past import BLUR, EMPTY, SCALE, SIGN, SOURCE, UNIT_SIZE
from filters.guaranteed.rounding import INF
from filters.jit import inline, kernel, routine
from filters.rows import Array

Basis = NDArray[np.int32]  # the active rows over the free columns; each list ends in its length

_FEASIBLE = 1e-7  # a violation that is let pass, as a share of the row's or the column's size
_FLAT = 2e-5  # a reduced cost that counts as none, as a share of the hull's width

# Rows of the work table: by column, then by active row, then by candidate of the ratio test.
_COST, _SLOPE, _DUAL, _SHARE, _TARGET, _SPARE, _RATIO, _GAIN, _WHO = range(9)
WORK_ROWS = 9


@routine
def _reduce(table: Array, k: int, basis: Basis, inverse: Array, vector: Array, shares: Array) -> None:
    """Write a linear form as `shares` of the active rows plus what stays in `vector`, off the free columns."""
    size = basis[0, -1]
    for a in range(size):
        shares[a] = 0.0
    for b in range(size):
        weight = vector[basis[1, b]]
        for a in range(size):
            shares[a] += weight * inverse[b, a]
    for a in range(size):
        share, row = shares[a], table[basis[0, a]]
        if share != 0:
            for j in range(k):
                vector[j] -= share * row[j]
    for b in range(size):
        vector[basis[1, b]] = 0.0


@routine
def _exchange(matrix: Array, height: int, width: int, p: int, e: int) -> None:
    """Swap the roles of the dependent variable p and the independent variable e."""
    pivot, lead = 1 / matrix[p, e], matrix[p]
    lead[e] = -1.0
    for a in range(width):
        lead[a] *= -pivot
    for b in range(height):
        row = matrix[b]
        weight = row[e]
        if b != p and weight != 0:
            row[e] = 0.0
            for a in range(width):
                row[a] += weight * lead[a]


@inline
def _factor(table: Array, limits: Array, basis: Basis, inverse: Array) -> None:
    """Invert the part of an earlier basis that still makes one."""
    height, width, size = 0, np.int64(basis[1, -1]), 0
    for a in range(basis[0, -1]):
        if limits[1, basis[0, a]] < INF:
            basis[0, height] = basis[0, a]
            for b in range(width):
                inverse[height, b] = table[basis[0, a], basis[1, b]]
            height += 1
    while size < min(height, width):
        best, largest = size, 0.0
        for b in range(width):
            largest = max(largest, abs(table[basis[0, size], basis[1, b]]))
            if b > size and abs(inverse[size, b]) > abs(inverse[size, best]):
                best = b
        if abs(inverse[size, best]) > 1e-9 * largest:
            basis[1, size], basis[1, best] = basis[1, best], basis[1, size]
            for a in range(height):
                inverse[a, size], inverse[a, best] = inverse[a, best], inverse[a, size]
            _exchange(inverse, height, width, size, size)
            size += 1
        else:
            height -= 1
            basis[0, size] = basis[0, height]
            for b in range(width):
                inverse[size, b] = inverse[height, b]
    basis[0, -1], basis[1, -1] = size, size


@inline
def _set(columns: Array, m: int, x: Array, values: Array, j: int, value: float) -> None:
    change, column = value - x[j], columns[j]
    x[j] = value
    for i in range(m):
        values[i] += change * column[i]


@inline
def _settle(columns: Array, m: int, basis: Basis, inverse: Array, work: Array, x: Array, values: Array) -> None:
    """Move the free columns so that each active row is on its target."""
    size = basis[0, -1]
    for a in range(size):
        work[_SPARE, a] = work[_TARGET, a] - values[basis[0, a]]
    for b in range(size):
        change = 0.0
        for a in range(size):
            change += inverse[b, a] * work[_SPARE, a]
        _set(columns, m, x, values, basis[1, b], x[basis[1, b]] + change)


@inline
def _worst(rows: Array, m: int, limits: Array, basis: Basis, x: Array, values: Array) -> tuple[int, float]:
    """The most violated row, or m plus the place of a free column, or -1; and its excess, signed."""
    worst, found, excess = _FEASIBLE, -1, 0.0
    for i in range(m):
        over = max(values[i] - limits[1, i], limits[0, i] - values[i]) - rows[BLUR, i]
        if over > worst * rows[UNIT_SIZE, i]:
            active = False
            for a in range(basis[0, -1]):
                active |= basis[0, a] == i
            if not active:
                worst, found, excess = over / rows[UNIT_SIZE, i], i, over if values[i] > limits[1, i] else -over
    for b in range(basis[0, -1]):
        value = x[basis[1, b]]
        if abs(value) - 1 > worst:
            worst, found, excess = abs(value) - 1, m + b, value - 1 if value > 0 else value + 1
    return found, excess


@inline
def _limit(rows: Array, limits: Array, i: int, upper: bool) -> float:
    value: float = limits[1, i] + rows[BLUR, i] if upper else limits[0, i] - rows[BLUR, i]
    return value


@inline
def _candidates(
    rows: Array, k: int, limits: Array, basis: Basis, work: Array, x: Array, excess: float, flat: float
) -> int:
    """List the columns, and from k on the active rows, that can lessen the excess: how dearly, and by how much."""
    sign, least, count = (1.0 if excess > 0 else -1.0), 1e-9 * abs(excess), 0
    for j in range(1, k):
        slope = sign * work[_SLOPE, j]
        gain = abs(slope) + slope * x[j]
        work[_WHO, count], work[_GAIN, count] = j, gain
        work[_RATIO, count] = (abs(work[_COST, j]) + 1e-3 * flat) / abs(slope)
        count += gain > least
    for a in range(basis[0, -1]):
        slope = sign * work[_SHARE, a]
        gain = slope * (work[_TARGET, a] - _limit(rows, limits, basis[0, a], slope < 0))
        work[_WHO, count], work[_GAIN, count] = k + a, gain
        work[_RATIO, count] = (abs(work[_DUAL, a]) + 1e-3 * flat / rows[UNIT_SIZE, basis[0, a]]) / abs(slope)
        count += gain > least
    return count


@inline
def _long_step(work: Array, count: int, excess: float) -> int:
    """Order the candidates so that those before the one returned are cheaper, and together not quite enough."""
    first, last = 0, count
    while first < last:
        middle, split, gained = (first + last) // 2, first, 0.0
        ratio = work[_RATIO, middle]
        _swap(work, middle, last - 1)
        for c in range(first, last - 1):
            if work[_RATIO, c] < ratio:
                gained += work[_GAIN, c]
                _swap(work, c, split)
                split += 1
        _swap(work, split, last - 1)
        if gained >= excess:
            last = split
        elif gained + work[_GAIN, split] >= excess:
            return split
        else:
            first, excess = split + 1, excess - gained - work[_GAIN, split]
    return first


@inline
def _swap(work: Array, a: int, b: int) -> None:
    for field in range(_RATIO, _WHO + 1):
        work[field, a], work[field, b] = work[field, b], work[field, a]


@inline
def _pivot(table: Array, m: int, k: int, basis: Basis, inverse: Array, work: Array, leaving: int, entering: int) -> int:
    """Update the basis and its inverse. Gives the place of a row that has become active."""
    size = np.int64(basis[0, -1])
    p, e = (size if leaving < m else leaving - m), (size if entering < k else entering - k)
    height, width = max(size, p + 1), max(size, e + 1)
    if entering < k:
        for b in range(size):
            inverse[b, e] = 0.0
            for a in range(size):
                inverse[b, e] -= inverse[b, a] * table[basis[0, a], entering]
    if leaving < m:
        for a in range(width):
            inverse[p, a] = work[_SHARE, a] if a < size else work[_SLOPE, entering]
    _exchange(inverse, height, width, p, e)
    basis[0, e], basis[1, p] = leaving, entering
    if leaving < m and entering < k:
        size += 1
    elif leaving >= m and entering >= k:
        size -= 1
        basis[0, e], basis[1, p] = basis[0, size], basis[1, size]
        work[_DUAL, e], work[_TARGET, e] = work[_DUAL, size], work[_TARGET, size]
        for a in range(width):
            inverse[p, a] = inverse[size, a]
        for b in range(height):
            inverse[b, e] = inverse[b, size]
    basis[0, -1], basis[1, -1] = size, size
    return e


@inline
def _start(
    columns: Array, rows: Array, m: int, k: int, limits: Array, basis: Basis, work: Array, point: Array, flat: float
) -> None:
    """Put each variable on the side that its reduced cost asks for. One with none stays where `point` has it."""
    x, values = point[: len(columns)], point[len(columns) :]
    for i in range(m):
        values[i] = columns[0, i]
    x[0] = 1.0
    for j in range(1, k):
        value = x[j]
        if abs(work[_COST, j]) > flat:
            value = 1.0 if work[_COST, j] > 0 else -1.0
        else:
            work[_COST, j] = 0.0
        x[j] = 0.0
        _set(columns, m, x, values, j, value)
    for b in range(basis[0, -1]):
        work[_TARGET, b] = _limit(rows, limits, basis[0, b], work[_DUAL, b] > 0)


@inline
def _improve(
    table: Array,
    columns: Array,
    rows: Array,
    m: int,
    k: int,
    limits: Array,
    basis: Basis,
    inverse: Array,
    work: Array,
    point: Array,
    flat: float,
) -> tuple[int, float]:
    """Pivot until nothing is violated. Gives what cannot be mended and the sign of its excess, or -1."""
    x, values = point[: len(columns)], point[len(columns) :]
    for _ in range(6 * len(inverse)):
        _settle(columns, m, basis, inverse, work, x, values)
        leaving, excess = _worst(rows, m, limits, basis, x, values)
        if leaving < 0 or basis[0, -1] >= len(inverse) - 1:
            break
        for j in range(k):
            work[_SLOPE, j] = table[leaving, j] if leaving < m else 0.0
        if leaving >= m:
            work[_SLOPE, basis[1, leaving - m]] = 1.0
        _reduce(table, k, basis, inverse, work[_SLOPE], work[_SHARE])
        count, sign = _candidates(rows, k, limits, basis, work, x, excess, flat), 1.0 if excess > 0 else -1.0
        chosen = _long_step(work, count, abs(excess))
        if chosen == count:
            return leaving, sign
        for c in range(chosen):
            j = int(work[_WHO, c])
            if j < k:
                _set(columns, m, x, values, j, -1.0 if sign * work[_SLOPE, j] > 0 else 1.0)
            else:
                work[_TARGET, j - k] = _limit(rows, limits, basis[0, j - k], sign * work[_SHARE, j - k] < 0)
        entering = int(work[_WHO, chosen])
        if entering < k:
            length = work[_COST, entering] / work[_SLOPE, entering]
        else:
            length = work[_DUAL, entering - k] / work[_SHARE, entering - k]
        for j in range(k):
            work[_COST, j] -= length * work[_SLOPE, j]
        for a in range(basis[0, -1]):
            work[_DUAL, a] -= length * work[_SHARE, a]
        if entering < k:
            work[_COST, entering] = 0.0
        if leaving >= m:
            work[_COST, basis[1, leaving - m]] = length
            _set(columns, m, x, values, basis[1, leaving - m], sign)
        place = _pivot(table, m, k, basis, inverse, work, leaving, entering)
        if leaving < m:
            work[_DUAL, place], work[_TARGET, place] = length, _limit(rows, limits, leaving, sign > 0)
        work[_SPARE, -1] += 1
    return -1, 0.0


@kernel
def solve(
    table: Array,
    columns: Array,
    rows: Array,
    m: int,
    k: int,
    witness: Array,
    lanes: Array,
    limits: Array,
    bases: Basis,
    multipliers: Array,
    points: Array,
    inverse: Array,
    work: Array,
) -> int:
    """Find each lane's multipliers and its point: x, then table x. Counts the EMPTY lanes, which have no point."""
    empty = 0
    for lane in range(len(lanes)):
        own, basis, point, mu = limits[lane % len(limits)], bases[lane], points[lane], multipliers[lane]
        flat = _FLAT * lanes[lane, SCALE]
        _factor(table, own, basis, inverse)
        for j in range(k):
            work[_COST, j], point[j] = lanes[lane, SIGN] * table[int(lanes[lane, SOURCE]), j], witness[j]
        _reduce(table, k, basis, inverse, work[_COST], work[_DUAL])
        _start(columns, rows, m, k, own, basis, work, point, flat)
        stuck, sign = _improve(table, columns, rows, m, k, own, basis, inverse, work, point, flat)
        lanes[lane, EMPTY], empty = stuck >= 0, empty + (stuck >= 0)
        for i in range(m):
            mu[i] = sign if i == stuck else 0.0
        kept = 0
        for a in range(basis[0, -1]):
            i = basis[0, a]
            mu[i] = -sign * work[_SHARE, a] if stuck >= 0 else work[_DUAL, a]
            basis[0, kept] = i
            kept += abs(work[_DUAL, a]) * rows[UNIT_SIZE, i] > flat
        basis[0, -1] = kept
    return empty
