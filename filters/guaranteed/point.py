"""`point: "kalman"`: Kalman's estimate, kept inside the guaranteed bounds."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from filters.guaranteed.companion import companion_for
from filters.guaranteed.method import Guaranteed
from filters.guaranteed.report import nearest_turn, parts_of, wrap
from filters.guaranteed.tables import without_prior
from filters.method import Method
from filters.model.noise import Noise
from filters.model.problem import Problem
from filters.rows import Array

_WIDEST = 1e100  # of a prior that tells Kalman's filter anything


class KalmanPoint(Method):
    name = "kalman-point"
    has_conflicts = True

    def __init__(self, problem: Problem, bounds: Guaranteed) -> None:
        self._problem, self._bounds = problem, bounds
        self._companion = companion_for(_as_gaussian(problem), _as_gaussian(without_prior(problem)))
        self.state = {}
        self.parts = {"guaranteed": bounds, "kalman": self._companion.kalman}

    def run(self, rows: Array, out: Array) -> None:
        self._bounds.run(rows, out)
        n, periods = self._problem.n, self._problem.system.periods
        centre, lower, upper = parts_of(out, n)
        point = parts_of(self._companion.run(self._with_stds(rows), out), n)[0]
        if periodic := periods.any():
            point = nearest_turn(point, centre, periods)
        centre[:] = np.where(np.isfinite(point), np.minimum(np.maximum(point, lower), upper), centre)
        if periodic:
            wrap(out, periods)

    def details(self) -> dict[str, Any]:
        return self._bounds.details()

    def after_clock_jump(self, earlier: Method | None) -> None:
        super().after_clock_jump(earlier)
        self._companion.forget()

    def _with_stds(self, rows: Array) -> Array:
        """Where no std is configured, a sample's own bound stands for it."""
        if self._problem.sensor.cov is not None:
            return rows
        rows, at = rows.copy(), self._problem.columns
        std = rows[:, at.std : at.lower]
        std[:] = np.where(np.isnan(std), _uniform_std(rows[:, at.lower : at.upper], rows[:, at.upper : at.u]), std)
        return rows


def _as_gaussian(problem: Problem) -> Problem:
    """Noise that has bounds alone is taken as uniform. In continuous time they give no density: that is learned."""
    disturbance = _as_uniform(problem.disturbance) if problem.disturbance.bounded else problem.disturbance
    if problem.system.continuous and problem.disturbance.cov is None and (disturbance.lower < disturbance.upper).any():
        disturbance = replace(disturbance, cov=None)
    sensor, prior = _as_uniform(problem.sensor), _as_uniform(problem.prior)
    return replace(problem, sensor=sensor, disturbance=disturbance, prior=prior)


def _uniform_std(lower: Array, upper: Array) -> Array:
    return np.minimum(0.5 * upper - 0.5 * lower, _WIDEST) / math.sqrt(3)


def _as_uniform(noise: Noise) -> Noise:
    if noise.cov is not None:
        return noise
    known = np.isfinite(noise.lower) & np.isfinite(noise.upper)
    lower, upper = np.where(known, noise.lower, 0.0), np.where(known, noise.upper, 0.0)
    variances = np.where(known, _uniform_std(lower, upper) ** 2, np.inf)
    return replace(noise, mean=0.5 * lower + 0.5 * upper, cov=np.diag(variances))
