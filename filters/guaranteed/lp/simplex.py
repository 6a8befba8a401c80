"""A dense dual simplex for many objectives over one table. It only proposes multipliers: nothing here is trusted.

It maximises goal · x over low ≤ table x ≤ high and -1 ≤ x ≤ 1, with x[0] fixed at 1 to carry constants. Every
variable is boxed, so any basis is dual feasible, and that of the previous sample is a good start. `columns` is the
table transposed. A point holds x, and from len(columns) on the values of the rows.
"""

from filters.guaranteed.lp.basis import ACTIVE, FREE, LENGTH, Basis, add_row, dot, express, invert, pivot, subtract_rows
from filters.guaranteed.lp.queries import EMPTY, PATIENCE, PIVOTS, SCALE, SIGN, SOURCE
from filters.guaranteed.lp.zonotope import BLUR, UNIT_SIZE
from filters.numerics.jit import bare_kernel, bare_routine
from filters.numerics.vectors import (
    WIDTH,
    counting,
    if_less,
    load,
    magnitude,
    padded,
    repeated,
    store,
    tag_of_least,
    tagged,
)
from filters.rows import Array

_NEVER = 2.0**1000  # stands for infinity, which cannot be tagged
_FEASIBLE = 1e-7  # a violation that is let pass, as a share of the row's or the column's size
# Shares of a query's scale: what may be lost to reduced costs that count as none, and what a row must add to the
# bound to stay in the basis.
_FLAT, _MINOR = 0.005, 2e-5

# Late rows are mended first and columns last, which takes the fewest pivots. An excess is divided by one more of the
# first number for each later row, and a column's by the second.
_ROWS_WAIT, _COLUMNS_WAIT = 0.1, 10.0

# A query that has run out of patience lets its free columns overshoot, by this much more at each pivot and up to the
# second number. Their reduced costs are zero, so that loses little. It also leans to large slopes over slight savings.
_TIRING, _MOST_OVERSHOOT = 0.03, 0.4

# Rows of the work table.
_COST, _SLOPE = range(2)  # by column: its reduced cost, and its part in what is being mended
_DUAL, _SHARE, _TARGET, _OTHER = range(2, 6)  # by active row: the same two, the limit that it is on, and its other one
_LOW, _HIGH, _SLIGHT, _URGENCY, _USUAL = range(6, 11)  # by row; its urgency is 0 while it is active, or else the usual
_RATIO, _GAIN = range(11, 13)  # by column, and from the next whole vector on by active row
_SPARE, _MOVE, WORK_ROWS = range(13, 16)


@bare_routine
def _set(columns: Array, m: int, point: Array, j: int, value: float) -> None:
    if value != point[j]:
        add_row(point[len(columns) :], m, columns[j], value - point[j])
        point[j] = value


@bare_routine
def _meet_targets(columns: Array, m: int, basis: Basis, inverse: Array, work: Array, point: Array) -> None:
    """Move the free columns so that each active row is on its target."""
    size, values = basis[ACTIVE, LENGTH] + 0, point[len(columns) :]
    for a in range(size):
        work[_SPARE, a] = values[basis[ACTIVE, a]] - work[_TARGET, a]
    for b in range(size):
        work[_MOVE, b] = dot(inverse[b], work[_SPARE], size)
        point[basis[FREE, b]] -= work[_MOVE, b]
    subtract_rows(values, m, columns, basis[FREE], work[_MOVE])


@bare_routine
def _place_of_least(values: Array, length: int) -> int:
    """Of whole tagged vectors, or 0 if none is below _NEVER. Two comparisons run side by side, one from each end."""
    front, back, last = repeated(_NEVER), repeated(_NEVER), padded(length) - WIDTH
    for j in range(0, last // 2 + 1, WIDTH):
        one, other = load(values, j), load(values, last - j)
        front, back = if_less(one, front, one, front), if_less(other, back, other, back)
    return int(tag_of_least(if_less(front, back, front, back)))


@bare_routine
def _most_violated(m: int, basis: Basis, work: Array, point: Array, width: int, overshoot: float) -> tuple[int, float]:
    """The row to mend next, or -1 - the place of a free column; and its excess, signed, which is 0 if all is well."""
    for i in range(0, max(m, 1), WIDTH):
        values = load(point, width + i)
        above, below = load(work[_HIGH], i) - values, values - load(work[_LOW], i)
        room = if_less(above, below, above, below)
        score = if_less(room, load(work[_SLIGHT], i), room * load(work[_URGENCY], i), 0.0)
        score = if_less(score, 0.0, if_less(score, -_NEVER, -_NEVER, score), _NEVER)
        store(work[_RATIO], i, tagged(if_less(counting(i), m, score, _NEVER), i))
    found = _place_of_least(work[_RATIO], m)
    worst, value = max(-work[_RATIO, found], 0.0), point[width + found]
    excess = value - min(max(value, work[_LOW, found]), work[_HIGH, found]) if worst > 0 else 0.0
    for b in range(basis[ACTIVE, LENGTH]):
        value = point[basis[FREE, b]]
        if abs(value) - 1 > max(_COLUMNS_WAIT * worst, overshoot):
            worst, found, excess = (abs(value) - 1) / _COLUMNS_WAIT, -1 - b, value - 1 if value > 0 else value + 1
    return found, excess


@bare_routine
def _price(k: int, size: int, work: Array, x: Array, excess: float, flat: float) -> None:
    """By how much each column and each active row can lessen the excess, and how dearly."""
    sign, slight, first = (1.0 if excess > 0 else -1.0), 1e-9 * abs(excess), padded(k)
    work[_SLOPE, 0] = 0.0  # the constant cannot move
    for j in range(0, k, WIDTH):
        slope = load(work[_SLOPE], j) * sign
        gain, ratio = magnitude(slope) + slope * load(x, j), (magnitude(load(work[_COST], j)) + flat) / magnitude(slope)
        store(work[_GAIN], j, gain)
        store(work[_RATIO], j, tagged(if_less(slight, gain, ratio, _NEVER), j))
    for a in range(0, size, WIDTH):
        span = load(work[_TARGET], a) - load(work[_OTHER], a)
        gain = if_less(counting(a), size, load(work[_SHARE], a) * span * sign, 0.0)
        store(work[_GAIN], first + a, gain)
        ratio = (magnitude(load(work[_DUAL], a) * span) + flat) / gain
        store(work[_RATIO], first + a, tagged(if_less(slight, gain, ratio, _NEVER), first + a))


@bare_routine
def _long_step(columns: Array, m: int, k: int, size: int, work: Array, point: Array, excess: float) -> int:
    """Move the cheapest to their other sides until one is enough, and give that: a column, or -1 - a row's place.

    Column 0 says that all together are not enough.
    """
    first, left = padded(k), abs(excess)
    while True:
        j = _place_of_least(work[_RATIO], first + size)
        left -= work[_GAIN, j]
        if not j or left <= 0:
            return j if j < first else first - 1 - j
        work[_RATIO, j] = _NEVER
        if j < first:
            _set(columns, m, point, j, -1.0 if excess * work[_SLOPE, j] > 0 else 1.0)
        else:
            a = j - first
            work[_TARGET, a], work[_OTHER, a] = work[_OTHER, a], work[_TARGET, a]


@bare_routine
def _activate(work: Array, i: int, place: int, upper: bool) -> None:
    work[_TARGET, place], work[_OTHER, place], work[_URGENCY, i] = work[_LOW + upper, i], work[_HIGH - upper, i], 0.0


@bare_routine
def _choose_sides(columns: Array, m: int, k: int, basis: Basis, work: Array, point: Array, flat: float) -> None:
    """Put each variable on the side that its reduced cost asks for. One with none stays where `point` has it."""
    for j in range(1, k):
        side = work[_COST, j]
        if not abs(side) > flat:
            work[_COST, j], side = 0.0, point[j] if abs(point[j]) > 1 else 0.0
        if side:
            _set(columns, m, point, j, 1.0 if side > 0 else -1.0)
    for a in range(basis[ACTIVE, LENGTH]):
        _activate(work, basis[ACTIVE, a] + 0, a, work[_DUAL, a] > 0)


@bare_routine
def _improve(
    table: Array, columns: Array, m: int, k: int, basis: Basis, inverse: Array, work: Array, point: Array, flat: float,
    query: Array,
) -> tuple[int, float]:  # fmt: skip
    """Pivot until nothing is violated. Gives a violation that cannot be mended and its sign, which is 0 for none."""
    for turn in range(4 * len(inverse) + 20):
        _meet_targets(columns, m, basis, inverse, work, point)
        query[PIVOTS], overshoot = turn, min(max(_TIRING * (turn - query[PATIENCE]), _FEASIBLE), _MOST_OVERSHOOT)
        leaving, excess = _most_violated(m, basis, work, point, len(columns), overshoot)
        sign, size = 1.0 if excess > 0 else -1.0, basis[ACTIVE, LENGTH] + 0
        if not excess or size >= len(inverse) - 1:
            break
        column = basis[FREE, -1 - leaving] if leaving < 0 else 0
        for j in range(0, k, WIDTH):
            store(work[_SLOPE], j, if_less(leaving, 0, 0.0, load(table[max(leaving, 0)], j)))
        work[_SLOPE, column] = 1.0
        express(table, k, basis, inverse, work[_SLOPE], work[_SHARE])
        _price(k, size, work, point, excess, flat * (1e-3 + 5 * overshoot))
        entering = _long_step(columns, m, k, size, work, point, excess)
        if not entering:
            return leaving, sign
        length, place = _step_duals(k, basis, work, entering), size if entering > 0 else -1 - entering
        pivot(columns, basis, inverse, work[_SHARE], work[_SLOPE, max(entering, 0)], leaving, entering, work[_SPARE])
        if leaving >= 0:
            work[_DUAL, place] = length
            _activate(work, leaving, place, sign > 0)
        else:
            for field in range(_DUAL, _OTHER + 1):
                work[field, place] = work[field, size - 1]
            work[_COST, column] = length
            _set(columns, m, point, column, sign)
    return 0, 0.0


@bare_routine
def _step_duals(k: int, basis: Basis, work: Array, entering: int) -> float:
    """Move the reduced costs and the multipliers until that of `entering` is zero, and give the step's length."""
    if entering > 0:
        length: float = work[_COST, entering] / work[_SLOPE, entering]
    else:
        place = -1 - entering
        length, work[_URGENCY, basis[ACTIVE, place]] = (
            work[_DUAL, place] / work[_SHARE, place],
            work[_USUAL, basis[ACTIVE, place]],
        )
    add_row(work[_COST], k, work[_SLOPE], -length)
    add_row(work[_DUAL], basis[ACTIVE, LENGTH] + 0, work[_SHARE], -length)
    work[_COST, max(entering, 0)] = 0.0
    return length


@bare_routine
def _read_strips(strips: Array, m: int, limits: Array, work: Array) -> None:
    for i in range(0, m, WIDTH):
        blur, unit = load(strips[BLUR], i), load(strips[UNIT_SIZE], i)
        urgency = repeated(1.0) / (unit * ((repeated(m) - counting(i)) * _ROWS_WAIT + 1.0))
        store(work[_LOW], i, load(limits[0], i) - blur)
        store(work[_HIGH], i, load(limits[1], i) + blur)
        store(work[_SLIGHT], i, unit * -_FEASIBLE)
        store(work[_URGENCY], i, urgency)
        store(work[_USUAL], i, urgency)


@bare_kernel
def solve(
    table: Array, columns: Array, strips: Array, m: int, k: int, warm_start: Array, queries: Array, limits: Array,
    bases: Basis, multipliers: Array, points: Array, inverse: Array, work: Array,
) -> int:  # fmt: skip
    """Find each query's multipliers and point. Counts the EMPTY ones, whose multipliers show that there is none."""
    empty, origin = 0, points[-1]
    for j in range(0, len(origin), WIDTH):
        store(origin, j, 0.0)
    for j in range(k):
        _set(columns, m, origin, j, warm_start[j] if j else 1.0)
    for query in range(len(queries)):
        own, basis, point, mu = limits[query % len(limits)], bases[query], points[query], multipliers[query]
        goal, flat = table[int(queries[query, SOURCE])], _FLAT * queries[query, SCALE] / k
        _read_strips(strips, m, own, work)
        invert(table, own, basis, inverse, work[_MOVE], work[_SPARE])
        for j in range(0, len(columns) + m, WIDTH):
            store(point, j, load(origin, j))
        for j in range(0, k, WIDTH):
            store(work[_COST], j, if_less(counting(j), k, load(goal, j) * queries[query, SIGN], 0.0))
        express(table, k, basis, inverse, work[_COST], work[_DUAL])
        _choose_sides(columns, m, k, basis, work, point, flat)
        stuck, sign = _improve(table, columns, m, k, basis, inverse, work, point, flat, queries[query])
        queries[query, EMPTY], empty = sign != 0, empty + (sign != 0)
        _report(strips, m, basis, work, stuck, sign, _MINOR * queries[query, SCALE], mu)
    return empty


@bare_routine
def _report(strips: Array, m: int, basis: Basis, work: Array, stuck: int, sign: float, minor: float, mu: Array) -> None:
    """Write out the multipliers, and leave in the basis only the rows that the bound rests on."""
    for i in range(m):
        mu[i] = sign if i == stuck else 0.0
    kept = 0
    for a in range(basis[ACTIVE, LENGTH]):
        i = basis[ACTIVE, a]
        mu[i] = -sign * work[_SHARE, a] if sign else work[_DUAL, a]
        basis[ACTIVE, kept] = i
        kept += abs(work[_DUAL, a]) * strips[UNIT_SIZE, i] > minor
    basis[ACTIVE, LENGTH] = kept
