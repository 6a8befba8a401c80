"""Keeps from a method the measurements that no method may use, and says so in their rows out."""

from typing import Any

import numpy as np

from filters.model.problem import Problem
from filters.rows import ANOMALY, OUT_OF_RANGE, STATUS, WARMUP, Array, Y


class Screen:
    """One table in. Its `rows` lack readings outside `sensor.range`, and those whose regressors are not known yet."""

    def __init__(self, problem: Problem, rows: Array) -> None:
        at = problem.columns
        self.rows = rows.copy()
        y, regressors = self.rows[:, Y : at.std], self.rows[:, at.C : at.A]
        self._outside = problem.datasheet.outside(y)
        unexplained = np.isnan(regressors).any(axis=1)
        self._waiting = unexplained & ~np.isnan(y[:, 0])
        y[self._outside], y[unexplained], regressors[unexplained] = np.nan, np.nan, 0.0

    @staticmethod
    def is_needed(problem: Problem) -> bool:
        return bool(np.isfinite(problem.datasheet.range).any()) or problem.kind == "autoregression"

    def mark(self, out: Array) -> None:
        faulty = self._outside.any(axis=1)
        out[self._waiting, STATUS] = WARMUP
        out[faulty, STATUS], out[faulty, ANOMALY] = OUT_OF_RANGE, 1.0

    def mark_details(self, details: dict[str, Any]) -> None:
        """Of the last row."""
        if "channel_anomaly" in details:
            for channel in np.flatnonzero(self._outside[-1]):
                details["channel_anomaly"][channel] = 1.0
