"""A dense dual simplex for many objectives over one table. It only proposes multipliers: nothing here is trusted.

It maximises goal · x over low ≤ table x ≤ high and -1 ≤ x ≤ 1, with x[0] fixed at 1 to carry constants. Every
variable is boxed, so any basis is dual feasible, and that of the previous sample is a good start. `columns` is the
table transposed. A point holds x, and from len(columns) on the values of the rows.
"""

from dataclasses import dataclass

from filters.guaranteed.basis import Basis, express, factor, padded, pivot
from filters.guaranteed.past import BLUR, EMPTY, SCALE, SIGN, SOURCE, UNIT_SIZE
from filters.guaranteed.rounding import INF
from filters.jit import bare_routine, vector_kernel
from filters.rows import Array

_FEASIBLE = 1e-7  # a violation that is let pass, as a share of the row's or the column's size
# Shares of a lane's scale: what may be lost to reduced costs that count as none, and what a row must add to the
# bound to stay in the basis.
_FLAT, _MINOR = 0.005, 2e-5

# Rows of the work table: two by column, four by active row, and three by candidate of the ratio test.
_COST, _SLOPE, _DUAL, _SHARE, _TARGET, _SPARE, _RATIO, _GAIN, _WHO = range(9)
WORK_ROWS = 9


@dataclass
class Batch:
    """Programmes that are solved together, a lane each. `limits` has one entry for all lanes, or one for each."""

    lanes: Array
    limits: Array
    bases: Basis
    multipliers: Array
    points: Array  # and one more, for the solver's start


@bare_routine
def _set(columns: Array, m: int, point: Array, j: int, value: float) -> None:
    change, column, values = value - point[j], columns[j], point[len(columns) :]
    point[j] = value
    if change != 0:
        for i in range(padded(m)):
            values[i] += change * column[i]


@bare_routine
def _settle(columns: Array, m: int, basis: Basis, inverse: Array, work: Array, point: Array) -> None:
    """Move the free columns so that each active row is on its target."""
    size = basis[0, -1]
    for a in range(size):
        work[_SPARE, a] = work[_TARGET, a] - point[len(columns) + basis[0, a]]
    for b in range(size):
        value = point[basis[1, b]]
        for a in range(size):
            value += inverse[b, a] * work[_SPARE, a]
        _set(columns, m, point, basis[1, b], value)


@bare_routine
def _worst(rows: Array, m: int, limits: Array, basis: Basis, point: Array, width: int) -> tuple[int, float]:
    """The row to mend next, or -1 - the place of a free column; and its excess, signed, which is 0 if all is well.

    Late rows come first, and columns last: that takes the fewest pivots.
    """
    worst, found, excess = 0.0, 0, 0.0
    for i in range(m):
        value, unit = point[width + i], rows[UNIT_SIZE, i]
        over = max(value - limits[1, i], limits[0, i] - value) - rows[BLUR, i]
        if over > _FEASIBLE * unit and over > worst * unit * (1 + 0.1 * (m - i)):
            active = False
            for a in range(basis[0, -1]):
                active |= basis[0, a] == i
            if not active:
                worst, found, excess = over / unit / (1 + 0.1 * (m - i)), i, over if value > limits[1, i] else -over
    for b in range(basis[0, -1]):
        value = point[basis[1, b]]
        if abs(value) - 1 > max(5 * worst, _FEASIBLE):
            worst, found, excess = (abs(value) - 1) / 5, -1 - b, value - 1 if value > 0 else value + 1
    return found, excess


@bare_routine
def _limit(rows: Array, limits: Array, i: int, upper: bool) -> float:
    value: float = limits[1, i] + rows[BLUR, i] if upper else limits[0, i] - rows[BLUR, i]
    return value


@bare_routine
def _candidates(
    rows: Array, k: int, limits: Array, basis: Basis, work: Array, x: Array, excess: float, flat: float
) -> int:
    """List the columns, and as -1 - place the active rows, that can lessen the excess: how dearly, and by how much."""
    sign, least, count = (1.0 if excess > 0 else -1.0), 1e-9 * abs(excess), 0
    dearest = INF  # nothing dearer than a candidate that is enough by itself can matter
    for j in range(k - 1, 0, -1):
        slope, cost = sign * work[_SLOPE, j], abs(work[_COST, j]) + 1e-3 * flat
        gain = abs(slope) + slope * x[j]
        if (gain > least) & (cost < dearest * abs(slope)):
            work[_WHO, count], work[_GAIN, count], work[_RATIO, count] = j, gain, cost / abs(slope)
            dearest = work[_RATIO, count] if gain >= abs(excess) else dearest
            count += 1
    for a in range(basis[0, -1]):
        slope = sign * work[_SHARE, a]
        gain = slope * (work[_TARGET, a] - _limit(rows, limits, basis[0, a], slope < 0))
        work[_WHO, count], work[_GAIN, count] = -1 - a, gain
        work[_RATIO, count] = (abs(work[_DUAL, a]) + 1e-3 * flat / rows[UNIT_SIZE, basis[0, a]]) / abs(slope)
        count += gain > least
    return count


@bare_routine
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


@bare_routine
def _swap(work: Array, a: int, b: int) -> None:
    for field in range(_RATIO, _WHO + 1):
        work[field, a], work[field, b] = work[field, b], work[field, a]


@bare_routine
def _start(
    columns: Array, rows: Array, m: int, k: int, limits: Array, basis: Basis, work: Array, point: Array, flat: float
) -> None:
    """Put each variable on the side that its reduced cost asks for. One with none stays where `point` has it."""
    for j in range(1, k):
        side = work[_COST, j]
        if not abs(side) > flat:
            work[_COST, j], side = 0.0, point[j] if abs(point[j]) > 1 else 0.0
        if side:
            _set(columns, m, point, j, 1.0 if side > 0 else -1.0)
    for a in range(basis[0, -1]):
        work[_TARGET, a] = _limit(rows, limits, basis[0, a], work[_DUAL, a] > 0)


@bare_routine
def _step_duals(k: int, size: int, work: Array, entering: int) -> float:
    """Move the reduced costs and the multipliers until that of `entering` is zero, and give the step's length."""
    costs, slopes, duals, shares = work[_COST], work[_SLOPE], work[_DUAL], work[_SHARE]
    place = -1 - entering
    length: float = costs[entering] / slopes[entering] if entering >= 0 else duals[place] / shares[place]
    for j in range(padded(k)):
        costs[j] -= length * slopes[j]
    for a in range(size):
        duals[a] -= length * shares[a]
    costs[max(entering, 0)] = 0.0
    return length


@bare_routine
def _improve(
    table: Array, columns: Array, rows: Array, m: int, k: int, limits: Array, basis: Basis, inverse: Array,
    work: Array, point: Array, flat: float,
) -> tuple[int, float]:  # fmt: skip
    """Pivot until nothing is violated. Gives a violation that cannot be mended and its sign, which is 0 for none."""
    for _ in range(4 * len(inverse) + 20):
        _settle(columns, m, basis, inverse, work, point)
        leaving, excess = _worst(rows, m, limits, basis, point, len(columns))
        sign, size = 1.0 if excess > 0 else -1.0, basis[0, -1] + 0
        if not excess or size >= len(inverse) - 1:
            break
        column = basis[1, -1 - leaving] if leaving < 0 else 0
        for j in range(padded(k)):
            work[_SLOPE, j] = table[leaving, j] if leaving >= 0 else 1.0 if j == column else 0.0
        express(table, k, basis, inverse, work[_SLOPE], work[_SHARE])
        count = _candidates(rows, k, limits, basis, work, point, excess, flat)
        chosen = _long_step(work, count, abs(excess))
        if chosen == count:
            return leaving, sign
        for c in range(chosen):  # the cheaper candidates go all the way to their other sides
            j = int(work[_WHO, c])
            if j >= 0:
                _set(columns, m, point, j, -1.0 if sign * work[_SLOPE, j] > 0 else 1.0)
            else:
                work[_TARGET, -1 - j] = _limit(rows, limits, basis[0, -1 - j], sign * work[_SHARE, -1 - j] < 0)
        entering = int(work[_WHO, chosen])
        length, place = _step_duals(k, size, work, entering), size if entering >= 0 else -1 - entering
        pivot(table, basis, inverse, work[_SHARE], work[_SLOPE, max(entering, 0)], leaving, entering)
        if leaving >= 0:
            work[_DUAL, place], work[_TARGET, place] = length, _limit(rows, limits, leaving, sign > 0)
        else:
            work[_DUAL, place], work[_TARGET, place] = work[_DUAL, size - 1], work[_TARGET, size - 1]
            work[_COST, column] = length
            _set(columns, m, point, column, sign)
    return 0, 0.0


@vector_kernel
def solve(
    table: Array, columns: Array, rows: Array, m: int, k: int, witness: Array, lanes: Array, limits: Array,
    bases: Basis, multipliers: Array, points: Array, inverse: Array, work: Array,
) -> int:  # fmt: skip
    """Find each lane's multipliers and its point. Counts the EMPTY lanes, whose multipliers show that there is none."""
    empty, origin = 0, points[-1]
    for j in range(len(origin)):
        origin[j] = 0.0
    for j in range(k):
        _set(columns, m, origin, j, witness[j] if j else 1.0)
    for lane in range(len(lanes)):
        own, basis, point, mu = limits[lane % len(limits)], bases[lane], points[lane], multipliers[lane]
        goal, flat = table[int(lanes[lane, SOURCE])], _FLAT * lanes[lane, SCALE] / k
        factor(table, own, basis, inverse)
        for j in range(len(point)):
            point[j] = origin[j]
        for j in range(padded(k)):
            work[_COST, j] = lanes[lane, SIGN] * goal[j] if j < k else 0.0
        express(table, k, basis, inverse, work[_COST], work[_DUAL])
        _start(columns, rows, m, k, own, basis, work, point, flat)
        stuck, sign = _improve(table, columns, rows, m, k, own, basis, inverse, work, point, flat)
        lanes[lane, EMPTY], empty = sign != 0, empty + (sign != 0)
        _report(rows, m, basis, work, stuck, sign, _MINOR * lanes[lane, SCALE], mu)
    return empty


@bare_routine
def _report(rows: Array, m: int, basis: Basis, work: Array, stuck: int, sign: float, least: float, mu: Array) -> None:
    """Write out the multipliers, and leave in the basis only the rows that the bound rests on."""
    for i in range(m):
        mu[i] = sign if i == stuck else 0.0
    kept = 0
    for a in range(basis[0, -1]):
        i = basis[0, a]
        mu[i] = -sign * work[_SHARE, a] if sign else work[_DUAL, a]
        basis[0, kept] = i
        kept += abs(work[_DUAL, a]) * rows[UNIT_SIZE, i] > least
    basis[0, -1] = kept
