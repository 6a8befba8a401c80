"""Writes the rows of one block as a `Chain`: with the filter's own matrices, or with tangents along a path."""

import math
from dataclasses import dataclass

import numpy as np

from filters.gaussian import step, ud
from filters.gaussian.blocks import Subsystem
from filters.gaussian.extended import linearise
from filters.gaussian.extended.layout import Equations, ExtendedChannel, ExtendedPlan
from filters.gaussian.extended.method import equations_of
from filters.gaussian.plan import Faults, fill_plan, model_tables, row_tables
from filters.gaussian.smoother import sweeps
from filters.gaussian.smoother.sweeps import Chain, Smoothed
from filters.gaussian.start import first_belief, first_channels
from filters.gaussian.ud import MEAN, D
from filters.model.problem import Problem
from filters.numerics import records
from filters.numerics.jit import bare_kernel
from filters.numerics.records import Records
from filters.rows import DT, Array, Y


class Writer:
    """For block `b` of `count`. The block may have hidden states after the problem's own."""

    def __init__(self, problem: Problem, block: Subsystem, b: int, count: int, faults: Faults) -> None:
        self._problem, self._block, self._place = problem, block, (b, count)
        self.plans, plan = records.single(ExtendedPlan)
        self.plan = plan
        fill_plan(plan, problem, [block], faults)
        plan.equations = problem.system.transition is not None
        plan.given_column, plan.sensor_column = problem.columns.given, problem.columns.sensor
        self.resolution = block.resolution
        self.start = first_belief(problem, block)
        self._models = model_tables(plan, [block])
        # In continuous time a disturbance has n vectors g. One that is learned keeps them apart from the others'.
        apart = block.w_cov is None and plan.continuous
        self._shares = np.eye(plan.q) if apart else np.ones((1, plan.q))
        self.sources = np.arange(plan.q).repeat(plan.n) if apart else np.arange(plan.noises)  # of each g
        self.periods = np.resize(problem.system.periods[b::count], plan.n) * (np.arange(plan.n) < problem.n // count)
        self._named, self.shown = problem.measurement, problem.n // count
        self.learns_disturbance, self.bends = block.w_cov is None, problem.nonlinear
        self.together = np.full(plan.m, plan.joint)  # the channels of a row that are judged as one
        if self._named and not faults.as_published and count == 1:
            for sensor in self._named.sensors:
                self.together[sensor.channels] = block.of_sensor(sensor.channels).correlated
        self._channel_periods = self._named.periods[b::count] if self._named else np.full(plan.m, plan.period)
        self.work = np.zeros((ud.U + 4 * plan.n + plan.c_row + plan.m + len(self.sources), max(plan.n + 1, plan.m)))

    def readings(self, rows: Array) -> Array:
        b, count = self._place
        return rows[:, Y + b : Y + self._problem.m : count]

    def no_message(self) -> Array:
        return np.zeros((self.plan.n, len(self.start) - ud.U - self.plan.n + 2))

    def write(self, rows: Array, path: Array, std: Array, starts: bool) -> Chain:
        """With NaN for a noise that is learned.

        `path` is near the states, and begins with that before the first row; `std` says how near. With `starts`,
        the first row is the prior's own.
        """
        plan, block, count, noises = self.plan, self._block, len(rows), len(self.sources)
        n, m, width = plan.n, plan.m, len(self.start) - ud.U - plan.n
        y, noise = np.empty((2, count, m))
        F, H = np.zeros((count, n + noises + 1, n)), np.zeros((count, m, width))
        chain = Chain(F, H, y, noise, np.ones((count, noises)), np.zeros((count, n)))
        F[:, :n] = np.eye(n)
        models = row_tables(plan, self._problem, block, rows) if rows.shape[1] > plan.a_column else self._models
        channels, tables = first_channels(ExtendedChannel, [block])[0], np.zeros((len(self._shares), plan.c_row + 1, n))
        scratch = tables, np.full((len(tables), 1 + plan.q), np.nan), self.work
        _write(self.plans, models, self._shares, *scratch, channels, *self._place, rows, starts, chain)
        if self._named and self._problem.nonlinear:
            channels["linear"], equations = self._named.linear, equations_of(self._problem, block, self.start)
            scratch = tables[0], self.start.copy(), np.zeros((m, width))
            _take_tangents(self.plans, equations, self._shares[0], *scratch, channels, rows, starts, path, std, chain)
        if self.periods.any() or self._channel_periods.any():
            F[:, -1] += _whole_turns(corrections(chain, path), self.periods)
            y -= _whole_turns(residuals(chain, path[1:]), self._channel_periods)
        if plan.correlated:
            _decorrelate(self.plans, np.nan_to_num(block.v_correlation()), channels, chain, self.work)
        return chain


@dataclass(frozen=True)
class Piece:
    """Some rows, and what is known before them."""

    writer: Writer
    rows: Array
    belief: Array
    starts: bool

    def write(self, path: Array, std: Array) -> Chain:
        return self.writer.write(self.rows, path, std, self.starts)

    def forward(self, chain: Chain, count: int) -> tuple[Array, Array]:
        """The belief after that many rows, and the prediction for each."""
        plans, n = self.writer.plans.copy(), self.writer.plan.n
        belief, predicted = self.belief.copy(), np.empty((count, *self.belief.shape))
        plans["noise_row"], plans["offset_row"] = n, 2 * n + chain.shares.shape[1]
        sweeps.forward(plans, chain, belief, predicted, np.zeros((plans[0].offset_row + 1, n)), self.writer.work)
        return belief, predicted

    def sweep(self, chain: Chain, scores: bool, message: Array | None = None) -> Smoothed:
        """`message` is that of the rows after these, and becomes that of these too."""
        (count, n), m = chain.jumps.shape, chain.y.shape[1]
        shifts = np.zeros(((chain.shares.shape[1] + n) * scores, n))
        found = Smoothed(*np.empty((3, count, n)), *np.empty((2, count, m)), *np.empty((2, count, len(shifts))))
        message = self.writer.no_message() if message is None else message
        spare = np.zeros((n + 1, message.shape[1]))
        sweeps.backward(chain, self.forward(chain, count)[1], message, found, spare, shifts, self.writer.work)
        return found


def corrections(chain: Chain, path: Array) -> Array:
    """How far each point of a path is from where the one before it leads."""
    found: Array = path[1:] - np.einsum("kji,kj->ki", chain.F[:, : path.shape[1]], path[:-1]) - chain.F[:, -1]
    return found


def residuals(chain: Chain, states: Array) -> Array:
    """y − c·x, for a state at each step."""
    found: Array = chain.y - np.einsum("kij,kj->ki", chain.H[..., : states.shape[1]], states)
    return found


def _whole_turns(distances: Array, periods: Array) -> Array:
    return np.where(periods > 0, np.rint(distances / np.where(periods > 0, periods, 1)) * periods, 0.0)


@bare_kernel
def _write(
    plans: Records[ExtendedPlan],
    models: Array,
    shares: Array,
    tables: Array,
    made_for: Array,
    work: Array,
    channels: Records[ExtendedChannel],
    b: int,
    count: int,
    rows: Array,
    starts: bool,
    chain: Chain,
) -> None:
    plan = plans[0]
    n, noises = plan.n, plan.noises
    for k in range(len(rows)):
        row, F = rows[k], chain.F[k]
        model = models[k if step.brings_matrices(plan, row) else 0]
        for j in range(0 if plan.equations or (starts and k == 0) else len(shares)):
            table = tables[j]
            if step.transition(plan, model, shares[j], row, table, made_for[j], work):
                ud.copy(table[:n], F)
                ud.copy(table[plan.noise_row : plan.noise_row + noises], F[n + j * noises :])
                ud.copy(table[plan.offset_row :], F[-1:])
        step.measurement(plan, model, row, b, count, channels, chain.H[k])
        for i in range(plan.m):
            channel = channels[i]
            chain.y[k, i], chain.noise[k, i] = (channel.y, channel.variance) if channel.present else (math.nan, 1.0)


@bare_kernel
def _take_tangents(
    plans: Records[ExtendedPlan],
    equations: Equations,
    shares: Array,
    table: Array,
    point: Array,
    C: Array,
    channels: Records[ExtendedChannel],
    rows: Array,
    starts: bool,
    path: Array,
    std: Array,
    chain: Chain,
) -> None:
    plan = plans[0]
    n = plan.n
    ud.forget(point)
    point[ud.DIFFUSE, 0] = 0
    for k in range(len(rows)):
        row, F = rows[k], chain.F[k]
        for i in range(n):
            point[MEAN, i], point[D, i] = path[k, i], std[k, i] ** 2
        if plan.equations and row[DT] > 0 and not (starts and k == 0):
            linearise.transition(plan, equations, shares, row, point, table)
            ud.copy(table[:n], F)
            ud.copy(table[plan.noise_row : plan.noise_row + plan.noises], F[n:])
            ud.copy(table[plan.offset_row :], F[-1:])
        for i in range(n):
            point[MEAN, i] = path[k + 1, i]
        for i in range(plan.m):
            channels[i].reading, channels[i].present = chain.y[k, i], chain.y[k, i] == chain.y[k, i]
        ud.copy(chain.H[k], C)
        linearise.measurement(plan, equations, row, point, channels, C, chain.H[k])
        for i in range(plan.m):
            chain.y[k, i] = channels[i].y if channels[i].present else math.nan


@bare_kernel
def _decorrelate(
    plans: Records[ExtendedPlan], correlation: Array, channels: Records[ExtendedChannel], chain: Chain, work: Array
) -> None:
    """A channel whose noise is learned is correlated with none."""
    for k in range(len(chain.y)):
        y, noise = chain.y[k], chain.noise[k]
        for i in range(len(y)):
            channels[i].y, channels[i].variance, channels[i].present = y[i], noise[i], y[i] == y[i] and noise[i] > 0
        step.decorrelate(plans[0], channels, correlation, chain.H[k], work)
        for i in range(len(y)):
            if channels[i].present:
                y[i], noise[i] = channels[i].y, channels[i].variance
