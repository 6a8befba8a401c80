"""A problem as the blocks of a set take it."""

import numpy as np

from filters.errors import ConfigError
from filters.guaranteed.steps import write_steps
from filters.model.noise import Noise
from filters.model.problem import Problem, resolve
from filters.model.schema import Prior
from filters.numerics.rounding import INF, PAD
from filters.rows import Array, Indices


def lags_of(problem: Problem) -> int:
    """How many later equations a sample enters as a regressor."""
    return problem.n - problem.constants if problem.kind == "autoregression" else 0


def without_prior(problem: Problem) -> Problem:
    """What outlives a conflict. The bounds of a constant disturbance belong to the model, so they do."""
    return resolve(problem.setup.model_copy(update={"prior": Prior()}))


def box_of(noise: Noise) -> Array:
    """The lows over the highs."""
    return np.array([noise.lower, noise.upper])


def disturbance_bounds(problem: Problem) -> Array:
    """The lows of w over its highs."""
    noise, given = problem.disturbance, problem.setup.disturbance
    if noise.bounded:
        return box_of(noise)
    # A discrete model has none unless it is described. Equations that name one have said that there is.
    left_out = (
        noise.cov is None and given.mean is None and not (problem.system.continuous or problem.kind == "equations")
    )
    if left_out or (noise.cov is not None and not noise.cov.any()):
        return np.array([noise.mean, noise.mean])
    raise ConfigError(
        "disturbance.bound", "is missing; give the greatest disturbance as bound (0 for none), or as lower and upper"
    )


class Tables:
    def __init__(self, problem: Problem) -> None:
        system, at = problem.system, problem.columns
        self.problem = problem
        self.disturbance = disturbance = disturbance_bounds(problem)
        self.usual = np.concatenate(
            [np.zeros(at.C), *(part.ravel() for part in (system.C, system.A, system.B, system.G))]
        )
        sizes = problem.n, problem.m, problem.p, problem.q
        self._layout = np.array([*sizes, at.lower, at.upper, at.u, at.C, at.A, at.B, at.G, system.continuous])
        middle = 0.5 * disturbance[0] + 0.5 * disturbance[1]
        radius = np.maximum(disturbance[1] - middle, middle - disturbance[0])
        self.noise = np.array([middle, np.where(radius > 0, np.nextafter(radius, INF), 0.0)])
        self.inputs = np.flatnonzero(radius > 0)
        kind = problem.setup.model.type
        self._exact, self.varies = kind not in ("linear", "continuous"), kind == "linear"
        self._still = not system.continuous and self._exact and not (problem.constants or disturbance.any())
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

    def write(
        self,
        rows: Array,
        opening: bool,
        states: Indices,
        channels: Indices,
        inputs: Indices,
        margins: Array,
        steps: Array,
    ) -> None:
        """A record of these states for each row. An `opening` row does not move them."""
        still = len(rows) if self._still else int(opening)
        write_steps(
            rows, self.usual, self._layout, states, channels, inputs, self.noise, margins, self._exact, still, steps
        )

    def split(self) -> tuple[Indices, Indices]:
        """For each state and each channel, the first state of its block."""
        system, n = self.problem.system, self.problem.n
        seen = (system.C != 0) | self.problem.has_regressors
        ties = np.vstack([(system.A != 0) | np.eye(n, dtype=bool), seen, system.G.T[self.inputs] != 0])
        labels = np.arange(n)
        for tie in ties[ties.sum(axis=1) > 1]:
            labels[np.isin(labels, labels[tie])] = labels[tie].min()
        return labels, labels[seen.argmax(axis=1)]
