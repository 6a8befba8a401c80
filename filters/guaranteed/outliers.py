"""A window whose bounds survive faulty samples.

A certified bound rests on a few samples. Either none of them is faulty and it holds, or one is, and then a bound
found without that one is needed. The worst bound in this tree of suspicions holds for every allowed set of faults.
A sample is only doubted for a while. Its rows are then widened to cover the case that it was faulty, and settled.
"""

from dataclasses import dataclass

import numpy as np

from filters.guaranteed import past as p
from filters.guaranteed.record import LOWER
from filters.guaranteed.simplex import Batch
from filters.guaranteed.window import Window
from filters.numerics.rounding import FLOOR, INF, PAD
from filters.rows import Array

Suspects = tuple[tuple[float, ...], ...]  # groups of sample numbers, in order; each group holds at least one fault

_MOST_LEAVES = 32


@dataclass(frozen=True)
class Allowance:
    """At most `faults` of any `window` consecutive samples are faulty."""

    faults: int
    window: int

    def permits(self, suspects: Suspects) -> bool:
        return len(suspects) <= self.faults or all(
            sum(first <= group[0] and group[-1] < first + self.window for group in suspects) <= self.faults
            for first, *_ in suspects
        )

    def branches(self, suspects: Suspects, used: list[float]) -> list[Suspects]:
        """Cases that cover every way in which one of the `used` samples is faulty too."""
        possible = [sample for sample in sorted(set(used)) if self.permits((*suspects, (sample,)))]
        count = min(len(possible), int(_MOST_LEAVES ** (1 / self.faults) + 1e-9))
        ends = [len(possible) * (i + 1) // count for i in range(count)]
        return [(*suspects, tuple(possible[first:last])) for first, last in zip([0, *ends], ends, strict=False)]


class TolerantWindow(Window):
    _trusts_samples = False

    def __init__(self, n: int, m: int, generators: int, allowance: Allowance) -> None:
        self._allowance = allowance
        self._doubt = min(allowance.window, max(32, 4 * allowance.faults), max(1024 // max(m, 1), allowance.faults + 2))
        super().__init__(n, m, generators, self._doubt * (2 if allowance.faults == 1 else 1))
        self.shapes = [*self.shapes, (allowance.faults,)]  # the latest samples that were proved faulty, or 0

    def _bound_hull(self, step: Array) -> float:
        hull, sample = self._hull, self._counts.item(p.SAMPLES)
        if self._solve(hull) and not step[LOWER, self._n] and self._cannot_be_healthy(sample):
            step[LOWER, self._n] = 1.0
            own = self._rows[p.SAMPLE] == sample
            self._rows[: p.RAW_HIGH + 1, own] = [[-INF], [INF], [-INF], [INF]]
            self._solve(hull)
        proved = self._parts[-1]
        if step[LOWER, self._n] and proved[-1] != sample:
            proved[:] = [*proved[1:], sample]
        lanes = hull.lanes.copy()
        lanes[:, p.BOUND], lanes[:, p.EMPTY] = self._worst(hull, self._proved()), 0.0
        if (lanes[:, p.BOUND] == -INF).any():
            return -1.0
        shrunk = p.absorb(step, self.box, self._past[self._now], lanes)
        hull.lanes[:, p.SCALE] = lanes[:, p.SCALE]
        return shrunk

    def _finish(self, hull: Batch) -> None:
        samples, due = self._rows[p.SAMPLE, : self._count], self._counts[p.SAMPLES] - self._doubt + 1
        for sample in sorted(set(samples[(samples > self._counts[p.SETTLED]) & (samples <= due)].tolist())):
            self._settle(sample)
            self._counts[p.SETTLED] = sample
        super()._finish(hull)

    def _proved(self) -> Suspects:
        horizon = max(self._counts[p.SETTLED] - self._allowance.window, 0)
        return tuple((sample,) for sample in self._parts[-1].tolist() if sample > horizon)

    def _cannot_be_healthy(self, sample: float) -> bool:
        hull = self._hull
        lane = np.flatnonzero(hull.lanes[:, p.BOUND] == -INF)[-1:]
        if not len(lane) or not self._count or self._rows[p.SAMPLE, self._count - 1] != sample:
            return False
        root = Batch(hull.lanes[lane], hull.limits, hull.bases[lane], hull.multipliers[lane], hull.points[lane])
        return bool(self._worst(root, self._proved(), healthy=sample)[0] == -INF)

    def _worst(self, batch: Batch, suspects: Suspects, healthy: float = 0.0) -> Array:
        """For each lane of a solved batch, the greatest bound over all further faults."""
        samples = self._rows[p.SAMPLE, : self._count]
        doubted = (samples > self._counts[p.SETTLED]) & (samples != healthy)
        worst, roots, cases = batch.lanes[:, p.BOUND].copy(), np.arange(len(batch.lanes)), [suspects] * len(batch.lanes)
        while True:
            used = batch.multipliers[:, : self._count] != 0
            self._rows[p.SLACK, : self._count][used.any(axis=0)] = 0.0
            used &= doubted & (worst[roots] < INF)[:, None]
            children = [
                (lane, child)
                for lane, case in enumerate(cases)
                for child in self._allowance.branches(case, samples[used[lane]].tolist())
            ]
            if not children:
                return worst
            parents, cases = np.array([lane for lane, _ in children]), [child for _, child in children]
            limits = batch.limits[parents % len(batch.limits)]
            for own, case in zip(limits, cases, strict=True):
                dropped = np.flatnonzero(sum(samples == sample for sample in case[-1]))
                own[0, dropped], own[1, dropped] = -INF, INF
            batch, roots = self._batch(batch.lanes[parents], limits, batch.bases[parents]), roots[parents]
            self._solve(batch)
            np.maximum.at(worst, roots, batch.lanes[:, p.BOUND])

    def _settle(self, sample: float) -> None:
        """Widen the rows of a sample to all that the other samples allow if it was faulty."""
        rows, suspects = self._rows, (*self._proved(), (sample,))
        own = np.flatnonzero((rows[p.SAMPLE] == sample) & (rows[p.HIGH] < INF))
        if not len(own) or not self._allowance.permits(suspects):
            return
        limits = rows[None, : p.HIGH + 1].copy()
        if self._allowance.faults == 1:  # then its neighbours were healthy
            near = rows[p.SAMPLE] > sample - self._allowance.window
            limits[0][:, near] = rows[p.RAW_LOW : p.RAW_HIGH + 1, near]
        limits[0, 0, own], limits[0, 1, own] = -INF, INF
        lanes = np.zeros((2 * len(own), p.LANE_FIELDS))
        lanes[:, p.SOURCE], lanes[:, p.SIGN] = np.repeat(own, 2), [1.0, -1.0] * len(own)
        lanes[:, p.SCALE], lanes[:, p.PATIENCE] = np.repeat(rows[p.UNIT_SIZE, own], 2), INF
        batch = self._batch(lanes, limits, np.zeros((len(lanes), *self._hull.bases.shape[1:]), np.int32))
        self._solve(batch)
        radii = self._past[rows[p.TIME, own].astype(int), p.RADIUS]
        reach = (np.abs(rows[p.NORMAL :, own].T) * radii).sum(axis=1) * PAD + FLOOR
        highs, lows = np.minimum(self._worst(batch, suspects).reshape(-1, 2).T, reach)
        rows[p.LOW, own], rows[p.HIGH, own] = np.minimum(rows[p.LOW, own], -lows), np.maximum(rows[p.HIGH, own], highs)
