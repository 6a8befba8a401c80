"""What is known of the sensor's error, and how a sample is judged by it.

A window of a few samples leaves one or two degrees of freedom, where the series of `numerics.student` do not hold. So
Student's density is the exact one here, and his quantile comes from a table.
"""

import math

from filters.adaptive.least_squares.layout import TINY, Now, Window
from filters.numerics.jit import bare_routine
from filters.numerics.resolution import last_decimal, undamped
from filters.rows import Array

_ROUNDING = 1e-15
_FAULT_SCALE = 7.0  # of a Cauchy law, which near zero then resembles a tenfold Gaussian error
_FAULT_MEMORY = 200.0


@bare_routine
def weigh(now: Now, stated: int, std: float, step: float) -> float:
    """The weight of a sample with this std of its own, which is NaN if it has none."""
    now.stated = stated or std == std
    if std != std:
        return 1.0
    variance = max(std * std + (step * step / 12 if step > 0 else 0.0), TINY)
    if now.unit != now.unit:
        now.unit = now.noise if now.freedom >= 1 and now.noise < math.inf else variance
    return min(max(now.unit / variance, TINY), 1e100)


@bare_routine
def note_resolution(now: Now, y: float, given: float) -> None:
    if given == given:
        now.grid, now.last = given, y
        return
    now.grid, change = last_decimal(y, now.grid), abs(y - now.last)
    if 0 < change < 0.99 * now.gap:
        now.gap, now.repeats = change, 1
    elif 0 < change < 1.01 * now.gap:
        now.repeats += 1
    now.last = y


@bare_routine
def _rounding_variance(now: Now) -> float:
    """The variance of rounding to the sensor's step: a smallest change that recurs, or else the last decimal."""
    step = max(now.grid, now.gap if now.repeats >= 3 else 0.0)
    return max(step * step / 12, TINY)


@bare_routine
def least_noise(now: Now) -> float:
    rounding = _ROUNDING * now.last if now.last == now.last else 0.0
    return max(now.unit if now.stated else _rounding_variance(now), rounding * rounding)


@bare_routine
def refutes(now: Now, window: Window) -> bool:
    """Whether the residuals, and not a given std, say how large the noise is."""
    if not now.stated:
        return True
    return window.freedom >= 1 and window.misfit > least_noise(now) * (2 + 12 / window.freedom)


@bare_routine
def undithered_variance(now: Now, given_step: float) -> float:
    """The variance of the rounding error that averaging leaves, because too little noise dithers the sensor."""
    if now.stated and not given_step > 0:
        return 0.0
    rounding = _rounding_variance(now)
    return rounding * undamped(now.noise / (12 * rounding))


@bare_routine
def fault_probability(now: Now, variance: float) -> float:
    """Of the latest sample, whose innovation has this variance if it is healthy. Also learns the fault rate."""
    freedom = math.inf if now.stated else now.freedom
    if freedom < 1 or not 0 < variance < math.inf:
        return 0.0
    squared = min(now.innovation * now.innovation / variance, 1e300)
    if freedom < 1000:
        healthy = math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2) - math.log(freedom * math.pi) / 2
        healthy -= (freedom + 1) / 2 * math.log1p(squared / freedom)
    else:
        healthy = -(squared + math.log(2 * math.pi)) / 2
    faulty = -math.log(math.pi * _FAULT_SCALE * (1 + squared / _FAULT_SCALE**2))
    rate = min(max(now.fault_rate, 0.001), 0.5)
    probability = rate / (rate + (1 - rate) * math.exp(healthy - faulty))
    now.fault_rate += (probability - now.fault_rate) / _FAULT_MEMORY
    return probability


@bare_routine
def quantile(table: Array, freedom: float) -> float:
    """Interpolates in 1 / freedom, which errs on the wide side."""
    if not freedom >= 1:
        return math.inf
    last = len(table) - 1
    if freedom >= last:
        return float(table[0] + (table[last] - table[0]) * last / freedom)
    below = int(freedom)
    return float(table[below + 1] + (table[below] - table[below + 1]) * below * (below + 1 - freedom) / freedom)
