"""First bounds for states that have none, as soon as the samples so far determine them.

The sets can only shrink bounds that are finite. So while a measured state has none, its steps are kept. Once they
prove some box for the state at an early one of them, however coarse, the set starts again from that box and takes
the steps once more. The box holds all that those steps allow, so nothing is lost by its being coarse.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from filters.guaranteed.algebra import applied, inverse, orthonormal
from filters.guaranteed.allowance import Allowance, Suspects
from filters.guaranteed.intervals import OUTWARD
from filters.guaranteed.reach.balls import Ball, between, within
from filters.guaranteed.record import (
    CHANNELS,
    GENERATORS,
    HEAD,
    HIGH,
    LOW,
    LOWER,
    MARKS,
    MODEL,
    MOVES,
    REMAINDER,
    SKIPPED,
    UPPER,
    record_shape,
    sections,
)
from filters.numerics.rounding import HUGE, INF, PAD, UNDERFLOW, UNIT
from filters.rows import Array, Indices

_MOST_CASES = 200
_MOST_SPOILED = 32  # equations that there is room to do without
_REFINEMENTS = 64  # each halves what a loose C has added to a box, or better


class Equations(NamedTuple):
    """matrix · x = values, for the states x without bounds at one step. `owners` are the steps of the rows."""

    matrix: Ball
    values: Ball
    owners: Indices
    loose: bool  # the matrix is uncertain by more than its rounding


class FirstBox:
    """`looseness` is how far each channel's row of C, and then its constant, may be off. See `sway`."""

    def __init__(
        self, n: int, m: int, generators: int, allowance: Allowance | None, needed: bool, looseness: Array | None = None
    ) -> None:
        self._n, self._allowance, self._looseness = n, allowance, looseness
        self._faults = min(allowance.faults * (allowance.lags + 1), _MOST_SPOILED) if allowance else 0
        self.capacity = (self._faults + 2) * n + 8 if needed else 0
        self.shape = record_shape(n, m, min(generators, max(2 * n, 17)))
        self.kept = b""  # all that changes. Mostly there is nothing, and a checkpoint need not copy bytes

    @property
    def steps(self) -> Array:
        """A copy of the records that are kept."""
        return np.frombuffer(self.kept).reshape(-1, *self.shape).copy()

    def wants(self, box: Array) -> bool:
        """Whether to keep a first step from this box: the bounds that it has may be gone a step later."""
        return bool(self.capacity and 0 < np.count_nonzero(np.abs(box).max(axis=0) < HUGE) < self._n)

    def note(self, step: Array, blind: bool) -> tuple[Array, Array] | None:
        """Keep a step that the set has taken. Gives a box and the steps to take again from it, if there is news."""
        with np.errstate(all="ignore"):
            self.kept += _shortened(step, self.shape[0]).tobytes()
            steps, done = self.steps, not _unknown(step).any()
            found = next(self._restarts(steps), None) if blind or done else None
            if found or done:
                self.kept = b""
            elif len(steps) == self.capacity:
                self.kept = self._thinned(steps).tobytes()
        return found

    def _restarts(self, steps: Array) -> Iterator[tuple[Array, Array]]:
        """From the first step, or else from a late one: the first may hold states that have left no trace since."""
        unknowns = [int(_unknown(step).sum()) or self._n + 1 for step in steps]
        late = max(int(np.argmin(unknowns)), len(steps) - (self._faults + 1) * self._n - 1)
        for first in sorted({0, late}):
            box, unknown = steps[first, LOWER : UPPER + 1, : self._n].copy(), _unknown(steps[first])
            found = self._over_faults(
                _equations(steps[first:], self._looseness), np.cumsum(1 + steps[first:, MARKS, SKIPPED])
            )
            if (np.abs(found) < HUGE).all(axis=0).any():
                box[:, unknown] = np.maximum(box[0, unknown], found[0]), np.minimum(box[1, unknown], found[1])
                again = steps[first:].copy()
                _stand_still(again[0])
                yield box, again

    def _over_faults(self, equations: Equations, numbers: Array) -> Array:
        """The hull of the solutions over every allowed choice of faulty samples."""
        samples, width = numbers[equations.owners], equations.matrix.middle.shape[1]
        hull = np.repeat(-OUTWARD, width, axis=1)
        cases: list[Suspects] = [()]
        for _ in range(_MOST_CASES):
            suspects = cases.pop()
            spoiled = self._allowance.spoiled(samples, sum(suspects, ())) if self._allowance else samples < 0
            box, used = _enclose(equations, np.flatnonzero(~spoiled))
            hull = np.array([np.minimum(hull[0], box[0]), np.maximum(hull[1], box[1])])
            cases += self._allowance.branches(suspects, samples[used].tolist()) if self._allowance else []
            if not cases or not np.isfinite(hull).any():
                return hull
        return np.repeat(OUTWARD, width, axis=1)

    def _thinned(self, kept: Array) -> Array:
        """Give up the measurements that add nothing to the rank, and fold their steps into the following ones."""
        n, steps = self._n, list(kept)
        equations = _equations(kept, self._looseness)
        lows = kept[1:, MODEL + 2 * n : MODEL + 2 * n + int(steps[0][HEAD, CHANNELS]), LOW]
        if not len(equations.owners) and (lows > -INF).any(axis=0).all():  # no channel sees the unknown states
            return kept[:0]
        rows, needed = np.arange(len(equations.owners)), np.zeros(len(steps), bool)
        for _ in range(self._faults + 1):
            needed[equations.owners[rows[_independent(_scaled(equations, rows)[0])]]] = True
            rows = rows[~needed[equations.owners[rows]]]
        needed[0] = needed[-n - 1 :] = True
        keep = needed.tolist()
        for _ in range(4):
            skipped = [step[MARKS, SKIPPED] for step in steps]
            spans = [INF if keep[k] else skipped[k] + skipped[k + 1] for k in range(len(steps))]
            k = int(np.argmin(spans))
            _fold(steps.pop(k), steps[k])
            del keep[k]
        kept = np.array(steps)
        return kept if np.abs(kept[1:, MODEL : MODEL + 2 * n]).max() < HUGE else kept[:0]


def box_before(box: Array, step: Array) -> Array:
    """Bounds for states that have none in `box`, as far as the step that follows it and its strips determine them."""
    first = np.zeros_like(step)
    first[HEAD], first[LOWER : UPPER + 1, :-2] = step[HEAD], box
    first[sections(step)[1] : _first_generator(step), LOW:] = -INF, INF
    equations, unknown, box = _equations(np.array([first, step]), None), _unknown(first), box.copy()
    found, _ = _enclose(equations, np.arange(len(equations.owners)))
    box[:, unknown] = np.fmax(box[0, unknown], found[0]), np.fmin(box[1, unknown], found[1])
    return box


def _unknown(step: Array) -> NDArray[np.bool_]:
    found: NDArray[np.bool_] = ~(np.maximum(-step[LOWER, :-2], step[UPPER, :-2]) < HUGE)
    return found


def _first_generator(step: Array) -> int:
    return sections(step)[2]


def _shortened(step: Array, height: int) -> Array:
    """Generators that do not fit go into the remainder."""
    n, target = step.shape[1] - 2, step[:height].copy()
    if _first_generator(step) + step[HEAD, GENERATORS] > len(target):
        remainder = target[MODEL : MODEL + n, REMAINDER]
        remainder[:] = (remainder + np.abs(step[len(target) :, :n]).sum(axis=0)) * PAD
        target[HEAD, GENERATORS] = len(target) - _first_generator(step)
    return target


def _stand_still(step: Array) -> None:
    n = step.shape[1] - 2
    step[HEAD, MOVES] = step[HEAD, GENERATORS] = step[MODEL : MODEL + 2 * n] = step[_first_generator(step) :] = 0.0
    step[MODEL : MODEL + n, :n] = np.eye(n)


def _motion(step: Array, with_generators: bool = True) -> Ball:
    """The step as a matrix that acts on (x, 1)."""
    n = step.shape[1] - 2
    middle, radius = np.eye(n + 1), np.zeros((n + 1, n + 1))
    middle[:n], radius[:n, :n] = step[MODEL : MODEL + n, : n + 1], step[MODEL + n : MODEL + 2 * n, :n]
    spread = np.abs(step[_first_generator(step) :, :n]).sum(axis=0) if with_generators else 0.0
    radius[:n, n] = (step[MODEL : MODEL + n, REMAINDER] + spread) * PAD
    return Ball(middle, radius)


def _fold(earlier: Array, later: Array) -> None:
    n = later.shape[1] - 2
    later[MARKS, SKIPPED] += earlier[MARKS, SKIPPED] + 1
    if earlier[HEAD, MOVES]:
        middle, radius = _motion(later, with_generators=False).times(_motion(earlier))
        later[MODEL : MODEL + n, : n + 1], later[MODEL : MODEL + n, REMAINDER] = middle[:n], radius[:n, n]
        later[MODEL + n : MODEL + 2 * n, :n], later[HEAD, MOVES] = radius[:n, :n], 1.0


def _equations(steps: Array, looseness: Array | None) -> Equations:
    """What the measurements of these steps say of the states that have no bounds at the first."""
    n, unknown = steps.shape[2] - 2, _unknown(steps[0])
    known = between(*np.where(unknown, 0.0, steps[0, LOWER : UPPER + 1, :n]))
    width = int(unknown.sum())
    state = Ball(np.zeros((n + 1, width + 1)), np.zeros((n + 1, width + 1)))  # (x, 1) as a function of (unknown, 1)
    state.middle[np.flatnonzero(unknown), np.arange(width)] = state.middle[n, width] = 1.0
    state.middle[:n, width], state.radius[:n, width] = known
    states = [state]
    for step in steps[1:]:
        states.append(_motion(step).times(states[-1]) if step[HEAD, MOVES] else states[-1])
    strips = steps[:, MODEL + 2 * n : _first_generator(steps[0])]
    owners, channels = np.nonzero(np.isfinite(strips[:, :, LOW:]).all(axis=2))
    strips = strips[owners, channels]
    values = between(strips[:, LOW], strips[:, HIGH])
    typed = within(strips[:, :n], 1).radius
    rows = Ball(np.column_stack([strips[:, :n], -values.middle]), np.column_stack([typed, values.radius]))
    if looseness is not None:
        rows = Ball(rows.middle, (rows.radius + looseness[channels]) * PAD)
    then = Ball(*np.array(states).swapaxes(0, 1)).part(owners)
    middle, radius = rows.part(np.s_[:, None]).times(then).part(np.s_[:, 0])
    useful = np.isfinite(middle + radius).all(axis=1) & radius[:, :width].any(axis=1)
    middle, radius = middle[useful], radius[useful]
    matrix = Ball(middle[:, :width], radius[:, :width])
    return Equations(matrix, Ball(-middle[:, width:], radius[:, width:]), owners[useful], looseness is not None)


def _scaled(equations: Equations, rows: Indices) -> tuple[Array, Array]:
    """These rows in units of their errors, with columns of size 1; and the sizes that those had.

    A loose matrix is only inverted by rows that lie far apart, however large their errors are.
    """
    matrix = equations.matrix.middle[rows]
    if not equations.loose:
        matrix = matrix / (equations.values.radius[rows] + 1e-30 * np.abs(matrix).sum(axis=1, keepdims=True) + 1e-300)
    sizes = np.abs(matrix).max(axis=0, initial=1e-300)
    return np.nan_to_num(matrix / sizes), sizes


def _independent(matrix: Array) -> list[int]:
    """As many rows as the rank, the most telling first."""
    chosen: list[int] = []
    least = 1e-24 * (matrix**2).sum(axis=1)
    for _ in range(min(matrix.shape)):
        lengths = (matrix**2).sum(axis=1)
        lengths[chosen] = 0.0
        best = int(np.argmax(lengths * (lengths > least)))
        if not lengths[best] > least[best]:
            break
        chosen.append(best)
        matrix = matrix - np.outer(applied(matrix, matrix[best]) / lengths[best], matrix[best])
    return chosen


def _enclose(equations: Equations, rows: Indices) -> tuple[Array, Indices]:
    """A box for the unknowns, infinite for those that these rows leave open; and the rows that prove it."""
    touches = equations.matrix.radius > 0
    box = np.repeat(OUTWARD, touches.shape[1], axis=1)
    while len(rows):
        matrix, sizes = _scaled(equations, rows)
        columns, chosen = touches[rows].any(axis=0), _independent(matrix)
        if len(chosen) == columns.sum():
            square = equations.matrix.part(np.ix_(rows[chosen], columns))
            box[:, columns] = _contract(square, equations.values.part(rows[chosen]), sizes[columns], equations.loose)
            return box, rows[chosen]
        basis = orthonormal(matrix[chosen])
        left_open = columns & ((basis**2).sum(axis=0) < 1 - 1e-9)
        rows = rows[~touches[rows][:, left_open if left_open.any() else columns].any(axis=1)]
    return box, rows


def _contract(matrix: Ball, values: Ball, sizes: Array, refine: bool) -> Array:
    """For any L, x = L values + (I - L matrix) x. If that map contracts, it bounds x."""
    nothing, zero = np.repeat(OUTWARD, len(sizes), axis=1), np.zeros_like(matrix.middle)
    lengths = np.abs(matrix.middle / sizes).max(axis=1)
    L = Ball(inverse(matrix.middle / sizes / lengths[:, None]) / lengths / sizes[:, None], zero)
    middle, radius = (column[:, 0] for column in L.times(values))
    near_one = L.times(matrix)
    scale = np.maximum(((np.abs(middle) + radius) * sizes).max() / sizes, (np.abs(middle) + radius) * PAD) + 1e-150
    leak = np.abs(np.eye(len(sizes)) - near_one.middle) + near_one.radius
    rest = 2 * (applied(leak, scale) * PAD + UNDERFLOW)
    if not (rest < scale).all():  # else |x| ≤ 2 scale
        return nothing
    for _ in range(_REFINEMENTS if refine else 0):
        rest = np.minimum(rest, applied(leak, np.abs(middle) + radius + rest) * PAD + UNDERFLOW)
    radius = (radius + rest + 2 * UNIT * np.abs(middle)) * PAD
    return np.array([middle - radius, middle + radius])
