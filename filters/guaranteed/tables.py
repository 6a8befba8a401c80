"""A problem as the blocks of a set take it."""

import numpy as np

from filters.model.problem import Problem
from filters.numerics.rounding import INF, PAD
from filters.rows import Array, Indices


def lags_of(problem: Problem) -> int:
    """How many later equations a sample enters as a regressor."""
    return problem.n - problem.constants if problem.kind == "autoregression" else 0


class Tables:
    def __init__(self, problem: Problem, disturbance: Array) -> None:
        system, at = problem.system, problem.columns
        self.problem = problem
        self.usual = np.concatenate(
            [np.zeros(at.C), *(part.ravel() for part in (system.C, system.A, system.B, system.G))]
        )
        sizes = problem.n, problem.m, problem.p, problem.q
        self.layout = np.array([*sizes, at.lower, at.upper, at.u, at.C, at.A, at.B, at.G, system.continuous])
        middle = 0.5 * disturbance[0] + 0.5 * disturbance[1]
        radius = np.maximum(disturbance[1] - middle, middle - disturbance[0])
        self.noise = np.array([middle, np.where(radius > 0, np.nextafter(radius, INF), 0.0)])
        self.inputs = np.flatnonzero(radius > 0)
        kind = problem.setup.model.type
        self.exact, self.varies = kind not in ("linear", "continuous"), kind == "linear"
        self.still = not system.continuous and self.exact and not (problem.constants or disturbance.any())
        self.lags = lags_of(problem)
        self.time_error = (problem.setup.time_error or 0.0) if system.continuous else 0.0
        self.bias = problem.datasheet.bias * PAD
        self.half_step = np.nan_to_num(problem.datasheet.resolution) / 2 * PAD
        # A biased value of a kinematic model moves just as the true one does. So its set can be that of the biased
        # value, and be widened when it is read. That is exact unless a prior on the value tells the two apart.
        self.shifts = np.zeros(problem.n + problem.m)
        if problem.kinematic:
            unknown = (np.isinf(problem.prior.lower) & np.isinf(problem.prior.upper))[: problem.m]
            self.shifts[: problem.m] = self.bias * (unknown | bool(problem.period))

    def split(self) -> tuple[Indices, Indices]:
        """For each state and each channel, the first state of its block."""
        system, n = self.problem.system, self.problem.n
        seen = (system.C != 0) | self.problem.has_regressors
        ties = np.vstack([(system.A != 0) | np.eye(n, dtype=bool), seen, system.G.T[self.inputs] != 0])
        labels = np.arange(n)
        for tie in ties[ties.sum(axis=1) > 1]:
            labels[np.isin(labels, labels[tie])] = labels[tie].min()
        return labels, labels[seen.argmax(axis=1)]
