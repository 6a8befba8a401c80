"""The state of a Gaussian filter, and what it can tell of its latest step."""

import functools
import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from filters.gaussian.blocks import Subsystem as Block
from filters.gaussian.blocks import first_belief, first_effect, split, steady_covariance
from filters.gaussian.learned import recursion
from filters.gaussian.learned.belief import EXCESS, FLATS, MEAN, D, U
from filters.gaussian.learned.learning import FREE, WARM, hidden_variance
from filters.gaussian.learned.plan import make_plan, model_tables
from filters.gaussian.learned.records import BLEND, BLOCK, CHANNEL, FOLLOWER, GRID, GRIDDED, PLAN, SOURCE, Records
from filters.gaussian.plan import Faults
from filters.method import Method, as_detail
from filters.model.problem import Problem
from filters.rows import Array


class LearningMethod(Method):
    """With `robust`, the fault-tolerant bank. Without, Kalman's filter, which only reports what the bank thinks."""

    name = "gaussian"
    has_std = True

    def __init__(self, problem: Problem, faults: Faults, robust: bool, within_bounds: bool = False) -> None:
        self._problem = problem
        self._blocks = blocks = split(problem, together=faults.as_published)
        self._plans = make_plan(problem, blocks, faults, robust, within_bounds)
        self._plan = plan = self._plans[0]
        models = [model_tables(plan, b, b.A[None], b.B[None], b.G[None], b.C[None]) for b in blocks]
        self._models = np.concatenate(models)
        self._widest_usual = problem.columns.A
        steps = np.zeros_like(self._models)
        steps[:, plan.shift_row + 1] = np.nan
        self.state = {
            "blocks": self._first_blocks(),
            "channels": np.stack([self._first_channels(block) for block in blocks]).view(CHANNEL),
            "sources": np.stack([self._first_sources(block) for block in blocks]).view(SOURCE),
            "beliefs": np.stack([self._first_beliefs(block) for block in blocks]),
            "steps": steps,
        }
        work = np.zeros((U + 3 * plan.n + plan.shift_row, max(plan.n + 1, plan.m)))
        self._arrays: tuple[Any, ...] = (_correlation(blocks[0]), work, *self.state.values())

    def run(self, rows: Array, out: Array) -> None:
        models = self._models if rows.shape[1] <= self._widest_usual else self._models_of(rows)
        kernel: Callable[..., None] = _kernel() if rows.flags.carray and out.flags.carray else recursion.run
        kernel(self._plans, models, *self._arrays, rows, out)

    def details(self) -> dict[str, Any]:
        plan, blocks, channels = self._plan, self.state["blocks"], self.state["channels"].T.ravel()
        present, judged = channels["present"] > 0, channels["judged"] > 0
        with np.errstate(all="ignore"):
            found = {
                "cov": self.covariance(),
                "innovation": np.where(present, channels["innovation"], np.nan),
                "log_likelihood": blocks["log_likelihood"].sum() if judged.any() else np.nan,
                "fault_rate": self._fault_rate(),
                "channel_anomaly": np.where(present, channels["anomaly"], np.nan),
                "sensor_std": np.sqrt(self._sensor_variances()),
            }
            if plan.learns_disturbance:
                found["disturbance_std"] = np.sqrt(self._densities())
        return {key: as_detail(value) for key, value in found.items()}

    def log_likelihood(self) -> float:
        """Of all samples so far, but for those that it took to know the state at all."""
        return float(self.state["blocks"]["total_log_likelihood"].sum())

    def _first_blocks(self) -> Records:
        plan, blocks = self._plan, np.zeros(len(self._blocks), BLOCK)
        blocks["step_dt"], blocks["boost"], blocks["grid"] = np.nan, 1.0, 1 / GRID
        blocks["weights"][:, : plan.members] = 1 / plan.members
        blocks["following"], blocks["weighing"] = plan.follows or plan.keeps_prior, plan.keeps_prior
        blocks["age"] = [plan.recover_after if block.has_prior else 0 for block in self._blocks]
        return blocks

    def _first_channels(self, block: Block) -> Records:
        channels = np.zeros(len(block.C), CHANNEL)
        channels["bias"] = block.v_mean
        channels["configured"] = np.nan if block.v_cov is None else np.diag(block.v_cov)
        channels["chances"], channels["learned"] = self._plan.chances, 1.0
        channels["last"], channels["quantum"], channels["resolution"], channels["trend"] = np.nan, np.inf, 1.0, 1.0
        return channels

    def _first_sources(self, block: Block) -> Records:
        if self._plan.learns_disturbance:
            return np.array([(*first_effect(block, j), 0.0) for j in range(len(block.w_mean))], SOURCE)
        return np.array([(0, 0, 1.0, 1.0)] * len(block.w_mean), SOURCE)

    def _first_beliefs(self, block: Block) -> Array:
        plan, setup = self._plan, self._problem.setup
        cov, limit = block.x_cov, None
        if setup.prior.cov_max is not None:
            steady = steady_covariance(block, setup.dt if plan.continuous else None)
            cov, limit = (block.x_cov + steady) / 2, block.x_cov
        beliefs = np.stack(
            [first_belief(block.x_mean, cov, limit)] * (plan.members + 1 + (BLEND if plan.joint else FOLLOWER))
        )
        if plan.keeps_prior:  # a prior cannot be weighed against noise of unknown size, so the members start without
            beliefs[: plan.members] = first_belief(block.x_mean, np.diag(np.full(plan.n, np.inf)), limit)
        return beliefs

    def _models_of(self, rows: Array) -> Array:
        problem, at, count = self._problem, self._problem.columns, len(rows)
        n = problem.n
        A, B = rows[:, at.A : at.B].reshape(count, n, n), rows[:, at.B : at.G].reshape(count, n, problem.p)
        G, C = rows[:, at.G :].reshape(count, n, problem.q), rows[:, at.C : at.A].reshape(count, problem.m, n)
        return model_tables(self._plan, self._blocks[0], A, B, G, C)

    def covariance(self) -> Array:
        """Of the latest estimate. NaN where it is not known."""
        plan, count = self._plan, len(self._blocks)
        cov = np.zeros((self._problem.n, self._problem.n))
        for b, (block, beliefs) in enumerate(zip(self.state["blocks"], self.state["beliefs"], strict=True)):
            if block.following:
                weights, beliefs = np.ones(1), beliefs[plan.members + FOLLOWER][None]
            else:
                weights, beliefs = block.weights[: plan.members], beliefs[: plan.members]
            own, channels = _mixture_covariance(weights, beliefs), self.state["channels"][b]
            for i, channel in enumerate(channels[: plan.values]):
                own[i, i] += hidden_variance(plan, block, channel)
            unscaled = ((channels["learning"] > 0) & (channels["seen"] < WARM)).any()
            cov[b::count, b::count] = np.nan if unscaled or (block.waited and not block.intervals) else own
        return cov

    def _fault_rate(self) -> float:
        plan, channels = self._plan, self.state["channels"]
        channels = channels[:, 0] if plan.joint else channels.ravel()
        if plan.chances_from == GRIDDED:
            return float(1 - channels["chances"][0, 0])
        counts = channels["counts"]
        rates = (counts[:, 1:].sum(1) + 1 - plan.chances[0]) / (counts.sum(1) + 1)
        return float(1 - np.prod(1 - rates))

    def _sensor_variances(self) -> Array:
        blocks, channels = self.state["blocks"], self.state["channels"]
        variances = channels["learned"].copy()
        variances[..., :2] = np.maximum(variances[..., :2], channels["jitter"][..., None])  # see hidden_variance
        learned = (variances * blocks["weights"][:, None]).sum(2)
        learned[channels["dof"] == 0] = np.nan
        return np.where(channels["learning"] > 0, learned, channels["configured"]).T.ravel()

    def _densities(self) -> Array:
        blocks, channels = self.state["blocks"], self.state["channels"]
        densities = self._plan.ratios * channels["learned"][:, 0]
        densities[:, :FREE] *= blocks["boost"][:, None]
        typical = np.exp((blocks["weights"] * np.log(densities)).sum(1))
        learned: Array = np.where(channels["dof"].any(1), typical, np.nan)[:, None] * self.state["sources"]["share"]
        return learned.T.ravel()


@functools.cache
def _kernel() -> Callable[..., None]:
    """The compiled code itself. It skips looking at the types of its arguments, which is half of a short call."""
    run: Any = recursion.run
    if not hasattr(run, "compile"):  # NUMBA_DISABLE_JIT is set
        return recursion.run
    table, tables = np.zeros((1, 1)), np.zeros((1, 1, 1))
    records = np.zeros(1, BLOCK), np.zeros((1, 1), CHANNEL), np.zeros((1, 1), SOURCE)
    example = np.zeros(1, PLAN), tables, table, table, *records, tables[None], tables, table, table
    return cast(Callable[..., None], run.compile(tuple(map(run.typeof_pyval, example))))


def _correlation(block: Block) -> Array:
    if block.v_cov is None or not block.correlated:
        return np.eye(1)
    std = np.sqrt(np.diag(block.v_cov))
    std[std == 0] = math.inf
    correlation: Array = block.v_cov / std / std[:, None]
    np.fill_diagonal(correlation, 1.0)
    return correlation


def _mixture_covariance(weights: Array, beliefs: Array) -> Array:
    """NaN in the row and the column of a state that is not known."""
    n = beliefs.shape[2]
    unit, echoes = beliefs[:, U : U + n], beliefs[:, U + 2 * n :]
    offsets = beliefs[:, MEAN] - weights @ beliefs[:, MEAN]
    vectors = np.concatenate([unit, echoes, offsets[:, None]], axis=1)
    sizes = np.concatenate([beliefs[:, D], beliefs[:, EXCESS, : echoes.shape[1]], np.ones((len(weights), 1))], axis=1)
    vectors = vectors.reshape(-1, n)
    cov: Array = vectors.T * (sizes * weights[:, None]).ravel() @ vectors
    unknown = beliefs[0, U + n : U + n + int(beliefs[0, FLATS, 0])].any(axis=0)
    cov[unknown], cov[:, unknown] = np.nan, np.nan
    return (cov + cov.T) / 2
