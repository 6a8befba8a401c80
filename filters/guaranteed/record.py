"""One step of one block, as the sets take it. Every uncertainty of the model has been made explicit:

    x' = (A ± A_error) x + drive + Σ generator · [-1, 1] ± remainder,        low ≤ C x' ≤ high

With n states and m channels a record is a table of n + 2 columns. A vector or a matrix fills the first n.

    HEAD          the cells MOVES, CHANNELS and GENERATORS
    MARKS         the cells FAULTY and SKIPPED
    LOWER, UPPER  the hull after the step, which the set fills in
    n from MODEL  A, and the columns DRIVE and REMAINDER
    n             A_error
    m             C, and the columns LOW and HIGH, which are infinite for a missing channel
    the rest      generators
"""

from filters.numerics.jit import bare_routine
from filters.rows import Array

HEAD, MARKS, LOWER, UPPER, MODEL = range(5)
MOVES, CHANNELS, GENERATORS = range(3)  # whether the state moves at all, and two counts
FAULTY, SKIPPED = range(2)  # whether the set has proved the sample faulty; how many just before it have no record
DRIVE, REMAINDER = -2, -1
LOW, HIGH = -2, -1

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
