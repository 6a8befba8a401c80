"""What a filter returns: views of the rows that its method wrote."""

import operator
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, SupportsIndex, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from filters import frames
from filters.fields import ALARM_STATUSES, Fields
from filters.model.problem import Problem
from filters.plotting import Drawing, panels_for
from filters.rows import ANOMALY, CAUSES, CONFLICTS, STATUS, STATUSES, WORTH, WORTHS, Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PRINTED = 5  # rows at each end of a long series


class Estimate:
    """One step. A state that is not known yet has NaN for its estimate and infinite bounds."""

    __slots__ = ("_fields", "_row", "details", "step", "t")

    def __init__(self, step: int, t: float, row: Array, fields: Fields, details: dict[str, Any] | None) -> None:
        self.step = step
        self.t = t
        self.details = details
        self._row = row
        self._fields = fields

    @property
    def estimate(self) -> Array:
        return self._row[self._fields.estimate]

    @property
    def lower(self) -> Array:
        return self._row[self._fields.lower]

    @property
    def upper(self) -> Array:
        return self._row[self._fields.upper]

    @property
    def status(self) -> str:
        return STATUSES[int(self._row[STATUS])]

    @property
    def cause(self) -> str | None:
        """Why an outlier is one: spike, range or stuck."""
        return CAUSES.get(int(self._row[STATUS]))

    @property
    def bounds(self) -> str:
        """What `lower` and `upper` are worth: guaranteed, confidence or heuristic."""
        return WORTHS[int(self._row[WORTH])]

    @property
    def anomaly(self) -> float | None:
        """The probability that the sample is faulty. None with no measurement."""
        value = float(self._row[ANOMALY])
        return value if value == value else None

    @property
    def std(self) -> Array | None:
        return None if self._fields.std is None else self._row[self._fields.std]

    @property
    def conflicts(self) -> int | None:
        return int(self._row[CONFLICTS]) if self._fields.conflicts else None

    @property
    def guaranteed(self) -> dict[str, Array] | None:
        """An adaptive filter's `lower` and `upper` from the stated bounds alone. None during a conflict."""
        if self._fields.guaranteed is None:
            return None
        lower, upper = (self._row[part] for part in self._fields.guaranteed)
        return None if np.isnan(lower[0]) else {"lower": lower, "upper": upper}

    @property
    def sensor(self) -> str | None:
        return self._fields.sensor_of(self._row)

    @property
    def late(self) -> float | None:
        """By how many seconds the sample was older than the newest. None for one that came in order."""
        seconds = 0.0 if self._fields.late is None else float(self._row[self._fields.late])
        return seconds if seconds > 0 else None

    @property
    def alarms(self) -> dict[str, dict[str, Any]] | None:
        """The `status`, `earliest` and `latest` of each alarm that has a limit."""
        return self._fields.alarms_of(self._row.tolist())

    def __repr__(self) -> str:
        names = ("step", "t", "status", "estimate", "lower", "upper", "bounds", "anomaly")
        return f"Estimate({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"


class Source(NamedTuple):
    """What a series of estimates was made from."""

    problem: Problem
    y: Array  # with a column for each channel
    labels: Any  # the pandas index, or the dates, that the rows came with


class Estimates:
    """Many steps: the fields of `Estimate` as arrays with a row for each step, and NaN in place of None.

    An index gives one `Estimate`. A slice, a mask or a list of indices gives `Estimates`.
    """

    step: NDArray[np.int64]

    def __init__(
        self,
        first: int,
        t: Array,
        out: Array,
        fields: Fields,
        details: list[dict[str, Any]] | None,
        source: Source,
    ) -> None:
        self.step = np.arange(first, first + len(out))
        self.t = t
        self.details = details
        self._out = out
        self._fields = fields
        self._source = source

    def __len__(self) -> int:
        return len(self._out)

    def __iter__(self) -> Iterator[Estimate]:
        return map(self._one, range(len(self)))

    @overload
    def __getitem__(self, index: SupportsIndex) -> Estimate: ...
    @overload
    def __getitem__(self, index: slice | ArrayLike) -> "Estimates": ...
    def __getitem__(self, index: Any) -> "Estimate | Estimates":
        if not isinstance(index, slice) and not np.ndim(index):
            return self._one(range(len(self))[operator.index(index)])
        chosen: Any = index if isinstance(index, slice) else np.asarray(index) if len(index) else []
        rows = np.arange(len(self))[chosen]
        if rows.ndim != 1:
            raise IndexError("give a slice, or a flat mask or list of indices")
        details, source = self.details and [self.details[k] for k in rows], self._source
        source = Source(source.problem, source.y[rows], frames.take(source.labels, rows))
        part = Estimates(0, self.t[rows], self._out[rows], self._fields, details, source)
        part.step = self.step[rows]
        return part

    def __repr__(self) -> str:
        cut = len(self) > 2 * _PRINTED
        columns = (self[[*range(_PRINTED), *range(-_PRINTED, 0)]] if cut else self).to_dict()
        cells = [[name, *map(_cell, values.tolist())] for name, values in columns.items()]
        lines = ["  ".join(row) for row in zip(*map(_aligned, cells), strict=True)]
        if cut:
            lines.insert(_PRINTED + 1, "...")
        return "\n".join([f"Estimates of {len(self)} steps", *lines])

    def to_dict(self) -> dict[str, NDArray[Any]]:
        """A flat array for each column of the CSV. pandas and Polars make a DataFrame of it."""
        columns: dict[str, NDArray[Any]] = {"step": self.step, "t": self.t}
        problem, y, _ = self._source
        columns |= dict(zip(["y"] if problem.m == 1 else [f"y{i + 1}" for i in range(problem.m)], y.T, strict=True))
        for i, name in enumerate(problem.system.names):
            columns |= {f"{name}_{part}": getattr(self, part)[:, i] for part in ("estimate", "lower", "upper")}
        columns |= {"bounds": self.bounds, "anomaly": self.anomaly, "status": self.status}
        if self.sensor is not None:
            columns["sensor"] = self.sensor
        for name, alarm in (self.alarms or {}).items():
            columns |= {f"{name}_{part}": values for part, values in alarm.items()}
        return {name: values.copy() for name, values in columns.items()}

    def to_pandas(self) -> Any:
        """A DataFrame of `to_dict`, indexed as the series was, or else by `t`."""
        return frames.to_frame(self.to_dict(), self._source.labels)

    def plot(self) -> "Figure":
        """A Matplotlib figure of the samples, the estimates and their bounds."""
        if not len(self):
            raise ValueError("there are no steps to plot")
        problem, y, _ = self._source
        drawing = Drawing(panels_for(problem), problem.setup.confidence)
        drawing.add(self.t, y, self.estimate, self.lower, self.upper, self.status, self.bounds)
        return drawing.figure(problem.setup.title or "", for_pyplot=True)

    def _one(self, k: int) -> Estimate:
        details = None if self.details is None else self.details[k]
        return Estimate(int(self.step[k]), float(self.t[k]), self._out[k], self._fields, details)

    @property
    def estimate(self) -> Array:
        return self._out[:, self._fields.estimate]

    @property
    def lower(self) -> Array:
        return self._out[:, self._fields.lower]

    @property
    def upper(self) -> Array:
        return self._out[:, self._fields.upper]

    @cached_property
    def status(self) -> NDArray[np.str_]:
        return np.array(STATUSES).take(self._out[:, STATUS].astype(np.intp))

    @cached_property
    def cause(self) -> NDArray[np.str_]:
        """Empty where the status is not `outlier`."""
        causes = [CAUSES.get(code, "") for code in range(len(STATUSES))]
        return np.array(causes).take(self._out[:, STATUS].astype(np.intp))

    @cached_property
    def bounds(self) -> NDArray[np.str_]:
        return np.array(WORTHS).take(self._out[:, WORTH].astype(np.intp))

    @property
    def anomaly(self) -> Array:
        return self._out[:, ANOMALY]

    @property
    def std(self) -> Array | None:
        return None if self._fields.std is None else self._out[:, self._fields.std]

    @property
    def conflicts(self) -> NDArray[np.int64] | None:
        return self._out[:, CONFLICTS].astype(np.int64) if self._fields.conflicts else None

    @property
    def guaranteed(self) -> dict[str, Array] | None:
        if self._fields.guaranteed is None:
            return None
        lower, upper = (self._out[:, part] for part in self._fields.guaranteed)
        return {"lower": lower, "upper": upper}

    @cached_property
    def sensor(self) -> NDArray[np.str_] | None:
        """Empty where a sample named none."""
        if self._fields.sensor is None:
            return None
        indices = np.nan_to_num(self._out[:, self._fields.sensor], nan=-1).astype(np.intp)
        return np.array([*self._fields.sensors, ""]).take(indices)

    @property
    def late(self) -> Array | None:
        if self._fields.late is None:
            return None
        return np.where(self._out[:, self._fields.late] > 0, self._out[:, self._fields.late], np.nan)

    @cached_property
    def alarms(self) -> dict[str, dict[str, NDArray[Any]]] | None:
        found = {}
        for i, name in enumerate(self._fields.alarms):
            status, earliest, latest = self._out[:, self._fields.first_alarm + 3 * i :].T[:3]
            words = np.array(ALARM_STATUSES).take(status.astype(np.intp))
            found[name] = {"status": words, "earliest": earliest, "latest": latest}
        return found or None


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.3f}" if 1e6 <= abs(value) < 1e12 else f"{value:.6g}"


def _aligned(cells: list[str]) -> list[str]:
    return [cell.rjust(max(map(len, cells))) for cell in cells]
