"""What a filter returns: views of the rows that its method wrote."""

import math
import operator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from filters.rows import ANOMALY, CAUSES, CONFLICTS, ESTIMATE, STATUS, STATUSES, WORTH, WORTHS, Array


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


class Estimates:
    """Many steps: the fields of `Estimate` as arrays with a row for each step, and NaN in place of None."""

    def __init__(self, first: int, t: Array, out: Array, fields: Fields, details: list[dict[str, Any]] | None) -> None:
        self.t = t
        self.details = details
        self._first = first
        self._out = out
        self._fields = fields

    def __len__(self) -> int:
        return len(self._out)

    def __getitem__(self, index: int) -> Estimate:
        k = range(len(self))[operator.index(index)]
        details = None if self.details is None else self.details[k]
        return Estimate(self._first + k, float(self.t[k]), self._out[k], self._fields, details)

    @property
    def step(self) -> NDArray[np.int64]:
        return np.arange(self._first, self._first + len(self))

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
