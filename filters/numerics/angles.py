"""Values that repeat with a period."""

from filters.numerics.jit import bare_routine


@bare_routine
def wrapped(angle: float, period: float) -> float:
    """In [0, period)."""
    return angle % period % period  # the first can round up to the period itself


@bare_routine
def whole_turns(distance: float, period: float) -> float:
    """The multiple of the period that is nearest to `distance`."""
    distance += period / 2
    return distance - distance % period
