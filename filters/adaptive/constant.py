"""The methods for a constant. Each channel is taken by itself."""

import math
from typing import Any

import numpy as np

from filters.adaptive import kernels
from filters.adaptive.kernels import COUNT, HIGH, LOW, SQUARES
from filters.adaptive.method import Adaptive, possible_means
from filters.method import Method
from filters.model.problem import Problem
from filters.rows import CONFIDENCE, HEURISTIC, Array


class ConfidenceSequence(Adaptive):
    """Bounds on the mean that hold at all steps at once, whatever the variance."""

    name = "confidence-sequence"
    worth = CONFIDENCE

    def __init__(self, problem: Problem, plain: Method) -> None:
        super().__init__(problem, plain)
        self._means = np.sort(possible_means(problem.sensor, problem.setup.sensor), axis=0)
        self._alpha = 1 - problem.setup.confidence
        self._moments = self.state["moments"] = np.zeros((problem.m, kernels.MOMENTS))

    def details(self) -> dict[str, Any]:
        moments = self._moments[:, [COUNT, SQUARES]].tolist()
        stds = [
            math.sqrt(sum_ / (count - 1)) if count > 1 and 0 <= sum_ < math.inf else None for count, sum_ in moments
        ]
        return super().details() | {"sensor_std": stds}

    def _narrow(self, rows: Array, plain: Array) -> Array:
        own = np.empty_like(plain)
        kernels.sequence(rows, plain, self._moments, self._means, self._alpha, self._period, own)
        return own


class Halving(Adaptive):
    """Khadanovich and Shiryaev's choice between the two halves of a cell, once in each window."""

    name = "halving"
    worth = HEURISTIC

    def __init__(self, problem: Problem, plain: Method, window: int) -> None:
        super().__init__(problem, plain)
        self._window = window
        self._means = possible_means(problem.sensor, problem.setup.sensor)[0]
        self._cells = self.state["cells"] = np.zeros((problem.m, kernels.CELL))
        # The prior as it was typed, not rounded outward, so that the cuts fall on round numbers.
        for end, given in ((LOW, problem.setup.prior.lower), (HIGH, problem.setup.prior.upper)):
            self._cells[:, end] = np.array(given, dtype=float)

    def details(self) -> dict[str, Any]:
        cells = [cell if math.isfinite(cell[1] - cell[0]) else None for cell in self._cells[:, [LOW, HIGH]].tolist()]
        return super().details() | {"window": self._window, "cells": cells}

    def _narrow(self, rows: Array, plain: Array) -> Array:
        own = np.empty_like(plain)
        kernels.halve(rows, plain, self._cells, self._means, self._window, self._period, own)
        return own
