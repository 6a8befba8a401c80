"""What a Kalman filter that learns its noise can miss of errors that are not Gaussian.

Errors that keep one value for a while look to it like a quiet sensor and a signal that jumps, so it follows them and
is sure of itself. Three signs show that, whatever way it learns:

- Readings repeat exactly. They are rounded, and share an error of up to half of their step.
- Readings change by more than the disturbance's bounds allow. That excess is noise, of at least some variance R. The
  residuals of a sound filter have the variance R − P, so what they lack of R is an error P of the estimate.
- Residuals lie on one side, beyond chance. The filter takes one of the errors' values for the signal and the others for
  faults, so it is off by their mean.
"""

import math
from statistics import NormalDist

import numpy as np

from filters.adaptive.method import turns_in
from filters.adaptive.moments import rounding_bias
from filters.guaranteed.report import bounds_at
from filters.model.problem import Problem
from filters.numerics.jit import bare_kernel, bare_routine
from filters.rows import ANOMALY, ESTIMATE, RESET, STATUS, Array, T, Y

# What is kept of a channel: its last reading and time, its smallest change, and running means.
_FIELDS = ("count", "last", "time", "step", "repeats", "excess", "residuals", "lean")
_COUNT, _LAST, _TIME, _STEP, _REPEATS, _EXCESS, _RESIDUALS, _LEAN = range(8)
# What is known of it: whether its noise is learned, half the width of its bounds, its resolution or NaN, its period,
# how fast the disturbance can move it, the state that is its rate or -1, and the limits of its error's mean.
_LEARNED, _BOUND, _RESOLUTION, _PERIOD, _SPEED, _RATE, _LEAST_MEAN, _MOST_MEAN = range(8)

_MEMORY = 50  # samples
_CHANCE = 1.2  # by which two such means differ when nothing is wrong


class Doubt:
    def __init__(self, problem: Problem, means: Array) -> None:
        m, C, sensor, w = problem.m, problem.system.C, problem.sensor, problem.disturbance
        self._C, self._quantile = np.ascontiguousarray(C), NormalDist().inv_cdf(0.5 + problem.setup.confidence / 2)
        self._plain_width = problem.columns.C
        self.state = np.zeros(m, [(name, float) for name in _FIELDS])
        self.seen, known = self.state.view(float).reshape(m, -1), np.zeros((m, 8))
        known[:, _LEARNED] = C.any(axis=1) & (True if sensor.cov is None else np.isnan(np.diag(sensor.cov)))
        known[:, _BOUND], known[:, _RESOLUTION] = sensor.upper / 2 - sensor.lower / 2, problem.datasheet.resolution
        known[:, _SPEED], known[:, _RATE] = math.inf, -1
        known[:, _LEAST_MEAN], known[:, _MOST_MEAN] = means.min(axis=0), means.max(axis=0)
        self._linked = np.ones((m, problem.n), bool)
        if problem.kinematic:
            self._linked = np.arange(problem.n) % m == np.arange(m)[:, None]
            known[:, _PERIOD] = problem.period or 0.0
            if problem.n > m:
                known[:, _SPEED], known[:, _RATE] = 0.0, m + np.arange(m)
            else:
                known[:, _SPEED] = np.maximum(-w.lower, w.upper) if w.bounded else np.abs(w.mean)
        self._known = known

    def widen(self, rows: Array, plain: Array, own: Array) -> None:
        """Widen Kalman's rows out. A row that brings its own C teaches nothing."""
        teaches = rows.shape[1] == self._plain_width
        _widen(rows, plain, teaches, self._C, self._linked, self._known, self._quantile, self.seen, own)


@bare_routine
def _observe(seen: Array, known: Array, y: float, t: float, residual: float, rate: float, speed: float) -> None:
    """The measured value has moved at `rate` ± `speed`."""
    if seen[_COUNT]:
        change, dt = y - seen[_LAST], t - seen[_TIME]
        change -= turns_in(change, known[_PERIOD])
        seen[_REPEATS] += change == 0
        seen[_STEP] = min(seen[_STEP], abs(change)) if change else seen[_STEP]
        excess, share = abs(change - rate * dt) - speed * dt, 1 / min(seen[_COUNT], _MEMORY)
        if abs(residual) <= 2 * known[_BOUND]:
            excess = min(excess, 2 * known[_BOUND]) if excess > 0 else 0.0
            seen[_EXCESS] += (excess * excess / 2 - seen[_EXCESS]) * share
            seen[_RESIDUALS] += (residual * residual - seen[_RESIDUALS]) * share
            seen[_LEAN] += (residual - seen[_LEAN]) * share
    else:
        seen[_STEP], seen[_REPEATS], seen[_EXCESS], seen[_RESIDUALS] = math.inf, 0.0, 0.0, 0.0
        seen[_LEAN] = 0.0
    seen[_COUNT], seen[_LAST], seen[_TIME] = seen[_COUNT] + 1, y, t


@bare_routine
def _hidden_error(seen: Array, known: Array, quantile: float) -> float:
    """Infinite while a channel has only ever repeated itself."""
    if not seen[_COUNT]:
        return 0.0
    step = known[_RESOLUTION] if known[_RESOLUTION] >= 0 else seen[_STEP] if seen[_REPEATS] else 0.0
    followed = quantile * math.sqrt(max(seen[_EXCESS] - _CHANCE * seen[_RESIDUALS], 0.0))
    chance = quantile * math.sqrt(seen[_RESIDUALS] / min(seen[_COUNT], 2 * _MEMORY))  # of a running mean
    lean = max(seen[_LEAN] - known[_MOST_MEAN], known[_LEAST_MEAN] - seen[_LEAN])
    aside = lean + chance if lean > chance else 0.0
    return max(rounding_bias(step, seen[_RESIDUALS]), followed, aside)


@bare_kernel
def _widen(
    rows: Array, plain: Array, teaches: bool, C: Array, linked: Array, known: Array, quantile: float, seen: Array,
    own: Array,
) -> None:  # fmt: skip
    m, n = C.shape
    lower, upper = bounds_at(n)
    for k in range(len(rows)):
        for i in range(m):
            if not known[i, _LEARNED]:
                continue
            if plain[k, STATUS] == RESET:
                seen[i, _COUNT] = 0.0
            y, residual, states = rows[k, Y + i], rows[k, Y + i], 0
            for j in range(n):
                if C[i, j]:
                    residual, states = residual - C[i, j] * own[k, ESTIMATE + j], states + 1
            if teaches and y == y and plain[k, ANOMALY] == 0:
                rate, speed, j = 0.0, known[i, _SPEED], int(known[i, _RATE])
                if j >= 0:
                    low, high = plain[k, lower + j], plain[k, upper + j]
                    rate, speed = low / 2 + high / 2, (high - low) / 4  # a rate is seldom near its bounds
                residual -= turns_in(residual, known[i, _PERIOD])
                _observe(seen[i], known[i], y, rows[k, T], residual, rate, speed)
            error = _hidden_error(seen[i], known[i], quantile)
            for j in range(n if error else 0):
                low, high, least, most = own[k, lower + j], own[k, upper + j], plain[k, lower + j], plain[k, upper + j]
                if states == 1 and C[i, j]:
                    low, high = low - error / abs(C[i, j]), high + error / abs(C[i, j])
                elif linked[i, j]:  # by Landau's inequality, a rate's error goes with the root of its value's
                    share = math.sqrt(error / known[i, _BOUND])
                    low, high = min(low, most), max(high, least)
                    low, high = low - share * max(low - least, 0.0), high + share * max(most - high, 0.0)
                own[k, lower + j], own[k, upper + j] = low, high
