"""One step of one block, as the sets take it. Every uncertainty of the model has been made explicit:

    x' = (A ± A_error) x + drive + Σ generator · [-1, 1] ± slop,        low ≤ C x' ≤ high

With n states and m channels a record has n + 2 columns, and these rows:

    HEAD          MOVES, CHANNELS, GENERATORS
    LOWER, UPPER  the hull after the step, filled in by the set, and then whether the sample is faulty (LOWER)
                  and how many samples without a record came just before it (UPPER)
    n from MODEL  A, drive, slop
    n             A_error
    m             C, low, high; low and high are infinite for a missing channel
    the rest      generators
"""

from filters.numerics.jit import bare_routine
from filters.rows import Array

HEAD, LOWER, UPPER, MODEL = range(4)
MOVES, CHANNELS, GENERATORS = range(3)

# How a step ended. BLIND: it measured a state without bounds, and some state still has none.
TAKEN, BLIND, CONFLICT = range(3)


def record_shape(n: int, m: int, generators: int) -> tuple[int, int]:
    return MODEL + 2 * n + m + generators, n + 2


@bare_routine
def sections(step: Array) -> tuple[int, int, int, int]:
    """n, and the rows at which the channels start, the generators start and the generators end."""
    n = step.shape[1] - 2
    channels = MODEL + 2 * n
    generators = channels + int(step[HEAD, CHANNELS])
    return n, channels, generators, generators + int(step[HEAD, GENERATORS])
