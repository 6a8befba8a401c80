"""A problem as the Gaussian filters see it: independent blocks, each with its matrices, noise and start."""

import math
from dataclasses import dataclass

import numpy as np

from filters.gaussian.ud import DIFFUSE, EXCESS, MEAN, D, U
from filters.model.problem import Problem
from filters.rows import Array


@dataclass(frozen=True)
class Subsystem:
    """The model of one block."""

    A: Array
    B: Array
    G: Array
    C: Array
    w_mean: Array
    w_cov: Array | None  # None if it is learned
    v_mean: Array
    v_cov: Array | None
    x_mean: Array
    x_cov: Array  # inf on the diagonal for an unknown state
    bias: Array  # for each channel
    resolution: Array  # NaN if it is not given

    def part(self, index: int, count: int) -> "Subsystem":
        """Every `count`th state, channel and disturbance: one axis of a kinematic model."""
        own = slice(index, None, count)
        w_cov, v_cov = (None if cov is None else cov[own, own] for cov in (self.w_cov, self.v_cov))
        A, B, G, C = self.A[own, own], self.B[own], self.G[own, own], self.C[own, own]
        noises = self.w_mean[own], w_cov, self.v_mean[own], v_cov, self.x_mean[own], self.x_cov[own, own]
        return Subsystem(A, B, G, C, *noises, bias=self.bias[own], resolution=self.resolution[own])

    @property
    def correlated(self) -> bool:
        return self.v_cov is not None and _couples(self.v_cov, len(self.v_cov))

    @property
    def learns_sensor(self) -> bool:
        return self.v_cov is None or bool(np.isnan(self.v_cov).any())

    @property
    def has_prior(self) -> bool:
        return bool(np.isfinite(np.diag(self.x_cov)).any())

    @property
    def undisturbed(self) -> bool:
        return self.w_cov is not None and not self.w_cov.any()

    def w_root(self) -> Array:
        """Columns whose squares add up to cov(w), or one for each input if that is learned."""
        if self.w_cov is None:
            return np.eye(len(self.w_mean))
        unit, variances = decompose(self.w_cov)
        root: Array = unit * np.sqrt(variances)
        return root


def split(problem: Problem, together: bool) -> list[Subsystem]:
    """The channels of a kinematic model are filtered apart, unless a covariance or `together` ties them."""
    system, sensor, prior = problem.system, problem.sensor, problem.prior
    x_cov = np.diag(np.full(problem.n, np.inf)) if prior.cov is None else prior.cov
    w_mean, w_cov = _disturbance(problem)
    noises, sheet = (w_mean, w_cov, sensor.mean, sensor.cov, prior.mean, x_cov), problem.datasheet
    whole = Subsystem(system.A, system.B, system.G, system.C, *noises, sheet.bias, sheet.resolution)
    tied = any(cov is not None and _couples(cov, problem.m) for cov in (w_cov, sensor.cov, x_cov))
    if together or tied or not problem.kinematic:
        return [whole]
    return [whole.part(index, problem.m) for index in range(problem.m)]


def _couples(cov: Array, channels: int) -> bool:
    first, second = np.nonzero(cov)
    return bool(((first - second) % channels).any())


def _disturbance(problem: Problem) -> tuple[Array, Array | None]:
    w = problem.disturbance
    if w.cov is not None or (problem.system.continuous and problem.q and not _always_zero(problem)):
        return w.mean, w.cov
    if w.bounded:  # as if uniform between its bounds
        return (w.lower + w.upper) / 2, np.diag((w.upper - w.lower) ** 2 / 12)
    return w.mean, np.zeros((problem.q, problem.q))


def _always_zero(problem: Problem) -> bool:
    return not (problem.disturbance.lower.any() or problem.disturbance.upper.any())


def decompose(cov: Array) -> tuple[Array, Array]:
    """U and the diagonal of D in cov = U D Uᵀ. It may be singular."""
    rest, unit, variances = cov.copy(), np.eye(len(cov)), np.zeros(len(cov))
    for j in reversed(range(len(cov))):
        if rest[j, j] > 1e-14 * cov[j, j]:
            variances[j], unit[:j, j] = rest[j, j], rest[:j, j] / rest[j, j]
            rest[:j, :j] -= np.outer(unit[:j, j], rest[:j, j])
    return unit, variances


def first_belief(mean: Array, cov: Array, limit: Array | None, biases: int = 0) -> Array:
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


def covariance_of(belief: Array) -> Array:
    """Of its real error, with NaN in the row and the column of a state that is not known."""
    n = belief.shape[1]
    vectors = np.concatenate([belief[U : U + n], belief[U + 2 * n : U + 3 * n]])
    cov: Array = vectors.T * np.concatenate([belief[D], belief[EXCESS]])[: len(vectors)] @ vectors
    unknown = belief[U + n : U + n + int(belief[DIFFUSE, 0])].any(axis=0)
    cov[unknown], cov[:, unknown] = np.nan, np.nan
    return (cov + cov.T) / 2


def steady_covariance(block: Subsystem, dt: float | None) -> Array:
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


def effects(block: Subsystem) -> Array:
    """The leading term, factor · dt ^ power, of the variance that each disturbance adds to each channel.

    As disturbances × channels × (factor, power). The factor is 0 where a channel never sees it.
    """
    found, directions = np.tile([0.0, np.inf], (block.G.shape[1], len(block.C), 1)), block.G
    with np.errstate(all="ignore"):
        for k in range(min(len(block.A), 8)):  # ∫ (c Aᵏ g sᵏ / k!)² ds
            factor = ((block.C @ directions).T / math.factorial(k)) ** 2 / (2 * k + 1)
            first = (found[..., 0] == 0) & (factor > 0) & (factor < np.inf)
            found[first] = np.column_stack([factor[first], np.full(first.sum(), 2 * k + 1)])
            directions = block.A @ directions
    found[~found[..., 0].any(axis=1)] = 1.0  # one that no channel sees is sized as if they did
    return found
