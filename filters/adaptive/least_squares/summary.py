"""Turns the windows' fits into one estimate, with a variance that allows for its lag behind drifting coefficients."""

import math

from filters.adaptive.least_squares.layout import AUTO, FIXED, Now, Settings, Window, Windows
from filters.adaptive.least_squares.noise import refutes, undithered_variance
from filters.numerics.jit import bare_routine
from filters.rows import Array

# A length that adapts settles where lag and noise are alike, and a lag of that size cannot be seen in the data.
_HIDDEN_LAG = 2.0
_VISIBLE_LAG = 1.6  # a mean squared lag above this many times what noise explains is taken to be real
_SUDDEN_LAG = 12.0  # and so is a single one above this
_LAG_MEMORY = 4.0  # in windows


@bare_routine
def summarise(settings: Settings, now: Now, windows: Windows, fits: Array, drift: Array, result: Array) -> None:
    _pool_noise(now, windows)
    for j in range(result.shape[1]):
        _pool_coefficient(settings, now, windows, fits, result, j, drift[j])
        if settings.method != AUTO and now.count > windows[1].length:
            result[1, j] += _lag(settings, now, windows, fits, result, j)
        if not result[1, j] < math.inf or (now.count and now.freedom < 1):
            result[1, j] = math.inf


@bare_routine
def _pool_noise(now: Now, windows: Windows) -> None:
    noise = freedom = learned = 0.0
    for i in range(len(windows)):
        window = windows[i]
        own = refutes(now, window)
        noise += window.share * (window.misfit if own else now.unit)
        freedom += window.share * window.freedom
        learned += window.share * own
    now.noise, now.freedom = noise, freedom if learned > 0.5 else math.inf


@bare_routine
def _effective_samples(now: Now, window: Window) -> float:
    return window.mass**2 / window.square_mass if now.count else 1.0


@bare_routine
def part_in_estimate(now: Now, window: Window, spread: float) -> float:
    """The divisor is alike for all windows, except for one whose regressors say little of this coefficient."""
    return float(window.share / max(spread * _effective_samples(now, window), 1e-300))


@bare_routine
def _pool_coefficient(
    settings: Settings, now: Now, windows: Windows, fits: Array, result: Array, j: int, drift: float
) -> None:
    """The mean and variance of the mixture. A coefficient that no window knows keeps its last estimate."""
    total = mean = variance = 0.0
    undithered = undithered_variance(now, settings.resolution) if now.count else 0.0
    for i in range(len(windows)):
        window, value, spread = windows[i], fits[i, 0, j], fits[i, 1, j]
        samples, part = _effective_samples(now, window), part_in_estimate(now, window, spread)
        if not part > 0:
            continue
        own = spread * (window.misfit if refutes(now, window) else now.unit)
        if settings.method != FIXED and now.count > window.length:
            own = _HIDDEN_LAG * spread * window.misfit
        own += spread * samples * undithered + drift * _mean_lag(samples, settings.exponential)
        total += part
        step, fraction = value - mean, part / total
        mean += fraction * step
        variance = own if fraction == 1 else (1 - fraction) * (variance + fraction * step * step) + fraction * own
    if total > 0 and abs(mean) < math.inf:
        result[0, j], result[1, j] = mean, variance
    else:
        result[1, j] = math.inf


@bare_routine
def _mean_lag(samples: float, exponential: int) -> float:
    """How many steps of a random walk lie between its average over these samples and its end, in variance."""
    return (samples - 1) * ((samples - 1) / 4 if exponential else (2 * samples - 1) / 6) / samples


@bare_routine
def _lag(settings: Settings, now: Now, windows: Windows, fits: Array, result: Array, j: int) -> float:
    """The squared lag, seen against a window half as long: under a trend or a random walk that lags half as much."""
    chance = (fits[0, 1, j] - fits[1, 1, j]) * windows[1].misfit / (3 if settings.exponential else 1)
    if not 0 < chance < math.inf:
        return 0.0
    ratio = (fits[0, 0, j] - fits[1, 0, j]) ** 2 / chance
    length = windows[1].length
    if ratio < math.inf:
        memory = min(now.count - length / 2, _LAG_MEMORY * length) + 20
        result[2, j] += (min(ratio, 10.0 * length) - result[2, j]) / memory
    if result[2, j] < _VISIBLE_LAG and ratio < _SUDDEN_LAG:
        return 0.0
    return float(4 * (max(result[2, j], ratio) - 1) * chance)
