"""What a whole turn of an angle does to the expressions that it enters."""

import math

from filters.numerics import tape
from filters.numerics.images import TURN
from filters.rows import Array

Node = tuple[int, int, int, float, float]

_NEARLY_WHOLE = 1e-3  # of a period: a jump this near to whole ones counts as them, and the rest as an error


def branches(nodes: list[Node], results: list[int], periods: Array) -> tuple[dict[int, float], list[float]]:
    """The atan2 nodes whose jump by a turn changes no result but by whole periods, each with the error that taking
    another branch brings; and the sum of those errors for each result."""
    continuous, errors = {}, [0.0] * len(results)
    for k, node in enumerate(nodes):
        if node[0] == tape.ATAN2:
            jumps = _jumps(nodes, {k})
            own = [_mismatch(*jumps[result], period) for result, period in zip(results, periods.tolist(), strict=True)]
            if sum(own) < math.inf:
                continuous[k], errors = sum(own), [a + b for a, b in zip(errors, own, strict=True)]
    return continuous, errors


def _jumps(nodes: list[Node], angles: set[int]) -> list[tuple[float, float]]:
    """By how many turns each node changes when the `angles` gain one, and the error of that. NaN if unknown."""
    jumps: list[tuple[float, float]] = []
    values: list[float] = []  # of the nodes that are a product of constants
    for k, (op, a, b, value, _) in enumerate(nodes):
        if op <= tape.VARIABLE:
            jumps.append((float(k in angles), 0.0))
            values.append(value if op == tape.CONSTANT and 1e-3 < abs(value) < 1e6 else math.nan)
            continue
        (of_a, error), (of_b, error_b), x, y = jumps[a], jumps[b], values[a], values[b]
        values.append({tape.MULTIPLY: x * y, tape.DIVIDE: x / (y or math.nan), tape.NEGATE: -x}.get(op, math.nan))
        if k in angles:
            jump = 1.0, 0.0
        elif not (of_a or of_b or error or error_b):
            jump = 0.0, 0.0
        elif op in (tape.ADD, tape.SUBTRACT, tape.NEGATE):
            jump = {tape.ADD: of_a + of_b, tape.SUBTRACT: of_a - of_b}.get(op, -of_a), error + error_b
        elif op in (tape.MULTIPLY, tape.DIVIDE):
            factor = 1 / (y or math.nan) if op == tape.DIVIDE else x if x == x else y
            # The error covers the rounding of all the constants that an expression can have.
            jump = (of_a + of_b) * factor, (error + error_b + 1e-12 * abs(of_a + of_b)) * abs(factor)
        else:
            whole = op in (tape.SIN, tape.COS, tape.TAN) and not error and of_a.is_integer()
            jump = (0.0, 0.0) if whole else (math.nan, 0.0)
        jumps.append(jump)
    return jumps


def _mismatch(turns: float, error: float, period: float) -> float:
    """How far a jump may be from whole periods, or inf if that is too far."""
    if not error and (turns == 0 or (period == TURN and turns.is_integer())):
        return 0.0
    if not (period and abs(turns) + error < 1e6):
        return math.inf
    mismatch = abs(math.remainder(turns * TURN, period)) + (error + 1e-12 * abs(turns)) * TURN
    return mismatch if mismatch < _NEARLY_WHOLE * period else math.inf


def breaks_period(nodes: list[Node], state: int, period: float, results: list[int], periods: list[float]) -> int | None:
    """The first result that a turn of a state is seen to change by other than its own periods."""
    jumps = _jumps(nodes, {k for k, node in enumerate(nodes) if node[:2] == (tape.VARIABLE, state)})
    for i, (result, own) in enumerate(zip(results, periods, strict=True)):
        change = abs(jumps[result][0] * period)  # NaN where it is not known
        if 1e-9 * period < change < math.inf and not abs(math.remainder(change, own or math.inf)) < _NEARLY_WHOLE * own:
            return i
    return None
