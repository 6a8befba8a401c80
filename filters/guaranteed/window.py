"""The set for any number of states: linear programmes over the recent past, whose answers are checked."""

import zlib

import numpy as np

from filters.guaranteed import past as p
from filters.guaranteed import simplex
from filters.guaranteed.basis import Basis
from filters.guaranteed.carry import IDLE, History, move_anchor
from filters.guaranteed.record import CONFLICT, TAKEN
from filters.guaranteed.sets import StateSet
from filters.guaranteed.simplex import Batch
from filters.numerics.rounding import INF
from filters.numerics.vectors import WIDTH, aligned_zeros, padded
from filters.rows import Array

_TIDY_LEAST, _TIDY_MOST = 8, 32  # steps between two moves of the anchor
_MOST_GROWTH = 1e7  # of the table over the hull, before the solver would run out of digits
_SMALL = 6  # states, up to which a block has some tightness to spare for speed
_CROWDED = 6  # rows in a basis, for each state, from which a window that takes many pivots is halved
_PATIENCE = 3  # pivots
_TRIES = 4


def _capacities(n: int, m: int, generators: int, doubted: int) -> tuple[int, int, int, int]:
    """Of steps, generators and rows, and how many of those rows are left free for new samples.

    They set the shapes of the memory, and so are part of the stored format.
    """
    steps = max(0 if not generators else 256 if n <= 4 else 128 if n <= 16 else 48, doubted + _TIDY_MOST + 6)
    columns = max(min(512, steps * generators), 3 * generators, min(2 * doubted * generators, 1024))
    arriving = max(min(_TIDY_MOST * m, 64), 2 * m)
    width = padded(1 + n + columns + 2 * (generators + n))
    return steps, width - 1 - n, padded(64 + 28 * n + doubted * m + arriving), arriving


class Window(StateSet):
    """Time and memory are bounded by three capacities: of steps, of generators and of rows."""

    _trusts_samples = True

    def __init__(self, n: int, m: int, generators: int, doubted: int = 0) -> None:
        """`doubted` is the number of latest samples whose rows must be kept as they came."""
        self._n, self._m, self._room, self._doubted = n, m, generators + n, doubted
        self._least_steps = doubted + 4
        steps, columns, rows, arriving = _capacities(n, m, generators, doubted)
        self._kept_rows = (12 if generators else 20) * n + doubted * m, rows - arriving
        active = min(columns + n, 128) // 2 * 2 + 1
        self.shapes = [
            (2, n),
            (steps, p.DYNAMICS + n, n),
            (columns, n),
            (p.NORMAL + n, rows + 2 * n),
            (p.COUNTS,),
            (1 + n + columns,),
            (2 * n, 2, (active + 1) // 2),
        ]
        # The solver's table follows from the memory. It is built again whenever the stamp shows another history.
        width = 1 + n + columns
        self._table, self._columns = aligned_zeros(rows + 2 * n, width), aligned_zeros(width, rows)
        self._table_stamp, self._width, self._now, self._count = -1.0, 0, 0, 0
        self._inverse, self._spans = aligned_zeros(active, active), np.zeros(n)
        self._work = aligned_zeros(simplex.WORK_ROWS, max(width + active + WIDTH, rows))
        self._sums = aligned_zeros(p.SUMS + n, 2 * WIDTH)

    def attach(self, memory: Array) -> None:
        super().attach(memory)
        _, self._past, self._generators, self._rows, self._counts, self._witness, bases, *_ = self._parts
        n, lanes = self._n, np.zeros((2 * self._n, p.LANE_FIELDS))  # each state's greatest value, then its least
        lanes[:, p.SOURCE], lanes[:, p.SIGN] = len(self._table) - n + np.arange(2 * n) % n, np.repeat([1, -1], n)
        lanes[:, p.PATIENCE] = _PATIENCE if n <= _SMALL else INF
        lanes[0, p.PATIENCE] = INF  # one stays exact, so that no empty set is overlooked
        self._hull = self._batch(lanes, self._rows[None, : p.HIGH + 1], bases.view(np.int32))

    def restart(self, box: Array) -> None:
        super().restart(box)
        self._rows[p.NORMAL :, -self._n :] = np.eye(self._n)
        self._counts[p.STAMP] = zlib.crc32(self.box.data)

    def run(self, steps: Array) -> tuple[int, int]:
        for k in range(len(steps)):
            if (outcome := self._take(steps[k])) != TAKEN:
                return k, outcome
        return len(steps), TAKEN

    def _take(self, step: Array) -> int:
        counts, lanes = self._counts, self._hull.lanes
        stamp = counts.item(p.STAMP)
        current = stamp == self._table_stamp
        counts[p.STAMP], self._table_stamp = zlib.crc32(step.data, int(stamp)), -1.0
        outcome = p.extend(
            step, self.box, self._trusts_samples, self._past, self._generators, self._rows, counts, self._spans, lanes
        )
        if outcome == CONFLICT:
            return CONFLICT
        self._now, self._count = int(counts.item(p.NOW)), int(counts.item(p.ROWS))
        self._tabulate(self._now if current else 0, self._now)
        for _ in range(_TRIES):  # the solver's tolerances follow the hull, so it runs again if that shrank a lot
            shrunk = self._bound_hull(step)
            if shrunk < 0:
                return CONFLICT
            if shrunk < 30:
                break
        self._finish(self._hull)
        return outcome

    def _bound_hull(self, step: Array) -> float:
        if self._solve(self._hull) and (self._hull.lanes[:, p.BOUND] == -INF).any():
            return -1.0
        return p.absorb(step, self.box, self._past[self._now], self._hull.lanes)

    def _finish(self, hull: Batch) -> None:
        n, counts, width = self._n, self._counts, self._width
        growth, crowd = p.review(
            self._rows, counts, width, hull.lanes, hull.bases, hull.points, self._witness, self._table, self._spans
        )
        slow = 4 * n if self._m > 1 else 1.25 * n  # pivots for a bound; a single channel brings fewer
        crowded = crowd > _CROWDED * n and n <= _SMALL and hull.lanes[:, p.PIVOTS].mean() > slow
        since = counts.item(p.SINCE_TIDY)
        due = since >= _TIDY_MOST or (since >= _TIDY_LEAST and (crowded or since >= counts.item(p.MEMORY)))
        full = self._count + self._m > self._columns.shape[1] or width + self._room > len(self._columns)
        if due or full or growth > _MOST_GROWTH:
            wanted = max(self._wanted_steps(), self._now // 2 if crowded else 0)
            self._tidy(min(wanted, self._now // 2 if growth > _MOST_GROWTH else self._now))
        elif self._now:  # in the first step the anchor's box has shrunk since the table was built
            self._table_stamp = counts.item(p.STAMP)

    def _batch(self, lanes: Array, limits: Array, bases: Basis) -> Batch:
        points = aligned_zeros(len(lanes) + 1, sum(self._columns.shape))
        return Batch(lanes, limits, bases, np.zeros((len(lanes), len(self._table))), points)

    def _tabulate(self, start: int, stop: int) -> None:
        self._width = p.tabulate(
            self._past, self._generators, self._rows, self._count, start, stop, self._table, self._columns
        )

    def _solve(self, batch: Batch) -> bool:
        """Give each lane its bound: -inf where the rows are proved to leave nothing. Says whether any is EMPTY."""
        rows, count, lanes = self._rows, self._count, batch.lanes
        for _ in range(_TRIES):
            empty = simplex.solve(
                self._table, self._columns, rows, count, self._width, self._witness,
                lanes, batch.limits, batch.bases, batch.multipliers, batch.points, self._inverse, self._work,
            )  # fmt: skip
            self._certify(rows, count, self._now, lanes, batch.limits, batch.multipliers)
            if not empty:
                return False
            unproved = (lanes[:, p.EMPTY] > 0) & (lanes[:, p.BOUND] >= 0)
            if not unproved.any():
                break
            self._blur(batch.multipliers[unproved, :count], lanes[unproved, p.BOUND_SLOP])
        found = lanes[:, p.BOUND]
        found[:] = np.where(lanes[:, p.EMPTY] > 0, np.where(found < 0, -INF, INF), found)
        return True

    def _certify(self, rows: Array, count: int, now: int, lanes: Array, limits: Array, multipliers: Array) -> None:
        p.certify(self._past, self._generators, rows, count, now, lanes, limits, multipliers, self._sums)

    def _blur(self, multipliers: Array, slops: Array) -> None:
        """The solver knows nothing of slop. Where only slop reconciles some rows, it gets them that much wider."""
        sizes, blur = self._rows[p.UNIT_SIZE, : self._count], self._rows[p.BLUR, : self._count]
        with np.errstate(all="ignore"):
            shares = 2 * slops / (np.abs(multipliers) @ sizes)
            wider = np.where(multipliers != 0, np.nan_to_num(shares, posinf=0.0)[:, None] * sizes, 0.0)
            blur += np.minimum(wider.max(axis=0), 1e6 * sizes)

    def _tidy(self, most_steps: int) -> None:
        """Move the anchor, and drop the idlest rows."""
        counts, rows, cut = self._counts, self._rows, self._next_anchor(most_steps)
        image = self._table[-self._n :, : self._width]
        goals = np.concatenate([image, -image])
        if cut:
            self._tabulate(0, cut)
        trusted = (rows[p.HIGH] < INF) & (rows[p.SAMPLE] <= counts[p.SETTLED if self._doubted else p.SAMPLES])
        memory = self._past, self._generators, rows, counts, self._witness
        history = History(*memory, self._table, self._hull, goals, self._spans, trusted, self._certify)
        with np.errstate(all="ignore"):
            move_anchor(history, cut, self._kept_rows, counts[p.SAMPLES] - self._doubted)
        counts[p.SINCE_TIDY] = 0

    def _wanted_steps(self) -> int:
        """The carried rows stand in well for the faint end of the memory, and each step kept slows the solver.

        A memory that fills the window may be longer than that, so the window grows, as long as the bases stay small.
        While the bounds lean heavily on its first step, a window that is still cheap is kept whole.
        """
        if not self._past[self._now, p.ENDS, 0]:  # no disturbance
            return self._least_steps
        memory, support = self._counts.item(p.MEMORY), self._hull.bases[:, 0, -1].mean()
        if support < 14 and self._width < 128 and self._hull.lanes[:, p.ANCHORED].mean() > 0.3:
            return max(self._now, self._least_steps)
        grows = memory > 0.9 * self._now and support < (1.5 if self._n <= _SMALL else 3.5) * self._n
        return max(int((0.85 if grows else 0.6) * memory) - 8, min(int(0.5 * memory), 12), self._least_steps)

    def _next_anchor(self, most_steps: int) -> int:
        """So many steps back, or later if room is needed for generators, or for rows that matter."""
        ends = self._past[: self._now + 1, p.ENDS, 0]
        spare = max(self._room, len(self._generators) // 8)
        busy = self._rows[p.TIME, : self._count][self._rows[p.SLACK, : self._count] < IDLE / self._n]
        return max(
            self._now - min(most_steps, len(self._past) - _TIDY_MOST - 1),
            int(np.searchsorted(ends, ends[-1] + spare - len(self._generators))),
            int(busy[: -(2 * self._kept_rows[1] // 3)].max(initial=0)),
        )
