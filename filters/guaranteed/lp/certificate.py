"""The certificate: turns any multipliers μ into a rigorous bound, by weak duality. For every x in the set,

    c · x = Σ μᵢ hᵢ · x + r · x ≤ Σ max(μᵢ lowᵢ, μᵢ highᵢ) + max of r · x,        r = c - Σ μᵢ hᵢ

The costate r goes back through the stages to the anchor's box, and every operation pays for its own rounding.
"""

from filters.guaranteed.lp.queries import ANCHORED, BOUND, BOUND_REMAINDER, EMPTY, REACH, SCALE, SIGN, SOURCE
from filters.guaranteed.lp.zonotope import BOX_HIGH, BOX_LOW, CENTRE, DYNAMICS, NORMAL, RADIUS, REMAINDER, SHIFT, TIME
from filters.guaranteed.record import LOWER, UPPER
from filters.numerics.jit import bare_kernel, bare_routine
from filters.numerics.rounding import FLOOR, PAD, UNIT, down, up
from filters.numerics.vectors import WIDTH, Vector, if_less, load, magnitude, repeated, store
from filters.rows import Array, Indices

# The rows that `certify` works in. _ROUNDED counts in UNITs. The n costates follow, each with a copy beside it.
_TOTAL, _SPREAD, _REMAINDER, _ROUNDED, _ASKED, _NOTABLE, _EARLIEST, _LAST_INFLUENCE, SUMS = range(9)

_INFLUENCE = 0.03  # the share of a width from which an earlier state counts as mattering to it


@bare_routine
def _take_strip(strips: Array, i: int, weight: float, now: Array, work: Array, place: int) -> None:
    """costate += weight · h, for the query at one place."""
    for j in range(now.shape[1]):
        term = weight * strips[NORMAL + j, i]
        work[SUMS + j, place] += term
        work[_ROUNDED, place] += (abs(term) + abs(work[SUMS + j, place])) * now[RADIUS, j]


@bare_routine
def _add(work: Array, terms: Vector) -> None:
    total = load(work[_TOTAL], 0) + terms
    store(work[_TOTAL], 0, total)
    store(work[_ROUNDED], 0, load(work[_ROUNDED], 0) + magnitude(terms) + magnitude(total))


@bare_routine
def _step_back(stages: Array, ends: Indices, generators: Array, t: int, work: Array) -> None:
    """Pass the costates back through the step that led to time t, or at the anchor to the faces of its box."""
    n, now, costates = stages.shape[2], stages[t], work[SUMS:]
    shift, influence = repeated(0.0), repeated(0.0)
    remainder, spread = load(work[_REMAINDER], 0), load(work[_SPREAD], 0)
    for j in range(n):
        costate = load(costates[j], 0)
        shift, remainder = shift + costate * now[SHIFT, j], remainder + magnitude(costate) * now[REMAINDER, j]
        influence += magnitude(costate) * (now[BOX_HIGH, j] - now[BOX_LOW, j])
        store(costates[j], WIDTH, costate)
        if not t:
            _add(work, costate * if_less(0.0, costate, now[BOX_HIGH, j], now[BOX_LOW, j]))
    store(work[_EARLIEST], 0, if_less(load(work[_NOTABLE], 0), influence, t, load(work[_EARLIEST], 0)))
    store(work[_REMAINDER], 0, remainder)
    if not t:
        return
    _add(work, shift)
    store(work[_LAST_INFLUENCE], 0, influence)
    for g in range(ends[t - 1], ends[t]):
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
    stages: Array, ends: Indices, generators: Array, strips: Array, m: int, now: int, queries: Array, limits: Array,
    multipliers: Array, work: Array,
) -> None:  # fmt: skip
    """Give each query a BOUND that holds whatever its multipliers are. An EMPTY query bounds zero instead of its strip.

    Going back in time, the aim always equals the total + costate · xₜ, but for what the other sums allow. A vector
    of queries goes at a time, each with a place in the rows of `work`.
    """
    for first in range(0, len(queries), WIDTH):
        count, i = min(len(queries) - first, WIDTH), m - 1
        for field in range(SUMS + stages.shape[2]):
            store(work[field], 0, now if field == _EARLIEST else 0)
        for place in range(count):
            query = queries[first + place]
            asked = strips[TIME, int(query[SOURCE])] if query[SOURCE] < m else now
            work[_ASKED, place] = -1.0 if query[EMPTY] else asked
            work[_NOTABLE, place] = _INFLUENCE * query[SCALE]
        for t in range(now, -1, -1):
            for place in range(count):
                if work[_ASKED, place] == t:
                    query = queries[first + place]
                    _take_strip(strips, int(query[SOURCE]), query[SIGN], stages[t], work, place)
            while i >= 0 and strips[TIME, i] == t:
                for place in range(count):
                    mu = multipliers[first + place, i]
                    if mu != 0:
                        term = mu * limits[min(first + place, len(limits) - 1), 1 if mu > 0 else 0, i]
                        work[_TOTAL, place] += term
                        work[_ROUNDED, place] += abs(term) + abs(work[_TOTAL, place])
                        _take_strip(strips, i, -mu, stages[t], work, place)
                i -= 1
            _step_back(stages, ends, generators, t, work)
        for place in range(count):
            query = queries[first + place]
            remainder = (work[_REMAINDER, place] + UNIT * work[_ROUNDED, place]) * PAD + FLOOR
            query[BOUND] = up(up(work[_TOTAL, place] + work[_SPREAD, place] * PAD) + remainder)
            query[BOUND_REMAINDER], query[REACH] = remainder, now - work[_EARLIEST, place]
            query[ANCHORED] = work[_LAST_INFLUENCE, place] / query[SCALE]


@bare_kernel
def shrink_hull(step: Array, box: Array, now: Array, queries: Array) -> float:
    """Shrink the hull to the bounds of the queries, two for each state, and set their scale for another try.

    Gives the ratio by which a width has shrunk most, or -1 if the hull is empty.
    """
    n, shrinkage = box.shape[1], 1.0
    for i in range(n):
        if now[RADIUS, i] > 0:
            if not queries[i, EMPTY]:
                now[BOX_HIGH, i] = min(now[BOX_HIGH, i], queries[i, BOUND])
            if not queries[n + i, EMPTY]:
                now[BOX_LOW, i] = max(now[BOX_LOW, i], -queries[n + i, BOUND])
            step[LOWER, i] = max(step[LOWER, i], down(now[CENTRE, i] + now[BOX_LOW, i]))
            step[UPPER, i] = min(step[UPPER, i], up(now[CENTRE, i] + now[BOX_HIGH, i]))
            if now[BOX_LOW, i] > now[BOX_HIGH, i] or step[LOWER, i] > step[UPPER, i]:
                return -1.0
            now[RADIUS, i] = max(-now[BOX_LOW, i], now[BOX_HIGH, i], FLOOR)
            width = step[UPPER, i] - step[LOWER, i] + FLOOR
            shrinkage = max(shrinkage, queries[i, SCALE] / width)
            queries[i, SCALE], queries[n + i, SCALE] = width, width
        box[0, i], box[1, i] = step[LOWER, i], step[UPPER, i]
    return shrinkage
