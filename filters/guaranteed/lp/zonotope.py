"""A constrained zonotope: the set of a block of any size, kept as the recent steps that have made it.

Time runs in stages, from an anchor at 0 to now. With each state counted from its centre at that stage, the set is

    x₀ in a box,      xₜ = A xₜ₋₁ + shift + Σ generator · [-1, 1] ± remainder,      low ≤ h · xₜ ≤ high for each strip

A state without bounds takes no part: its line of the model and its box are zero, and no strip touches it.
"""

import numpy as np

from filters.guaranteed.intervals import advance_box, centred_strip, is_bounded, narrow_box, recentre
from filters.guaranteed.lp.queries import SCALE
from filters.guaranteed.record import BLIND, CONFLICT, FAULTY, LOWER, MARKS, MODEL, SKIPPED, TAKEN, UPPER, sections
from filters.guaranteed.sets import Layout
from filters.numerics.affine import middle
from filters.numerics.jit import bare_kernel, bare_routine
from filters.numerics.rounding import FLOOR, HUGE, INF, PAD, UNIT
from filters.numerics.vectors import WIDTH, counting, if_less, load, repeated, store
from filters.rows import Array, Indices

# The rows of stages[t]: a vector each, and then A. `ends[t]` is the number of generators up to that stage.
CENTRE, RADIUS, BOX_LOW, BOX_HIGH, SHIFT, REMAINDER, DYNAMICS = range(7)

# The rows of `strips`, which has a column for each strip, in the order of time. Its last n columns are the states
# themselves, for queries to name. RAW is what a sample claimed. BLUR widens a strip for the solver alone, and SLACK
# says how far it is from mattering. SAMPLE is CARRIED for one that a reduction has made.
LOW, HIGH, RAW_LOW, RAW_HIGH, TIME, SAMPLE, BLUR, UNIT_SIZE, SLACK, NORMAL = range(10)
CARRIED = -INF

# The entries of `counts`. LOOKBACK is how many steps back the bounds have lately depended on. Strips of samples up
# to SETTLED hold whether or not those were faulty. STAMP is a checksum of the steps so far.
NOW, STRIPS, SAMPLES, SETTLED, SINCE_REDUCTION, LOOKBACK, STAMP = range(7)


def layout(n: int, stages: int, generators: int, strips: int) -> Layout:
    """The same arrays, by the names that they are stored under."""
    vectors = ("centre", "radius", "box_low", "box_high", "shift", "remainder")
    fields = ("low", "high", "raw_low", "raw_high", "time", "sample", "blur", "unit_size", "slack")
    counts = ("now", "strips", "samples", "settled", "since_reduction", "lookback", "stamp")
    return [
        ("stages", [*((name, float, (n,)) for name in vectors), ("dynamics", float, (n, n))], (stages,)),
        ("ends", np.int64, (stages,)),
        ("generators", float, (generators, n)),
        ("strips", [*((name, float, (strips,)) for name in fields), ("normal", float, (n, strips))]),
        ("counts", [(name, float) for name in counts]),
    ]


@bare_routine
def _add_stage(step: Array, stages: Array, ends: Indices, generators: Array, t: int) -> None:
    n, _, first, last = sections(step)
    now, before = stages[t], stages[max(t - 1, 0)]
    start = ends[t - 1] if t else 0
    end = start + (last - first if t else 0)
    for i in range(n):
        bounded = is_bounded(step[LOWER, i], step[UPPER, i])
        centre, radius = middle(step[LOWER, i], step[UPPER, i])
        shift, remainder = recentre(step, i, before, centre)
        linked = bounded and t > 0 and remainder < HUGE
        for j in range(n):
            linked &= before[RADIUS, j] > 0 or (step[MODEL + i, j] == 0 and step[MODEL + n + i, j] == 0)
        now[CENTRE, i], now[RADIUS, i], now[BOX_LOW, i], now[BOX_HIGH, i] = centre, radius, -radius, radius
        now[SHIFT, i], now[REMAINDER, i] = (shift, remainder) if linked else (0.0, 0.0)
        for j in range(n):
            now[DYNAMICS + i, j] = step[MODEL + i, j] if linked else 0.0
        for g in range(last - first if t else 0):
            generators[start + g, i] = step[first + g, i] if linked else 0.0
        if bounded and t and not linked:  # all that is known of it is its interval
            for j in range(n):
                generators[end, j] = radius if j == i else 0.0
            now[REMAINDER, i], end = 2 * UNIT * radius, end + 1
    ends[t] = end


@bare_routine
def _add_strips(step: Array, now: Array, strips: Array, counts: Array) -> None:
    n, first, last, _ = sections(step)
    for row in range(first, last):
        reach, blur, usable = 0.0, 0.0, True
        for j in range(n):
            usable &= step[row, j] == 0 or now[RADIUS, j] > 0
            reach, blur = reach + abs(step[row, j]) * now[RADIUS, j], blur + abs(step[row, j]) * now[REMAINDER, j]
        if not (usable and FLOOR < reach < HUGE):
            continue
        low, high = centred_strip(step, row, now)
        reach = reach * PAD + FLOOR
        if low < -2 * reach and high > 2 * reach:
            continue
        i, low, high = int(counts[STRIPS]), max(low, -reach), min(high, reach)
        strips[LOW, i], strips[HIGH, i], strips[RAW_LOW, i], strips[RAW_HIGH, i] = low, high, low, high
        strips[TIME, i], strips[SAMPLE, i], strips[SLACK, i] = counts[NOW], counts[SAMPLES], INF
        strips[BLUR, i], strips[UNIT_SIZE, i] = 2 * blur, 0.5 * abs(high - low) + 1e-6 * reach
        for j in range(n):
            strips[NORMAL + j, i] = step[row, j]
        counts[STRIPS] += 1


@bare_kernel
def extend(
    step: Array, box: Array, trusted: bool, stages: Array, ends: Indices, generators: Array, strips: Array,
    counts: Array, spans: Array, queries: Array,
) -> int:  # fmt: skip
    """Add a step. A sample that is not `trusted` leaves the box alone, and is marked if it contradicts that."""
    n = box.shape[1]
    advance_box(step, box)
    for i in range(n):
        queries[i, SCALE] = box[1, i] - box[0, i]
        box[0, i], box[1, i], spans[i] = step[LOWER, i], step[UPPER, i], step[UPPER, i] - step[LOWER, i]
    outcome = narrow_box(step)
    if trusted and outcome == CONFLICT:
        return CONFLICT
    step[MARKS, FAULTY], bounded = outcome == CONFLICT, True
    for i in range(n):
        if not trusted:
            step[LOWER, i], step[UPPER, i] = box[0, i], box[1, i]
        bounded &= is_bounded(step[LOWER, i], step[UPPER, i])
        queries[i, SCALE] = queries[n + i, SCALE] = (
            min(queries[i, SCALE], step[UPPER, i] - step[LOWER, i], HUGE) + FLOOR
        )
    t = int(counts[NOW]) + 1 if counts[SAMPLES] else 0
    counts[NOW], counts[SAMPLES] = t, counts[SAMPLES] + 1 + step[MARKS, SKIPPED]
    counts[SINCE_REDUCTION] += 1
    _add_stage(step, stages, ends, generators, t)
    if outcome != CONFLICT:
        _add_strips(step, stages[t], strips, counts)
    return BLIND if outcome == BLIND and not bounded else TAKEN


@bare_kernel
def tabulate(
    stages: Array,
    ends: Indices,
    generators: Array,
    strips: Array,
    m: int,
    start: int,
    stop: int,
    table: Array,
    columns: Array,
) -> int:
    """Bring the solver's table from time start - 1 to stop, and give its width. Its columns are a constant, the
    anchor's box and the generators. Its last rows are the states at `stop`, after as many for scratch."""
    n = int(stages.shape[2])
    image, spare = len(table) - n, len(table) - 2 * n
    i, k = 0, 1 + n
    for t in range(start, stop + 1):
        old = 1 + n + ends[t - 1] if t else 0
        k = 1 + n + ends[t]
        for c in range(old, k):
            for row in range(0, m, WIDTH):
                store(columns[c], row, 0.0)
        for a in range(n):
            _combine(table, spare + a, image, old, stages[t, DYNAMICS + a])
            for c in range(old, k):
                table[spare + a, c] = generators[c - 1 - n, a] if t else 0.0
            table[spare + a, 0] += stages[t, SHIFT, a] if t else 0.5 * (stages[0, BOX_LOW, a] + stages[0, BOX_HIGH, a])
            if not t:
                table[spare + a, 1 + a] = 0.5 * (stages[0, BOX_HIGH, a] - stages[0, BOX_LOW, a])
        for a in range(n):
            for c in range(0, k, WIDTH):
                store(table[image + a], c, load(table[spare + a], c))
        while i < m and strips[TIME, i] <= t:
            if strips[TIME, i] == t:
                for a in range(n):
                    table[spare, a] = strips[NORMAL + a, i]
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
