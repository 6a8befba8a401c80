"""For each operation of a tape, a line that stays near it over a box:   op(a, b) ∈ p a + q b + [low, high].

The slopes are those of secants, and need not be right. The remainder is what is proved. It takes its extremes on the
edges of the box, since a quotient is linear in a, atan2 is harmonic, and hypot, min and max are linear along each ray
from the origin. A power is monotone in the operand that it is given no slope for.
"""

from filters.numerics import tape
from filters.numerics.images import LIBRARY_ERROR, TURN, Interval, crosses_cut, image, value_of
from filters.numerics.jit import bare_routine
from filters.numerics.rounding import HUGE, INF, PAD, UNDERFLOW, UNIT

_SEGMENTS = 12  # of an edge. The remainder of a parabola comes out 8 / _SEGMENTS² too wide
_NARROW = 1e-12  # of its place: an interval below this has too few floats for even segments


@bare_routine
def line(op: int, setting: float, a: Interval, b: Interval, result: Interval) -> tuple[float, float, float, float]:
    """p, q, low and high, given the operation's image. Where it jumps or leaves its domain, the line is flat."""
    flat = 0.0, 0.0, result[0], result[1]
    if op <= tape.SUBTRACT or op == tape.NEGATE:
        return (-1.0, 0.0, 0.0, 0.0) if op == tape.NEGATE else (1.0, 1.0 if op == tape.ADD else -1.0, 0.0, 0.0)
    if not max(-a[0], a[1], -b[0], b[1], -result[0], result[1]) < HUGE:
        return flat
    mid_a, mid_b = 0.5 * a[0] + 0.5 * a[1], 0.5 * b[0] + 0.5 * b[1]
    if op == tape.MULTIPLY:  # a b = mid_b a + mid_a b - mid_a mid_b + (a - mid_a)(b - mid_b)
        offset = -mid_a * mid_b
        reach = max(a[1] - mid_a, mid_a - a[0]) * max(b[1] - mid_b, mid_b - b[0])
        reach = (reach + 3 * UNIT * abs(offset)) * PAD + UNDERFLOW
        return mid_b, mid_a, offset - reach, offset + reach
    if (op == tape.ATAN2 and result[1] - result[0] >= TURN) or (op == tape.POWER and a[0] < 0):
        return flat
    if (op == tape.DIVIDE and b[0] <= 0 <= b[1]) or (op == tape.WHOLE_POWER and setting < 0 and a[0] <= 0 <= a[1]):
        return flat
    if op == tape.ATAN2:
        setting = 1.0 if crosses_cut(a, b) else 0.0
    p, q = _secant(op, setting, a, mid_b, False), _secant(op, setting, b, mid_a, True) if op < tape.NEGATE else 0.0
    if op == tape.POWER:
        p, q = (p, 0.0) if abs(p) * (a[1] - a[0]) > abs(q) * (b[1] - b[0]) else (0.0, q)
    if not 0 < abs(p) + abs(q) < HUGE:
        return flat
    low, high = _remainder(op, setting, a, b, p, q, max(-result[0], result[1]))
    return (p, q, low, high) if high - low < result[1] - result[0] else flat


@bare_routine
def _is_narrow(x: Interval) -> bool:
    return x[1] - x[0] <= _NARROW * max(-x[0], x[1]) + 1 / HUGE


@bare_routine
def _at(op: int, setting: float, x: float, fixed: float, second: bool) -> float:
    return value_of(op, setting, fixed if second else x, x if second else fixed)


@bare_routine
def _secant(op: int, setting: float, x: Interval, fixed: float, second: bool) -> float:
    if _is_narrow(x):
        return 0.0
    return (_at(op, setting, x[1], fixed, second) - _at(op, setting, x[0], fixed, second)) / (x[1] - x[0])


@bare_routine
def _remainder(op: int, setting: float, a: Interval, b: Interval, p: float, q: float, size: float) -> Interval:
    """Encloses op(a, b) - p a - q b. `size` is a limit on |op(a, b)|."""
    low, high = INF, -INF
    if op >= tape.HYPOT and op <= tape.MAX and a[0] <= 0 <= a[1] and b[0] <= 0 <= b[1]:
        low = high = 0.0
    for edge in range(1 if op >= tape.NEGATE else 4):
        second = edge >= 2
        x, others, slope, across = (b, a, q, p) if second else (a, b, p, q)
        fixed = others[1] if edge & 1 else others[0]
        # Each function but the waves is convex or concave on either side of zero.
        bend = 0.0 if x[0] < 0 < x[1] and not tape.SIN <= op <= tape.TAN else x[1]
        for side in range(1 + (bend < x[1])):
            part = (bend, x[1]) if side else (x[0], bend)
            least, most = _along(op, setting, part, fixed, second, slope, size)
            low, high = min(low, least - across * fixed), max(high, most - across * fixed)
    # A secant's continuation has the errors of three values, and a little more for uneven segments.
    error = 5 * LIBRARY_ERROR * (size + abs(p) * max(-a[0], a[1]) + abs(q) * max(-b[0], b[1])) + UNDERFLOW
    return low - error, high + error


@bare_routine
def _along(op: int, setting: float, x: Interval, fixed: float, second: bool, slope: float, size: float) -> Interval:
    """The range of g = op - slope · x along a part of an edge, but for rounding.

    Between two points, a convex or concave g lies between their chord and the continuation of the next secant. A wave
    leaves the chord by at most |g''| h² / 8.
    """
    if _is_narrow(x):
        point = fixed, fixed
        low, high = image(op, setting, point if second else x, x if second else point)
        if op == tape.ATAN2 and setting and high < 0:
            low, high = low + TURN, high + TURN
        return low - max(slope * x[0], slope * x[1]), high - min(slope * x[0], slope * x[1])
    wave, h = tape.SIN <= op <= tape.TAN, (x[1] - x[0]) / _SEGMENTS
    low, high, x0, x1, g0, g1 = INF, -INF, 0.0, 0.0, 0.0, 0.0
    for i in range(_SEGMENTS + 1):
        x2 = x[0] + i * h if i < _SEGMENTS else x[1]
        g2 = _at(op, setting, x2, fixed, second) - slope * x2
        if not abs(g2) < INF:
            return -INF, INF
        low, high = min(low, g2), max(high, g2)
        if i >= 2 and not wave:
            onward = g1 + (g1 - g0) * ((x2 - x1) / (x1 - x0))
            back = g1 + (g1 - g2) * ((x1 - x0) / (x2 - x1)) if i == 2 else onward
            low, high = min(low, onward, back), max(high, onward, back)
        x0, x1, g0, g1 = x1, x2, g1, g2
    curvature = 0.0 if not wave else 2 * size * (1 + size * size) if op == tape.TAN else size
    sag = curvature * h * h / 7  # and not 8, for uneven segments
    return low - sag, high + sag
