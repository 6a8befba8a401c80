"""Turns rows into what the model's variables and channels are known to lie within."""

import math

import numpy as np

from filters.guaranteed.intervals import OUTWARD
from filters.guaranteed.nonlinear.model import couplings
from filters.guaranteed.nonlinear.steps import Sample
from filters.guaranteed.reach.flows import Flow
from filters.guaranteed.record import DRIVE, HEAD, MODEL, MOVES, REMAINDER, record_shape
from filters.guaranteed.tables import Tables
from filters.numerics.jit import bare_kernel
from filters.numerics.rounding import down, typed, up
from filters.rows import DT, DT_ERROR, Array, Indices, Y


class Samples:
    def __init__(self, tables: Tables) -> None:
        problem, at, system = tables.problem, tables.problem.columns, tables.problem.system
        self._problem, self._tables, self._equations = problem, tables, system.transition is not None
        self._states = problem.n + np.count_nonzero(tables.bias)
        typed_limits = np.where(tables.disturbance == 0, 0.0, np.nextafter(tables.disturbance, OUTWARD))
        self._disturbance = typed_limits if self._equations else np.empty((2, 0))
        self.symbols = self._states + self._disturbance.shape[1]
        self._layout = np.array([at.lower, at.upper, at.given, at.sensor])
        self._generators, self._flow = len(tables.inputs), None
        n, (i, j) = problem.n, couplings(problem)
        cells = np.arange(math.prod(shape := record_shape(n, 0, 0))).reshape(shape)[MODEL:]  # of a flattened record
        self._values = np.append(cells[i, j], cells[:n, DRIVE])
        self._errors = np.append(cells[n + i, j], cells[:n, REMAINDER])
        if system.continuous:
            H = (system.G * tables.noise[1])[:, tables.inputs]
            self._flow = Flow(system.A, H, np.zeros((0, problem.n)), np.zeros(0))
            self._generators = self._flow.generators

    def read(self, rows: Array, opening: bool) -> tuple[Sample, Array]:
        """One array of each kind for all rows, and whether each moves the state. An `opening` row does not."""
        values, errors, generators, moves = (self._inputs if self._equations else self._matrices)(rows, opening)
        count, given = len(rows), self._layout[3] - self._layout[2]
        boxes = np.empty((count, 2, self.symbols + values.shape[1] + given))
        boxes[:, :, self._states : self.symbols] = self._disturbance
        strips = np.empty((count, 2, self._problem.m))
        _fill(rows, self._layout, self._tables.half_step, values, errors, boxes, strips)
        return Sample(boxes, strips, generators), moves

    def _inputs(self, rows: Array, opening: bool) -> tuple[Array, Array, Array, Array]:
        """u and dt, and their errors."""
        at = self._problem.columns
        values = rows.take([*range(at.u, at.given), DT], axis=1)
        errors = np.where(values == 0, 0.0, np.spacing(np.abs(values)))
        errors[:, -1], moves = rows[:, DT_ERROR], rows[:, DT].copy()
        moves[0] *= not opening
        return values, errors, np.empty((len(rows), 0, self._states)), moves

    def _matrices(self, rows: Array, opening: bool) -> tuple[Array, Array, Array, Array]:
        """A and the drive, and their errors, from the same records as a linear set takes."""
        tables, n = self._tables, self._problem.n
        steps = np.empty((len(rows), *record_shape(n, 0, self._generators)))
        tables.write(rows, opening, np.arange(n), np.arange(0), tables.inputs, np.zeros(0), steps)
        if self._flow:
            self._flow.integrate(rows, steps)
        generators = np.zeros((len(rows), self._generators, self._states))
        generators[:, :, :n] = steps[:, MODEL + 2 * n :, :n]
        flat = steps.reshape(len(rows), -1)
        return flat.take(self._values, axis=1), flat.take(self._errors, axis=1), generators, steps[:, HEAD, MOVES]


@bare_kernel
def _fill(
    rows: Array, layout: Indices, half_steps: Array, values: Array, errors: Array, boxes: Array, strips: Array
) -> None:
    lower, upper, given, end = layout[0], layout[1], layout[2], layout[3]
    count = values.shape[1]
    first = boxes.shape[2] - count - (end - given)
    for k in range(len(rows)):
        for j in range(count + end - given):
            value = values[k, j] if j < count else rows[k, given + j - count]
            error = errors[k, j] if j < count else typed(value)
            boxes[k, 0, first + j] = down(value - error) if error else value
            boxes[k, 1, first + j] = up(value + error) if error else value
        for c in range(strips.shape[2]):  # a missing y is NaN, which rounds outward to no limit at all
            y = rows[k, Y + c]
            strips[k, 0, c] = down(down(down(y) - rows[k, upper + c]) - half_steps[c])
            strips[k, 1, c] = up(up(up(y) - rows[k, lower + c]) + half_steps[c])
