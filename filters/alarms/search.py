"""Looks for a crossing in a filter's forecast: at every step, or in continuous time on cells that it cuts at need."""

import math
from typing import Any, NamedTuple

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
from filters.rows import DT, GUARANTEED, PREDICTED, WORTH, Array


class _Grid(NamedTuple):
    cells: int  # the fewest even ones
    halvings: int  # the fewest of the first cell, in which bounds grow as a root
    cuts: int  # of a cell that may hide a peak, or that times a crossing too loosely
    zooms: int  # how often a cell may be cut
    precision: float  # of a crossing, in even cells


# One run takes all cells in turn. But where the disturbance is learned, many short steps mix its motions into far wider
# bounds than the forecast has. There each time needs a run of its own, so they start few.
_IN_TURN, _EACH_ALONE = _Grid(16, 3, 8, 3, 1 / 8), _Grid(2, 2, 2, 12, 1 / 16)
_CELLS_A_RADIAN, _MOST_CELLS, _MOST_HALVINGS = 4, 512, 32
_FIRST_STEPS = 64  # of a discrete model that are taken in one go; it doubles
_ALL = slice(None)

# The rows of `curves`, times the limit's sign: the bound that reaches it first, the other one, and the estimate.
_NEAR, _FAR, _ESTIMATE = range(3)


class Search:
    def __init__(self, problem: Problem, fields: Fields, twin: Method, limit: Limit, tube: Tube | None) -> None:
        """`twin` is built like the filter. A `tube` stands in for an adaptive one's set, which is dear to move."""
        self._problem, self._fields, self._twin, self._limit, self._tube = problem, fields, twin, limit, tube
        near, far = (fields.upper, fields.lower)[:: limit.sign]
        self._columns = np.array([near.start, far.start, fields.estimate.start]) + limit.state
        # An intake that never starts has a first row for the start.
        self._plan = [(np.array(row), count) for row, count in Intake(problem).ahead(limit.within, None)[1][1:]]
        if problem.system.continuous:
            self._grid = _EACH_ALONE if problem.disturbance.cov is None else _IN_TURN
            self._times = _times(limit.within, np.linalg.eigvals(problem.system.A), self._grid)
        unbounded = np.repeat([math.nan, -math.inf, math.inf], problem.n)
        self._unbounded = np.append([PREDICTED, GUARANTEED, math.nan, 0.0], unbounded)

    def crossing(self, method: Method, reply: Array, u: Array) -> tuple[float, float]:
        """When the bounds first reach the limit, and first lie wholly beyond it, or NaN."""
        at, reply = self._problem.columns, reply[None, : self._fields.of_method]
        for row, _ in self._plan:
            row[at.u : at.given] = u
        return self._by_cells(method, reply) if self._problem.system.continuous else self._by_steps(method, reply)

    def _by_cells(self, method: Method, reply: Array) -> tuple[float, float]:
        grid, times, row = self._grid, self._times, self._plan[0][0]
        finest, known = (times.item(-1) - times.item(-2)) * grid.precision, {0.0: reply[0]}
        for _ in range(grid.zooms + 1):
            if grid is _IN_TURN:
                out = self._ahead(_table(row, times[1:] - times[:-1]), times[1:], method, [_ALL])
                out = np.concatenate([reply, out])
            else:
                new = np.array([t for t in times.tolist() if t not in known])
                runs = [slice(k, k + 1) for k in range(len(new))]
                known.update(zip(new.tolist(), self._ahead(_table(row, new), new, method, runs), strict=True))
                out = np.array([known[t] for t in times.tolist()])
            doubted = np.zeros(len(times) - 1, np.bool_)
            earliest, latest, in_doubt = _scan(self._curves(out), times, self._limit.value, finest, doubted)
            if not in_doubt:
                break
            cuts = np.where(doubted, grid.cuts, 1)
            times = np.interp(np.append(0.0, (1 / cuts).repeat(cuts).cumsum()), np.arange(len(times)), times)
        return earliest, latest

    def _by_steps(self, method: Method, reply: Array) -> tuple[float, float]:
        limit, unit = self._limit, 1.0 if self._problem.in_steps else self._problem.setup.dt
        earliest, done, size = math.nan, 0, _FIRST_STEPS
        for row, left in self._plan:
            while count := min(size, left):
                times = np.minimum(np.arange(done + 1, done + count + 1) * unit, limit.within)
                out = self._ahead(np.tile(row, (count, 1)), times, None if done else method, [_ALL])
                near, far, _ = self._curves(out)
                # Where equations have left their domain, they say nothing.
                sound = out[:, WORTH] <= reply.item(WORTH)
                clear, beyond = sound & (near < limit.value), sound & (far > limit.value)
                if math.isnan(earliest) and not clear.all():
                    earliest = times.item(clear.argmin())
                if beyond.any():
                    return earliest, times.item(beyond.argmax())
                done, left, size = done + count, left - count, 2 * size
        return earliest, math.nan

    def _ahead(self, rows: Array, times: Array, start: Method | None, runs: list[slice]) -> Array:
        """The rows out at these times. Each of the `runs` begins where `start` is, or else where the twin was left."""
        twin, out = self._twin, np.empty((len(rows), self._fields.of_method))
        if self._tube and isinstance(twin, KalmanCut):
            assert isinstance(start, KalmanCut | None)
            plain, (near, far, _) = np.empty((len(rows), len(self._unbounded))), self._columns.tolist()
            plain[:], (low, high) = self._unbounded, self._tube.bounds(times)
            plain[:, far], plain[:, near] = (low, high) if self._limit.sign > 0 else (-low, -high)
            twin.forecast(start, runs, rows, plain, out)
            return out
        saved = start.checkpoint() if start else None
        for run in runs:
            if saved:
                twin.rewind(saved)
            twin.run(rows[run], out[run])
        return out

    def _curves(self, out: Array) -> Array:
        return np.asarray(self._limit.sign * out.T.take(self._columns, axis=0))


def _table(row: Array, intervals: Array) -> Array:
    rows = np.empty((len(intervals), len(row)))
    rows[:], rows[:, DT] = row, intervals
    return rows


def _times(within: float, modes: NDArray[Any], grid: _Grid) -> Array:
    """Even cells for the fastest oscillation, of which the first is halved down to the fastest decay."""
    count = max(grid.cells, math.ceil(min(_CELLS_A_RADIAN * np.abs(modes.imag).max() * within, _MOST_CELLS)))
    decay = np.clip(_CELLS_A_RADIAN * np.abs(modes).max() * within / count, 2**grid.halvings, 2**_MOST_HALVINGS)
    first = [2.0**-k for k in range(math.ceil(math.log2(decay)), 0, -1)]
    return np.asarray(np.array([0.0, *first, *range(1, count + 1)]) / count * within)


@bare_kernel
def _scan(
    curves: Array, times: Array, value: float, finest: float, doubted: NDArray[np.bool_]
) -> tuple[float, float, bool]:
    """The two times of a crossing, and whether it has `doubted` any cell."""
    near, far, best = curves[_NEAR], curves[_FAR], curves[_ESTIMATE]
    # The far bound falls away steeply at first, so a peak of it is sought only where the estimate gives it a chance.
    least_gap = min(best[0] - far[0], best[-1] - far[-1])
    for k in range(len(best)):
        best[k] -= least_gap
    earliest, latest, in_doubt = math.nan if near[0] < value else 0.0, math.nan, False
    for k in range(len(doubted)):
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
        doubted[k], in_doubt = doubt, in_doubt or doubt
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
