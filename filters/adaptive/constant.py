"""The methods for a constant. Each channel is taken by itself."""

import math
from typing import Any

import numpy as np

from filters.adaptive import kernels
from filters.adaptive.kernels import COUNT, HIGH, LOW, SQUARES
from filters.adaptive.method import Adaptive, error_means, widen
from filters.method import Method
from filters.model.problem import Problem
from filters.rows import CONFIDENCE, HEURISTIC, Array
from filters.snapshot import SavedMethod


class ConfidenceSequence(Adaptive):
    """Bounds on the mean that hold at all steps at once, whatever the variance."""

    name = "confidence-sequence"
    version = 2
    worth = CONFIDENCE

    def __init__(self, problem: Problem, plain: Method) -> None:
        super().__init__(problem, plain)
        bias = problem.datasheet.bias
        self._means = np.sort(error_means(problem), axis=0) + np.array([-bias, bias])
        self._alpha = 1 - problem.setup.confidence
        self._moments = self.state["moments"] = np.zeros((problem.m, kernels.MOMENTS))
        self._changes = self.state["changes"] = np.zeros(problem.m)

    def migrate(self, saved: SavedMethod) -> None:
        saved.copy_into({"moments": self._moments})
        self._changes[:] = 2 * self._moments[:, SQUARES]  # version 1 took the errors for independent
        self._plain.restore(saved.parts["guaranteed"])

    def details(self) -> dict[str, Any]:
        moments = self._moments[:, [COUNT, SQUARES]].tolist()
        stds = [
            math.sqrt(sum_ / (count - 1)) if count > 1 and 0 <= sum_ < math.inf else None for count, sum_ in moments
        ]
        return super().details() | {"sensor_std": stds}

    def _narrow(self, rows: Array, plain: Array) -> Array:
        own, resolution = np.empty_like(plain), self._problem.datasheet.resolution
        kernels.sequence(
            rows, plain, self._moments, self._changes, self._means, resolution, self._alpha, self._period, own
        )
        return own


class Halving(Adaptive):
    """Khadanovich and Shiryaev's choice between the two halves of a cell, once in each window."""

    name = "halving"
    worth = HEURISTIC

    def __init__(self, problem: Problem, plain: Method, window: int) -> None:
        super().__init__(problem, plain)
        self._window = window
        self._means = error_means(problem)[0]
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
        if self._problem.datasheet.bias.any():
            widen(own, self._problem.datasheet.bias)
        return own
