"""What a fresh set must pass after a conflict, before its bounds are called guaranteed.

The first samples only determine the state, so any would do, and passing them shows nothing. A reading is a test if
the set had foretold an interval for it, and the sensor could have given a value outside.
"""

import numpy as np

from filters.guaranteed.enclosure import Enclosure
from filters.model.problem import Problem
from filters.numerics.rounding import INF
from filters.rows import ANOMALY, Array, Y

TESTS = 3  # for each channel that the set has read


class Trial:
    def __init__(self, problem: Problem, samples: int) -> None:
        self._problem, self._samples = problem, samples
        periods = problem.measurement.periods if problem.measurement else np.array(problem.period or 0.0)
        self._periods = np.where(periods, periods, INF)
        self.state = np.zeros((), [("samples", float), ("read", float, (problem.m,)), ("passed", float, (problem.m,))])

    def start(self) -> None:
        self.state[...] = 0

    def is_passed(self) -> bool:
        read, passed = self.state["read"] > 0, self.state["passed"]
        return bool(self.state["samples"] >= self._samples and read.any() and (passed[read] >= TESTS).all())

    def run(self, fresh: Enclosure, row: Array, out: Array) -> bool:
        """Give the set one row. False for a conflict."""
        before = fresh.hull()
        if not fresh.run(row, out):
            return False
        y, anomaly = row[0, Y : Y + self._problem.m], out.item(ANOMALY)
        if np.isnan(y).all() or np.isnan(anomaly):
            return True
        self.state["samples"] += 1
        with np.errstate(all="ignore"):
            (low, high), (least, most) = y + fresh.leeway(before), self._problem.datasheet.range
            read, blind = ~np.isnan(low), np.isinf(low)
            tested = ((low > least) | (high < most)) & (high - low < self._periods)
        self.state["read"][read] = 1
        self.state["passed"][tested] += anomaly == 0
        self.state["passed"][blind] = 0
        return True
