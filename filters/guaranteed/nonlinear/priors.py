"""Which states the samples can bound, judged by the form of the expressions alone. No guarantee rests on this.

It follows the steps with a yes or no for each interval, and expects numbers that a sample brings not to be zero.
"""

import numpy as np

from filters.guaranteed.nonlinear.model import Model
from filters.model.problem import Problem
from filters.numerics import tape
from filters.numerics.rounding import HUGE
from filters.rows import Array

_ALWAYS_BOUNDED = (tape.SIN, tape.COS, tape.ASIN, tape.ACOS, tape.ATAN, tape.ATAN2, tape.TANH)
_LOSE_THEIR_OPERAND = (tape.SIN, tape.COS, tape.TAN, tape.ATAN2, tape.MIN, tape.MAX)


def unbounded(problem: Problem, model: Model, box: Array) -> list[int]:
    """The states that stay without bounds after a start from this box."""
    n, known = len(model.spans) - problem.m, np.abs(box).max(axis=0) < HUGE
    if known.all() or problem.measurement is None:
        return []
    sensors, spans = problem.measurement.sensors, model.spans.tolist()
    nodes, results = model.nodes.tolist(), [result for _, result in spans]
    periodic = {i for i in range(n) if model.periods[i]}

    fixed: set[int] = set()  # the nodes that depend on no state
    for k, (op, a, b, *_) in enumerate(nodes):
        if op == tape.CONSTANT or (a >= n if op == tape.VARIABLE else {a, b} <= fixed):
            fixed.add(k)

    def forward(first: int, last: int, states: set[int]) -> set[int]:
        """The nodes that have bounds."""
        found: set[int] = set()
        for k, (op, a, b, *_) in enumerate(nodes[first : last + 1], first):
            if k in fixed or op in _ALWAYS_BOUNDED or (a in states if op == tape.VARIABLE else {a, b} <= found):
                found.add(k)
        return found

    def backward(first: int, last: int, told: set[int], states: set[int]) -> set[int]:
        """The states that have bounds, once some nodes are told theirs."""
        bounded = forward(first, last, states)
        for k in range(last, first - 1, -1):
            op, a, b, *_ = nodes[k]
            if k in told and op >= tape.ADD and op not in _LOSE_THEIR_OPERAND:
                needed = bounded if op <= tape.SUBTRACT else fixed
                free = op == tape.HYPOT or op >= tape.NEGATE
                told |= {a} if free or b in (bounded if op == tape.DIVIDE else needed) else set()
                told |= {b} if free or a in needed else set()
        return states | {nodes[k][1] for k in told if nodes[k][0] == tape.VARIABLE and nodes[k][1] < n}

    def moved(states: set[int]) -> set[int]:
        bounded = forward(0, spans[n][0] - 1, states)
        return periodic | {i for i in range(n) if results[i] in bounded}

    states, seen = periodic | {i for i in range(n) if i >= problem.n or known[i]}, []
    while states not in seen:
        seen.append(states)
        for sensor in sensors:
            for _ in range(2):
                earlier, states = states, moved(states)
                for channel in 2 * list(sensor.channels):
                    if not model.periods[n + channel]:
                        first, result = spans[n + channel]
                        states = backward(first, result, {result}, states)
                told = {results[i] for i in states - periodic}
                states |= moved(backward(0, spans[n][0] - 1, told, earlier))
    return [i for i in range(n) if i not in states]
