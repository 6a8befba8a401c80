"""A problem as the Gaussian filters see it: independent blocks, each with its matrices, noise and start."""

import math
from dataclasses import dataclass, replace

import numpy as np

from filters.gaussian.ud import decompose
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

    def of_sensor(self, channels: range) -> "Subsystem":
        """With the covariance of these channels alone."""
        own = slice(channels.start, channels.stop)
        return replace(self, v_cov=None if self.v_cov is None else self.v_cov[own, own])

    def with_slopes(self) -> "Subsystem":
        """Of levels. Each gains a slope, as a further state that starts at 0 and that nothing disturbs."""
        n = len(self.A)
        B, G, C = np.pad(self.B, ((0, n), (0, 0))), np.pad(self.G, ((0, n), (0, 0))), np.pad(self.C, ((0, 0), (0, n)))
        x_mean, x_cov = np.pad(self.x_mean, (0, n)), np.pad(self.x_cov, (0, n))
        return replace(self, A=np.eye(2 * n, k=n), B=B, G=G, C=C, x_mean=x_mean, x_cov=x_cov)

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

    def v_correlation(self) -> Array:
        """Of the channels' errors. A single 1 where they are independent."""
        if self.v_cov is None or not self.correlated:
            return np.eye(1)
        std = np.sqrt(np.diag(self.v_cov))
        std[std == 0] = np.inf
        correlation: Array = self.v_cov / std / std[:, None]
        np.fill_diagonal(correlation, 1.0)
        return correlation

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
    # One that equations give a name is not meant to be zero.
    learned = not w.bounded if problem.kind == "equations" else problem.system.continuous and not _always_zero(problem)
    if w.cov is not None or (problem.q and learned):
        return w.mean, w.cov
    if w.bounded:  # as if uniform between its bounds
        return (w.lower + w.upper) / 2, np.diag((w.upper - w.lower) ** 2 / 12)
    return w.mean, np.zeros((problem.q, problem.q))


def _always_zero(problem: Problem) -> bool:
    return not (problem.disturbance.lower.any() or problem.disturbance.upper.any())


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
