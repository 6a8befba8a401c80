"""What a filter returns: views of the rows that its method wrote."""

import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, SupportsIndex, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from filters import frames
from filters.rows import ANOMALY, CAUSES, CONFLICTS, ESTIMATE, STATUS, STATUSES, WORTH, WORTHS, Array

_PRINTED = 5  # rows at each end of a long series


class Fields:
    """Where each field lies in a row out. None for one that this filter lacks."""

    def __init__(
        self, n: int, std: bool, conflicts: bool, guaranteed: bool, sensors: tuple[str, ...] = (), delays: bool = False
    ) -> None:
        self.estimate, self.lower, self.upper, first, second = (
            slice(ESTIMATE + i * n, ESTIMATE + (i + 1) * n) for i in range(5)
        )
        self.std = first if std else None
        self.guaranteed = (first, second) if guaranteed else None
        self.conflicts = conflicts
        self.shape = n, std, conflicts, guaranteed, sensors, delays
        # The method writes this many columns, and the engine the rest.
        self.of_method = ESTIMATE + n * (3 + std + 2 * guaranteed)
        self.sensors = sensors
        self.sensor = self.of_method if sensors else None  # an index into `sensors`, or NaN
        self.late = self.of_method + bool(sensors) if delays else None  # seconds; 0 for a sample in order
        self.width = self.of_method + bool(sensors) + delays

    def blank(self, of_method: Array) -> Array:
        """A whole row out for a step that no sample made."""
        return np.append(of_method, np.full(self.width - self.of_method, np.nan))

    def sensor_of(self, row: Array | list[float]) -> str | None:
        return None if self.sensor is None or math.isnan(index := row[self.sensor]) else self.sensors[int(index)]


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

    def __repr__(self) -> str:
        names = ("step", "t", "status", "estimate", "lower", "upper", "bounds", "anomaly")
        return f"Estimate({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"


@dataclass(eq=False, repr=False)
class Estimates:
    """Many steps: the fields of `Estimate` as arrays with a row for each step, and NaN in place of None.

    An index gives one `Estimate`. A slice, a mask or a list of indices gives `Estimates`.
    """

    names: tuple[str, ...]
    step: NDArray[np.int64]
    t: Array
    y: Array  # as it was measured, with a column for each channel
    details: list[dict[str, Any]] | None
    _out: Array
    _fields: Fields
    _shown: tuple[int | None, ...]  # for each state, the channel that measures it as it is
    _labels: Any  # the pandas index, or the dates, that the rows came with

    def __len__(self) -> int:
        return len(self._out)

    def __iter__(self) -> Iterator[Estimate]:
        return map(self._one, range(len(self)))

    @overload
    def __getitem__(self, index: SupportsIndex) -> Estimate: ...  # type: ignore[overload-overlap]
    @overload
    def __getitem__(self, index: slice | ArrayLike) -> "Estimates": ...
    def __getitem__(self, index: Any) -> "Estimate | Estimates":
        if not isinstance(index, slice) and not np.ndim(index):
            return self._one(range(len(self))[operator.index(index)])
        chosen = index if isinstance(index, slice) else np.asarray(index) if len(index) else []
        rows = np.arange(len(self))[chosen]
        if rows.ndim != 1:
            raise IndexError("give a slice, or a flat mask or list of indices")
        return replace(
            self,
            step=self.step[rows],
            t=self.t[rows],
            y=self.y[rows],
            details=None if self.details is None else [self.details[k] for k in rows],
            _out=self._out[rows],
            _labels=frames.take(self._labels, rows),
        )

    def __repr__(self) -> str:
        cut = len(self) > 2 * _PRINTED
        columns = (self[np.r_[:_PRINTED, -_PRINTED:0]] if cut else self).to_dict()
        cells = [[name, *map(_cell, values.tolist())] for name, values in columns.items()]
        lines = ["  ".join(row) for row in zip(*map(_aligned, cells), strict=True)]
        if cut:
            lines.insert(_PRINTED + 1, "...")
        return "\n".join([f"Estimates of {len(self)} steps", *lines])

    def to_dict(self) -> dict[str, NDArray[Any]]:
        """A flat array for each column of the CSV. pandas and Polars make a DataFrame of it."""
        columns: dict[str, NDArray[Any]] = {"step": self.step, "t": self.t}
        columns |= dict(zip(channel_names(self.y.shape[1]), self.y.T, strict=True))
        for i, name in enumerate(self.names):
            columns |= {f"{name}_{part}": getattr(self, part)[:, i] for part in ("estimate", "lower", "upper")}
        columns |= {"bounds": self.bounds, "anomaly": self.anomaly, "status": self.status}
        columns |= {name: values for name in ("sensor", "late") if (values := getattr(self, name)) is not None}
        return {name: values.copy() for name, values in columns.items()}

    def to_pandas(self) -> Any:
        """A DataFrame of `to_dict`, indexed as the series was, or else by `t`."""
        return frames.to_frame(self.to_dict(), self._labels)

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


def channel_names(count: int) -> list[str]:
    return ["y"] if count == 1 else [f"y{i + 1}" for i in range(count)]


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.3f}" if 1e6 <= abs(value) < 1e12 else f"{value:.6g}"


def _aligned(cells: list[str]) -> list[str]:
    return [cell.rjust(max(map(len, cells))) for cell in cells]
