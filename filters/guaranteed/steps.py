"""Turns the rows of a filter into the records of one block."""

from filters.guaranteed.intervals import widened
from filters.guaranteed.record import (
    CHANNELS,
    DRIVE,
    GENERATORS,
    HEAD,
    HIGH,
    LOW,
    MODEL,
    MOVES,
    REMAINDER,
)
from filters.numerics.jit import bare_kernel, bare_routine
from filters.numerics.rounding import INF, PAD, UNDERFLOW, UNIT, down, typed, up
from filters.rows import Array, Indices, Y

# The entries of `layout`: the whole model's sizes, where each part of a row starts, and whether A is a derivative.
# The state numbered N + c is the bias of channel c: a constant that nothing but that channel sees.
N, M, P, Q, AT_LOWER, AT_UPPER, AT_U, AT_C, AT_A, AT_B, AT_G, CONTINUOUS = range(12)


@bare_routine
def _entry(rows: Array, k: int, usual: Array, column: int) -> float:
    """An entry of a matrix: the sample's own, or else the model's."""
    value: float = rows[k, column] if column < rows.shape[1] else usual[column]
    return value


@bare_routine
def _term(a: float, b: float) -> tuple[float, float]:
    """a · b for two decimals, and a size that the errors of reading and multiplying them are relative to."""
    if a == 0 or b == 0:
        return 0.0, 0.0
    return a * b, (abs(a) + UNDERFLOW) * (abs(b) + UNDERFLOW) + UNDERFLOW


@bare_routine
def _write_strips(
    rows: Array, k: int, usual: Array, layout: Indices, states: Indices, channels: Indices, margins: Array, step: Array
) -> None:
    n = len(states)
    for c in range(len(channels)):
        channel, row = channels[c], MODEL + 2 * n + c
        y = rows[k, Y + channel]
        step[row, LOW], step[row, HIGH] = -INF, INF
        if y == y:
            low = down(down(y) - rows[k, layout[AT_UPPER] + channel])
            high = up(up(y) - rows[k, layout[AT_LOWER] + channel])
            step[row, LOW], step[row, HIGH] = widened(low, high, margins[c])
            for j in range(n):
                if states[j] < layout[N]:
                    step[row, j] = _entry(rows, k, usual, layout[AT_C] + channel * layout[N] + states[j])
                elif states[j] == layout[N] + channel:
                    step[row, j] = 1.0


@bare_routine
def _write_drive(rows: Array, k: int, usual: Array, layout: Indices, state: int, noise: Array) -> tuple[float, float]:
    """B u + G · (the middle of w) for one state, and its error."""
    p, q = layout[P], layout[Q]
    drive, size, terms = 0.0, 0.0, 0
    for j in range(p + q):
        column = layout[AT_B] + state * p + j if j < p else layout[AT_G] + state * q + j - p
        value = rows[k, layout[AT_U] + j] if j < p else noise[0, j - p]
        term, term_size = _term(_entry(rows, k, usual, column), value)
        drive, size, terms = drive + term, size + term_size, terms + (term_size > 0)
    return (drive, (terms + 3) * UNIT * PAD * size) if size < INF else (0.0, INF)


@bare_kernel
def write_steps(
    rows: Array,
    usual: Array,
    layout: Indices,
    states: Indices,
    channels: Indices,
    inputs: Indices,
    noise: Array,
    margins: Array,
    exact: bool,
    still: int,
    steps: Array,
) -> None:
    """A record for each row, of which the first `still` do not move. `noise` is the middle of w over its radius.

    `margins` widen the channels. `exact` says that A is the model's own, and not typed. For a continuous
    model the record holds derivatives.
    """
    n, first = len(states), MODEL + 2 * len(states) + len(channels)
    for k in range(len(rows)):
        step = steps[k]
        for i in range(step.shape[0]):
            for j in range(n + 2):
                step[i, j] = 0.0
        step[HEAD, CHANNELS] = len(channels)
        _write_strips(rows, k, usual, layout, states, channels, margins, step)
        if k < still:
            for i in range(n):
                step[MODEL + i, i] = 1.0
            continue
        step[HEAD, MOVES], step[HEAD, GENERATORS] = 1.0, len(inputs)
        for i in range(n):
            if states[i] >= layout[N]:
                step[MODEL + i, i] = 0.0 if layout[CONTINUOUS] else 1.0
                continue
            for j in range(n):
                if states[j] < layout[N]:
                    a = _entry(rows, k, usual, layout[AT_A] + states[i] * layout[N] + states[j])
                    step[MODEL + i, j], step[MODEL + n + i, j] = a, 0.0 if exact else typed(a)
            drive, remainder = _write_drive(rows, k, usual, layout, states[i], noise)
            for g in range(len(inputs)):
                gain = _entry(rows, k, usual, layout[AT_G] + states[i] * layout[Q] + inputs[g])
                step[first + g, i], size = _term(gain, noise[1, inputs[g]])
                remainder += 3 * UNIT * size
            step[MODEL + i, DRIVE], step[MODEL + i, REMAINDER] = drive, remainder * PAD
