"""Operations on the polytopes of `support`. Each gives a polytope that holds the exact result."""

from filters.guaranteed.nonlinear.support import (
    BOX,
    CENTRES,
    GOAL,
    RADII,
    VOID,
    Solver,
    at_centre,
    maximise,
    support,
    tabulate,
    used,
)
from filters.numerics.affine import CENTRE, ERROR, SLOPES, SPREAD
from filters.numerics.jit import bare_routine
from filters.numerics.rounding import FLOOR, HUGE, INF, UNIT, down, up
from filters.rows import Array

_IDLE = 1e-9  # of the box: a row that cuts off less says nothing


@bare_routine
def copy(source: Array, target: Array) -> None:
    for row in range(used(source)):
        for j in range(source.shape[1]):
            target[row, j] = source[row, j]
    target[0, -1] = source[0, -1]


@bare_routine
def append(polytope: Array, normal: Array, limit: float) -> None:
    """Adds the row h · x ≤ limit, if there is room."""
    row, n = used(polytope), polytope.shape[1] - 1
    if row < len(polytope) and abs(limit) < INF:
        for j in range(n):
            polytope[row, j] = normal[j]
        polytope[row, n], polytope[0, n] = limit, row + 1


@bare_routine
def cut(polytope: Array, form: Array, sign: float, limit: float, solver: Solver) -> None:
    """Adds that sign · value ≤ limit, for a value with an affine form in the solver's frame."""
    n, size, normal = len(solver.edges), form[SPREAD], solver.vectors[GOAL]
    room = up(up(limit - sign * form[CENTRE]) + form[ERROR])
    if room < size and 1 / HUGE < size < HUGE:
        for j in range(n):
            normal[j] = sign * form[SLOPES + j] / size / solver.vectors[RADII, j] if form[SLOPES + j] else 0.0
        offset, error = at_centre(normal, solver)
        append(polytope, normal, up(up(offset + up(room / size)) + error))


@bare_routine
def tighten(polytope: Array, solver: Solver) -> None:
    """Shrinks the box onto the rows, or finds the polytope empty."""
    n = len(solver.edges)
    for j in range(n):
        polytope[0, n] = used(polytope) if polytope[0, j] <= polytope[1, j] else 0
    if used(polytope) <= BOX:
        return
    tabulate(polytope, solver)
    for face in range(2 * n):
        i, sign = face // 2, 1.0 if face & 1 else -1.0
        centre, radius = solver.vectors[CENTRES, i], solver.vectors[RADII, i]
        if radius:
            for j in range(n):
                solver.vectors[GOAL, j] = sign if j == i else 0.0
            reach = maximise(solver)
            end = up(sign * centre + up(reach * radius)) if reach > -INF else -INF
            polytope[face & 1, i] = sign * min(sign * polytope[face & 1, i], end)
            if polytope[0, i] > polytope[1, i]:
                polytope[0, n] = 0.0
                return


@bare_routine
def cover(source: Array, skipped: int, target: Array, solver: Solver) -> None:
    """Adds the rows of `source` but the first few, each moved out until it also holds the solver's polytope."""
    for row in range(BOX + skipped, used(source)):
        append(target, source[row], max(source[row, -1], support(source[row], solver)))


@bare_routine
def span(a: Array, b: Array, target: Array) -> None:
    """Gives `target` the box around two others."""
    for j in range(target.shape[1] - 1):
        target[0, j], target[1, j] = min(a[0, j], b[0, j]), max(a[1, j], b[1, j])


@bare_routine
def join(a: Array, b: Array, target: Array, solver: Solver) -> None:
    """Encloses two polytopes in one with the normals of both."""
    if not (used(a) and used(b)):
        copy(a if used(a) else b, target)
        return
    span(a, b, target)
    target[0, -1] = BOX
    for second in range(2):
        tabulate(a if second else b, solver)
        cover(b if second else a, 0, target, solver)


@bare_routine
def turned(low: float, high: float, turns: float, period: float) -> tuple[float, float]:
    """An interval moved by whole turns of a period that is within one float of the true one."""
    if not turns:
        return low, high
    error = 4 * UNIT * abs(turns * period) + FLOOR
    return down(down(low + turns * period) - error), up(up(high + turns * period) + error)


@bare_routine
def turn(polytope: Array, i: int, turns: float, period: float) -> None:
    """Moves a polytope by whole turns of state i."""
    polytope[0, i], polytope[1, i] = turned(polytope[0, i], polytope[1, i], turns, period)
    least, most = turned(0.0, 0.0, turns, period)
    for row in range(BOX, used(polytope)):
        if polytope[row, i]:
            polytope[row, -1] = up(polytope[row, -1] + up(max(polytope[row, i] * least, polytope[row, i] * most)))


@bare_routine
def release(polytope: Array, i: int, low: float, high: float) -> None:
    """Forgets all about state i, but that it lies in this interval."""
    count, polytope[0, -1] = used(polytope), BOX
    polytope[0, i], polytope[1, i] = low, high
    for row in range(BOX, count):
        if not polytope[row, i]:
            append(polytope, polytope[row], polytope[row, -1])


@bare_routine
def store(source: Array, target: Array, depths: Array, solver: Solver) -> None:
    """Copies a polytope into less room. If it does not fit, the rows go that cut least from what the others leave."""
    table, n, count = solver.table, len(solver.edges), used(source)
    target.fill(0.0)
    if not count:
        return
    tabulate(source, solver)
    shift, left = 2 * n - BOX, count  # from a row to its column
    for row in range(BOX, count):
        idle = table[n, shift + row] > 1 - _IDLE
        depths[row], left = INF if idle else -INF, left - idle
    wanted = left if left <= len(target) else BOX + (len(target) - BOX) * 2 // 3  # so that this is seldom needed
    # A depth only grows as other rows go, so only the least has to be found again.
    while left > wanted:
        row, runner_up = BOX, INF
        for other in range(BOX + 1, count):
            runner_up = min(runner_up, max(depths[other], depths[row]))
            row = other if depths[other] < depths[row] else row
        limit, table[n, shift + row] = table[n, shift + row], VOID
        for j in range(n):
            solver.vectors[GOAL, j] = table[j, shift + row]
        depth = min(max(maximise(solver) - limit, depths[row], 0.0), 2 * VOID)
        if depth <= max(runner_up, _IDLE):
            depths[row], left = INF, left - 1
        else:
            depths[row], table[n, shift + row] = depth, limit
    span(source, source, target)
    target[0, n] = BOX
    for row in range(BOX, count):
        if depths[row] < INF:
            append(target, source[row], source[row, n])
