"""Where each field of a reply lies in a row out."""

import math
from typing import Any

import numpy as np

from filters.rows import ESTIMATE, Array

ALARM_STATUSES = ("clear", "possible", "certain")
CLEAR, POSSIBLE, CERTAIN = range(3)


class Fields:
    """None for a field that this filter lacks."""

    def __init__(
        self,
        n: int,
        std: bool,
        conflicts: bool,
        guaranteed: bool,
        sensors: tuple[str, ...] = (),
        delays: bool = False,
        alarms: tuple[str, ...] = (),
    ) -> None:
        self.estimate, self.lower, self.upper, first, second = (
            slice(ESTIMATE + i * n, ESTIMATE + (i + 1) * n) for i in range(5)
        )
        self.std = first if std else None
        self.guaranteed = (first, second) if guaranteed else None
        self.conflicts = conflicts
        self.shape = n, std, conflicts, guaranteed, sensors, delays, alarms
        # The method writes this many columns, and the engine the rest.
        self.of_method = ESTIMATE + n * (3 + std + 2 * guaranteed)
        self.sensors = sensors
        self.sensor = self.of_method if sensors else None  # an index into `sensors`, or NaN
        self.late = self.of_method + bool(sensors) if delays else None  # seconds; 0 for a sample in order
        self.alarms = alarms  # those with a limit
        self.first_alarm = self.of_method + bool(sensors) + delays  # each has its status, earliest and latest
        self.width = self.first_alarm + 3 * len(alarms)

    def blank(self, of_method: Array) -> Array:
        """A whole row out for a step that no sample made."""
        return np.append(of_method, np.full(self.width - self.of_method, np.nan))

    def sensor_of(self, row: Array | list[float]) -> str | None:
        return None if self.sensor is None or math.isnan(index := row[self.sensor]) else self.sensors[int(index)]

    def alarms_of(self, row: list[float]) -> dict[str, dict[str, Any]] | None:
        """None without any, and for a forecast."""
        if not self.alarms or math.isnan(row[self.first_alarm]):
            return None
        cells = iter(row[self.first_alarm :])
        return {
            name: {"status": ALARM_STATUSES[int(status)], "earliest": _time(earliest), "latest": _time(latest)}
            for name, status, earliest, latest in zip(self.alarms, cells, cells, cells, strict=True)
        }


def _time(value: float) -> float | None:
    return None if math.isnan(value) else value
