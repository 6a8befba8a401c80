"""Looks for a crossing in a filter's forecast: at every step, or in continuous time on cells that it cuts at need."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from filters.adaptive.kalman_cut import KalmanCut
from filters.alarms.limits import Limit
from filters.fields import Fields
from filters.guaranteed.reach.tube import Tube
from filters.method import Method
from filters.model.intake import Intake
from filters.model.problem import Problem
from filters.numerics.jit import bare_kernel, bare_routine
from filters.rows import DT, GUARANTEED, PREDICTED, WORTH, Array, Indices

_CELLS, _CELLS_A_RADIAN, _MOST_CELLS = 16, 4, 512
_CUTS = 8  # of a cell that may hide a peak, or that times a crossing to no better than one of them
_ZOOMS = 3  # times that a cell may be cut
_HALVINGS = 3, 32  # of the first cell, in which bounds grow as a root: the fewest and the most
_FIRST_STEPS = 64  # of a discrete model that are taken in one go; it doubles

# The rows of `curves`, times the limit's sign: the bound that reaches it first, the other one, and the estimate.
_NEAR, _FAR, _ESTIMATE = range(3)


class Search:
    def __init__(self, problem: Problem, fields: Fields, twin: Method, limit: Limit) -> None:
        """`twin` is built like the filter, and is used up by each forecast."""
        self._problem, self._fields, self._twin, self._limit = problem, fields, twin, limit
        near, far = (fields.upper, fields.lower)[:: limit.sign]
        self._columns = np.array([near.start, far.start, fields.estimate.start]) + limit.state
        # An intake that never starts has a first row for the start.
        self._plan = [(np.array(row), count) for row, count in Intake(problem).ahead(limit.within, None)[1][1:]]
        if problem.system.continuous:
            self._grid = self._on(_cells(limit.within, np.linalg.eigvals(problem.system.A)))
        unbounded = np.repeat([math.nan, -math.inf, math.inf], problem.n)
        self._unbounded = np.append([PREDICTED, GUARANTEED, math.nan, 0.0], unbounded)

    def crossing(self, method: Method, reply: Array, u: Array, tube: Tube | None) -> tuple[float, float]:
        """When the bounds first reach the limit, and first lie wholly beyond it, or NaN.

        A `tube` stands in for the set of an adaptive filter, which costs far more to move.
        """
        if not self._problem.system.continuous:
            return self._by_steps(method, reply, u, tube)
        rows, times = self._grid
        finest = rows.item(-1, DT) / _CUTS
        for _ in range(_ZOOMS + 1):
            self._load(method, tube)
            curves, cuts = self._ahead(reply, rows, times[1:], u, tube), np.ones(len(rows), np.int64)
            earliest, latest, in_doubt = _scan(curves, times, self._limit.value, finest, cuts)
            if not in_doubt:
                break
            rows, times = self._on(np.repeat(rows[:, DT] / cuts, cuts))
        return earliest, latest

    def _by_steps(self, method: Method, reply: Array, u: Array, tube: Tube | None) -> tuple[float, float]:
        limit, unit = self._limit, 1.0 if self._problem.in_steps else self._problem.setup.dt
        earliest, done, size = math.nan, 0, _FIRST_STEPS
        self._load(method, tube)
        for row, left in self._plan:
            while count := min(size, left):
                times = np.minimum(np.arange(done + 1, done + count + 1) * unit, limit.within)
                near, far, _ = self._ahead(reply, np.tile(row, (count, 1)), times, u, tube)[:, 1:]
                clear, beyond = near < limit.value, far > limit.value
                if math.isnan(earliest) and not clear.all():
                    earliest = times.item(clear.argmin())
                if beyond.any():
                    return earliest, times.item(beyond.argmax())
                done, left, size = done + count, left - count, 2 * size
        return earliest, math.nan

    def _on(self, cells: Array) -> tuple[Array, Array]:
        """A row in for each cell, and the times from 0 to the end of each."""
        rows = np.tile(self._plan[0][0], (len(cells), 1))
        rows[:, DT] = cells
        return rows, np.minimum(np.append(0.0, cells.cumsum()), self._limit.within)

    def _load(self, method: Method, tube: Tube | None) -> None:
        if tube and isinstance(self._twin, KalmanCut) and isinstance(method, KalmanCut):
            self._twin.load_cut(method)
        else:
            self._twin.load(method)

    def _ahead(self, reply: Array, rows: Array, times: Array, u: Array, tube: Tube | None) -> Array:
        """Moves the twin on, and gives the `curves`: of the reply, and then of each row."""
        at, sign = self._problem.columns, self._limit.sign
        out = np.empty((1 + len(rows), self._fields.of_method))
        out[0], rows[:, at.u : at.given] = reply[: out.shape[1]], u
        if tube and isinstance(self._twin, KalmanCut):
            plain, (near, far, _) = np.empty((len(rows), len(self._unbounded))), self._columns.tolist()
            plain[:], (low, high) = self._unbounded, tube.bounds(times)
            plain[:, far], plain[:, near] = sign * low, sign * high
            self._twin.cut(rows, plain, out[1:])
        else:
            self._twin.run(rows, out[1:])
        curves: Array = sign * out.T.take(self._columns, axis=0)
        if out.item(-1, WORTH) > out.item(0, WORTH):  # equations have left their domain, and say nothing from there on
            curves[: _FAR + 1, out[:, WORTH] > out[0, WORTH]] = [[math.inf], [-math.inf]]
        return curves


def _cells(within: float, modes: NDArray[Any]) -> Array:
    """Their lengths: even ones for the fastest oscillation, of which the first is halved down to the fastest decay."""
    count = max(_CELLS, math.ceil(min(_CELLS_A_RADIAN * np.abs(modes.imag).max() * within, _MOST_CELLS)))
    cell = within / count
    halvings = math.ceil(math.log2(np.clip(_CELLS_A_RADIAN * np.abs(modes).max() * cell, *np.exp2(_HALVINGS))))
    return np.array([cell / 2**k for k in (halvings, *range(halvings, 0, -1))] + [cell] * (count - 1))


@bare_kernel
def _scan(curves: Array, times: Array, value: float, finest: float, cuts: Indices) -> tuple[float, float, bool]:
    """The two times of a crossing, and whether it has asked in `cuts` for a closer look at some cell."""
    near, far, best = curves[_NEAR], curves[_FAR], curves[_ESTIMATE]
    # The far bound falls away steeply at first, so a peak of it is sought only where the estimate gives it a chance.
    least_gap = min(best[0] - far[0], best[-1] - far[-1])
    for k in range(len(best)):
        best[k] -= least_gap
    earliest, latest, in_doubt = math.nan if near[0] < value else 0.0, math.nan, False
    for k in range(len(cuts)):
        doubt = False
        if earliest != earliest and near[k + 1] < value:
            doubt = _may_peak(near, times, k, value)
        elif earliest != earliest:
            earliest, end = _bracket(near, times, k, value)
            doubt = end - earliest > finest
        if far[k + 1] > value:
            start, latest = _bracket(far, times, k, value)
            doubt |= latest - start > finest
        elif max(best[k], best[k + 1]) >= value or _may_peak(best, times, k, value):
            doubt |= _may_peak(far, times, k, value)
        if doubt:
            cuts[k], in_doubt = _CUTS, True
        if latest == latest:
            break
    return earliest, latest, in_doubt


@bare_routine
def _slope(curve: Array, times: Array, k: int) -> float:
    return float((curve[k + 1] - curve[k]) / (times[k + 1] - times[k]))


@bare_routine
def _may_peak(curve: Array, times: Array, k: int, value: float) -> bool:
    """Around a peak a curve is concave, so it lies under the chords of both neighbouring cells, drawn on."""
    length = times[k + 1] - times[k]
    rises = k == 0 or curve[k] + _slope(curve, times, k - 1) * length >= value
    return bool(rises and (k + 2 == len(times) or curve[k + 1] - _slope(curve, times, k + 1) * length >= value))


@bare_routine
def _bracket(curve: Array, times: Array, k: int, value: float) -> tuple[float, float]:
    """Where in cell k the curve rises through the value.

    One that bends one way lies between its chord and that of either neighbour, drawn on. If they disagree, both count.
    """
    start, end, last = times[k], times[k + 1], len(times) - 2
    chord = start + (value - curve[k]) / _slope(curve, times, k)
    if not start <= chord <= end:
        return start, end
    earlier, later = _slope(curve, times, max(k - 1, 0)), _slope(curve, times, min(k + 1, last))
    before = start + (value - curve[k]) / earlier if earlier > 0 else end
    after = end - (curve[k + 1] - value) / later if later > 0 else start
    if 0 < k < last and (before - chord) * (after - chord) > 0:
        before = after = before if abs(before - chord) < abs(after - chord) else after
    return max(min(chord, before, after), start), min(max(chord, before, after), end)
