"""`point: "kalman"`: Kalman's estimate, kept inside the guaranteed bounds."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from filters.gaussian.options import KalmanOptions
from filters.guaranteed.method import Guaranteed, wrap
from filters.method import Method
from filters.problem import Noise, Problem
from filters.rows import ANOMALY, ESTIMATE, RESET, STATUS, Array, Y

_WIDEST = 1e100  # of a prior that tells Kalman's filter anything


class KalmanPoint(Method):
    """Kalman's filter never sees a sample that the set has flagged, and drops its past when the set does."""

    has_conflicts = True

    def __init__(self, problem: Problem, bounds: Guaranteed) -> None:
        self._problem, self._bounds = problem, bounds
        self._kalman = _kalman(problem)
        self._blank = _kalman(bounds.without_prior).state
        self.state = bounds.state | {f"kalman.{name}": array for name, array in self._kalman.state.items()}

    def run(self, rows: Array, out: Array) -> None:
        self._bounds.run(rows, out)
        n, period = self._problem.n, self._problem.period
        rows, points = self._screened(rows, out), np.empty((len(rows), ESTIMATE + 4 * n))
        start = 0
        for stop in np.flatnonzero(out[:, STATUS] == RESET).tolist():
            self._kalman.run(rows[start:stop], points[start:stop])
            self._kalman.load(self._blank)
            start = stop
        self._kalman.run(rows[start:], points[start:])
        centre, lower, upper = (out[:, ESTIMATE + i * n : ESTIMATE + (i + 1) * n] for i in range(3))
        point = points[:, ESTIMATE : ESTIMATE + n]
        if period:
            point = point - np.rint(np.nan_to_num(point - centre) / period) * period
        centre[:] = np.where(np.isfinite(point), np.minimum(np.maximum(point, lower), upper), centre)
        if period:
            wrap(out, n, period)

    def details(self) -> dict[str, Any]:
        return self._bounds.details()

    def _screened(self, rows: Array, out: Array) -> Array:
        rows, at, sensor = rows.copy(), self._problem.columns, self._problem.sensor
        rows[out[:, ANOMALY] == 1, Y : at.std] = np.nan
        if sensor.cov is None:  # a sample's own bound then stands for its std
            std = rows[:, at.std : at.lower]
            std[:] = np.where(np.isnan(std), _uniform_std(rows[:, at.lower : at.upper], rows[:, at.upper : at.u]), std)
        return rows


def _kalman(problem: Problem) -> Method:
    """Noise that has bounds alone is taken as uniform. In continuous time they give no density: that is learned."""
    disturbance = _as_uniform(problem.disturbance) if problem.disturbance.bounded else problem.disturbance
    if problem.system.continuous and problem.disturbance.cov is None and (disturbance.lower < disturbance.upper).any():
        disturbance = replace(disturbance, cov=None)
    sensor, prior = _as_uniform(problem.sensor), _as_uniform(problem.prior)
    return KalmanOptions(type="kalman").build(replace(problem, sensor=sensor, disturbance=disturbance, prior=prior))


def _uniform_std(lower: Array, upper: Array) -> Array:
    return np.minimum(0.5 * upper - 0.5 * lower, _WIDEST) / math.sqrt(3)


def _as_uniform(noise: Noise) -> Noise:
    if noise.cov is not None:
        return noise
    known = np.isfinite(noise.lower) & np.isfinite(noise.upper)
    lower, upper = np.where(known, noise.lower, 0.0), np.where(known, noise.upper, 0.0)
    variances = np.where(known, _uniform_std(lower, upper) ** 2, np.inf)
    return replace(noise, mean=0.5 * lower + 0.5 * upper, cov=np.diag(variances))
