"""All that stays fixed while a Gaussian filter runs, laid out for its kernel."""

from statistics import NormalDist

import numpy as np

from filters.gaussian.blocks import Subsystem as Block
from filters.gaussian.blocks import first_effect
from filters.gaussian.learned.records import COUNTED, GIVEN, GRIDDED, HYPOTHESES, MARKOV, PLAN, Record, Records
from filters.gaussian.plan import Faults
from filters.model import schema
from filters.model.problem import Problem
from filters.rows import Array

# log10 of the variance that a level gains in a typical interval, over the sensor's. Close where that ratio matters.
_LADDER = np.array([2.5, 1.1, 0.45, -0.1, -0.7, -1.4, -2.2, -3.2, -4.5, -6.5])
_WITHIN_BOUNDS = np.array([0, -0.6, -1.2, -1.9, -2.7, -3.5, -4.4, -5.4, -6.6, -8.0])  # the same, over its limit squared
_FIRST_FAULT_RATE = 0.05


def make_plan(problem: Problem, blocks: list[Block], faults: Faults, robust: bool, within_bounds: bool) -> Records:
    plans = np.zeros(1, PLAN)
    plan, block, model = plans[0], blocks[0], problem.setup.model
    _lay_out(plan, problem, blocks)
    _plan_learning(plan, blocks, robust, within_bounds and problem.disturbance.cov is None and plan.noises > 0)
    _plan_hypotheses(plan, faults)
    plan.correlated = block.correlated
    plan.joint = plan.m > 1 and (block.correlated or faults.as_published)
    plan.recover_after = faults.recover_after if plan.robust else 0
    plan.lags = model.order if plan.robust and isinstance(model, schema.AutoregressionModel) else 0
    plan.values = plan.m if problem.kinematic else 0
    plan.period = problem.period or 0.0
    z = -NormalDist().inv_cdf((1 - problem.setup.confidence) / 2)
    # Fisher's expansion of Student's quantile.
    terms = [z, (z**3 + z) / 4, (5 * z**5 + 16 * z**3 + 3 * z) / 96, (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384]
    plan.quantile = np.maximum(terms, 1e-300)
    return plans


def _lay_out(plan: Record, problem: Problem, blocks: list[Block]) -> None:
    A, columns = blocks[0].A, problem.columns
    n, q = blocks[0].G.shape
    undisturbed = all(block.undisturbed for block in blocks)
    plan.n, plan.m, plan.p, plan.continuous = n, len(blocks[0].C), problem.p, problem.system.continuous
    plan.noises = 0 if undisturbed else n if plan.continuous else q
    plan.noise_row = n + plan.p + 1
    plan.c_row = plan.noise_row + max(n, q)
    plan.shift_row = plan.c_row + plan.m
    plan.std_column, plan.u_column, plan.c_column, plan.a_column = columns.std, columns.u, columns.C, columns.A
    driven = plan.p or any(block.w_mean.any() for block in blocks)
    plan.static = undisturbed and not (driven or plan.continuous) and np.array_equal(A, np.eye(n))
    # The series of a short chain of integrators ends by itself, so its interval needs no halving.
    plan.norm = 0.0 if n <= 8 and not np.tril(A).any() else max(np.abs(A).sum(0).max(), np.abs(A).sum(1).max())


def _plan_learning(plan: Record, blocks: list[Block], robust: bool, within_bounds: bool) -> None:
    block = blocks[0]
    plan.learns_disturbance, plan.within_bounds = block.w_cov is None, within_bounds and block.w_cov is not None
    plan.members = len(_LADDER) if plan.learns_disturbance or plan.within_bounds else 1
    plan.learns = plan.members > 1 or block.v_cov is None
    # A disturbance that always sits on its bounds has three times the variance of a uniform one.
    plan.ratios = 3 * 10**_WITHIN_BOUNDS if plan.within_bounds else 1.0
    plan.scalable = plan.m == 1 and (block.w_cov is None or plan.noises == 0)
    plan.keeps_prior = block.v_cov is None and any(part.has_prior for part in blocks)
    # Noise is always learned by a bank, so that outliers do not mislead it. Kalman's filter then follows that bank.
    plan.robust, plan.follows = robust or plan.learns, plan.learns and not robust
    if plan.learns_disturbance:
        # Behind k integrators, a filter's gain is the 2(k + 1)th root of the ratio.
        power = max(first_effect(block, j)[1] for j in range(len(block.w_mean)))
        plan.ratios = 10 ** np.where(_LADDER < 0, _LADDER * (power + 1) / 2, _LADDER)


def _plan_hypotheses(plan: Record, faults: Faults) -> None:
    plan.hypotheses = count = len(faults.scales)
    plan.scales[:count] = faults.scales**2
    plan.wild = max(2 * faults.scales[np.isfinite(faults.scales)].max(), 6.0) ** 2
    if faults.probabilities is not None:
        plan.chances_from, plan.chances[:count] = GIVEN, faults.probabilities
    elif faults.transitions is not None:
        plan.transitions.reshape(HYPOTHESES, HYPOTHESES)[:count, :count] = faults.transitions
        # The chain starts in its steady state. Staying put half of the time keeps that state, and ends any cycle.
        settled = np.linalg.matrix_power((np.eye(count) + faults.transitions) / 2, 2**24)[0]
        plan.chances_from, plan.chances[:count] = MARKOV, settled / settled.sum()
    else:
        rate = 0.5 if faults.as_published else _FIRST_FAULT_RATE
        plan.chances_from = GRIDDED if faults.as_published else COUNTED
        plan.chances[:count] = [1 - rate] + [rate / (count - 1)] * (count - 1)


def model_tables(plan: Record, block: Block, A: Array, B: Array, G: Array, C: Array) -> Array:
    """The table of `motion` for each of a stack of matrices."""
    tables = np.zeros((len(A), plan.shift_row + 2, plan.n))
    inputs = np.column_stack([block.w_mean, block.w_root()])
    with np.errstate(all="ignore"):
        driven = np.einsum("kij,jl->kil", G, inputs)
    vectors = np.concatenate([A, B, driven], axis=2).transpose(0, 2, 1)
    tables[:, : vectors.shape[1]], tables[:, plan.c_row : plan.shift_row] = vectors, C
    return tables
