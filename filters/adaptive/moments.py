"""A channel's running moments, and what they say of its rounding."""

import math

from filters.numerics.jit import bare_routine
from filters.numerics.resolution import undamped
from filters.rows import Array

# Of how many values, their mean and their squared deviations, the last one, and the smallest change.
COUNT, MEAN, SQUARES, LAST, STEP, MOMENTS = range(6)

ROUNDING = 2.0**-50  # the relative error of a few operations


@bare_routine
def observe(seen: Array, value: float) -> None:
    """Welford's update."""
    if not seen[COUNT]:
        seen[MEAN], seen[SQUARES], seen[LAST], seen[STEP] = value, 0.0, value, math.inf
    seen[COUNT] += 1
    deviation = value - seen[MEAN]
    seen[MEAN] += deviation / seen[COUNT]
    seen[SQUARES] += deviation * (value - seen[MEAN])
    if abs(value - seen[LAST]) > ROUNDING * abs(value):
        seen[STEP] = min(seen[STEP], abs(value - seen[LAST]))
    seen[LAST] = value


@bare_routine
def rounding_bias(step: float, variance: float) -> float:
    """The most that readings with this variance can share of the error of being rounded to a step."""
    return step / 2 * undamped(variance / step / step) if 0 < step < math.inf else step
