"""Khadanovich and Shiryaev's second guaranteed filter, whose error limits come from Kalman's residuals."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from filters.adaptive.means import error_means, possible_means
from filters.adaptive.method import Adaptive, turns_in
from filters.adaptive.moments import COUNT, MEAN, MOMENTS, ROUNDING, SQUARES, observe
from filters.guaranteed.algebra import product
from filters.guaranteed.companion import Companion
from filters.guaranteed.tables import without_prior
from filters.method import Method
from filters.model.noise import Noise
from filters.model.problem import Problem
from filters.numerics.jit import bare_kernel, bare_routine
from filters.rows import ANOMALY, ESTIMATE, GUARANTEED, HEURISTIC, RESET, STATUS, WORTH, Array, Y

_FIRST_RESIDUALS = 10


class Residual(Adaptive):
    name = "residual"
    worth = HEURISTIC

    def __init__(self, problem: Problem, plain: Method, narrow: Method, minimax: bool, window: int | None) -> None:
        super().__init__(problem, plain)
        setup, m = problem.setup, problem.m
        self._second, self._minimax = narrow, minimax
        sensor = _three_sigma(problem.sensor, error_means(problem)[0])
        disturbance = replace(problem.disturbance, mean=possible_means(problem.disturbance, setup.disturbance)[0])
        if not problem.system.continuous:  # a limit at every instant says nothing of a density, so that is learned
            disturbance = _three_sigma(disturbance, disturbance.mean)
        blank = replace(without_prior(problem), sensor=sensor, disturbance=disturbance)
        self._companion = Companion(replace(blank, prior=_gaussian_prior(problem.prior)), blank, learn_disturbance=True)
        self.parts |= {"kalman": self._companion.kalman, "narrow": narrow}
        self._moments = self.state["moments"] = np.zeros((m, MOMENTS))
        self._latest = self.state["residuals"] = np.zeros((m, 0 if minimax else window or 0))
        self._limits = self.state["limits"] = np.array([problem.sensor.lower, problem.sensor.upper])

    def run(self, rows: Array, out: Array) -> None:
        for k in range(len(rows)):  # a restart needs the plain set of that very step
            super().run(rows[k : k + 1], out[k : k + 1])

    def details(self) -> dict[str, Any]:
        narrow = {f"adaptive_{key}": value for key, value in self._second.details().items()}
        return super().details() | narrow | {"error_limits": self._limits.T.tolist()}

    def after_clock_jump(self, earlier: Method | None) -> None:
        super().after_clock_jump(earlier)
        self._companion.forget()

    def _narrow(self, rows: Array, plain: Array) -> Array:
        if plain.item(STATUS) == RESET:
            self._moments[:] = 0.0
        narrowed, own = self._narrowed(rows, plain), np.empty_like(plain)
        if plain.item(WORTH) == GUARANTEED and plain.item(STATUS) != RESET:
            self._second.run(narrowed, own)
            if own.item(WORTH) == GUARANTEED:
                return own
        self._second.load(self._plain)
        return plain

    def _narrowed(self, rows: Array, plain: Array) -> Array:
        """The row, with narrower limits on its errors."""
        problem, at = self._problem, self._problem.columns
        kalman, narrowed = self._companion.run(rows, plain)[0], rows.copy()
        C = rows[0, at.C : at.A].reshape(problem.m, -1) if rows.shape[1] > at.C else problem.system.C
        C = np.ascontiguousarray(C)
        spreads = self._spreads(C, kalman[-problem.n :]) if self._minimax else np.empty(0)
        if plain.item(ANOMALY) == 0:
            estimate = kalman[ESTIMATE : ESTIMATE + problem.n]
            _limit_errors(narrowed[0], C, estimate, spreads, self._moments, self._latest, self._period)
        self._limits[:] = narrowed[0, at.lower : at.u].reshape(2, -1)
        return narrowed

    def _spreads(self, C: Array, std: Array) -> Array:
        """sqrt(diag(C P Cᵀ)). NaN or infinite where it is not known."""
        used = C != 0
        with np.errstate(all="ignore"):
            if np.count_nonzero(used) == np.count_nonzero(used.any(axis=1)):  # each channel measures one state
                terms = np.where(used, np.abs(C) * std, 0.0)
                return np.asarray(terms.sum(axis=1))
            cov = self._companion.kalman.covariance()
            variances = (product(C, np.nan_to_num(cov)) * C).sum(axis=1)
            return np.where(used @ np.isnan(np.diag(cov)), np.nan, np.sqrt(variances))


def _three_sigma(noise: Noise, mean: Array) -> Noise:
    if noise.cov is not None or not noise.bounded:
        return replace(noise, mean=mean)
    return replace(noise, mean=mean, cov=np.diag(((noise.upper - noise.lower) / 6) ** 2))


def _gaussian_prior(prior: Noise) -> Noise:
    """Each state's given variance, or else its limits as ±3σ."""
    limited = np.isfinite(prior.upper - prior.lower)
    lower, upper = np.where(limited, prior.lower, 0.0), np.where(limited, prior.upper, 0.0)
    given = np.full(len(limited), np.inf) if prior.cov is None else np.diag(prior.cov)
    from_limits = limited & np.isinf(given)
    mean = np.where(from_limits, (lower + upper) / 2, prior.mean)
    return replace(prior, mean=mean, cov=np.diag(np.where(from_limits, ((upper - lower) / 6) ** 2, given)))


@bare_kernel
def _limit_errors(
    row: Array, C: Array, estimate: Array, spreads: Array, moments: Array, latest: Array, period: float
) -> None:
    """Narrow the row's limits by Kalman's residuals: around each within its `spreads`, or else by their moments.

    The published minimax rule also cuts with y − C X. The set's own update does just that.
    """
    m = len(C)
    for i in range(m):
        residual = row[Y + i]
        for j in range(len(estimate)):
            residual -= C[i, j] * estimate[j] if C[i, j] else 0.0
        if not abs(residual) < math.inf:
            continue
        residual -= turns_in(residual, period)
        if len(spreads):
            middle, reach = residual, 3 * spreads[i]
        else:
            middle, reach = _usual_residuals(moments[i], latest[i], residual)
        lower, upper = Y + 2 * m + i, Y + 3 * m + i
        # Residuals that differ by rounding alone come from a stuck reading, and say nothing of its error.
        if reach > 1000 * ROUNDING * abs(row[Y + i]) and middle - reach < row[upper] and row[lower] < middle + reach:
            row[lower], row[upper] = max(row[lower], middle - reach), min(row[upper], middle + reach)


@bare_routine
def _usual_residuals(seen: Array, latest: Array, residual: float) -> tuple[float, float]:
    """μ of the earlier residuals, and 2σ, 3σ or no limit by how far this one lies from it. Then counts this one in."""
    count, mean, squares = int(seen[COUNT]), seen[MEAN], seen[SQUARES]
    needed = _FIRST_RESIDUALS
    if len(latest):
        slot, count, needed = count % len(latest), min(count, len(latest)), min(needed, len(latest))
        mean = squares = 0.0
        for j in range(count):
            mean += latest[j] / count
        for j in range(count):
            squares += (latest[j] - mean) * (latest[j] - mean)
        latest[slot] = residual
    observe(seen, residual)
    std = math.sqrt(squares / (count - 1)) if count >= needed else math.nan
    distance = abs(residual - mean)
    return mean, 2 * std if distance <= std else 3 * std if distance <= 2 * std else math.inf
