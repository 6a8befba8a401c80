"""What holds for a learned variance, however it is learned. There are three ways, each in a `noise` of its own.

`switching` scales a ladder of fixed gains, which needs one unknown scale a channel, and matrices. `extended` follows
the likelihood's slope along each variance, which needs only tangents. `smoother` has the later samples too.
"""

from typing import TypeVar

from filters.gaussian.ud import clamped
from filters.numerics.jit import bare_routine
from filters.rows import Array

Number = TypeVar("Number", float, Array)

MEMORY = 200.0  # residuals that it rests on, which give the std to 5 %
LAGS = 32  # samples over which errors are compared, at least; one sensor may visit that many beacons
PRECISION = 1e-13  # a sensor without noise is still rounded, by this share of its value

_DOUBT = 0.5  # of a standard error. More costs accuracy where the disturbance dwarfs the noise
_FAINT = 0.01  # residuals below a tenth of σ show the fit's own lag, and nothing of the errors
_CHANCE = 2.0  # standard errors of a correlation that are put down to chance


@bare_routine
def least_variance(rounding: float, size: float) -> float:
    """Of a sensor whose steps have the variance `rounding`, and whose readings are floats of this size."""
    return clamped(max(rounding, (PRECISION * size) ** 2))


@bare_routine
def echo(innovation: Number, last: Number, samples: Number) -> Number:
    """By how much R was too small, as two innovations in a row tell it. Its mean is over so many samples.

    A reading's error moves the estimate, and so comes back in the next innovation: E[e e₋] = (R / S) E[e²] − R_true
    for a walk, whatever its disturbance. The likelihood alone would blame a generous disturbance on too large an R, and
    take that to 0. Part of a standard error is added, since an R below that cannot be told from the disturbance.
    """
    product = innovation * last
    standard_error: Number = abs(product) / samples**0.5
    return _DOUBT * standard_error - product


@bare_routine
def persistence(products: Array, samples: float) -> float:
    """τ = 1 + 2 Σ ρₖ: a long mean of errors has τ times the variance that independent ones would give it.

    `products[k]` is the mean product of residuals k samples apart, each in its σ. A fit makes neighbours negative, and
    takes up part of what they share, so only the positive correlations count.
    """
    total, chance = 1.0, _CHANCE**2 / samples
    for k in range(1, len(products)):
        correlation = products[k] / max(products[0], _FAINT)
        if correlation > 0 and correlation**2 > chance:
            total += 2 * (correlation - chance / correlation)  # it grows from 0, so that the bounds do not jump
    return total
