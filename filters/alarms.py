"""Whether, and when, a filter's bounds reach the limits of its alarms."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from filters.config import Config
from filters.errors import ConfigError
from filters.fields import CERTAIN, CLEAR, POSSIBLE, Fields
from filters.guaranteed.method import Guaranteed
from filters.guaranteed.options import GuaranteedOptions
from filters.guaranteed.reach.tube import Extents, Tube
from filters.guaranteed.tables import disturbance_bounds
from filters.method import Method
from filters.model.intake import Intake
from filters.model.problem import Problem
from filters.model.schema import AlarmRule, suggest
from filters.rows import DT, Array

MOST_STEPS = 10_000  # that an alarm may look ahead, since every sample pays for them

# In continuous time, a forecast is looked at in so many cells, and the cell of a crossing is cut again.
_CELLS, _CELLS_A_RADIAN, _MOST_CELLS, _CUTS = 16, 4, 512, 8
_ZOOMS = 3  # times that a cell which may hide a peak is cut
_MOST_HALVINGS = 32
_INSTANT = 1e-100  # seconds: the cells of a shorter look would have no length
_FIRST_STEPS = 64  # of a discrete model that are taken in one go; it doubles
NAN = math.nan

Plan = list[tuple[list[float], int]]  # rows, each with its number of repeats


class Limit(NamedTuple):
    """sign · state ≥ value reaches it."""

    state: int
    sign: int
    value: float
    within: float


class Alarms:
    """The limits of a configuration. They keep no state: each reply is judged afresh."""

    def __init__(self, config: Config, problem: Problem, fields: Fields) -> None:
        self._config, self._problem, self._fields = config, problem, fields
        self._limits = [_limit(name, (config.alarms or {})[name], problem) for name in fields.alarms]
        self._rehearsed = False

    def judge(self, method: Method, reply: Array, u: Array) -> list[float]:
        """The status, earliest and latest of each. `reply` is the method's latest row out, and `u` is held."""
        found: list[float] = []
        plain = method.parts.get("guaranteed", method)
        extents: Extents = plain.extents if isinstance(plain, Guaranteed) else lambda *_: None
        if not self._rehearsed:  # so that its kernel does not compile when a limit first comes near
            self._rehearsed = True
            for limit in self._tubes:
                extents(np.array([limit.state]), np.ones((1, 1)))
        for limit in self._limits:
            low, high = (float(bound[0]) for bound in self._bounds(reply[None], limit))
            earliest, latest = NAN, NAN
            if low > limit.value:
                latest = 0.0
            elif limit in self._tubes:
                box = np.array([reply[self._fields.lower], reply[self._fields.upper]])
                earliest, latest = self._tubes[limit].crossing(box, extents, u, limit.value)
            elif limit.within:
                earliest, latest = self._forecast_crossing(method, reply, u, limit)
            earliest = earliest if high < limit.value else 0.0
            found += [CERTAIN if latest >= 0 else POSSIBLE if earliest >= 0 else CLEAR, earliest, latest]
        return found

    def _bounds(self, out: Array, limit: Limit) -> tuple[Array, Array]:
        lower, upper = out[:, self._fields.lower.start + limit.state], out[:, self._fields.upper.start + limit.state]
        return (lower, upper) if limit.sign > 0 else (-upper, -lower)

    def _forecast_crossing(self, method: Method, reply: Array, u: Array, limit: Limit) -> tuple[float, float]:
        plan = self._intake.ahead(limit.within, u if len(u) else None)[1][1:]
        if not self._problem.system.continuous:
            return self._stepped_crossing(method, limit, plan)
        blank, cells = plan[0][0], self._cells[limit]
        for zoom in range(_ZOOMS + 1):
            self._twin.load(method)
            out = np.concatenate([reply[None, : self._fields.of_method], self._ahead(_table(blank, len(cells), cells))])
            doubtful = self._doubtful(out, cells.tolist(), limit)
            if not doubtful or zoom == _ZOOMS:
                break
            cuts = np.ones(len(cells), np.intp)
            cuts[doubtful] = _CUTS
            cells = np.repeat(cells / cuts, cuts)
        times = [NAN, NAN]
        for event, k in enumerate(self._search(out[1:], limit)):
            if k is not None:
                start, cell = float(cells[:k].sum()), float(cells[k])
                cut = self._cut(method, limit, blank, start, cell, event) + event
                times[event] = min(start + cut * cell / _CUTS, limit.within)
        return times[0], times[1]

    def _doubtful(self, out: Array, cells: list[float], limit: Limit) -> list[int]:
        """The cells that may hide a crossing."""
        low, high = self._bounds(out, limit)
        found = _may_peak(high.tolist(), cells, limit.value)
        # The farther bound falls away steeply at first, so it is looked at only where the estimate gives it a chance.
        estimate = limit.sign * out[:, self._fields.estimate.start + limit.state]
        best = (estimate - min(estimate.item(0) - low.item(0), estimate.item(-1) - low.item(-1))).tolist()
        if (peaks := _may_peak(best, cells, limit.value)) or max(best) >= limit.value:
            doubtful = _may_peak(low.tolist(), cells, limit.value)
            found += [k for k in doubtful if k in peaks or max(best[k : k + 2]) >= limit.value]
        return found

    def _cut(self, method: Method, limit: Limit, blank: list[float], start: float, cell: float, event: int) -> int:
        """In which cut of its cell the bounds reach the limit (event 0), or pass it (1)."""
        rows = _table(blank, _CUTS - 1, cell / _CUTS)
        rows[0, DT] += start
        self._twin.load(method)
        found = self._search(self._ahead(rows), limit)[event]
        return _CUTS - 1 if found is None else found

    def _stepped_crossing(self, method: Method, limit: Limit, plan: Plan) -> tuple[float, float]:
        self._twin.load(method)
        unit, earliest, done = 1.0 if self._problem.in_steps else self._config.dt, NAN, 0
        for rows in _batches(plan):
            reached, beyond = self._search(self._ahead(rows), limit)
            if reached is not None and math.isnan(earliest):
                earliest = min((done + reached + 1) * unit, limit.within)
            if beyond is not None:
                return earliest, min((done + beyond + 1) * unit, limit.within)
            done += len(rows)
        return earliest, NAN

    def _ahead(self, rows: Array) -> Array:
        """Moves the twin on."""
        out = np.empty((len(rows), self._fields.of_method))
        self._twin.run(rows, out)
        return out

    def _search(self, out: Array, limit: Limit) -> tuple[int | None, int | None]:
        """In which row the bounds first reach the limit, and first lie wholly beyond it."""
        low, high = self._bounds(out, limit)
        clear, beyond = high < limit.value, low > limit.value
        first, last = int(clear.argmin()), int(beyond.argmax())
        return None if clear[first] else first, last if beyond[last] else None

    @cached_property
    def _tubes(self) -> dict[Limit, Tube]:
        """A forecast says nothing of the time between its steps, which a guarantee must cover."""
        if not isinstance(self._config.filter, GuaranteedOptions) or self._problem.kind == "equations":
            return {}
        w = disturbance_bounds(self._problem)
        return {it: Tube(self._problem, w, it.state, it.sign, it.within) for it in self._limits if it.within}

    @cached_property
    def _twin(self) -> Method:
        return self._config.filter.build(self._problem)

    @cached_property
    def _intake(self) -> Intake:
        """One that never starts, so its rows ahead always begin with one for the start."""
        return Intake(self._problem)

    @cached_property
    def _cells(self) -> dict[Limit, Array]:
        modes = np.linalg.eigvals(self._problem.system.A)
        return {limit: _cells(limit.within, modes) for limit in self._limits if limit.within}


def _cells(within: float, modes: NDArray[Any]) -> Array:
    """Their lengths: even ones for the fastest oscillation, of which the first is halved down to the fastest decay."""
    count = max(_CELLS, math.ceil(min(_CELLS_A_RADIAN * np.abs(modes.imag).max() * within, _MOST_CELLS)))
    cell = within / count
    halvings = math.ceil(math.log2(np.clip(_CELLS_A_RADIAN * np.abs(modes).max() * cell, 1, 2**_MOST_HALVINGS)))
    return np.array([cell / 2**k for k in (halvings, *range(halvings, 0, -1))] + [cell] * (count - 1))


def _may_peak(points: list[float], lengths: list[float], value: float) -> list[int]:
    """The cells before the first crossing in which a curve may reach the value, and fall below it again.

    Around a peak a curve is concave, so it lies under the chords of both neighbouring cells, drawn on.
    """
    found: list[int] = []
    if 2 * max(points) - min(points) < value and lengths[0] == lengths[-1]:  # far from it, as is usual
        return found
    for k, length in enumerate(lengths):
        start, end = points[k], points[k + 1]
        if not (start < value > end):
            break
        if k and not start + (start - points[k - 1]) * length / lengths[k - 1] >= value:
            continue
        if k + 1 == len(lengths) or end + (end - points[k + 2]) * length / lengths[k + 1] >= value:
            found.append(k)
    return found


def _table(row: list[float], count: int, dt: float | Array) -> Array:
    rows = np.empty((count, len(row)))
    rows[:], rows[:, DT] = row, dt
    return rows


def _batches(plan: Plan) -> Iterator[Array]:
    size = _FIRST_STEPS
    for row, left in plan:
        while left:
            yield _table(row, count := min(size, left), row[DT])
            left, size = left - count, 2 * size


def _limit(name: str, alarm: AlarmRule, problem: Problem) -> Limit:
    field, names, within = f"alarms.{name}", problem.system.names, alarm.within or 0.0
    if alarm.of is not None and alarm.of not in names:
        raise ConfigError(f"{field}.of", f"{alarm.of[:64]!a} is no state; {suggest(alarm.of, list(names))}")
    state = 0 if alarm.of is None else names.index(alarm.of)
    if problem.system.periods[state]:
        raise ConfigError(f"{field}.of", f"'{names[state]}' has a period, so nothing is above or below; choose another")
    if problem.in_steps and within != int(within):
        raise ConfigError(f"{field}.within", "counts steps in this model; give a whole number")
    steps = within if problem.in_steps else within / problem.setup.dt if problem.kind == "equations" else 0
    if steps > MOST_STEPS:
        cure = "shorten it" if problem.in_steps else "shorten it, or raise dt"
        raise ConfigError(f"{field}.within", f"is {steps:.0f} steps, and may be {MOST_STEPS}; {cure}")
    sign, value = (1, alarm.above) if alarm.below is None else (-1, -alarm.below)
    assert value is not None
    stands_still = within < _INSTANT or not (
        problem.system.continuous or problem.in_steps or problem.kind == "equations"
    )
    return Limit(state, sign, value, 0.0 if stands_still else within)
