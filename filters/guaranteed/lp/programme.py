"""A constrained zonotope as a linear programme: the solver proposes, and the certificate proves."""

import numpy as np

from filters.guaranteed.algebra import applied
from filters.guaranteed.lp import queries as q
from filters.guaranteed.lp import simplex
from filters.guaranteed.lp import zonotope as z
from filters.guaranteed.lp.basis import Basis
from filters.guaranteed.lp.certificate import SUMS, certify
from filters.guaranteed.lp.queries import Batch
from filters.numerics.rounding import INF
from filters.numerics.vectors import WIDTH, aligned_zeros
from filters.rows import Array, Indices

TRIES = 4
MOST_GROWTH = 1e7  # of the table over the hull, before the solver would run out of digits
SHRUNK = 30  # the solver's tolerances follow the hull, so it runs again if that has shrunk by this much


class Programme:
    """A subclass keeps the zonotope, and a point for the solver to start from."""

    _stages: Array
    _ends: Indices
    _generators: Array
    _strips: Array
    _warm_start: Array

    def __init__(self, n: int, width: int, strips: int, active: int) -> None:
        """With room for so many columns, strips, and rows in a basis."""
        self._table, self._columns = aligned_zeros(strips + 2 * n, width), aligned_zeros(width, strips)
        self._width, self._now, self._count = 0, 0, 0
        self._inverse, self._sums = aligned_zeros(active, active), aligned_zeros(SUMS + n, 2 * WIDTH)
        self._work = aligned_zeros(simplex.WORK_ROWS, max(width + active + WIDTH, strips))

    def _batch(self, queries: Array, limits: Array, bases: Basis) -> Batch:
        points = aligned_zeros(len(queries) + 1, sum(self._columns.shape))
        return Batch(queries, limits, bases, np.zeros((len(queries), len(self._table))), points)

    def _tabulate(self, start: int, stop: int) -> None:
        zonotope = self._stages, self._ends, self._generators, self._strips
        self._width = z.tabulate(*zonotope, self._count, start, stop, self._table, self._columns)

    def _solve(self, batch: Batch) -> bool:
        """Give each query its bound: -inf where the strips are proved to leave nothing. Says whether any is EMPTY."""
        strips, count, queries = self._strips, self._count, batch.queries
        for _ in range(TRIES):
            empty = simplex.solve(
                self._table, self._columns, strips, count, self._width, self._warm_start,
                queries, batch.limits, batch.bases, batch.multipliers, batch.points, self._inverse, self._work,
            )  # fmt: skip
            self._certify(strips, count, self._now, queries, batch.limits, batch.multipliers)
            if not empty:
                return False
            unproved = (queries[:, q.EMPTY] > 0) & (queries[:, q.BOUND] >= 0)
            if not unproved.any():
                break
            self._blur(batch.multipliers[unproved, :count], queries[unproved, q.BOUND_REMAINDER])
        found = queries[:, q.BOUND]
        found[:] = np.where(queries[:, q.EMPTY] > 0, np.where(found < 0, -INF, INF), found)
        return True

    def _certify(self, strips: Array, count: int, now: int, queries: Array, limits: Array, multipliers: Array) -> None:
        certify(
            self._stages, self._ends, self._generators, strips, count, now, queries, limits, multipliers, self._sums
        )

    def _blur(self, multipliers: Array, remainders: Array) -> None:
        """The solver knows no remainders. Where only they reconcile some strips, it gets those that much wider."""
        sizes, blur = self._strips[z.UNIT_SIZE, : self._count], self._strips[z.BLUR, : self._count]
        with np.errstate(all="ignore"):
            shares = 2 * remainders / applied(np.abs(multipliers), sizes)
            wider = np.where(multipliers != 0, np.nan_to_num(shares, posinf=0.0)[:, None] * sizes, 0.0)
            blur += np.minimum(wider.max(axis=0), 1e6 * sizes)
