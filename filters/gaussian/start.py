"""The state of a block before its first sample."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from filters.gaussian.blocks import Subsystem
from filters.gaussian.layout import Reading
from filters.gaussian.ud import DIFFUSE, EXCESS, MEAN, D, U, decompose
from filters.model.problem import Problem
from filters.numerics import records
from filters.rows import Array


def first_channels(kind: type[Reading], blocks: list[Subsystem]) -> NDArray[Any]:
    channels = records.zeros(kind, len(blocks), len(blocks[0].C))
    for own, block in zip(channels, blocks, strict=True):
        own["mean"], own["bias"] = block.v_mean, block.bias
        own["stated"], own["resolution"] = ~np.isnan(block.resolution), np.nan_to_num(block.resolution)
        own["configured"] = np.nan if block.v_cov is None else np.diag(block.v_cov)
    return channels


def first_belief(problem: Problem, block: Subsystem) -> Array:
    setup, cov, limit = problem.setup, block.x_cov, None
    if setup.prior.cov_max is not None:  # P₀ = (cov_max + P∞) / 2
        steady = _steady_covariance(block, setup.dt if problem.system.continuous else None)
        cov, limit = (block.x_cov + steady) / 2, block.x_cov
    biased = problem.datasheet.bias.any() or block.bias.any()
    return _belief(block.x_mean, cov, limit, len(block.C) * bool(biased))


def _belief(mean: Array, cov: Array, limit: Array | None, biases: int) -> Array:
    """The table of `ud`. `limit` is the covariance that the reported errors are to allow for."""
    n = len(mean)
    unknown = np.isinf(np.diag(cov))
    belief = np.zeros((U + (2 if limit is None and not biases else 3) * n + biases, n))
    unit, belief[D] = decompose(np.where(np.isinf(cov), 0.0, cov))
    belief[MEAN], belief[U : U + n] = np.where(unknown, 0.0, mean), unit.T
    belief[DIFFUSE, 0], belief[U + n : U + n + unknown.sum()] = unknown.sum(), np.eye(n)[unknown]
    if limit is not None and not unknown.all():
        excess = np.where(np.isinf(cov), 0.0, limit) - np.where(np.isinf(cov), 0.0, cov)
        scale = np.sqrt(np.abs(np.diag(excess)) + np.where(unknown, 0.0, np.diag(cov)))  # so that units do not matter
        scale[scale == 0] = 1.0
        belief[EXCESS], axes = np.linalg.eigh(excess / np.outer(scale, scale))
        belief[U + 2 * n : U + 3 * n] = axes.T * scale
    return belief


def _steady_covariance(block: Subsystem, dt: float | None) -> Array:
    """Of the corrected estimate, in the long run. Zero where there is none. `dt` is None in discrete time."""
    n = len(block.A)
    if block.w_cov is None or block.v_cov is None or block.undisturbed or not block.C.any():
        return np.zeros((n, n))
    from scipy import linalg

    A, C, Q, R = block.A, block.C, block.G @ block.w_cov @ block.G.T, block.v_cov
    with np.errstate(all="ignore"):
        try:
            if dt is not None:  # Van Loan's block exponential
                both = linalg.expm(np.block([[-A, Q], [np.zeros((n, n)), A.T]]) * dt)
                A, Q = both[n:, n:].T, both[n:, n:].T @ both[:n, n:]
            P = linalg.solve_discrete_are(A.T, C.T, (Q + Q.T) / 2, R)
            steady: Array = P - P @ C.T @ np.linalg.solve(C @ P @ C.T + R, C @ P)
        except (ValueError, np.linalg.LinAlgError):
            return np.zeros((n, n))
    return steady if np.isfinite(steady).all() and (np.diag(steady) >= 0).all() else np.zeros((n, n))
