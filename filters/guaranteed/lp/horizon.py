"""A moving horizon: keeps a constrained zonotope, finds its hull at each step, and decides when to reduce it."""

import zlib

import numpy as np

from filters.guaranteed.lp import queries as q
from filters.guaranteed.lp import zonotope as z
from filters.guaranteed.lp.basis import ACTIVE, LENGTH
from filters.guaranteed.lp.certificate import shrink_hull
from filters.guaranteed.lp.programme import MOST_GROWTH, SHRUNK, TRIES, Programme
from filters.guaranteed.lp.queries import Batch
from filters.guaranteed.lp.reduction import IDLE, History, move_anchor, review
from filters.guaranteed.lp.svd import dots, singular_rows
from filters.guaranteed.record import CONFLICT, TAKEN
from filters.guaranteed.sets import Memory, StateSet, plain
from filters.numerics.rounding import INF
from filters.numerics.vectors import padded
from filters.rows import Array

_SOONEST, _LATEST = 8, 32  # steps between two moves of the anchor
_SMALL = 6  # states, up to which a block has some tightness to spare for speed
_CROWDED = 6  # strips in a basis, for each state, from which a horizon that takes many pivots is halved
_PATIENCE = 3  # pivots


def _capacities(n: int, m: int, generators: int, doubted: int) -> tuple[int, int, int, int]:
    """Of steps, generators and strips, and how many of those strips are left free for new samples.

    They set the shapes of the memory, and so are part of the stored format.
    """
    steps = max(0 if not generators else 256 if n <= 4 else 128 if n <= 16 else 48, doubted + _LATEST + 6)
    columns = max(min(512, steps * generators), 3 * generators, min(2 * doubted * generators, 1024))
    arriving = max(min(_LATEST * m, 64), 2 * m)
    width = padded(1 + n + columns + 2 * (generators + n))
    return steps, width - 1 - n, padded(64 + 28 * n + doubted * m + arriving), arriving


class Horizon(Programme, StateSet):
    """Time and memory are bounded by three capacities: of steps, of generators and of strips."""

    _trusts_samples = True

    def __init__(self, n: int, m: int, generators: int, doubted: int = 0) -> None:
        """`doubted` is the number of latest samples whose strips must be kept as they came."""
        self._n, self._m, self._room, self._doubted = n, m, generators + n, doubted
        self._least_steps = doubted + 4
        steps, columns, strips, arriving = _capacities(n, m, generators, doubted)
        self._kept_strips = (12 if generators else 20) * n + doubted * m, strips - arriving
        active = min(columns + n, 128) // 2 * 2 + 1
        self.layout = [
            ("box", float, (2, n)),
            *z.layout(n, steps, columns, strips + 2 * n),
            ("warm_start", float, (1 + n + columns,)),
            ("bases", [("members", np.int32, (active,)), ("length", np.int32)], (2 * n, 2)),
        ]
        # The solver's table follows from the memory. It is built again whenever the stamp shows another history.
        super().__init__(n, 1 + n + columns, strips, active)
        self._table_stamp, self._spans = -1.0, np.zeros(n)

    def attach(self, memory: Memory) -> None:
        super().attach(memory)
        self._stages = plain(memory["stages"]).reshape(-1, z.DYNAMICS + self._n, self._n)
        self._strips, self._counts = plain(memory["strips"]).reshape(z.NORMAL + self._n, -1), plain(memory["counts"])
        self._ends, self._generators, self._warm_start = memory["ends"], memory["generators"], memory["warm_start"]
        bases = plain(memory["bases"]).view(np.int32).reshape(2 * self._n, 2, -1)
        queries = q.both_ways(np.arange(len(self._table) - self._n, len(self._table)))  # of the states
        if self._n <= _SMALL:
            queries[1:, q.PATIENCE] = _PATIENCE  # one stays exact, so that no empty set is overlooked
        self._hull = self._batch(queries, self._strips[None, : z.HIGH + 1], bases)

    def restart(self, box: Array) -> None:
        super().restart(box)
        self._strips[z.NORMAL :, -self._n :] = np.eye(self._n)
        self._counts[z.STAMP] = zlib.crc32(self.box.data)

    def run(self, steps: Array) -> tuple[int, int]:
        for k in range(len(steps)):
            if (outcome := self._take(steps[k])) != TAKEN:
                return k, outcome
        return len(steps), TAKEN

    def _take(self, step: Array) -> int:
        counts, queries = self._counts, self._hull.queries
        stamp = counts.item(z.STAMP)
        if not counts.item(z.SAMPLES):  # so that the kernels of a reduction do not compile in mid-stream
            dots(*singular_rows(np.eye(1))[::2])
        current = stamp == self._table_stamp
        counts[z.STAMP], self._table_stamp = zlib.crc32(step.data, int(stamp)), -1.0
        zonotope = self._stages, self._ends, self._generators, self._strips, counts
        outcome = z.extend(step, self.box, self._trusts_samples, *zonotope, self._spans, queries)
        if outcome == CONFLICT:
            return CONFLICT
        self._now, self._count = int(counts.item(z.NOW)), int(counts.item(z.STRIPS))
        self._tabulate(self._now if current else 0, self._now)
        for _ in range(TRIES):
            shrunk = self._bound_hull(step)
            if shrunk < 0:
                return CONFLICT
            if shrunk < SHRUNK:
                break
        self._finish(self._hull)
        return outcome

    def _bound_hull(self, step: Array) -> float:
        if self._solve(self._hull) and (self._hull.queries[:, q.BOUND] == -INF).any():
            return -1.0
        return shrink_hull(step, self.box, self._stages[self._now], self._hull.queries)

    def _finish(self, hull: Batch) -> None:
        n, counts, width = self._n, self._counts, self._width
        solved = hull.queries, hull.bases, hull.points
        growth, crowd = review(self._strips, counts, width, *solved, self._warm_start, self._table, self._spans)
        slow = 4 * n if self._m > 1 else 1.25 * n  # pivots for a bound; a single channel brings fewer
        crowded = crowd > _CROWDED * n and n <= _SMALL and hull.queries[:, q.PIVOTS].mean() > slow
        since = counts.item(z.SINCE_REDUCTION)
        due = since >= _LATEST or (since >= _SOONEST and (crowded or since >= counts.item(z.LOOKBACK)))
        full = self._count + self._m > self._columns.shape[1] or width + self._room > len(self._columns)
        if due or full or growth > MOST_GROWTH:
            wanted = max(self._wanted_steps(), self._now // 2 if crowded else 0)
            self._reduce(min(wanted, self._now // 2 if growth > MOST_GROWTH else self._now))
        elif self._now:  # in the first step the anchor's box has shrunk since the table was built
            self._table_stamp = counts.item(z.STAMP)

    def _reduce(self, most_steps: int) -> None:
        """Move the anchor, and drop the idlest strips."""
        counts, strips, cut = self._counts, self._strips, self._next_anchor(most_steps)
        image = self._table[-self._n :, : self._width]
        goals = np.concatenate([image, -image])
        if cut:
            self._tabulate(0, cut)
        trusted = (strips[z.HIGH] < INF) & (strips[z.SAMPLE] <= counts[z.SETTLED if self._doubted else z.SAMPLES])
        zonotope = self._stages, self._ends, self._generators, strips, counts, self._warm_start
        history = History(*zonotope, self._table, self._hull, goals, self._spans, trusted, self._certify)
        with np.errstate(all="ignore"):
            move_anchor(history, cut, self._kept_strips, counts[z.SAMPLES] - self._doubted)
        counts[z.SINCE_REDUCTION] = 0

    def _wanted_steps(self) -> int:
        """The carried strips stand in well for the faint end of the lookback, and each step kept slows the solver.

        A lookback that fills the horizon may be longer than that, so the horizon grows while the bases stay small.
        While the bounds lean heavily on its first step, a horizon that is still cheap is kept whole.
        """
        if not self._ends[self._now]:  # no disturbance
            return self._least_steps
        lookback, support = self._counts.item(z.LOOKBACK), self._hull.bases[:, ACTIVE, LENGTH].mean()
        if support < 14 and self._width < 128 and self._hull.queries[:, q.ANCHORED].mean() > 0.3:
            return max(self._now, self._least_steps)
        grows = lookback > 0.9 * self._now and support < (1.5 if self._n <= _SMALL else 3.5) * self._n
        return max(int((0.85 if grows else 0.6) * lookback) - 8, min(int(0.5 * lookback), 12), self._least_steps)

    def _next_anchor(self, most_steps: int) -> int:
        """So many steps back, or later if room is needed for generators, or for strips that matter."""
        ends = self._ends[: self._now + 1]
        spare = max(self._room, len(self._generators) // 8)
        busy = self._strips[z.TIME, : self._count][self._strips[z.SLACK, : self._count] < IDLE / self._n]
        return max(
            self._now - min(most_steps, len(self._stages) - _LATEST - 1),
            int(np.searchsorted(ends, ends[-1] + spare - len(self._generators))),
            int(busy[: -(2 * self._kept_strips[1] // 3)].max(initial=0)),
        )
