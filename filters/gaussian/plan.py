"""All that stays fixed while a Gaussian filter runs, laid out for its kernel."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from filters.gaussian.blocks import Subsystem
from filters.gaussian.layout import COUNTED, GIVEN, GRIDDED, MARKOV, Plan
from filters.model import schema
from filters.model.problem import Problem
from filters.rows import Array

_FIRST_FAULT_RATE = 0.05


@dataclass(frozen=True)
class Faults:
    """The hypotheses of a bank."""

    scales: Array  # inf discards the sample
    probabilities: Array | None
    transitions: Array | None
    recover_after: int  # 0 for never
    auto: bool = False  # the stream decides, in place of that count

    @property
    def customised(self) -> bool:
        usual = np.array_equal(self.scales, [1, 10, np.inf])
        return not usual or self.probabilities is not None or self.transitions is not None

    @property
    def as_published(self) -> bool:
        return not self.recover_after and bool(np.isfinite(self.scales).all())


def fill_plan(plan: Plan, problem: Problem, blocks: list[Subsystem], faults: Faults) -> None:
    _lay_out(plan, problem, blocks)
    _plan_hypotheses(plan, faults)
    model = problem.setup.model
    plan.correlated = blocks[0].correlated
    plan.joint = plan.m > 1 and (blocks[0].correlated or faults.as_published)
    plan.recover_after, plan.finds_stuck = faults.recover_after, not faults.as_published
    plan.lags = model.order if isinstance(model, schema.AutoregressionModel) else 0
    plan.values = plan.m if problem.kinematic else 0
    plan.period = problem.period or 0.0
    plan.quantile = max(-NormalDist().inv_cdf((1 - problem.setup.confidence) / 2), 1e-300)


def _lay_out(plan: Plan, problem: Problem, blocks: list[Subsystem]) -> None:
    A, columns = blocks[0].A, problem.columns
    plan.n, plan.q = n, q = blocks[0].G.shape
    undisturbed = all(block.undisturbed for block in blocks)
    plan.m, plan.p, plan.continuous = len(blocks[0].C), problem.p, problem.system.continuous
    plan.noises = 0 if undisturbed else n if plan.continuous else q
    plan.noise_row = n + plan.p + 1
    plan.offset_row = plan.c_row = plan.noise_row + max(n, q)
    plan.std_column, plan.u_column, plan.c_column, plan.a_column = columns.std, columns.u, columns.C, columns.A
    driven = plan.p or any(block.w_mean.any() for block in blocks)
    plan.static = undisturbed and not (driven or plan.continuous) and np.array_equal(A, np.eye(n))
    # The series of a short chain of integrators ends by itself, so its interval needs no halving.
    plan.norm = 0.0 if n <= 8 and not np.tril(A).any() else max(np.abs(A).sum(0).max(), np.abs(A).sum(1).max())


def _plan_hypotheses(plan: Plan, faults: Faults) -> None:
    plan.hypotheses = count = len(faults.scales)
    plan.scales[:count] = faults.scales**2
    plan.wild = max(2 * faults.scales[np.isfinite(faults.scales)].max(), 6.0) ** 2
    if faults.probabilities is not None:
        plan.prior_from, plan.prior[:count] = GIVEN, faults.probabilities
    elif faults.transitions is not None:
        plan.transitions[:count, :count] = faults.transitions
        # The chain starts in its steady state. Staying put half of the time keeps that state, and ends any cycle.
        settled = np.linalg.matrix_power((np.eye(count) + faults.transitions) / 2, 2**24)[0]
        plan.prior_from, plan.prior[:count] = MARKOV, settled / settled.sum()
    else:
        rate = 0.5 if faults.as_published else _FIRST_FAULT_RATE
        plan.prior_from = GRIDDED if faults.as_published else COUNTED
        plan.prior[:count] = [1 - rate] + [rate / (count - 1)] * (count - 1)


def model_tables(plan: Plan, blocks: list[Subsystem]) -> Array:
    """The model's table of `step` for each block."""
    return np.concatenate([_tables(plan, b, b.A[None], b.B[None], b.G[None], b.C[None]) for b in blocks])


def row_tables(plan: Plan, problem: Problem, block: Subsystem, rows: Array) -> Array:
    """The model's table for each of some rows that bring their own matrices."""
    at, count, n = problem.columns, len(rows), problem.n
    A, B = rows[:, at.A : at.B].reshape(count, n, n), rows[:, at.B : at.G].reshape(count, n, problem.p)
    G, C = rows[:, at.G :].reshape(count, n, problem.q), rows[:, at.C : at.A].reshape(count, problem.m, n)
    return _tables(plan, block, A, B, G, C)


def _tables(plan: Plan, block: Subsystem, A: Array, B: Array, G: Array, C: Array) -> Array:
    tables = np.zeros((len(A), plan.c_row + plan.m, plan.n))
    inputs = np.column_stack([block.w_mean, block.w_root()])
    with np.errstate(all="ignore"):
        driven = np.einsum("kij,jl->kil", G, inputs)
    vectors = np.concatenate([A, B, driven], axis=2).transpose(0, 2, 1)
    tables[:, : vectors.shape[1]], tables[:, plan.c_row :] = vectors, C
    return tables
