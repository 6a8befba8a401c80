"""What holds for a learned variance, however it is learned. There are three ways, each in a `noise` of its own.

`switching` scales a ladder of fixed gains, which needs one unknown scale a channel, and matrices. `extended` follows
the likelihood's slope along each variance, which needs only tangents. `smoother` has the later samples too.
"""

from filters.gaussian.ud import clamped
from filters.numerics.jit import bare_routine

MEMORY = 200.0  # residuals that it rests on, which give the std to 5 %
PRECISION = 1e-13  # a sensor without noise is still rounded, by this share of its value


@bare_routine
def least_variance(rounding: float, size: float) -> float:
    """Of a sensor whose steps have the variance `rounding`, and whose readings are floats of this size."""
    return clamped(max(rounding, (PRECISION * size) ** 2))
