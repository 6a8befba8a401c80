"""The recent past of a block of any size, and the check that turns any multipliers into a rigorous bound.

Time runs from an anchor at 0 to now. With each state counted from its centre at that time, all that is known is

    x₀ in a box,      xₜ = A xₜ₋₁ + shift + Σ generator · [-1, 1] ± slop,      low ≤ h · xₜ ≤ high for each row

A state without bounds takes no part: its line of the model and its box are zero, and no row touches it.
"""

from filters.guaranteed.basis import Basis
from filters.guaranteed.intervals import advance_box, centred_strip, is_bounded, middle, narrow_box, recentre
from filters.guaranteed.record import BLIND, CONFLICT, LOWER, MODEL, TAKEN, UPPER, sections
from filters.numerics.jit import bare_kernel, bare_routine
from filters.numerics.rounding import FLOOR, HUGE, INF, PAD, UNIT, down, up
from filters.numerics.vectors import WIDTH, Vector, counting, if_less, load, magnitude, repeated, store
from filters.rows import Array

# The rows of past[t]. A follows them, and ENDS starts with the number of generators up to that time.
CENTRE, RADIUS, BOX_LOW, BOX_HIGH, SHIFT, SLOP, ENDS, DYNAMICS = range(8)

# The fields of `rows`, which has a column for each row, in the order of time, and ends in one for each state now.
# RAW is what a sample claimed. BLUR widens a row for the solver alone, and SLACK says how far it is from mattering.
LOW, HIGH, RAW_LOW, RAW_HIGH, TIME, SAMPLE, BLUR, UNIT_SIZE, SLACK, NORMAL = range(10)

# A lane asks for the greatest value of SIGN times row SOURCE, which is about SCALE in size. The solver takes some
# PIVOTS for it, and is exact for as many as its PATIENCE. The bound depends on states up to REACH steps back, and
# by the share ANCHORED of its scale on the one just after the anchor.
SOURCE, SIGN, SCALE, PATIENCE, PIVOTS, EMPTY, BOUND, BOUND_SLOP, REACH, ANCHORED, LANE_FIELDS = range(11)

# The entries of `counts`. MEMORY is how many steps back the bounds have lately depended on. Rows of samples up
# to SETTLED hold whether or not those were faulty. STAMP is a checksum of the steps so far.
NOW, ROWS, SAMPLES, SETTLED, SINCE_TIDY, MEMORY, STAMP = range(7)
COUNTS = 7

# The rows that `certify` works in. _ROUNDED counts in UNITs. The n costates follow, each with a copy beside it.
_TOTAL, _SPREAD, _SLOP, _ROUNDED, _ASKED, _NOTABLE, _EARLIEST, _LAST_INFLUENCE, SUMS = range(9)

_INFLUENCE = 0.03  # the share of a width from which an earlier state counts as mattering to it
_AGEING = 0.002  # what each step adds to the least slack that a row has had


@bare_routine
def _add_time(step: Array, past: Array, generators: Array, t: int) -> None:
    n, _, first, last = sections(step)
    now, before = past[t], past[max(t - 1, 0)]
    start = int(before[ENDS, 0]) if t else 0
    end = start + (last - first if t else 0)
    for i in range(n):
        bounded = is_bounded(step[LOWER, i], step[UPPER, i])
        centre, radius = middle(step[LOWER, i], step[UPPER, i]) if bounded else (0.0, 0.0)
        shift, slop = recentre(step, i, before, centre)
        linked = bounded and t > 0 and slop < HUGE
        for j in range(n):
            linked &= before[RADIUS, j] > 0 or (step[MODEL + i, j] == 0 and step[MODEL + n + i, j] == 0)
        now[CENTRE, i], now[RADIUS, i], now[BOX_LOW, i], now[BOX_HIGH, i] = centre, radius, -radius, radius
        now[SHIFT, i], now[SLOP, i] = (shift, slop) if linked else (0.0, 0.0)
        for j in range(n):
            now[DYNAMICS + i, j] = step[MODEL + i, j] if linked else 0.0
        for g in range(last - first if t else 0):
            generators[start + g, i] = step[first + g, i] if linked else 0.0
        if bounded and t and not linked:  # all that is known of it is its interval
            for j in range(n):
                generators[end, j] = radius if j == i else 0.0
            now[SLOP, i], end = 2 * UNIT * radius, end + 1
    now[ENDS, 0] = end


@bare_routine
def _add_rows(step: Array, now: Array, rows: Array, counts: Array) -> None:
    n, first, last, _ = sections(step)
    for row in range(first, last):
        reach, blur, usable = 0.0, 0.0, True
        for j in range(n):
            usable &= step[row, j] == 0 or now[RADIUS, j] > 0
            reach, blur = reach + abs(step[row, j]) * now[RADIUS, j], blur + abs(step[row, j]) * now[SLOP, j]
        if not (usable and FLOOR < reach < HUGE):
            continue
        low, high = centred_strip(step, row, now)
        reach = reach * PAD + FLOOR
        if low < -2 * reach and high > 2 * reach:
            continue
        i, low, high = int(counts[ROWS]), max(low, -reach), min(high, reach)
        rows[LOW, i], rows[HIGH, i], rows[RAW_LOW, i], rows[RAW_HIGH, i] = low, high, low, high
        rows[TIME, i], rows[SAMPLE, i], rows[SLACK, i] = counts[NOW], counts[SAMPLES], INF
        rows[BLUR, i], rows[UNIT_SIZE, i] = 2 * blur, 0.5 * abs(high - low) + 1e-6 * reach
        for j in range(n):
            rows[NORMAL + j, i] = step[row, j]
        counts[ROWS] += 1


@bare_kernel
def extend(
    step: Array, box: Array, trusted: bool, past: Array, generators: Array, rows: Array, counts: Array, spans: Array,
    lanes: Array,
) -> int:  # fmt: skip
    """Add a step. A sample that is not `trusted` leaves the box alone, and is marked if it contradicts that."""
    n = box.shape[1]
    advance_box(step, box)
    for i in range(n):
        lanes[i, SCALE] = box[1, i] - box[0, i]
        box[0, i], box[1, i], spans[i] = step[LOWER, i], step[UPPER, i], step[UPPER, i] - step[LOWER, i]
    outcome = narrow_box(step)
    if trusted and outcome == CONFLICT:
        return CONFLICT
    step[LOWER, n], bounded = outcome == CONFLICT, True
    for i in range(n):
        if not trusted:
            step[LOWER, i], step[UPPER, i] = box[0, i], box[1, i]
        bounded &= is_bounded(step[LOWER, i], step[UPPER, i])
        lanes[i, SCALE] = lanes[n + i, SCALE] = min(lanes[i, SCALE], step[UPPER, i] - step[LOWER, i], HUGE) + FLOOR
    t = int(counts[NOW]) + 1 if counts[SAMPLES] else 0
    counts[NOW], counts[SAMPLES], counts[SINCE_TIDY] = t, counts[SAMPLES] + 1 + step[UPPER, n], counts[SINCE_TIDY] + 1
    _add_time(step, past, generators, t)
    if outcome != CONFLICT:
        _add_rows(step, past[t], rows, counts)
    return BLIND if outcome == BLIND and not bounded else TAKEN


@bare_kernel
def tabulate(
    past: Array, generators: Array, rows: Array, m: int, start: int, stop: int, table: Array, columns: Array
) -> int:
    """Bring the solver's table from time start - 1 to stop, and give its width. Its columns are a constant, the
    anchor's box and the generators. Its last rows are the states at `stop`, after as many for scratch."""
    n = int(past.shape[2])
    image, spare = len(table) - n, len(table) - 2 * n
    i, k = 0, 1 + n
    for t in range(start, stop + 1):
        old = 1 + n + int(past[t - 1, ENDS, 0]) if t else 0
        k = 1 + n + int(past[t, ENDS, 0])
        for c in range(old, k):
            for row in range(0, m, WIDTH):
                store(columns[c], row, 0.0)
        for a in range(n):
            _combine(table, spare + a, image, old, past[t, DYNAMICS + a])
            for c in range(old, k):
                table[spare + a, c] = generators[c - 1 - n, a] if t else 0.0
            table[spare + a, 0] += past[t, SHIFT, a] if t else 0.5 * (past[0, BOX_LOW, a] + past[0, BOX_HIGH, a])
            if not t:
                table[spare + a, 1 + a] = 0.5 * (past[0, BOX_HIGH, a] - past[0, BOX_LOW, a])
        for a in range(n):
            for c in range(0, k, WIDTH):
                store(table[image + a], c, load(table[spare + a], c))
        while i < m and rows[TIME, i] <= t:
            if rows[TIME, i] == t:
                for a in range(n):
                    table[spare, a] = rows[NORMAL + a, i]
                for c in range(0, len(columns), WIDTH):
                    store(table[i], c, 0.0)
                _combine(table, i, image, k, table[spare])
                for c in range(k):
                    columns[c, i] = table[i, c]
            i += 1
    return k


@bare_routine
def _combine(table: Array, row: int, image: int, k: int, weights: Array) -> None:
    for c in range(0, k, WIDTH):
        total = repeated(0.0)
        for a in range(len(table) - image):
            if weights[a] != 0:
                total += load(table[image + a], c) * weights[a]
        store(table[row], c, if_less(counting(c), k, total, 0.0))


@bare_routine
def _take_row(rows: Array, i: int, weight: float, now: Array, work: Array, place: int) -> None:
    """costate += weight · h, for the lane at one place."""
    for j in range(now.shape[1]):
        term = weight * rows[NORMAL + j, i]
        work[SUMS + j, place] += term
        work[_ROUNDED, place] += (abs(term) + abs(work[SUMS + j, place])) * now[RADIUS, j]


@bare_routine
def _add(work: Array, terms: Vector) -> None:
    total = load(work[_TOTAL], 0) + terms
    store(work[_TOTAL], 0, total)
    store(work[_ROUNDED], 0, load(work[_ROUNDED], 0) + magnitude(terms) + magnitude(total))


@bare_routine
def _step_back(past: Array, generators: Array, t: int, work: Array) -> None:
    """Pass the costates back through the step that led to time t, or at the anchor to the faces of its box."""
    n, now, costates = past.shape[2], past[t], work[SUMS:]
    shift, influence, slop, spread = repeated(0.0), repeated(0.0), load(work[_SLOP], 0), load(work[_SPREAD], 0)
    for j in range(n):
        costate = load(costates[j], 0)
        shift, slop = shift + costate * now[SHIFT, j], slop + magnitude(costate) * now[SLOP, j]
        influence += magnitude(costate) * (now[BOX_HIGH, j] - now[BOX_LOW, j])
        store(costates[j], WIDTH, costate)
        if not t:
            _add(work, costate * if_less(0.0, costate, now[BOX_HIGH, j], now[BOX_LOW, j]))
    store(work[_EARLIEST], 0, if_less(load(work[_NOTABLE], 0), influence, t, load(work[_EARLIEST], 0)))
    store(work[_SLOP], 0, slop)
    if not t:
        return
    _add(work, shift)
    store(work[_LAST_INFLUENCE], 0, influence)
    for g in range(int(past[t - 1, ENDS, 0]), int(now[ENDS, 0])):
        along = repeated(0.0)
        for j in range(n):
            along += load(costates[j], WIDTH) * generators[g, j]
        spread += magnitude(along)
    store(work[_SPREAD], 0, spread)
    for j in range(n):
        along = repeated(0.0)
        for a in range(n):
            along += load(costates[a], WIDTH) * now[DYNAMICS + a, j]
        store(costates[j], 0, along)


@bare_kernel
def certify(
    past: Array, generators: Array, rows: Array, m: int, now: int, lanes: Array, limits: Array, multipliers: Array,
    work: Array,
) -> None:  # fmt: skip
    """Give each lane a BOUND that holds whatever its multipliers are. An EMPTY lane bounds zero instead of its row.

    Going back in time, the aim always equals the total + costate · xₜ, but for what the other sums allow. A vector
    of lanes goes at a time, each with a place in the rows of `work`.
    """
    for first in range(0, len(lanes), WIDTH):
        count, i = min(len(lanes) - first, WIDTH), m - 1
        for field in range(SUMS + past.shape[2]):
            store(work[field], 0, now if field == _EARLIEST else 0)
        for place in range(count):
            lane = lanes[first + place]
            work[_ASKED, place] = -1.0 if lane[EMPTY] else rows[TIME, int(lane[SOURCE])] if lane[SOURCE] < m else now
            work[_NOTABLE, place] = _INFLUENCE * lane[SCALE]
        for t in range(now, -1, -1):
            for place in range(count):
                if work[_ASKED, place] == t:
                    _take_row(rows, int(lanes[first + place, SOURCE]), lanes[first + place, SIGN], past[t], work, place)
            while i >= 0 and rows[TIME, i] == t:
                for place in range(count):
                    mu = multipliers[first + place, i]
                    if mu != 0:
                        term = mu * limits[min(first + place, len(limits) - 1), 1 if mu > 0 else 0, i]
                        work[_TOTAL, place] += term
                        work[_ROUNDED, place] += abs(term) + abs(work[_TOTAL, place])
                        _take_row(rows, i, -mu, past[t], work, place)
                i -= 1
            _step_back(past, generators, t, work)
        for place in range(count):
            lane, slop = lanes[first + place], (work[_SLOP, place] + UNIT * work[_ROUNDED, place]) * PAD + FLOOR
            lane[BOUND] = up(up(work[_TOTAL, place] + work[_SPREAD, place] * PAD) + slop)
            lane[BOUND_SLOP], lane[REACH] = slop, now - work[_EARLIEST, place]
            lane[ANCHORED] = work[_LAST_INFLUENCE, place] / lane[SCALE]


@bare_kernel
def absorb(step: Array, box: Array, now: Array, lanes: Array) -> float:
    """Shrink the hull to the bounds of the lanes, two for each state, and set their scale for another try.

    Gives the factor by which a width has shrunk most, or -1 if the hull is empty.
    """
    n, factor = box.shape[1], 1.0
    for i in range(n):
        if now[RADIUS, i] > 0:
            if not lanes[i, EMPTY]:
                now[BOX_HIGH, i] = min(now[BOX_HIGH, i], lanes[i, BOUND])
            if not lanes[n + i, EMPTY]:
                now[BOX_LOW, i] = max(now[BOX_LOW, i], -lanes[n + i, BOUND])
            step[LOWER, i] = max(step[LOWER, i], down(now[CENTRE, i] + now[BOX_LOW, i]))
            step[UPPER, i] = min(step[UPPER, i], up(now[CENTRE, i] + now[BOX_HIGH, i]))
            if now[BOX_LOW, i] > now[BOX_HIGH, i] or step[LOWER, i] > step[UPPER, i]:
                return -1.0
            now[RADIUS, i] = max(-now[BOX_LOW, i], now[BOX_HIGH, i], FLOOR)
            width = step[UPPER, i] - step[LOWER, i] + FLOOR
            factor = max(factor, lanes[i, SCALE] / width)
            lanes[i, SCALE], lanes[n + i, SCALE] = width, width
        box[0, i], box[1, i] = step[LOWER, i], step[UPPER, i]
    return factor


@bare_kernel
def review(
    rows: Array, counts: Array, k: int, lanes: Array, bases: Basis, points: Array, witness: Array, table: Array,
    spans: Array,
) -> tuple[float, float]:  # fmt: skip
    """Note what the solutions say about the rows and the memory.

    Gives how far the table has outgrown the hull, and the mean size of the solver's bases.
    """
    n, at, solved, growth, crowd = len(spans), len(witness), 0, 0.0, 0.0
    counts[MEMORY] *= 0.99
    for lane in range(2 * n):
        crowd += bases[lane, 1, -1] / (2 * n)
        if not lanes[lane, EMPTY]:
            counts[MEMORY], solved = max(counts[MEMORY], lanes[lane, REACH]), solved + 1
            share = 1 / solved
            for j in range(k):  # the mean of the points, which is where the solver starts from next
                witness[j] += ((points[lane, j] if abs(points[lane, j]) < 2 else 0.0) - witness[j]) * share
    for i in range(int(counts[ROWS])):
        least, most = INF, -INF
        for lane in range(2 * n):
            least, most = min(least, points[lane, at + i]), max(most, points[lane, at + i])
        slack = min(rows[HIGH, i] - most, least - rows[LOW, i]) / (most - least + 1e-9 * rows[UNIT_SIZE, i])
        rows[SLACK, i] = min(rows[SLACK, i] + _AGEING, max(slack, 0.0))
    for i in range(n):
        size = 0.0
        for j in range(k):
            size += abs(table[len(table) - n + i, j])
        growth = max(growth, size / (spans[i] + FLOOR))
    return growth, crowd
