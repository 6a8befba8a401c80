"""A problem as one tape: the next value of each state, and then what each channel reads.

Its variables are the states, the disturbances of equations, and then the numbers that change with each sample. The
bias of a channel is a state too, which comes after the model's own and never moves.
"""

import functools
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from filters.guaranteed.nonlinear.turns import Node, branches
from filters.guaranteed.sway import Sway
from filters.model.problem import Problem
from filters.numerics import tape
from filters.numerics.rounding import typed
from filters.numerics.tape import NODE, Nodes, Tape
from filters.rows import Array, Indices


class Model(NamedTuple):
    nodes: Nodes
    spans: Indices  # for each state and each channel, its first node and its result. The states share their nodes
    periods: Array  # for each state and each channel; 0 for none


class _Writer:
    """Equal nodes of one span become one."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.start()

    def start(self) -> None:
        self.first = len(self.nodes)
        self._known: dict[Node, int] = {}

    def node(self, op: int, a: int = 0, b: int | None = None, value: float = 0.0, error: float = 0.0) -> int:
        node = op, a, a if b is None else b, value, error
        if error or node not in self._known:  # two decimals may differ, and read as one float
            self._known[node] = len(self.nodes)
            self.nodes.append(node)
        return self._known[node]

    def total(self, terms: list[int]) -> int:
        return functools.reduce(functools.partial(self.node, tape.ADD), terms) if terms else self.node(tape.CONSTANT)

    def weighted(self, terms: Iterable[tuple[float, float, int]]) -> list[int]:
        """(weight ± error) · node, for those that are not zero."""
        return [self.node(tape.MULTIPLY, self.node(tape.CONSTANT, 0, 0, w, e), k) for w, e, k in terms if w or e]

    def swayed(self, j: int, sway: Sway) -> int:
        """State j at the true time of a sample."""
        margin, slope, offset, spread = (part[j].tolist() for part in sway)
        states = {i: self.node(tape.VARIABLE, i) for i in range(len(slope)) if slope[i] or spread[i]}
        rate = self.weighted((slope[i], 0.0, k) for i, k in states.items())
        rate.append(self.node(tape.CONSTANT, value=offset))
        errors = self.weighted([(0.0, 1.0, self.total(rate)), *((0.0, spread[i], k) for i, k in states.items())])
        return self.total([self.node(tape.VARIABLE, j), *errors, self.node(tape.CONSTANT, error=margin)])

    def expressions(self, source: Tape, periods: Array, variable: Callable[[int], int]) -> list[int]:
        """Copies expressions of one span in a form that encloses well. `variable` gives the node for each of theirs."""
        first, results = int(source.spans[0, 0]), (source.spans[:, 1] - source.spans[0, 0]).tolist()
        nodes: list[Node] = [
            (op, a - first, b - first, value, error) if op >= tape.ADD else (op, a, b, value, error)
            for op, a, b, value, error in source.nodes[first : first + max(results) + 1].tolist()
        ]
        continuous, errors = branches(nodes, results, periods)

        @functools.cache
        def is_sum_of_squares(k: int) -> bool:
            op, a, b, value, _ = nodes[k]
            if op == tape.ADD:
                return is_sum_of_squares(a) and is_sum_of_squares(b)
            return bool(value > 0 if op == tape.CONSTANT else (op, value) == (tape.WHOLE_POWER, 2))

        def root(k: int) -> int:
            op, a, b, _, _ = nodes[k]
            if op == tape.ADD:
                return self.node(tape.HYPOT, root(a), root(b))
            return copy(a) if op == tape.WHOLE_POWER else self.node(tape.SQRT, copy(k))

        @functools.cache
        def copy(k: int) -> int:
            op, a, b, value, error = nodes[k]
            if op <= tape.VARIABLE:
                return variable(a) if op == tape.VARIABLE else self.node(op, 0, 0, value, error)
            if op == tape.SQRT and nodes[a][0] == tape.ADD and is_sum_of_squares(a):
                return root(a)
            if continuous.get(k) == 0 and nodes[a][:2] == (tape.SIN, nodes[b][1]) and nodes[b][0] == tape.COS:
                return copy(nodes[a][1])  # atan2(sin x, cos x) only takes whole turns from x
            return self.node(op, copy(a), copy(b), 1.0 if k in continuous else value)

        return [
            self.node(tape.ADD, copy(k), self.node(tape.CONSTANT, error=error)) if error else copy(k)
            for k, error in zip(results, errors, strict=True)
        ]


def couplings(problem: Problem) -> tuple[Indices, Indices]:
    """The rows and columns at which the matrix of a step, of any length, may be other than zero."""
    reach = (problem.system.A != 0) | np.eye(problem.n, dtype=bool)
    for _ in range(problem.n.bit_length() if problem.system.continuous else 0):
        reach = reach @ reach
    rows, columns = reach.nonzero()
    return rows, columns


def compose(problem: Problem, sway: Sway | None) -> Model:
    """After the states come w, u and dt for equations, or else the `couplings` and the drives; then all `given`.

    `sway` is what a wrong time can do to each state.
    """
    system, named, n = problem.system, problem.measurement, problem.n
    assert named is not None
    biased = np.flatnonzero(problem.datasheet.bias).tolist()
    writer, size = _Writer(), n + len(biased)
    variable = functools.partial(writer.node, tape.VARIABLE)
    if system.transition is None:
        rows, columns = couplings(problem)
        terms = [writer.node(tape.MULTIPLY, variable(size + k), variable(j)) for k, j in enumerate(columns.tolist())]
        drives = [variable(size + len(rows) + i) for i in range(n)]
        results = [writer.total([*(terms[k] for k in np.flatnonzero(rows == i)), drives[i]]) for i in range(n)]
        given = size + len(rows) + n
    else:
        results = writer.expressions(system.transition, system.periods, lambda j: variable(j + len(biased) * (j >= n)))
        given = size + problem.q + problem.p + 1

    def seen(j: int) -> int:
        return variable(j - n + given) if j >= n else writer.swayed(j, sway) if sway else variable(j)

    spans = [(0, result) for result in (*results, *map(variable, range(n, size)))]
    for channel in range(problem.m):
        writer.start()
        if named.linear[channel]:
            gains = enumerate(named.C[channel].tolist())
            result = writer.total(writer.weighted((gain, typed(gain), seen(j)) for j, gain in gains if gain))
        else:
            own = named.tape._replace(spans=named.tape.spans[[channel]])
            (result,) = writer.expressions(own, named.periods[[channel]], seen)
        if channel in biased:
            result = writer.total([result, variable(n + biased.index(channel))])
        spans.append((writer.first, result))
    periods = np.concatenate([system.periods, np.zeros(len(biased)), named.periods])
    return Model(np.array(writer.nodes, NODE), np.array(spans, np.int64), periods)
