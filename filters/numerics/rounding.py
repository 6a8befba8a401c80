"""Outward rounding without a change of the rounding mode. Whatever overflows becomes infinite, never NaN."""

import math

from filters.numerics.jit import bare_routine

INF = math.inf
UNIT = 2.0**-53  # the relative error of one operation, or of reading one decimal
PAD = 1 + 2.0**-36  # covers the rounding of a sum of up to 100,000 terms that are not negative
HUGE = 1e100  # beyond this a state is held by its interval alone, so that products stay far from overflow
FLOOR = 1e-200  # covers every underflow in a product with something below HUGE
UNDERFLOW = 1e-305  # covers the underflow of a few operations

_LEAST = 5e-324
_GAP = UNIT * (1 + 2 * UNIT)


@bare_routine
def up(x: float) -> float:
    """At least the next float, and so above the exact result of the operation that gave x."""
    above = x + (abs(x) * _GAP + _LEAST)
    return above if above == above else INF


@bare_routine
def down(x: float) -> float:
    return -up(-x)


@bare_routine
def typed(x: float) -> float:
    """How far a decimal may lie from the float that it was read as. Zero is exact."""
    return abs(x) * UNIT + _LEAST if x != 0 else 0.0


@bare_routine
def greatest(a: float, error: float, low: float, high: float) -> float:
    """An upper limit on (a ± error) · [low, high]."""
    if abs(a) <= error:
        return up(up(abs(a) + error) * max(-low, high)) if error != 0 else 0.0
    end = high if a > 0 else low
    if error == 0 and a == 1:
        return end
    return up(up(a * end) + up(error * abs(end)))
