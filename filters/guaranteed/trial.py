"""What a fresh set must pass after a conflict, before its bounds are called guaranteed.

The first samples only determine the state, so any would do, and passing them shows nothing. A reading is a test if
the set had foretold an interval for it, and the sensor could have given a value outside.
"""

import numpy as np

from filters.guaranteed.blocks import Block
from filters.guaranteed.record import DRIVE, HIGH, LOW, MODEL, REMAINDER, sections
from filters.guaranteed.tracker import Tracker
from filters.model.problem import Problem
from filters.numerics.rounding import HUGE, INF
from filters.rows import ANOMALY, Array, Y

TESTS = 3  # for each channel that the set has read


class Trial:
    def __init__(self, problem: Problem, samples: int) -> None:
        self._problem, self._samples = problem, samples
        self.state = np.zeros((), [("samples", float), ("read", float, (problem.m,)), ("passed", float, (problem.m,))])

    def start(self) -> None:
        self.state[...] = 0

    def is_passed(self) -> bool:
        read, passed = self.state["read"] > 0, self.state["passed"]
        return bool(self.state["samples"] >= self._samples and read.any() and (passed[read] >= TESTS).all())

    def run(self, fresh: Tracker, row: Array, out: Array) -> bool:
        """Give the set one row. False for a conflict."""
        before = fresh.hull()
        if not fresh.run(row, out):
            return False
        y, anomaly = row[0, Y : Y + self._problem.m], out.item(ANOMALY)
        if np.isnan(y).all() or np.isnan(anomaly):
            return True
        self.state["samples"] += 1
        foretold = np.empty((2, len(y)))
        with np.errstate(all="ignore"):
            for block in fresh.partition.blocks:
                foretold[:, block.channels] = y[block.channels] + _leeway(block, before[:, block.states])
            (low, high), (least, most) = foretold, self._problem.datasheet.range
            read, blind = ~np.isnan(low), np.isinf(low)
            tested = ((low > least) | (high < most)) & (high - low < (self._problem.period or INF))
        self.state["read"][read] = 1
        self.state["passed"][tested] += anomaly == 0
        self.state["passed"][blind] = 0
        return True


def _leeway(block: Block, before: Array) -> Array:
    """How far below and above each reading of the block's last step the predicted hull would have let it lie.

    NaN for a channel that is missing or sees no state. No bound rests on this, so it is not rounded outward.
    """
    step = block.steps[0]
    n, first, last, end = sections(step)
    A, C = step[MODEL : MODEL + n, :n], step[first:last, :n]
    known = np.abs(before).max(axis=0) < HUGE
    low, high = np.where(known, before + np.array([block.shifts, -block.shifts]), 0.0)
    centre = (A * (low + high) / 2).sum(axis=1) + step[MODEL : MODEL + n, DRIVE]
    radius = (np.abs(A) * (high - low) / 2).sum(axis=1) + np.abs(step[last:end, :n]).sum(axis=0)
    radius += step[MODEL : MODEL + n, REMAINDER]
    lost = ((A != 0) @ ~known) | ~(radius < HUGE)
    seen = C != 0 if block.looseness is None else (C != 0) | (block.looseness[:, :n] > 0)
    middle, reach = (C * np.where(lost, 0.0, centre)).sum(axis=1), (np.abs(C) * np.where(lost, 0.0, radius)).sum(axis=1)
    leeway = np.array([middle - reach - step[first:last, HIGH], middle + reach - step[first:last, LOW]])
    return np.where(C.any(axis=1), np.where(seen @ lost, [[-INF], [INF]], leeway), np.nan)
