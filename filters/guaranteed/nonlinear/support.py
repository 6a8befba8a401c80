"""How far a polytope reaches in a direction: a small dual simplex, and the check that makes its answer a bound.

A polytope is an array with a column for each state and one more. Its first two rows are its box, lows over highs.
Each further row (h, b) says that h · x ≤ b, and has a zero for each state that the box leaves without bounds.
`polytope[0, -1]` counts the rows in use, and is 0 for the empty set.

The solver works in the frame of the box, x = centre + radius · ξ with |ξ| ≤ 1, where a row reads t · ξ ≤ d.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from filters.numerics.affine import middle
from filters.numerics.jit import bare_routine
from filters.numerics.rounding import FLOOR, HUGE, INF, PAD, UNIT, up
from filters.numerics.vectors import WIDTH, aligned_zeros, if_less, load, padded, repeated, tag_of_least, tagged
from filters.rows import Array

BOX = 2  # rows of a polytope
CENTRES, RADII, GOAL, _POINT, _DUALS, _SHARES, _VECTORS = range(7)
VOID = 4.0  # a limit d that binds nowhere, since the sizes of each t add up to 1

_FEASIBLE = 1e-11  # a violation that is let pass
_PIVOT = 1e-10  # the least share that is pivoted on
_TILT = 1e-11  # of the goal, so that no multiplier starts at zero and the solver does not cycle


class Solver(NamedTuple):
    table: Array  # a column (t, d) for each face of the box, upper then lower, and then for each row
    vectors: Array
    edges: Array  # the inverse of the basis, transposed
    basis: NDArray[np.int64]  # n columns of the table; then one that cannot be met; then how many the table has


def new_solver(n: int, rows: int) -> Solver:
    table = aligned_zeros(n + 1, 2 * n + rows)
    table[:n, : 2 * n], table[n, : 2 * n] = np.hstack([np.eye(n), -np.eye(n)]), 1.0
    return Solver(table, np.zeros((_VECTORS, n + 1)), np.zeros((n, n)), np.zeros(n + 2, np.int64))


@bare_routine
def used(polytope: Array) -> int:
    return int(polytope[0, -1])


@bare_routine
def set_frame(box: Array, solver: Solver) -> None:
    for j in range(len(solver.edges)):
        solver.vectors[CENTRES, j], solver.vectors[RADII, j] = middle(box[0, j], box[1, j])


@bare_routine
def at_centre(normal: Array, solver: Solver) -> tuple[float, float]:
    """h · centre, and an error that also covers the rounding of h · radius. That is infinite without bounds."""
    n, total, size = len(solver.edges), 0.0, 0.0
    for j in range(n):
        if normal[j]:
            total += normal[j] * solver.vectors[CENTRES, j]
            size += abs(normal[j]) * (abs(solver.vectors[CENTRES, j]) + (solver.vectors[RADII, j] or INF))
    return total, (n + 4) * UNIT * size + FLOOR


@bare_routine
def tabulate(polytope: Array, solver: Solver) -> None:
    """Makes this the polytope that `maximise` and `support` ask about."""
    table, n = solver.table, len(solver.edges)
    set_frame(polytope, solver)
    count = solver.basis[n + 1] = 2 * n + used(polytope) - BOX
    for column in range(2 * n, padded(count)):
        row, size, limit = polytope[BOX + column - 2 * n if column < count else 0], 0.0, INF
        for j in range(n if column < count else 0):
            size += abs(row[j]) * solver.vectors[RADII, j]
        if 1 / HUGE < size < HUGE:
            offset, error = at_centre(row, solver)
            limit = up(up(up(row[n] - offset) + error) / size)
        for j in range(n):
            table[j, column] = row[j] * solver.vectors[RADII, j] / size if limit < VOID else 0.0
        table[n, column] = max(limit, -VOID) if limit < VOID else VOID


@bare_routine
def support(normal: Array, solver: Solver) -> float:
    """An upper limit on h · x. -inf if the polytope is proved empty."""
    for j in range(len(solver.edges)):
        solver.vectors[GOAL, j] = normal[j] * solver.vectors[RADII, j]
    offset, error = at_centre(normal, solver)
    reach = maximise(solver) if error < HUGE else INF
    return up(up(offset + reach) + error) if abs(reach) < INF else reach


@bare_routine
def maximise(solver: Solver) -> float:
    """An upper limit on GOAL · ξ. -inf if the polytope is proved empty."""
    table, vectors, edges, basis = solver
    n, size = len(edges), 0.0
    for j in range(n):
        size += abs(vectors[GOAL, j])
    for j in range(n):  # the best corner of the box is dual feasible
        sign = 1.0 if vectors[GOAL, j] >= 0 else -1.0
        basis[j], vectors[_POINT, j] = j if sign > 0 else n + j, sign
        vectors[_DUALS, j] = abs(vectors[GOAL, j]) + _TILT * size * (1 + j / n)
        for i in range(n):
            edges[j, i] = sign if i == j else 0.0
    for _ in range(20 + 10 * n):
        entering = basis[n] = _most_violated(solver)
        excess = -table[n, entering]
        for j in range(n):
            excess += table[j, entering] * vectors[_POINT, j]
        if not excess > _FEASIBLE:
            break
        if not _pivot(solver, entering, excess):
            if _certify(solver, vectors[_SHARES], 0.0) < 0:
                return -INF
            break
    vectors[_DUALS, n] = 0.0
    return _certify(solver, vectors[_DUALS], 1.0)


@bare_routine
def _most_violated(solver: Solver) -> int:
    table, n, least = solver.table, len(solver.edges), repeated(VOID)
    for column in range(0, solver.basis[n + 1], WIDTH):
        slack = load(table[n], column)
        for j in range(n):
            slack -= load(table[j], column) * solver.vectors[_POINT, j]
        slack = tagged(if_less(slack, VOID, if_less(-HUGE, slack, slack, -HUGE), VOID), column)
        least = if_less(slack, least, slack, least)
    return int(tag_of_least(least))


@bare_routine
def _pivot(solver: Solver, entering: int, excess: float) -> bool:
    """Takes a violated row into the basis. If no row can leave, _SHARES gets multipliers that show a contradiction."""
    table, vectors, edges, basis = solver
    n, leaving, step = len(edges), -1, INF
    for i in range(n):
        share = 0.0
        for j in range(n):
            share += table[j, entering] * edges[i, j]
        vectors[_SHARES, i] = -share
        if share > _PIVOT and vectors[_DUALS, i] < step * share:
            leaving, step = i, vectors[_DUALS, i] / share
    vectors[_SHARES, n] = 1.0
    if leaving < 0:
        return False
    scale = -1 / vectors[_SHARES, leaving]
    for j in range(n):
        edges[leaving, j] *= scale
        vectors[_POINT, j] -= excess * edges[leaving, j]
    for i in range(n):
        if i != leaving:
            vectors[_DUALS, i] += step * vectors[_SHARES, i]
            for j in range(n):
                edges[i, j] += vectors[_SHARES, i] * edges[leaving, j]
    basis[leaving], vectors[_DUALS, leaving] = entering, step
    return True


@bare_routine
def _certify(solver: Solver, multipliers: Array, weight: float) -> float:
    """For any μ ≥ 0 and g = weight · GOAL:   g · ξ ≤ Σ μ d + Σ |g - Σ μ t|."""
    table, vectors, edges, basis = solver
    n, total, size = len(edges), 0.0, 0.0
    for i in range(n + 1):
        multipliers[i] = multipliers[i] if multipliers[i] > 0 and basis[i] >= 2 * n else 0.0  # the box is in the rest
        total += multipliers[i] * table[n, basis[i]]
        size += multipliers[i] * (abs(table[n, basis[i]]) + 2)
    for j in range(n):
        rest = weight * vectors[GOAL, j]
        size += abs(rest)
        for i in range(n + 1):
            rest -= multipliers[i] * table[j, basis[i]]
        total += abs(rest)
    return up(total + (3 * n + 6) * UNIT * size * PAD + FLOOR)
