"""Student's t: what a Gaussian becomes when its variance is only an estimate, with so many degrees of freedom."""

import math

from filters.numerics.jit import bare_routine


@bare_routine
def density(square: float, dof: float) -> float:
    """At the root of `square`, for dof ≥ 1. The ratio of the two Γ is a series, which is within 2 % even at 1."""
    height = (1 - (1 / 4 - 1 / (32 * dof)) / dof) / math.sqrt(math.tau)
    return height * math.exp(-(dof + 1) / 2 * math.log(1 + square / dof))


@bare_routine
def quantile(z: float, dof: float) -> float:
    """From the normal quantile z, by Fisher's expansion, for dof ≥ 4."""
    s = z * z
    third = (((3 * s + 19) * s + 17) * s - 15) / 384
    return z * (1 + ((s + 1) / 4 + (((5 * s + 16) * s + 3) / 96 + third / dof) / dof) / dof)
