"""A horizon whose bounds survive faulty samples.

A certified bound rests on a few samples. Either none of them is faulty and it holds, or one is, and then a bound
found without that one is needed. The worst bound in this tree of suspicions holds for every allowed set of faults.
A sample is only doubted for a while. Its strips are then widened to cover the case that it was faulty, and settled.
"""

import numpy as np

from filters.guaranteed.allowance import Allowance, Suspects
from filters.guaranteed.lp import queries as q
from filters.guaranteed.lp import zonotope as z
from filters.guaranteed.lp.certificate import shrink_hull
from filters.guaranteed.lp.horizon import Horizon
from filters.guaranteed.lp.queries import Batch
from filters.guaranteed.record import FAULTY, MARKS
from filters.numerics.rounding import FLOOR, INF, PAD
from filters.rows import Array


class TolerantHorizon(Horizon):
    _trusts_samples = False

    def __init__(self, n: int, m: int, generators: int, allowance: Allowance) -> None:
        self._allowance = allowance
        self._doubt = min(allowance.window, max(32, 4 * allowance.faults), max(1024 // max(m, 1), allowance.faults + 2))
        super().__init__(n, m, generators, self._doubt * (2 if allowance.faults == 1 else 1))
        self.layout = [*self.layout, ("proved", float, (allowance.faults,))]  # the latest faulty samples, or 0

    def _bound_hull(self, step: Array) -> float:
        hull, sample = self._hull, self._counts.item(z.SAMPLES)
        proved = self.memory["proved"]
        if proved[-1] and 0 < sample - proved[-1] <= self._allowance.lags:  # the fault that is known explains it
            step[MARKS, FAULTY] = 0.0
            self._drop((sample,))
        empty = self._solve(hull)
        if proved[-1] != sample and (step[MARKS, FAULTY] or (empty and self._cannot_be_healthy(sample))):
            step[MARKS, FAULTY], proved[:] = 1.0, [*proved[1:], sample]
            if self._drop(self._allowance.entering(sample)):
                self._solve(hull)
        queries = hull.queries.copy()
        queries[:, q.BOUND], queries[:, q.EMPTY] = self._worst(hull, self._proved()), 0.0
        if (queries[:, q.BOUND] == -INF).any():
            return -1.0
        shrunk = shrink_hull(step, self.box, self._stages[self._now], queries)
        hull.queries[:, q.SCALE] = queries[:, q.SCALE]
        return shrunk

    def _finish(self, hull: Batch) -> None:
        samples, due = self._strips[z.SAMPLE, : self._count], self._counts[z.SAMPLES] - self._doubt + 1
        for sample in sorted(set(samples[(samples > self._counts[z.SETTLED]) & (samples <= due)].tolist())):
            self._settle(sample)
            self._counts[z.SETTLED] = sample
        super()._finish(hull)

    def _drop(self, samples: tuple[float, ...]) -> bool:
        """Open the strips of these samples for good. Says whether there were any."""
        own = np.flatnonzero(np.isin(self._strips[z.SAMPLE, : self._count], samples))
        self._strips[: z.RAW_HIGH + 1, own] = [[-INF], [INF], [-INF], [INF]]
        return bool(len(own))

    def _proved(self) -> Suspects:
        oldest = max(self._counts[z.SETTLED] - self._allowance.window, 0)
        return tuple(self._allowance.entering(sample) for sample in self.memory["proved"].tolist() if sample > oldest)

    def _cannot_be_healthy(self, sample: float) -> bool:
        hull = self._hull
        query = np.flatnonzero(hull.queries[:, q.BOUND] == -INF)[-1:]
        if not len(query) or not self._count or self._strips[z.SAMPLE, self._count - 1] != sample:
            return False
        root = Batch(hull.queries[query], hull.limits, hull.bases[query], hull.multipliers[query], hull.points[query])
        return bool(self._worst(root, self._proved(), self._allowance.entering(sample))[0] == -INF)

    def _worst(self, batch: Batch, suspects: Suspects, healthy: tuple[float, ...] = ()) -> Array:
        """For each query of a solved batch, the greatest bound over all further faults."""
        samples = self._strips[z.SAMPLE, : self._count]
        doubted = samples > self._counts[z.SETTLED]
        worst = batch.queries[:, q.BOUND].copy()
        roots, cases = np.arange(len(batch.queries)), [suspects] * len(batch.queries)
        while True:
            used = batch.multipliers[:, : self._count] != 0
            self._strips[z.SLACK, : self._count][used.any(axis=0)] = 0.0
            used &= doubted & (worst[roots] < INF)[:, None]
            children = [
                (query, child)
                for query, case in enumerate(cases)
                for child in self._allowance.branches(case, samples[used[query]].tolist(), healthy)
            ]
            if not children:
                return worst
            parents, cases = np.array([query for query, _ in children]), [child for _, child in children]
            limits = batch.limits[parents % len(batch.limits)]
            for own, case in zip(limits, cases, strict=True):
                dropped = np.flatnonzero(self._allowance.spoiled(samples, case[-1]))
                own[0, dropped], own[1, dropped] = -INF, INF
            batch, roots = self._batch(batch.queries[parents], limits, batch.bases[parents]), roots[parents]
            self._solve(batch)
            np.maximum.at(worst, roots, batch.queries[:, q.BOUND])

    def _settle(self, sample: float) -> None:
        """Widen the strips of a sample to all that the other samples allow if it was faulty."""
        strips, suspects = self._strips, (*self._proved(), self._allowance.entering(sample))
        own = np.flatnonzero((strips[z.SAMPLE] == sample) & (strips[z.HIGH] < INF))
        if not len(own) or not self._allowance.permits(suspects):
            return
        limits = strips[None, : z.HIGH + 1].copy()
        if self._allowance.faults == 1:  # then its neighbours were healthy
            near = strips[z.SAMPLE] > sample - self._allowance.window + self._allowance.lags
            limits[0][:, near] = strips[z.RAW_LOW : z.RAW_HIGH + 1, near]
        spoiled = np.flatnonzero(self._allowance.spoiled(strips[z.SAMPLE, : self._count], suspects[-1]))
        limits[0, 0, spoiled], limits[0, 1, spoiled] = -INF, INF
        queries = q.both_ways(own)
        queries[:, q.SCALE] = np.tile(strips[z.UNIT_SIZE, own], 2)
        batch = self._batch(queries, limits, np.zeros((len(queries), *self._hull.bases.shape[1:]), np.int32))
        self._solve(batch)
        radii = self._stages[strips[z.TIME, own].astype(int), z.RADIUS]
        reach = (np.abs(strips[z.NORMAL :, own].T) * radii).sum(axis=1) * PAD + FLOOR
        highs, lows = np.minimum(self._worst(batch, suspects).reshape(2, -1), reach)
        strips[z.LOW, own] = np.minimum(strips[z.LOW, own], -lows)
        strips[z.HIGH, own] = np.maximum(strips[z.HIGH, own], highs)
