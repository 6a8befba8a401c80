"""Order reduction: moving the anchor, so that what the dropped steps knew is kept as strips on the new anchor.

Carried are the old strips, the faces of the old anchor's box, and for each bound of the hull the direction in which it
leans on the new anchor. Their normals are only fitted. Their limits are certified.

Where modes die out, the set goes flat, and every carried strip would turn towards the flattest direction until it said
nothing else. So each flat direction gets one strip of its own, a slab, and the other strips leave that direction to it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from filters.guaranteed.algebra import applied
from filters.guaranteed.lp import queries as q
from filters.guaranteed.lp import zonotope as z
from filters.guaranteed.lp.basis import ACTIVE, FREE, LENGTH, Basis
from filters.guaranteed.lp.queries import Batch
from filters.guaranteed.lp.svd import dots, singular_rows
from filters.numerics.jit import bare_kernel
from filters.numerics.rounding import FLOOR, HUGE, INF, PAD
from filters.rows import Array, Indices

IDLE = 0.3  # over n, this is the slack from which a strip is only kept while there are few
# With no disturbance the old strips say it all, but for what they lose together with a mode that dies out. That is
# mostly over after so many samples, and from then on the directions of the hull would only crowd out the old strips.
_TRANSIENT = 500
_AGEING = 0.002  # what each step adds to the least slack that a strip has had

# Thicknesses, relative to the hull: of a direction that gets a slab, of one that the other strips leave out, and of an
# old strip that serves as a slab.
_THIN, _FLAT, _SLAB = 1e-6, 1e-7, 1e-8


@dataclass
class History:
    """A horizon's memory, and what its latest step has left beside that."""

    stages: Array
    ends: Indices
    generators: Array
    strips: Array
    counts: Array
    warm_start: Array
    table: Array  # its last rows must be the states at the new anchor
    hull: Batch
    goals: Array  # those of the hull's queries
    spans: Array  # the widths of the latest prediction
    trusted: NDArray[np.bool_]  # which strips hold for certain
    certify: Callable[[Array, int, int, Array, Array, Array], None]


def move_anchor(history: History, cut: int, kept_strips: tuple[int, int], kept_after: float) -> None:
    """Make time `cut` the anchor. Between the least and the most of `kept_strips` stay, first those of late samples."""
    strips, count, bases = history.strips, int(history.counts[z.STRIPS]), history.hull.bases
    old = int(np.searchsorted(strips[z.TIME, :count], cut))
    pool, origins = strips[:, old:count].copy(), np.arange(old, count)
    pool[z.TIME] -= cut
    if cut:
        carried, sources = _carry(history, cut, old)
        pool, origins = np.concatenate([carried, pool], axis=1), np.concatenate([sources, origins])
    idle = np.where(pool[z.SAMPLE] > kept_after, -1.0, pool[z.SLACK])
    usable = np.flatnonzero(pool[z.HIGH] < INF)
    most = min(max(kept_strips[0], np.count_nonzero(idle[usable] < IDLE / len(history.spans))), kept_strips[1])
    kept = np.sort(usable[np.lexsort((-usable, idle[usable]))[:most]])
    strips[:, :count] = 0.0
    strips[:, : len(kept)], history.counts[z.STRIPS] = pool[:, kept], len(kept)
    places = np.full(count + 1, -1)
    places[origins[kept]] = np.arange(len(kept))
    _renumber(bases[:, ACTIVE], places, 0)
    if cut:
        _drop_steps(history, cut)


def _carry(history: History, cut: int, old: int) -> tuple[Array, NDArray[np.intp]]:
    """The new strips, and which of the old ones each stands for, or -1. A useless one has infinite limits."""
    strips, n = history.strips[:, :old], len(history.spans)
    width = 1 + n + int(history.ends[cut])
    table, image = history.table[:old, 1:width], history.table[-n:, 1:width]
    half, trusted = 0.5 * (strips[z.HIGH] - strips[z.LOW]), history.trusted[:old]
    sizes = np.minimum(np.abs(image).max(axis=1), history.spans)
    flat = trusted & (strips[z.SAMPLE] == z.CARRIED) & (half < _SLAB * applied(np.abs(strips[z.NORMAL :]).T, sizes))
    plain = np.flatnonzero(trusted & ~flat)
    forms, weights = _leanings(history, old, width)
    forms, weights = np.concatenate([table[plain], forms]), np.concatenate([np.eye(old)[plain], weights * trusted])
    normals, shares = _fit(forms, image, sizes, table[flat], half[flat])
    weights = np.concatenate([weights, np.zeros((len(normals) - len(forms), old))])
    weights[:, flat] += shares
    new, sources = np.zeros((len(strips), len(normals))), np.full(len(normals), -1)
    new[z.NORMAL :], new[z.TIME], new[z.SAMPLE] = normals.T, cut, z.CARRIED
    new[z.SLACK, : len(plain)], sources[: len(plain)] = strips[z.SLACK, plain], plain
    _set_limits(history, new, weights, cut)
    new[z.TIME] = 0.0
    return new, sources


def _leanings(history: History, old: int, width: int) -> tuple[Array, Array]:
    """The forms of the faces and directions that the hull rests on, and the multipliers of the old strips in each."""
    hull, table, counts, n = history.hull, history.table, history.counts, len(history.spans)
    solved, count = hull.queries[:, q.EMPTY] == 0, int(counts[z.STRIPS])
    mu = hull.multipliers[solved]
    leaning = history.goals[solved, 1:width] - dots(mu[:, old:count], table[old:count, 1:width].T)
    faces = np.eye(n, width - 1)
    if counts[z.SAMPLES] > counts[z.NOW] + 1:  # any box but the first mostly repeats what the strips say
        costs = np.abs(leaning[:, :n] - dots(mu[:, :old], table[:old, 1 : 1 + n].T))
        faces = faces[(costs > 1e-3 * hull.queries[solved, q.SCALE, None]).any(axis=0)]
    queries = len(mu) if width > 1 + n or counts[z.SAMPLES] < _TRANSIENT else 0
    return np.concatenate([faces, leaning[:queries]]), np.concatenate([np.zeros((len(faces), old)), mu[:queries, :old]])


def _fit(forms: Array, image: Array, sizes: Array, slabs: Array, thickness: Array) -> tuple[Array, Array]:
    """Normals h and shares s that bring h · image - s · slabs near to each form, and then near to 0 for new slabs."""
    live = (sizes > FLOOR) & (sizes < HUGE)
    both = np.concatenate([forms, image[live] / sizes[live, None]])
    both, shares = np.where(np.abs(both) < HUGE, both, 0.0), np.zeros((len(both), 0))
    if len(slabs):  # each counts as a measurement of zero, with an error of its own
        slabs = np.concatenate([slabs, np.diag(thickness)], axis=1)
        lengths = np.abs(slabs).max(axis=1) + FLOOR
        both = np.pad(both, ((0, 0), (0, len(slabs))))
        turns, extents, axes = singular_rows(np.nan_to_num(slabs / lengths[:, None], posinf=0, neginf=0))
        shares = _nearest(both, turns, extents, axes, 1e-12 * extents.max()) / lengths
        both = np.nan_to_num(both - dots(shares, slabs.T), posinf=0, neginf=0)
    turns, extents, axes = singular_rows(both[len(forms) :])
    fitted = _nearest(both[: len(forms)], turns, extents, axes, max(_FLAT, 1e-14 * extents.max(initial=0)))
    scaled = np.concatenate([fitted, turns[extents < _THIN]])
    normals, found = np.zeros((len(scaled), len(image))), dots(scaled, shares[len(forms) :].T)
    normals[:, live] = scaled / sizes[live]
    found[: len(forms)] -= shares[: len(forms)]
    return normals, found


def _nearest(forms: Array, turns: Array, extents: Array, axes: Array, least: float) -> Array:
    """Least squares: the weights of a matrix's rows that come nearest to each form, along its axes above `least`."""
    thick = extents > least
    return dots(dots(forms, axes[thick] / extents[thick, None]) / extents[thick], turns[thick].T)


def _set_limits(history: History, new: Array, weights: Array, cut: int) -> None:
    count, old = weights.shape
    queries, multipliers = q.both_ways(np.arange(old, old + count)), np.zeros((2 * count, old + count))
    multipliers[:count, :old], multipliers[count:, :old] = weights, -weights
    strips = np.ascontiguousarray(np.concatenate([history.strips[:, :old], new], axis=1))
    history.certify(strips, old + count, cut, queries, strips[None, : z.HIGH + 1], multipliers)
    anchor, normals = history.stages[cut], new[z.NORMAL :]
    ends = normals * anchor[z.BOX_LOW, :, None], normals * anchor[z.BOX_HIGH, :, None]
    reach = applied(np.abs(normals).T, anchor[z.RADIUS])
    margin = (PAD - 1) * reach + FLOOR
    least, most = np.minimum(*ends).sum(axis=0) - margin, np.maximum(*ends).sum(axis=0) + margin
    low, high = np.maximum(-queries[count:, q.BOUND], least), np.minimum(queries[:count, q.BOUND], most)
    useful = ((low > least + 3 * margin) | (high < most - 3 * margin)) & (reach > 1e-100) & (reach < HUGE)
    new[z.LOW] = new[z.RAW_LOW] = np.where(useful, low, -INF)
    new[z.HIGH] = new[z.RAW_HIGH] = np.where(useful, high, INF)
    new[z.UNIT_SIZE], new[z.BLUR] = 0.5 * np.abs(high - low) + 1e-6 * reach, 1e-12 * reach


def _drop_steps(history: History, cut: int) -> None:
    stages, generators, warm_start = history.stages, history.generators, history.warm_start
    n, now, gone = stages.shape[2], int(history.counts[z.NOW]), int(history.ends[cut])
    low, high, used = stages[cut, z.BOX_LOW], stages[cut, z.BOX_HIGH], int(history.ends[now])
    warm_start[0] = 1.0
    anchor = applied(history.table[-n:, : 1 + n + gone], warm_start[: 1 + n + gone])
    warm_start[1 : 1 + n] = np.fmax(np.fmin((2 * anchor - low - high) / (high - low + FLOOR), 1), -1)
    history.ends[cut : now + 1] -= gone
    stages[cut, z.REMAINDER] = 0.0
    by_stage = (stages[: now + 1], cut), (history.ends[: now + 1], cut)
    for array, dropped in (*by_stage, (generators[:used], gone), (warm_start[1 + n :], gone)):
        array[: len(array) - dropped] = array[dropped:]
        array[len(array) - dropped :] = 0
    history.counts[z.NOW] = now - cut
    places = np.arange(-gone, len(warm_start) - gone)
    places[: 1 + n + gone] = -1
    _renumber(history.hull.bases[:, FREE], places, n)


def _renumber(lists: Basis, places: NDArray[np.int64], anchor_columns: int) -> None:
    """Rewrite each list, which ends in its length. One that loses entries is offered the anchor's columns."""
    lookup, lengths = places.tolist(), lists[:, LENGTH].tolist()
    earlier = lists[:, : max(lengths)].tolist()
    lists[:] = 0
    for entries, before, length in zip(lists, earlier, lengths, strict=True):
        after = [lookup[entry] for entry in before[:length] if lookup[entry] >= 0]
        if len(after) < length:
            after = [*after, *range(1, 1 + anchor_columns)][: len(entries) - 1]
        entries[: len(after)], entries[LENGTH] = after, len(after)


@bare_kernel
def review(
    strips: Array, counts: Array, k: int, queries: Array, bases: Basis, points: Array, warm_start: Array, table: Array,
    spans: Array,
) -> tuple[float, float]:  # fmt: skip
    """Note what the solutions say about the strips and the lookback.

    Gives how far the table has outgrown the hull, and the mean size of the solver's bases.
    """
    n, at, solved, growth, crowd = len(spans), len(warm_start), 0, 0.0, 0.0
    counts[z.LOOKBACK] *= 0.99
    for query in range(2 * n):
        crowd += bases[query, FREE, LENGTH] / (2 * n)
        if not queries[query, q.EMPTY]:
            counts[z.LOOKBACK], solved = max(counts[z.LOOKBACK], queries[query, q.REACH]), solved + 1
            share = 1 / solved
            for j in range(k):  # the mean of the points, which is where the solver starts from next
                warm_start[j] += ((points[query, j] if abs(points[query, j]) < 2 else 0.0) - warm_start[j]) * share
    for i in range(int(counts[z.STRIPS])):
        least, most = INF, -INF
        for query in range(2 * n):
            least, most = min(least, points[query, at + i]), max(most, points[query, at + i])
        slack = min(strips[z.HIGH, i] - most, least - strips[z.LOW, i]) / (most - least + 1e-9 * strips[z.UNIT_SIZE, i])
        strips[z.SLACK, i] = min(strips[z.SLACK, i] + _AGEING, max(slack, 0.0))
    for i in range(n):
        size = 0.0
        for j in range(k):
            size += abs(table[len(table) - n + i, j])
        growth = max(growth, size / (spans[i] + FLOOR))
    return growth, crowd
