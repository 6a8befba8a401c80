"""Support queries for the state at any step of a window, given all of its samples.

What lies beyond the window reaches it through the boxes at its two ends, and through cuts: proved strips on the
state at an end. A table of cuts is laid out as the channels of a record are.
"""

import functools

import numpy as np

from filters.guaranteed.lp import queries as q
from filters.guaranteed.lp import zonotope as z
from filters.guaranteed.lp.programme import MOST_GROWTH, SHRUNK, TRIES, Programme
from filters.guaranteed.lp.svd import dots, singular_rows
from filters.guaranteed.record import CHANNELS, CONFLICT, GENERATORS, HEAD, MODEL, record_shape
from filters.numerics.rounding import FLOOR, HUGE, INF, PAD, UNIT
from filters.numerics.vectors import padded
from filters.rows import Array

_ACTIVE = 129  # rows in a basis
_CUTS = 8  # for each state
_SHORTEST = 4  # steps in a margin
_PLACES = 3  # at which a margin is tried, since a few lucky samples can shorten the memory at one
_FORGOTTEN = 0.03  # the share of a width that may rest on the ends of a window, for that to be long enough


def narrow(steps: Array, boxes: Array, cuts: tuple[Array, Array], wanted: range, cut_at: int | None) -> Array:
    """Shrink the `wanted` boxes, and give cuts for the step `cut_at`. `cuts` are those of the first and the last.

    The solver's time grows quickly with a window's length, so that is no longer than the bounds' memory asks for.
    """
    found = none = cuts[0][:0]
    _sharpen_start(steps, boxes, none)
    (margin, forgets), later = _memory(steps, boxes, none), none
    if forgets and not wanted:
        return none
    for stop in range(wanted.stop, wanted.start, -margin) if wanted else [len(steps)]:
        start = max(stop - margin, wanted.start) if wanted else stop
        ahead = 3 * margin if forgets and start < margin else margin  # a row with little past leans more on its future
        first, last = max(start - margin, 0), min(stop + ahead, len(steps))
        ends, own = (none if first else cuts[0], cuts[1] if last == len(steps) else later), boxes[first:last]
        window = Window(steps[first:last], own, ends)
        if not window.shrink(own, range(start - first, stop - first)):
            return none
        later = none
        if not forgets and start > wanted.start and start + margin < len(steps):
            later = window.cuts(start + margin - 1 - first)
        if not forgets and cut_at is not None and (start <= cut_at < stop or not wanted):
            found = window.cuts(cut_at - first)
    return found


@functools.cache
def load_kernels() -> None:
    none = np.empty((0, 3))
    Window(_standing(none)[None], np.array([[[-1.0], [1.0]]]), (none, none)).cuts(0)


def _sharpen_start(steps: Array, boxes: Array, none: Array) -> None:
    """A vague first box would cost every window that starts from it digits, so the first steps shrink it."""
    steps, boxes = (it[: _SHORTEST * boxes.shape[2]] for it in (steps, boxes))
    for _ in range(TRIES):
        widths = boxes[:, 1] - boxes[:, 0]
        if not (np.isfinite(widths[0]) & (widths[0] > SHRUNK * widths[-1])).any():
            return
        Window(steps, boxes, (none, none)).shrink(boxes, range(len(steps)))


def _memory(steps: Array, boxes: Array, none: Array) -> tuple[int, bool]:
    """The margin that a window needs, or the longest that the solver has digits for; and whether it is the former."""
    margin, passed = _SHORTEST, 0
    while passed < _PLACES:
        first = max(len(steps) - 3 * margin, 0) * (_PLACES - 1 - passed) // (_PLACES - 1)
        part = slice(first, first + 3 * margin)
        window = Window(steps[part], boxes[part], (none, none))
        if window.growth > MOST_GROWTH:
            return margin // 2, False
        if 3 * margin >= len(steps):
            return len(steps), False
        margin, passed = (margin, passed + 1) if window.leaning() < _FORGOTTEN else (2 * margin, 0)
    return margin, True


class Window(Programme):
    """Stage 0 holds the first cuts, stage k + 1 is step k, and the last holds the last box and cuts.

    The first n strips are open. They are the probes: a query sets one's time and normal, and asks for it.
    """

    def __init__(self, steps: Array, boxes: Array, cuts: tuple[Array, Array]) -> None:
        n = self._n = boxes.shape[2]
        ending = np.vstack([np.column_stack([np.eye(n), boxes[-1].T]), cuts[1]])
        records = [_standing(cuts[0]), *steps, _standing(ending)]
        records[1] = _standing(steps[0, MODEL + 2 * n :][: int(steps[0, HEAD, CHANNELS])])
        strips = padded(n + int(steps[:, HEAD, CHANNELS].sum()) + len(cuts[0]) + len(ending))
        self._stages, self._ends = np.zeros((len(records), z.DYNAMICS + n, n)), np.zeros(len(records), np.int64)
        self._generators = np.zeros((int(steps[:, HEAD, GENERATORS].sum()) + n * len(records), n))
        self._strips = np.zeros((z.NORMAL + n, strips + 2 * n))
        self._strips[z.LOW, :n], self._strips[z.HIGH, :n], self._strips[z.UNIT_SIZE, :n] = -INF, INF, 1.0
        counts, queries, spans = np.zeros(z.STAMP + 1), q.both_ways(np.arange(n)), np.zeros(n)
        counts[z.STRIPS], self.growth = n, 0.0
        zonotope = self._stages, self._ends, self._generators, self._strips, counts
        starts = np.concatenate([boxes[:1], boxes[:1], boxes])
        self._empty = any(
            z.extend(record, box, True, *zonotope, spans, queries) == CONFLICT
            for record, box in zip(records, starts, strict=True)
        )
        if self._empty:
            return
        width = padded(1 + n + int(self._ends[-1]))
        super().__init__(n, width, strips, _ACTIVE)
        self._count, self._warm_start = int(counts[z.STRIPS]), np.zeros(width)
        self._images = np.zeros((len(records), n, width))  # each state as a function of the solver's variables
        for self._now in range(len(records)):
            self._tabulate(self._now, self._now)
            self._images[self._now] = self._table[-n:]
        radii = self._stages[:, z.RADIUS]
        self.growth = np.max(np.abs(self._images).sum(axis=2) / np.where(radii > 0, radii, INF))
        bases = np.zeros((2 * n, 2, _ACTIVE + 1), np.int32)
        self._probes = self._batch(queries, self._strips[None, : z.HIGH + 1], bases)
        self._uses = np.zeros(self._count)  # the greatest share that each strip has had in a bound

    def shrink(self, boxes: Array, wanted: range) -> bool:
        """False if the steps contradict each other, which the filter's wider sets can overlook. Then none shrinks."""
        if self._empty:
            return False
        found, axes, latest = boxes.copy(), np.eye(self._n), np.full(self._n, INF)
        for k in reversed(wanted):
            box, stage = found[k], self._stages[k + 1]
            for _ in range(TRIES):
                scale = np.fmin(box[1] - box[0], 2 * latest)
                reach = self._reach(k + 1, axes, scale)
                if reach is None:
                    return False
                reach = np.where(stage[z.RADIUS] > 0, reach, INF)
                box[0] = np.fmax(box[0], np.nextafter(stage[z.CENTRE] - reach[1], -INF))
                box[1] = np.fmin(box[1], np.nextafter(stage[z.CENTRE] + reach[0], INF))
                latest = box[1] - box[0]
                if not (scale > SHRUNK * latest).any():
                    break
        if (found[:, 0] > found[:, 1]).any():
            return False
        boxes[:] = found
        return True

    def leaning(self) -> float:
        """The share of the widths at its middle that rests on the boxes at its ends."""
        t = len(self._stages) // 2
        if self._empty or (reach := self._reach(t, np.eye(self._n), self._stages[t, z.RADIUS])) is None:
            return INF
        count, probes = self._count, self._probes
        last = self._strips[z.TIME, :count] == self._now
        ending = (np.abs(probes.multipliers[:, :count]) * self._strips[z.UNIT_SIZE, :count])[:, last].sum(axis=1)
        resting = probes.queries[:, q.ANCHORED] * probes.queries[:, q.SCALE] / 2 + ending
        return float(np.mean(resting.reshape(2, -1) / (reach.sum(axis=0) + FLOOR)))

    def cuts(self, k: int) -> Array:
        """Along the strips that bounds have rested on, as nearly as the state at step k can stand for them."""
        n, stage = self._n, self._stages[k + 1]
        radii, image = stage[z.RADIUS], self._images[k + 1, :, 1:]
        turns, sizes, rows = singular_rows(image / np.where(radii > 0, radii, INF)[:, None])
        weights = np.where(sizes > 1e-12 * sizes.max(), sizes**-2.0, 0.0)
        normals, cuts = np.eye(n), np.empty((0, n + 2))
        for _ in range(3):  # the bounds along those rest on further strips
            cuts = np.empty((len(normals), n + 2))
            for first in range(0, len(normals), n):
                some = normals[first : first + n]
                probes = np.resize(some, (n, n))
                reach = self._reach(k + 1, probes, 0.01 * (np.abs(probes) * radii).sum(axis=1))
                if reach is None:
                    return cuts[:0]
                terms = some * stage[z.CENTRE]
                centre, error = terms.sum(axis=1), (n + 2) * UNIT * PAD * np.abs(terms).sum(axis=1) + FLOOR
                high, low = np.nextafter(reach[:, : len(some)] + error, INF)
                cuts[first : first + n] = np.column_stack(
                    [some, np.nextafter(centre - low, -INF), np.nextafter(centre + high, INF)]
                )
            used = np.argsort(-self._uses, kind="stable")[: min(np.count_nonzero(self._uses), _CUTS * n)]
            normals = dots(dots(self._table[used, 1:], rows) * weights, turns.T) / np.where(radii > 0, radii, INF)
            normals = normals[np.isfinite(normals).all(axis=1) & normals.any(axis=1)]
        return np.compress(np.abs(cuts).max(axis=1) < HUGE, cuts, axis=0)

    def _reach(self, t: int, normals: Array, scale: Array) -> Array | None:
        """How far the set reaches from the centre of stage t: along n normals, over against them. None if empty."""
        n, probes, count = self._n, self._probes, self._count
        self._strips[z.TIME, :n], self._strips[z.NORMAL :, :n] = t, normals.T
        self._table[:n] = (normals[:, :, None] * self._images[t]).sum(axis=1)
        probes.queries[:n, q.SCALE] = probes.queries[n:, q.SCALE] = np.fmin(scale, HUGE) + FLOOR
        self._solve(probes)
        bounds = probes.queries[:, q.BOUND]
        if (bounds == -INF).any():
            return None
        if (solved := np.isfinite(bounds)).any():
            points = probes.points[:-1][solved, : len(self._warm_start)]
            self._warm_start[:] = np.where(np.abs(points) < 2, points, 0.0).mean(axis=0)
            shares = np.abs(probes.multipliers[solved, :count]) * self._strips[z.UNIT_SIZE, :count]
            np.fmax(self._uses, (shares / (shares.sum(axis=1, keepdims=True) + FLOOR)).max(axis=0), out=self._uses)
        return np.where(solved, bounds, INF).reshape(2, n)


def _standing(channels: Array) -> Array:
    """A record that does not move."""
    n = channels.shape[1] - 2
    step = np.zeros(record_shape(n, len(channels), 0))
    step[HEAD, CHANNELS], step[MODEL : MODEL + n, :n], step[MODEL + 2 * n :] = len(channels), np.eye(n), channels
    return step
