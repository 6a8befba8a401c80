"""Moving the anchor of a window, so that what the dropped steps knew is kept as rows on the new anchor.

Carried are the old rows, the faces of the old anchor's box, and for each bound of the hull the direction in which it
leans on the new anchor. Their normals are only fitted. Their limits are certified.

Where modes die out, the set goes flat, and every carried row would turn towards the flattest direction until it said
nothing else. So each flat direction gets one row of its own, a slab, and the other rows leave that direction to it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from filters.guaranteed import past as p
from filters.guaranteed.basis import Basis
from filters.guaranteed.simplex import Batch
from filters.numerics.rounding import FLOOR, HUGE, INF, PAD
from filters.rows import Array

IDLE = 0.3  # over n, this is the slack from which a row is only kept while there are few
# With no disturbance the old rows say it all, but for what they lose together with a mode that dies out. That is
# mostly over after so many samples, and from then on the directions of the hull would only crowd out the old rows.
_TRANSIENT = 500

# Thicknesses, relative to the hull: of a direction that gets a slab, of one that the other rows leave out, and of an
# old row that serves as a slab.
_THIN, _FLAT, _SLAB = 1e-6, 1e-7, 1e-8


@dataclass
class History:
    """A window's memory, and what its latest step has left beside that."""

    past: Array
    generators: Array
    rows: Array
    counts: Array
    witness: Array
    table: Array  # its last rows must be the states at the new anchor
    hull: Batch
    goals: Array  # those of the hull's lanes
    spans: Array  # the widths of the latest prediction
    trusted: NDArray[np.bool_]  # which rows hold for certain
    certify: Callable[[Array, int, int, Array, Array, Array], None]


def move_anchor(history: History, cut: int, kept_rows: tuple[int, int], kept_after: float) -> None:
    """Make time `cut` the anchor. Between the least and the most of `kept_rows` stay, first those of late samples."""
    rows, count, bases = history.rows, int(history.counts[p.ROWS]), history.hull.bases
    old = int(np.searchsorted(rows[p.TIME, :count], cut))
    pool, origins = rows[:, old:count].copy(), np.arange(old, count)
    pool[p.TIME] -= cut
    if cut:
        carried, sources = _carry(history, cut, old)
        pool, origins = np.concatenate([carried, pool], axis=1), np.concatenate([sources, origins])
    idle = np.where(pool[p.SAMPLE] > kept_after, -1.0, pool[p.SLACK])
    usable = np.flatnonzero(pool[p.HIGH] < INF)
    most = min(max(kept_rows[0], np.count_nonzero(idle[usable] < IDLE / len(history.spans))), kept_rows[1])
    kept = np.sort(usable[np.lexsort((-usable, idle[usable]))[:most]])
    rows[:, :count] = 0.0
    rows[:, : len(kept)], history.counts[p.ROWS] = pool[:, kept], len(kept)
    places = np.full(count + 1, -1)
    places[origins[kept]] = np.arange(len(kept))
    _renumber(bases[:, 0], places, 0)
    if cut:
        _drop_steps(history, cut)


def _carry(history: History, cut: int, old: int) -> tuple[Array, NDArray[np.intp]]:
    """The new rows, and which of the old ones each stands for, or -1. A useless one has infinite limits."""
    rows, n = history.rows[:, :old], len(history.spans)
    width = 1 + n + int(history.past[cut, p.ENDS, 0])
    table, image = history.table[:old, 1:width], history.table[-n:, 1:width]
    half, trusted = 0.5 * (rows[p.HIGH] - rows[p.LOW]), history.trusted[:old]
    sizes = np.minimum(np.abs(image).max(axis=1), history.spans)
    flat = trusted & (rows[p.SAMPLE] == -INF) & (half < _SLAB * (sizes @ np.abs(rows[p.NORMAL :])))
    plain = np.flatnonzero(trusted & ~flat)
    forms, weights = _leanings(history, old, width)
    forms, weights = np.concatenate([table[plain], forms]), np.concatenate([np.eye(old)[plain], weights * trusted])
    normals, shares = _fit(forms, image, sizes, table[flat], half[flat])
    weights = np.concatenate([weights, np.zeros((len(normals) - len(forms), old))])
    weights[:, flat] += shares
    new, sources = np.zeros((len(rows), len(normals))), np.full(len(normals), -1)
    new[p.NORMAL :], new[p.TIME], new[p.SAMPLE] = normals.T, cut, -INF
    new[p.SLACK, : len(plain)], sources[: len(plain)] = rows[p.SLACK, plain], plain
    _set_limits(history, new, weights, cut)
    new[p.TIME] = 0.0
    return new, sources


def _leanings(history: History, old: int, width: int) -> tuple[Array, Array]:
    """The forms of the faces and directions that the hull rests on, and the multipliers of the old rows in each."""
    hull, table, counts, n = history.hull, history.table, history.counts, len(history.spans)
    solved, count = hull.lanes[:, p.EMPTY] == 0, int(counts[p.ROWS])
    mu = hull.multipliers[solved]
    leaning = history.goals[solved, 1:width] - mu[:, old:count] @ table[old:count, 1:width]
    faces = np.eye(n, width - 1)
    if counts[p.SAMPLES] > counts[p.NOW] + 1:  # any box but the first mostly repeats what the rows say
        costs = np.abs(leaning[:, :n] - mu[:, :old] @ table[:old, 1 : 1 + n])
        faces = faces[(costs > 1e-3 * hull.lanes[solved, p.SCALE, None]).any(axis=0)]
    lanes = len(mu) if width > 1 + n or counts[p.SAMPLES] < _TRANSIENT else 0
    return np.concatenate([faces, leaning[:lanes]]), np.concatenate([np.zeros((len(faces), old)), mu[:lanes, :old]])


def _fit(forms: Array, image: Array, sizes: Array, slabs: Array, thickness: Array) -> tuple[Array, Array]:
    """Normals h and shares s that bring h · image - s · slabs near to each form, and then near to 0 for new slabs."""
    live = (sizes > FLOOR) & (sizes < HUGE)
    both = np.concatenate([forms, image[live] / sizes[live, None]])
    both, shares = np.where(np.abs(both) < HUGE, both, 0.0), np.zeros((len(both), 0))
    if len(slabs):  # each counts as a measurement of zero, with an error of its own
        slabs = np.concatenate([slabs, np.diag(thickness)], axis=1)
        lengths = np.abs(slabs).max(axis=1) + FLOOR
        both = np.pad(both, ((0, 0), (0, len(slabs))))
        shares = both @ np.linalg.pinv(np.nan_to_num(slabs / lengths[:, None], posinf=0, neginf=0), 1e-12) / lengths
        both = np.nan_to_num(both - shares @ slabs, posinf=0, neginf=0)
    left, extents, right = np.linalg.svd(both[len(forms) :], full_matrices=False)
    thick = extents > max(_FLAT, 1e-14 * extents.max(initial=0))
    scaled = np.concatenate(
        [both[: len(forms)] @ right[thick].T / extents[thick] @ left.T[thick], left.T[extents < _THIN]]
    )
    normals, found = np.zeros((len(scaled), len(image))), scaled @ shares[len(forms) :]
    normals[:, live] = scaled / sizes[live]
    found[: len(forms)] -= shares[: len(forms)]
    return normals, found


def _set_limits(history: History, new: Array, weights: Array, cut: int) -> None:
    count, old = weights.shape
    lanes, multipliers = np.zeros((2 * count, p.LANE_FIELDS)), np.zeros((2 * count, old + count))
    lanes[:count, p.SOURCE] = lanes[count:, p.SOURCE] = np.arange(old, old + count)
    lanes[:count, p.SIGN], lanes[count:, p.SIGN] = 1.0, -1.0
    multipliers[:count, :old], multipliers[count:, :old] = weights, -weights
    rows = np.ascontiguousarray(np.concatenate([history.rows[:, :old], new], axis=1))
    history.certify(rows, old + count, cut, lanes, rows[None, : p.HIGH + 1], multipliers)
    anchor, normals = history.past[cut], new[p.NORMAL :]
    ends = normals * anchor[p.BOX_LOW, :, None], normals * anchor[p.BOX_HIGH, :, None]
    reach = anchor[p.RADIUS] @ np.abs(normals)
    margin = (PAD - 1) * reach + FLOOR
    least, most = np.minimum(*ends).sum(axis=0) - margin, np.maximum(*ends).sum(axis=0) + margin
    low, high = np.maximum(-lanes[count:, p.BOUND], least), np.minimum(lanes[:count, p.BOUND], most)
    useful = ((low > least + 3 * margin) | (high < most - 3 * margin)) & (reach > 1e-100) & (reach < HUGE)
    new[p.LOW] = new[p.RAW_LOW] = np.where(useful, low, -INF)
    new[p.HIGH] = new[p.RAW_HIGH] = np.where(useful, high, INF)
    new[p.UNIT_SIZE], new[p.BLUR] = 0.5 * np.abs(high - low) + 1e-6 * reach, 1e-12 * reach


def _drop_steps(history: History, cut: int) -> None:
    past, generators, witness = history.past, history.generators, history.witness
    n, now, gone = past.shape[2], int(history.counts[p.NOW]), int(past[cut, p.ENDS, 0])
    low, high, used = past[cut, p.BOX_LOW], past[cut, p.BOX_HIGH], int(past[now, p.ENDS, 0])
    witness[0] = 1.0
    anchor = history.table[-n:, : 1 + n + gone] @ witness[: 1 + n + gone]
    witness[1 : 1 + n] = np.fmax(np.fmin((2 * anchor - low - high) / (high - low + FLOOR), 1), -1)
    past[cut : now + 1, p.ENDS, 0] -= gone
    past[cut, p.SLOP] = 0.0
    for array, dropped in ((past[: now + 1], cut), (generators[:used], gone), (witness[1 + n :], gone)):
        array[: len(array) - dropped] = array[dropped:]
        array[len(array) - dropped :] = 0.0
    history.counts[p.NOW] = now - cut
    places = np.arange(-gone, len(witness) - gone)
    places[: 1 + n + gone] = -1
    _renumber(history.hull.bases[:, 1], places, n)


def _renumber(lists: Basis, places: NDArray[np.int64], anchor_columns: int) -> None:
    """Rewrite each list, which ends in its length. One that loses entries is offered the anchor's columns."""
    lookup, lengths = places.tolist(), lists[:, -1].tolist()
    earlier = lists[:, : max(lengths)].tolist()
    lists[:] = 0
    for entries, before, length in zip(lists, earlier, lengths, strict=True):
        after = [lookup[entry] for entry in before[:length] if lookup[entry] >= 0]
        if len(after) < length:
            after = [*after, *range(1, 1 + anchor_columns)][: len(entries) - 1]
        entries[: len(after)], entries[-1] = after, len(after)
