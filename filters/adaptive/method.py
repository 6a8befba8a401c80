"""What all adaptive methods share: the plain guaranteed filter runs first, and nothing is ever fed back into it.

Throughout, `plain` holds that filter's rows out, and `own` a method's.
"""

import math
from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from filters.adaptive.moments import ROUNDING
from filters.guaranteed.report import parts_of
from filters.method import Method
from filters.model.problem import Problem
from filters.numerics.angles import whole_turns, wrapped
from filters.numerics.jit import bare_kernel, bare_routine
from filters.rows import ESTIMATE, GUARANTEED, HEURISTIC, WORTH, Array


class Adaptive(Method):
    has_conflicts = True
    has_guaranteed = True
    worth: ClassVar[int]

    def __init__(self, problem: Problem, plain: Method) -> None:
        self._problem, self._plain = problem, plain
        self._period = problem.period or 0.0
        self.state = {}
        self.parts: dict[str, Method] = {"guaranteed": plain}

    def run(self, rows: Array, out: Array) -> None:
        plain = np.empty((len(rows), ESTIMATE + 3 * self._problem.n))
        self._plain.run(rows, plain)
        combine(plain, self._narrow(rows, plain), self.worth, self._problem.system.periods, out)

    def details(self) -> dict[str, Any]:
        return self._plain.details()

    @abstractmethod
    def _narrow(self, rows: Array, plain: Array) -> Array:
        """This method's own estimates and bounds, laid out as rows out. NaN where it has none."""


def widen(own: Array, by: Array) -> None:
    """Move the bounds of rows out apart, by so much for each state."""
    _, lower, upper = parts_of(own, by.shape[-1])
    lower -= by
    upper += by


@bare_kernel
def combine(plain: Array, own: Array, worth: int, periods: Array, out: Array) -> None:
    """Cut the plain bounds with a method's own. They stand uncut during a conflict, and where the two do not meet."""
    n = (plain.shape[1] - ESTIMATE) // 3
    for k in range(len(plain)):
        sound = plain[k, WORTH] == GUARANTEED
        for j in range(ESTIMATE):
            out[k, j] = plain[k, j]
        out[k, WORTH] = worth if sound else HEURISTIC
        for j in range(ESTIMATE, ESTIMATE + n):
            estimate, low, high, period = plain[k, j], plain[k, j + n], plain[k, j + 2 * n], periods[j - ESTIMATE]
            turns = turns_in(estimate - own[k, j], period)
            point, lower, upper = own[k, j] + turns, own[k, j + n] + turns, own[k, j + 2 * n] + turns
            if sound and lower < high and low < upper and lower <= upper and upper - lower < math.inf:
                lower, upper = max(lower, low), min(upper, high)
                estimate = min(max(point, lower), upper) if point == point else lower / 2 + upper / 2
            else:
                lower, upper = low, high
            if period and (estimate < 0 or estimate >= period):
                within = wrapped(estimate, period)
                turns = turns_in(within - estimate, period)
                error = ROUNDING * (abs(turns) + max(abs(low), abs(high)))
                estimate, low, high = within, min(low + turns - error, within), max(high + turns + error, within)
                lower, upper = min(lower + turns, within), max(upper + turns, within)
            out[k, j], out[k, j + n], out[k, j + 2 * n] = estimate, lower, upper
            out[k, j + 3 * n], out[k, j + 4 * n] = (low, high) if sound else (math.nan, math.nan)


@bare_routine
def turns_in(difference: float, period: float) -> float:
    """`whole_turns`, but exactly 0 for a state without a period, for a short way, and for one that is not known."""
    turns = whole_turns(difference, period) if period else 0.0
    return turns if period / 2 < abs(turns) < math.inf else 0.0
