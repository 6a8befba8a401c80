"""A Kalman filter at the side of a guaranteed one."""

from itertools import pairwise

import numpy as np

from filters.gaussian.options import KalmanOptions
from filters.guaranteed.tables import lags_of
from filters.model.problem import Problem
from filters.rows import ANOMALY, ESTIMATE, RESET, SPIKE, STATUS, Array, Y


class Companion:
    """Never sees a sample that the set has flagged or left out, and drops its past when the set does."""

    def __init__(self, problem: Problem, after_reset: Problem, learn_disturbance: bool = False) -> None:
        options = KalmanOptions(type="kalman")
        self._n, self._m, self._lags = problem.n, problem.m, lags_of(problem)
        self.kalman = options.build(problem, learn_disturbance)
        self._blank = options.build(after_reset, learn_disturbance)

    def forget(self) -> None:
        """Start again, without the prior."""
        self.kalman.load(self._blank)

    def run(self, rows: Array, plain: Array) -> Array:
        """Kalman's rows out, given those of the guaranteed filter."""
        out, status = np.empty((len(rows), ESTIMATE + 4 * self._n)), plain[:, STATUS]
        if not self._lags and (status.item() if len(rows) == 1 else status.max()) < SPIKE:
            self.kalman.run(rows, out)
            return out
        rows = rows.copy()
        rows[plain[:, ANOMALY] != 0, Y : Y + self._m] = np.nan
        for start, stop in pairwise(sorted({0, *np.flatnonzero(status == RESET).tolist(), len(rows)})):
            if status[start] == RESET:
                self.forget()
            self.kalman.run(rows[start:stop], out[start:stop])
        return out
