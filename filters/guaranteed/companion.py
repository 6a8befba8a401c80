"""A Kalman filter at the side of a guaranteed one."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from filters.errors import ConfigError
from filters.gaussian.options import KalmanOptions
from filters.guaranteed.report import nearest_turn, parts_of
from filters.guaranteed.tables import lags_of
from filters.method import Method
from filters.model.noise import Noise
from filters.model.problem import Problem
from filters.numerics.rounding import HUGE
from filters.rows import ANOMALY, DT, ESTIMATE, RESET, SPIKE, STATUS, Array, Y

_STRETCH = 256  # rows that the extended filter takes before its bounds are looked at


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


class _Waiting(Method):
    """A filter, and whether it waits for a box to start from."""

    name = "waiting"

    def __init__(self, inner: Method, waits: bool) -> None:
        self.inner, self.waits = inner, np.array(waits)
        self.state, self.parts = {"waits": self.waits}, {"kalman": inner}

    def run(self, rows: Array, out: Array) -> None:
        self.inner.run(rows, out)

    def details(self) -> dict[str, Any]:
        return self.inner.details()


class ExtendedCompanion:
    """The same for a nonlinear problem. A tangent needs a point, and a poor one can lead the extended filter astray.

    So it starts from the guaranteed bounds wherever it has no prior, and again whenever its own have left those.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        try:
            self.kalman = _Waiting(KalmanOptions(type="kalman").build(problem), False)
        except ConfigError:  # for want of a prior; any other error comes again
            self.kalman = _Waiting(self._within(np.zeros(problem.n), np.ones(problem.n)), True)

    def forget(self) -> None:
        self.kalman.waits[...] = True

    def run(self, rows: Array, plain: Array) -> Array:
        n, done = self._problem.n, 0
        out, rows = np.full((len(rows), ESTIMATE + 4 * n), np.nan), rows.copy()
        rows[plain[:, ANOMALY] != 0, Y : Y + self._problem.m] = np.nan
        (centre, low, high), (own, lower, upper) = parts_of(plain, n), parts_of(out, n)
        while done < len(rows):
            if self.kalman.waits:
                if (np.maximum(-low[done], high[done]) < HUGE).all():
                    self._start(rows[done : done + 1], low[done], high[done], out[done : done + 1])
                done += 1
                continue
            before, part = self.kalman.checkpoint(), slice(done, done + _STRETCH)
            self.kalman.run(rows[part], out[part])
            shift = nearest_turn(own[part], centre[part], self._problem.system.periods) - own[part]
            apart = (lower[part] + shift > high[part]) | (upper[part] + shift < low[part])
            lost = apart.any(axis=1) | (plain[part, STATUS] == RESET)
            good = int(lost.argmax()) if lost.any() else len(lost)
            if good < len(lost):  # as if it had never gone on, so that batches make no difference
                self.kalman.rewind(before)
                self.kalman.run(rows[done : done + good], out[done : done + good])
                out[done + good :], self.kalman.waits[...] = np.nan, True
            done += good
        return out

    def _start(self, row: Array, low: Array, high: Array, out: Array) -> None:
        """The bounds have taken this row's step and its sample already."""
        row[0, DT], row[0, Y : Y + self._problem.m] = 0.0, np.nan
        self.kalman.inner.load(self._within(low, high))
        self.kalman.run(row, out)
        self.kalman.waits[...] = False

    def _within(self, low: Array, high: Array) -> Method:
        uniform = Noise(0.5 * low + 0.5 * high, np.diag((high - low) ** 2 / 12), low, high)
        return KalmanOptions(type="kalman").build(replace(self._problem, prior=uniform))


def companion_for(
    problem: Problem, after_reset: Problem, learn_disturbance: bool = False
) -> Companion | ExtendedCompanion:
    return ExtendedCompanion(problem) if problem.nonlinear else Companion(problem, after_reset, learn_disturbance)
