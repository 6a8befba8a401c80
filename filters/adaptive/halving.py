"""Khadanovich and Shiryaev's choice between the two halves of a cell, once in each window."""

import math
from typing import Any

import numpy as np

from filters.adaptive.means import error_means
from filters.adaptive.method import Adaptive, turns_in, widen
from filters.guaranteed.report import bounds_at
from filters.method import Method
from filters.model.problem import Problem
from filters.numerics.jit import bare_kernel, bare_routine
from filters.rows import ANOMALY, ESTIMATE, HEURISTIC, RESET, STATUS, Array, Y

# A channel's cell: the count and the mean of this window's samples, the set that they allow, and the cell's ends.
_COUNT, _MEAN, _FLOOR, _CEILING, _LOW, _HIGH, _FIELDS = range(7)


class Halving(Adaptive):
    name = "halving"
    worth = HEURISTIC

    def __init__(self, problem: Problem, plain: Method, window: int) -> None:
        super().__init__(problem, plain)
        self._window = window
        self._means = error_means(problem)[0]
        self._cells = self.state["cells"] = np.zeros((problem.m, _FIELDS))
        # The prior as it was typed, not rounded outward, so that the cuts fall on round numbers.
        for end, given in ((_LOW, problem.setup.prior.lower), (_HIGH, problem.setup.prior.upper)):
            self._cells[:, end] = np.array(given, dtype=float)

    def details(self) -> dict[str, Any]:
        cells = [cell if math.isfinite(cell[1] - cell[0]) else None for cell in self._cells[:, [_LOW, _HIGH]].tolist()]
        return super().details() | {"window": self._window, "cells": cells}

    def _narrow(self, rows: Array, plain: Array) -> Array:
        own = np.empty_like(plain)
        _halve(rows, plain, self._cells, self._means, self._window, self._period, own)
        if self._problem.datasheet.bias.any():
            widen(own, self._problem.datasheet.bias)
        return own


@bare_kernel
def _halve(rows: Array, plain: Array, cells: Array, means: Array, window: int, period: float, own: Array) -> None:
    m = len(cells)
    lower, upper = bounds_at(m)
    for k in range(len(rows)):
        for i in range(m):
            cell, y = cells[i], rows[k, Y + i]
            if plain[k, STATUS] == RESET:
                cell[_COUNT], cell[_LOW] = 0.0, -math.inf
            turns = turns_in(_middle(cell) - plain[k, ESTIMATE + i], period)
            low, high = plain[k, lower + i] + turns, plain[k, upper + i] + turns
            if plain[k, ANOMALY] == 0 and y == y:
                _stay_within(cell, low, high)
                y += turns_in(_middle(cell) - y, period)
                # What the guaranteed set still allows is never ruled out: with `outliers`, y may be faulty.
                _eliminate(cell, min(y - rows[k, Y + 3 * m + i], low), max(y - rows[k, Y + 2 * m + i], high))
                _choose(cell, y - means[i], window)
                _stay_within(cell, low, high)
            own[k, ESTIMATE + i] = math.nan
            own[k, lower + i], own[k, upper + i] = cell[_LOW] - turns, cell[_HIGH] - turns


@bare_routine
def _stay_within(cell: Array, low: float, high: float) -> None:
    """A cell that has left the guaranteed set starts again from it."""
    if not (-math.inf < cell[_LOW] <= high and low <= cell[_HIGH] < math.inf):
        cell[_LOW], cell[_HIGH] = low, high


@bare_routine
def _eliminate(cell: Array, low: float, high: float) -> None:
    """Drop each half that this window's samples rule out. The latest allows `low` to `high`."""
    if cell[_COUNT]:
        low, high = max(low, cell[_FLOOR]), min(high, cell[_CEILING])
    cell[_FLOOR], cell[_CEILING] = low, high
    while cell[_LOW] < _middle(cell) < cell[_HIGH] and not low <= _middle(cell) <= high:
        cell[_LOW if _middle(cell) < low else _HIGH] = _middle(cell)


@bare_routine
def _choose(cell: Array, y: float, window: int) -> None:
    """The half whose midpoint has the smaller sum of squared residuals is the one on the side of the window's mean."""
    cell[_COUNT] += 1
    cell[_MEAN] = cell[_MEAN] + (y - cell[_MEAN]) / cell[_COUNT] if cell[_COUNT] > 1 else y
    if cell[_COUNT] >= window:
        cell[_COUNT] = 0.0
        if cell[_LOW] < _middle(cell) < cell[_HIGH]:
            cell[_LOW if _middle(cell) < cell[_MEAN] else _HIGH] = _middle(cell)


@bare_routine
def _middle(cell: Array) -> float:
    return float(cell[_LOW] / 2 + cell[_HIGH] / 2)
