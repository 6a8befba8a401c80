"""Moving the anchor of a window, so that what the dropped steps knew is kept as rows on the new anchor.

Three kinds of row are carried: old rows, the faces of the old anchor's box, and for each bound of the hull the
direction in which it leans on the new anchor. Their normals are only fitted. Their limits are certified.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from filters.guaranteed import past as p
from filters.guaranteed.basis import Basis
from filters.guaranteed.rounding import FLOOR, HUGE, INF, PAD
from filters.guaranteed.simplex import Batch
from filters.rows import Array

IDLE = 0.06  # the slack from which a row is only kept while there are few


@dataclass
class History:
    """A window's memory. The table's last rows must be the states at the new anchor."""

    past: Array
    generators: Array
    rows: Array
    counts: Array
    witness: Array
    table: Array
    certify: Callable[[Array, int, int, Array, Array, Array], None]


def move_anchor(
    history: History,
    hull: Batch,
    goals: Array,
    cut: int,
    kept_rows: tuple[int, int],
    doubted_after: float,
    kept_after: float,
) -> None:
    """Make time `cut` the anchor. Samples beyond `doubted_after` prove nothing, and beyond `kept_after` stay."""
    rows, count = history.rows, int(history.counts[p.ROWS])
    old = int(np.searchsorted(rows[p.TIME, :count], cut))
    late = rows[:, old:count].copy()
    late[p.TIME] -= cut
    pool, origins = late, np.arange(old, count)
    if cut:
        carried = _carry(history, hull, goals, cut, old, rows[p.SAMPLE, :old] <= doubted_after)
        new = np.full(carried.shape[1] - old, -1)
        pool, origins = np.hstack([carried, late]), np.concatenate([np.arange(old), new, origins])
    idle = np.where(pool[p.SAMPLE] > kept_after, -1.0, pool[p.SLACK])
    usable = np.flatnonzero(pool[p.HIGH] < INF)
    most_rows = min(max(kept_rows[0], int((idle[usable] < IDLE).sum())), kept_rows[1])
    kept = np.sort(usable[np.lexsort((-usable, idle[usable]))[:most_rows]])
    rows[:, :count] = 0.0
    rows[:, : len(kept)], history.counts[p.ROWS] = pool[:, kept], len(kept)
    places = np.full(len(history.table) + 1, -1)
    places[origins[kept]] = np.arange(len(kept))
    _renumber(hull.bases[:, 0], places[:-1], 0)
    if cut:
        _drop_steps(history, hull.bases, cut)


def _carry(history: History, hull: Batch, goals: Array, cut: int, old: int, trusted: NDArray[np.bool_]) -> Array:
    """The new rows, the old ones first. One that says no more than the anchor's box has infinite limits."""
    past, rows, table = history.past, history.rows, history.table
    n, count = past.shape[2], int(history.counts[p.ROWS])
    width = 1 + n + int(past[cut, p.ENDS, 0])
    leaning = (hull.lanes[: 2 * n, p.EMPTY] == 0) & (width > 1 + n)  # with no disturbance the old rows say it all
    mu = hull.multipliers[: 2 * n][leaning]
    forms = [
        table[:old, 1:width],
        np.eye(n, width - 1),
        goals[leaning, 1:width] - mu[:, old:count] @ table[old:count, 1:width],
    ]
    normals = _fit(np.vstack(forms), table[-n:, 1:width])
    trusted = trusted & (rows[p.HIGH, :old] < INF)
    weights = np.vstack([np.eye(old), np.zeros((n, old)), mu[:, :old]]) * trusted
    new = np.zeros((len(rows), len(normals)))
    new[p.NORMAL :], new[p.TIME], new[p.SAMPLE] = normals.T, cut, -INF
    faces = hull.points[: 2 * n, 1 : 1 + n]
    new[p.SLACK, :old] = rows[p.SLACK, :old]
    new[p.SLACK, old : old + n] = (1 - np.abs(faces).max(axis=0)) / (np.ptp(faces, axis=0) + 1e-9)
    _set_limits(history, new, weights, cut)
    new[p.TIME] = 0.0
    return new


def _fit(forms: Array, image: Array) -> Array:
    """The normals h for which h · image comes nearest to each form."""
    sizes = np.abs(image).max(axis=1)
    live = (sizes > FLOOR) & (sizes < HUGE)
    normals = np.zeros((len(forms), len(image)))
    if live.any():
        normals[:, live] = forms @ np.linalg.pinv(image[live] / sizes[live, None], 1e-14) / sizes[live]
    return normals


def _set_limits(history: History, new: Array, weights: Array, cut: int) -> None:
    count, old = weights.shape
    lanes, multipliers = np.zeros((2 * count, p.LANE_FIELDS)), np.zeros((2 * count, old + count))
    lanes[:count, p.SOURCE] = lanes[count:, p.SOURCE] = np.arange(old, old + count)
    lanes[:count, p.SIGN], lanes[count:, p.SIGN] = 1.0, -1.0
    multipliers[:count, :old], multipliers[count:, :old] = weights, -weights
    rows = np.hstack([history.rows[:, :old], new])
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
    new[p.UNIT_SIZE], new[p.BLUR] = 0.5 * np.abs(high - low) + 1e-6 * reach, 1e-14 * reach


def _drop_steps(history: History, bases: Basis, cut: int) -> None:
    past, generators, witness = history.past, history.generators, history.witness
    n, now, gone = past.shape[2], int(history.counts[p.NOW]), int(past[cut, p.ENDS, 0])
    low, high = past[cut, p.BOX_LOW], past[cut, p.BOX_HIGH]
    witness[0] = 1.0
    anchor = history.table[-n:, : 1 + n + gone] @ witness[: 1 + n + gone]
    witness[1 : 1 + n] = np.fmax(np.fmin((2 * anchor - low - high) / (high - low + FLOOR), 1), -1)
    past[cut : now + 1, p.ENDS, 0] -= gone
    past[cut, p.SLOP] = 0.0
    for array, dropped in ((past[: now + 1], cut), (generators, gone), (witness[1 + n :], gone)):
        array[: len(array) - dropped] = array[dropped:]
        array[len(array) - dropped :] = 0.0
    history.counts[p.NOW] = now - cut
    places = np.arange(len(witness)) - gone
    places[: 1 + n + gone] = -1
    _renumber(bases[:, 1], places, n)


def _renumber(lists: Basis, places: NDArray[np.int64], anchor_columns: int) -> None:
    """Rewrite each list, which ends in its length. One that loses entries is offered the anchor's columns."""
    lengths, slots = lists[:, -1], np.arange(lists.shape[1] - 1 - anchor_columns)
    moved = np.where(slots < lengths[:, None], places.take(lists[:, : len(slots)], mode="clip"), -1)
    kept = (moved >= 0).sum(axis=1)
    offered = np.where((kept < lengths)[:, None], np.arange(1, 1 + anchor_columns), -1)
    entries = np.hstack([moved, offered])
    valid = entries >= 0
    lists[:] = 0
    lists[valid.nonzero()[0], valid.cumsum(axis=1)[valid] - 1], lists[:, -1] = entries[valid], valid.sum(axis=1)
