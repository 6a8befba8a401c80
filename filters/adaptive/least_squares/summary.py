"""Turns the rungs' fits into one estimate, with a variance that allows for its lag behind drifting coefficients."""

import math

from filters.adaptive.least_squares.layout import AUTO, FIXED, Record
from filters.adaptive.least_squares.noise import refutes, stuck_share
from filters.numerics.jit import bare_routine
from filters.rows import Array

# A length that adapts settles where lag and noise are alike, and a lag of that size cannot be seen in the data.
_HIDDEN_LAG = 2.0
_VISIBLE_LAG = 1.6  # a mean squared lag above this many times what noise explains is taken to be real
_SUDDEN_LAG = 12.0  # and so is a single one above this
_LAG_MEMORY = 4.0  # in windows


@bare_routine
def summarise(settings: Record, now: Record, rungs: Record, fits: Array, drift: Array, result: Array) -> None:
    _pool_noise(now, rungs)
    for j in range(result.shape[1]):
        _pool_coefficient(settings, now, rungs, fits, result, j, drift[j])
        if settings.method != AUTO and now.count > rungs[1].length:
            result[1, j] += _lag(settings, now, rungs, fits, result, j)
        if not result[1, j] < math.inf or (now.count and now.freedom < 1):
            result[1, j] = math.inf


@bare_routine
def _pool_noise(now: Record, rungs: Record) -> None:
    noise = freedom = learned = 0.0
    for i in range(len(rungs)):
        rung = rungs[i]
        own = refutes(now, rung)
        noise += rung.share * (rung.misfit if own else now.unit)
        freedom += rung.share * rung.freedom
        learned += rung.share * own
    now.noise, now.freedom = noise, freedom if learned > 0.5 else math.inf


@bare_routine
def _pool_coefficient(
    settings: Record, now: Record, rungs: Record, fits: Array, result: Array, j: int, drift: float
) -> None:
    """The mean and variance of the mixture. A coefficient that no rung knows keeps its last estimate."""
    total = mean = variance = 0.0
    stuck = stuck_share(now) if now.count else 0.0
    for i in range(len(rungs)):
        rung, value, spread = rungs[i], fits[i, 0, j], fits[i, 1, j]
        samples = rung.mass**2 / rung.square_mass if now.count else 1.0
        # The divisor is alike for all rungs, except for one whose regressors happen to say little of this coefficient.
        part = rung.share / max(spread * samples, 1e-300)
        if not part > 0:
            continue
        own = spread * (rung.misfit if refutes(now, rung) else now.unit)
        if settings.method != FIXED and now.count > rung.length:
            own = _HIDDEN_LAG * spread * rung.misfit
        own += spread * samples * stuck + drift * _mean_lag(samples, settings.exponential)
        total += part
        step, fraction = value - mean, part / total
        mean += fraction * step
        variance = own if fraction == 1 else (1 - fraction) * (variance + fraction * step * step) + fraction * own
    if total > 0 and abs(mean) < math.inf:
        result[0, j], result[1, j] = mean, variance
    else:
        result[1, j] = math.inf


@bare_routine
def _mean_lag(samples: float, exponential: bool) -> float:
    """How many steps of a random walk lie between its average over these samples and its end, in variance."""
    return (samples - 1) * ((samples - 1) / 4 if exponential else (2 * samples - 1) / 6) / samples


@bare_routine
def _lag(settings: Record, now: Record, rungs: Record, fits: Array, result: Array, j: int) -> float:
    """The squared lag, seen against a window half as long: under a trend or a random walk that lags half as much."""
    chance = (fits[0, 1, j] - fits[1, 1, j]) * rungs[1].misfit / (3 if settings.exponential else 1)
    if not 0 < chance < math.inf:
        return 0.0
    ratio = (fits[0, 0, j] - fits[1, 0, j]) ** 2 / chance
    length = rungs[1].length
    if ratio < math.inf:
        memory = min(now.count - length / 2, _LAG_MEMORY * length) + 20
        result[2, j] += (min(ratio, 10.0 * length) - result[2, j]) / memory
    if result[2, j] < _VISIBLE_LAG and ratio < _SUDDEN_LAG:
        return 0.0
    return float(4 * (max(result[2, j], ratio) - 1) * chance)
