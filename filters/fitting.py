"""Fits the noise of a model to a recorded series, by maximum likelihood."""

import copy
import itertools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from filters import frames
from filters.config import parse_config
from filters.errors import SampleError
from filters.gaussian.blocks import effects, split
from filters.gaussian.options import RECOVER_AFTER, BankOptions, KalmanOptions
from filters.method import Method
from filters.model.intake import Intake
from filters.model.problem import Problem, resolve
from filters.model.screening import Screen
from filters.rewind import insert_in_order
from filters.rows import ANOMALY, DT, ESTIMATE, RESET, STATUS, Array, Y
from filters.streaming import given_extras

_DECADE = np.log(10)
_ROUNDS = 4  # of setting faulty samples aside and fitting again


def fit_noise(config: Mapping[str, Any], ys: Any, t: Any = None, **extras: ArrayLike) -> dict[str, Any]:
    """A copy of `config` with the likeliest `std` of each sensor and of the disturbance, where it gives none.

    The series is as for `update_many`. For the fault-tolerant filter, samples that it rejects are left out of the
    fit. The coefficients of a regression get no drift. Raises ConfigError or SampleError.
    """
    frames.warn_of_ignored_index(ys, t, "fit_noise")
    setup = parse_config(config)
    problem, fitted = resolve(setup), copy.deepcopy(dict(config))
    rows = Screen(problem, _in_order(problem, Intake(problem).rows(ys, t, given_extras(extras)))).rows
    unknown = _Unknown(problem, rows)
    if not unknown.sensors + unknown.disturbances:
        return fitted
    unknown.require_enough(rows)
    logs = _fit_robustly(unknown, rows, setup.filter) if isinstance(setup.filter, BankOptions) else unknown.fit(rows)
    of_channels, of_disturbances = np.split(np.exp(logs / 2), [unknown.sensors])
    if problem.measurement is None:
        _set_std(fitted, "sensor", of_channels)
    else:
        for sensor in problem.measurement.sensors:
            _set_std(fitted["sensors"], sensor.name, of_channels[np.isin(unknown.channels, sensor.channels)])
    _set_std(fitted, "disturbance", of_disturbances)
    return fitted


def _set_std(section: dict[str, Any], key: str, std: Array) -> None:
    if len(std):
        section[key] = {**section.get(key, {}), "std": std.item() if len(std) == 1 else std.tolist()}


def _in_order(problem: Problem, rows: Array) -> Array:
    """With each late sample at its own time."""
    if not problem.setup.max_delay or not len(rows):
        return rows
    pieces = []
    for piece in _pieces(rows):
        ordered: list[Array] = []
        for row in piece:
            insert_in_order(ordered, row, problem.columns)
        ordered[0][DT] = np.nan
        pieces += ordered
    return np.array(pieces)


class _Unknown:
    """The variances to be fitted, as one vector of their logarithms: the sensors', and then the disturbances'."""

    def __init__(self, problem: Problem, rows: Array) -> None:
        self.problem = problem
        self._ys = slice(Y, Y + problem.m)
        w = problem.disturbance
        without_std = np.isnan(rows[:, problem.columns.std : problem.columns.lower]) & ~np.isnan(rows[:, self._ys])
        # A sensor is fitted if it has no std, and not all of its samples bring their own.
        self._cov = np.diag(np.full(problem.m, np.nan)) if problem.sensor.cov is None else problem.sensor.cov
        self.channels: list[int] = []
        for own in [it.channels for it in problem.measurement.sensors] if problem.measurement else [range(problem.m)]:
            if np.isnan(self._cov[own[0], own[0]]) and (
                without_std[:, own].any() or np.isnan(rows[:, self._ys][:, own]).all()
            ):
                self.channels += own
        self.sensors = len(self.channels)
        drifts = w.cov is None and not problem.has_regressors and (w.lower.any() or w.upper.any())
        self.disturbances = problem.q if drifts else 0

    def require_enough(self, rows: Array) -> None:
        needed = -(-(self.problem.n + self.sensors + self.disturbances) // self.problem.m) + 1
        for i, values in enumerate(rows[:, self._ys].T):
            values = values[~np.isnan(values)]
            if self.problem.measurement and i not in self.channels:
                continue
            if len(values) < needed:
                raise SampleError(
                    "bad_sample", f"channel {i + 1} has {len(values)} values; a fit needs {needed} or more"
                )
            if self.sensors and (values == values[0]).all():
                raise SampleError("bad_sample", f"channel {i + 1} never changes; give sensor.std, or a longer series")

    def known_as(self, logs: Array) -> Problem:
        problem, variances = self.problem, np.exp(logs)
        if self.sensors:
            cov = self._cov.copy()
            cov[self.channels, self.channels] = variances[: self.sensors]
            problem = replace(problem, sensor=replace(problem.sensor, cov=cov))
        if self.disturbances:
            problem = replace(problem, disturbance=replace(problem.disturbance, cov=np.diag(variances[self.sensors :])))
        return problem

    def fit(self, rows: Array) -> Array:
        pieces = _pieces(rows)

        def cost(logs: Array) -> float:
            problem, total = self.known_as(logs), 0.0
            for piece in pieces:
                method = KalmanOptions(type="kalman").build(problem)
                _run(method, problem, piece)
                total -= method.log_likelihood() / len(rows)
                if not problem.nonlinear:  # which is cut only where the clock jumps, and starts from its prior there
                    problem = replace(problem, prior=replace(problem.prior, cov=None))
            return total if np.isfinite(total) else 1e300

        guess = self._learned(pieces[0]) if self.problem.nonlinear else self._guess(rows)
        is_sensor = np.arange(self.sensors + self.disturbances) < self.sensors
        shifts = itertools.product(
            (0, -2, -5) if self.sensors else (0,), (0, -2, -5, -9) if self.disturbances else (0,)
        )
        return _descend(cost, min((guess + _DECADE * np.where(is_sensor, *shift) for shift in shifts), key=cost))

    def _learned(self, rows: Array) -> Array:
        """What the filter learns by itself. Where equations lie between, the changes of the samples say too little."""
        problem, unbounded = self.problem, np.full(self.problem.q, np.inf)
        if self.disturbances:
            problem = replace(problem, disturbance=replace(problem.disturbance, lower=-unbounded, upper=unbounded))
        method = KalmanOptions(type="kalman").build(problem)
        _run(method, problem, rows)
        details = method.details()
        stds = [details["sensor_std"][i] for i in self.channels] + details.get("disturbance_std", [])
        return 2 * np.log([std or 1.0 for std in stds])

    def _guess(self, rows: Array) -> Array:
        """Each noise alone, if it were to explain the changes between samples."""
        with np.errstate(all="ignore"):
            changes = np.array([np.mean(np.diff(y[~np.isnan(y)]) ** 2) for y in rows[:, self._ys].T])
        changes = np.log(np.clip(np.nan_to_num(changes), 1e-200, 1e200))
        intervals = rows[rows[:, DT] > 0, DT]
        dt = np.median(intervals) if self.problem.system.continuous and len(intervals) else 1.0
        guesses = list(changes[self.channels])
        for effect in effects(split(self.problem, together=True)[0])[: self.disturbances]:
            i = np.lexsort((-effect[:, 0], effect[:, 1]))[0]  # the channel in which it shows soonest
            guesses.append(changes[i] - np.log(effect[i, 0]) - effect[i, 1] * np.log(dt))
        return np.array(guesses)


def _descend(cost: Callable[[Array], float], start: Array) -> Array:
    """A gradient cannot lead off the plateau where a variance is negligible, so each is also tried by decades."""
    from scipy.optimize import minimize

    bounds = np.column_stack([start - 25 * _DECADE, start + 15 * _DECADE])
    best = start
    for _ in range(8):
        found = minimize(
            cost, best, method="L-BFGS-B", bounds=bounds, options={"eps": 1e-6, "ftol": 1e-12, "gtol": 1e-7}
        )
        best, lowest = found.x, found.fun
        for i, decades in itertools.product(range(len(start)), (1, 2, 3, 4, 6, 9, -1, -3)):
            trial = best.copy()
            trial[i] = np.clip(found.x[i] + decades * _DECADE, *bounds[i])
            if (value := cost(trial)) < lowest - 1e-6:
                best, lowest = trial, value
        if lowest == found.fun:
            break
    return best


def _fit_robustly(unknown: _Unknown, rows: Array, options: BankOptions) -> Array:
    """Starts from what the bank rejects while it learns the noise by itself."""
    problem = unknown.problem
    if options.recover_after == "auto":  # the series is cut at each step, and only a count marks them all
        options = options.model_copy(update={"recover_after": RECOVER_AFTER})
    if unknown.disturbances and not problem.system.continuous:  # there it would take the disturbance for zero
        problem = unknown.known_as(unknown.fit(rows))
    kept = _accepted(problem, rows, options)
    for _ in range(_ROUNDS):
        logs = unknown.fit(kept)
        before, kept = kept, _accepted(unknown.known_as(logs), rows, options)
        if np.array_equal(before, kept, equal_nan=True):
            break
    return logs


def _accepted(problem: Problem, rows: Array, options: BankOptions) -> Array:
    """The rows without their faulty measurements, and cut where the bank re-acquires. All, if it rejects most."""
    out = np.concatenate([_run(options.build(problem), problem, piece) for piece in _pieces(rows)])
    faulty = out[:, ANOMALY] > 0.5
    for lag in range(getattr(problem.setup.model, "order", 0), 0, -1):  # a spike returns as a regressor
        faulty[lag:] |= out[:-lag, ANOMALY] > 0.5
    kept = rows.copy()
    kept[faulty, Y : Y + problem.m] = np.nan
    if not problem.nonlinear:  # whose tangents could not start without a prior
        kept[out[:, STATUS] == RESET, DT] = np.nan
    return kept if 2 * _measured(problem, kept) > _measured(problem, rows) else rows


def _measured(problem: Problem, rows: Array) -> int:
    return int((~np.isnan(rows[:, Y : Y + problem.m])).any(axis=1).sum())


def _pieces(rows: Array) -> list[Array]:
    """A DT of NaN starts a new piece."""
    pieces = np.split(rows.copy(), np.flatnonzero(np.isnan(rows[1:, DT])) + 1)
    for piece in pieces:
        piece[0, DT] = 0.0
    return pieces


def _run(method: Method, problem: Problem, rows: Array) -> Array:
    out = np.empty((len(rows), ESTIMATE + 4 * problem.n))
    method.run(rows, out)
    return out
