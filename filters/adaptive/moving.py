"""The methods for any model. Each has a Kalman filter at its side."""

from dataclasses import replace
from typing import Any

import numpy as np

from filters.adaptive import kernels
from filters.adaptive.doubt import Doubt
from filters.adaptive.method import Adaptive, error_means, possible_means, widen
from filters.guaranteed.algebra import product
from filters.guaranteed.companion import Companion, companion_for
from filters.guaranteed.method import without_prior
from filters.guaranteed.steps import bounds_at
from filters.method import Method
from filters.model.noise import Noise
from filters.model.problem import Problem
from filters.numerics.rounding import HUGE
from filters.rows import ANOMALY, CONFIDENCE, ESTIMATE, GUARANTEED, HEURISTIC, RESET, STATUS, WORTH, Array
from filters.snapshot import SavedMethod, misfit


class KalmanCut(Adaptive):
    """Kalman's interval at each step, with the noise learned unless it is given."""

    name = "kalman-cut"
    version = 2
    worth = CONFIDENCE

    def __init__(self, problem: Problem, plain: Method) -> None:
        super().__init__(problem, plain)
        errors = error_means(problem)
        drifts = possible_means(problem.disturbance, problem.setup.disturbance)
        in_doubt = (errors[0] != errors[1]).any() or (drifts[0] != drifts[1]).any()
        self._time_error = (problem.setup.time_error or 0.0) if problem.system.continuous else 0.0
        # Times that jitter add to the noise, the more the faster the state moves, and no given std tells of that.
        sensor = replace(problem.sensor, cov=None) if self._time_error and problem.system.A.any() else problem.sensor
        blank = without_prior(problem)
        blanks = [
            replace(
                blank, sensor=replace(sensor, mean=errors[i]), disturbance=replace(blank.disturbance, mean=drifts[i])
            )
            for i in range(1 + int(in_doubt))
        ]
        self._companions = [companion_for(it, it, learn_disturbance=True) for it in blanks]
        for name, companion in zip(("kalman", "unbiased"), self._companions, strict=False):
            self.parts[name] = companion.kalman
        self._doubt = Doubt(problem, errors)
        self.state["doubt"] = self._doubt.state

    def migrate(self, saved: SavedMethod) -> None:
        """Version 1 had nothing but its parts."""
        if saved.parts.keys() != self.parts.keys():
            raise misfit(self.name)
        for name, part in self.parts.items():
            part.restore(saved.parts[name])

    def details(self) -> dict[str, Any]:
        learned = self._companions[0].kalman.details()
        return super().details() | {key: learned[key] for key in ("sensor_std", "disturbance_std") if key in learned}

    def _narrow(self, rows: Array, plain: Array) -> Array:
        own = self._companions[0].run(rows, plain)
        for companion in self._companions[1:]:
            kernels.enclose(own, companion.run(rows, plain), self._problem.system.periods)
        self._doubt.widen(rows, plain, own)
        if self._time_error:  # times that are all late alike never show, and shift each state by its motion
            widen(own, self._time_error * self._speeds(own))
        return own

    def _speeds(self, own: Array) -> Array:
        """|A| |x| + |G| |w|, within these bounds."""
        system, w, n = self._problem.system, self._problem.disturbance, self._problem.n
        lower, upper = bounds_at(n)
        sizes = np.fmin(np.maximum(-own[:, lower : lower + n], own[:, upper : upper + n]), HUGE)
        pushes = np.maximum(-w.lower, w.upper) if w.bounded else np.abs(w.mean)
        return product(sizes, np.abs(system.A).T) + product(pushes[None], np.abs(system.G).T)


class Residual(Adaptive):
    """Khadanovich and Shiryaev's second guaranteed filter, whose error limits come from Kalman's residuals."""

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
        self._companion = _companion(problem, sensor, disturbance, _gaussian_prior(problem.prior))
        self.parts |= {"kalman": self._companion.kalman, "narrow": narrow}
        self._moments = self.state["moments"] = np.zeros((m, kernels.MOMENTS))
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
            kernels.limit_errors(narrowed[0], C, estimate, spreads, self._moments, self._latest, self._period)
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


def _companion(problem: Problem, sensor: Noise, disturbance: Noise, prior: Noise) -> Companion:
    blank = replace(without_prior(problem), sensor=sensor, disturbance=disturbance)
    return Companion(replace(blank, prior=prior), blank, learn_disturbance=True)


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
