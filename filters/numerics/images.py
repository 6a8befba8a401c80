"""Interval arithmetic for the operations of a tape: all that one can give, and the operands that can give a result.

An interval is a low and a high, either of which may be infinite. It is empty if the low is the greater. Operands
outside a function's domain give nothing.
"""

import math

import numpy as np

from filters.numerics import tape
from filters.numerics.jit import bare_routine
from filters.numerics.rounding import INF, UNDERFLOW, down, up

Interval = tuple[float, float]

# The relative error that the maths library is allowed: 16 units in the last place or more. Good ones keep within 3.
LIBRARY_ERROR = 2.0**-48

TURN = 2 * math.pi
_HALF_TURN = math.pi * (1 + LIBRARY_ERROR)  # above the true one
_LARGEST = 1e308  # what overflows is at least this
_SHAVED = 1e-5  # of an interval: how near to the best cut `shave` comes
_MOST_CUTS = 48


@bare_routine
def value_of(op: int, setting: float, a: float, b: float) -> float:
    """`setting` is the exponent of a whole power. For atan2, 1 takes the branch from 0 to 2π."""
    value = tape.unary(op, a, setting)[0] if op >= tape.NEGATE else tape.binary(op, a, b)[0]
    return value + TURN if op == tape.ATAN2 and setting and value < 0 else value


@bare_routine
def crosses_cut(a: Interval, b: Interval) -> bool:
    """Whether atan2(a, b) jumps from π to -π somewhere."""
    return b[0] <= 0 and a[0] <= 0 <= a[1]


@bare_routine
def image(op: int, setting: float, a: Interval, b: Interval) -> Interval:
    """Encloses op(a, b). An atan2 with the `setting` 1 may be a whole turn too high, where that keeps it continuous."""
    if op == tape.NEGATE:
        return -a[1], -a[0]
    if op <= tape.SUBTRACT:
        low, high = (a[0] + b[0], a[1] + b[1]) if op == tape.ADD else (a[0] - b[1], a[1] - b[0])
        return down(min(low, _LARGEST)) if low else 0.0, up(max(high, -_LARGEST)) if high else 0.0
    if op <= tape.DIVIDE:
        return _product(a, b if op == tape.MULTIPLY else _reciprocal(b))
    if op == tape.MIN:
        return min(a[0], b[0]), min(a[1], b[1])
    if op == tape.MAX:
        return max(a[0], b[0]), max(a[1], b[1])
    if op == tape.ABS:
        return _magnitudes(a)
    if op == tape.ATAN2:
        if crosses_cut(a, b) and (b[1] >= 0 or not setting):
            return -_HALF_TURN, _HALF_TURN
        return _corners(op, 1.0 if crosses_cut(a, b) else 0.0, a, b)
    if tape.SIN <= op <= tape.TAN:
        return _wave(op, a)
    return _monotone(op, setting, a, b)


@bare_routine
def _monotone(op: int, setting: float, a: Interval, b: Interval) -> Interval:
    """The functions that are monotone in each operand, on their domain or in its magnitude."""
    signed = op == tape.POWER and a[0] < 0 and np.floor(b[1]) >= b[0]  # a whole exponent takes a negative base
    if signed or op == tape.HYPOT or (op == tape.WHOLE_POWER and setting % 2 == 0):
        a, b = _magnitudes(a), _magnitudes(b) if op == tape.HYPOT else b
    elif op == tape.POWER or op == tape.SQRT or op == tape.LOG:
        a = (a[0] if a[0] > 0 else 0.0), a[1] + 0.0
    elif op == tape.ASIN or op == tape.ACOS:
        a = max(a[0], -1.0), min(a[1], 1.0)
    if a[0] > a[1] or (op == tape.LOG and a[1] == 0):
        return INF, -INF
    low, high = _corners(op, abs(setting), a, b)
    if op == tape.EXP or (a[0] >= 0 and op != tape.LOG):
        low = max(low, 0.0)
    if op == tape.WHOLE_POWER and a[1] <= 0:
        high = 0.0 if a[0] == 0 else min(high, 0.0)
    return _reciprocal((low, high)) if setting < 0 else (-high if signed else low, high)


@bare_routine
def _corners(op: int, setting: float, a: Interval, b: Interval) -> Interval:
    low, high = INF, -INF
    for corner in range(2 if op >= tape.NEGATE else 4):
        value = value_of(op, setting, a[1] if corner & 1 else a[0], b[1] if corner & 2 else b[0])
        low, high = min(low, value), max(high, value)
    low, high = min(low, _LARGEST), max(high, -_LARGEST)
    return low - (2 * LIBRARY_ERROR * abs(low) + UNDERFLOW), high + (2 * LIBRARY_ERROR * abs(high) + UNDERFLOW)


@bare_routine
def _wave(op: int, a: Interval) -> Interval:
    peak = 0.0 if op == tape.COS else 0.25  # in turns; the tangent has a pole there
    top, bottom = _passes(a, peak), _passes(a, peak + 0.5)
    if op == tape.TAN and (top or bottom):
        return -INF, INF
    low, high = _corners(op, 0.0, a, a)
    return (low, high) if op == tape.TAN else (-1.0 if bottom else max(low, -1.0), 1.0 if top else min(high, 1.0))


@bare_routine
def _passes(a: Interval, phase: float) -> bool:
    """Whether the angles may include `phase` turns, or that and whole ones."""
    doubt = LIBRARY_ERROR * (1 + abs(a[0]) + abs(a[1]))
    return not np.floor(a[1] / TURN - phase + doubt) < a[0] / TURN - phase - doubt


@bare_routine
def _magnitudes(a: Interval) -> Interval:
    return abs(max(a[0], -a[1], 0.0)), abs(max(-a[0], a[1]))


@bare_routine
def _product(a: Interval, b: Interval) -> Interval:
    low, high = INF, -INF
    for corner in range(4 if b[0] <= b[1] else 0):
        x, y = a[1] if corner & 1 else a[0], b[1] if corner & 2 else b[0]
        least, most = (down(min(x * y, _LARGEST)), up(max(x * y, -_LARGEST))) if x and y else (0.0, 0.0)
        same = (x > 0) == (y > 0)  # an underflow must not change the sign
        low, high = min(low, max(least, 0.0) if same else least), max(high, most if same else min(most, 0.0))
    return low, high


@bare_routine
def _reciprocal(a: Interval) -> Interval:
    if a[0] >= 0 and a[1] > 0:
        return max(down(min(1 / a[1], _LARGEST)), 0.0), up(1 / abs(a[0]))
    if a[0] < 0 and a[1] <= 0:
        return down(-1 / abs(a[1])), min(up(max(1 / a[0], -_LARGEST)), 0.0)
    return (-INF, INF) if a[0] < 0 else (INF, -INF)


@bare_routine
def preimage(op: int, setting: float, a: Interval, b: Interval, result: Interval, second: bool) -> Interval:
    """Encloses the values of a, or of the `second` operand, with which op(a, b) can lie in `result`."""
    own = b if second else a
    if op == tape.NEGATE:
        low, high = -result[1], -result[0]
    elif op == tape.SUBTRACT and second:
        low, high = image(op, 0.0, a, result)
    elif op <= tape.SUBTRACT:
        low, high = image(tape.ADD + tape.SUBTRACT - op, 0.0, result, a if second else b)
    else:
        low = _shave(op, setting, a, b, result, second, own[0], own[1])
        high = _shave(op, setting, a, b, result, second, own[1], low)
    return max(low, own[0]), min(high, own[1])


@bare_routine
def _shave(
    op: int, setting: float, a: Interval, b: Interval, result: Interval, second: bool, end: float, other: float
) -> float:
    """Moves one end of an operand towards the other, by slices whose image misses `result`. It needs no inverse."""
    far, trial = other, end + _SHAVED * (other - end)  # mostly not even this first sliver can go
    for _ in range(_MOST_CUTS):
        if not min(end, far) < trial < max(end, far):
            trial = _between(end, far)
        part = min(end, trial), max(end, trial)
        low, high = image(op, 1.0 if op == tape.ATAN2 else setting, a if second else part, part if second else b)
        meets = low <= result[1] and high >= result[0] and low <= high
        if op == tape.ATAN2:  # the two may be on different branches
            meets |= high - result[0] > TURN - 1e-9 or result[1] - low > TURN - 1e-9
        end, far = (end, trial) if meets else (trial, far)
        if abs(far - end) <= 2 * _SHAVED * min(abs(other - end), abs(end)) < INF:
            break
    return end


@bare_routine
def _between(a: float, b: float) -> float:
    """Halves the digits between two numbers, so that a search crosses all floats in a dozen steps."""
    if min(a, b) < 0 < max(a, b):
        return 0.0
    small, large = max(min(abs(a), abs(b)), UNDERFLOW), min(max(abs(a), abs(b)), _LARGEST)
    if large > 16 * small:
        return math.copysign(math.sqrt(small) * math.sqrt(large), a + b)
    return 0.5 * a + 0.5 * b
