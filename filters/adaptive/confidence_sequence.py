"""Bounds on a constant that hold at all steps at once, whatever the variance. Each channel is taken by itself."""

import math
from typing import Any

import numpy as np

from filters.adaptive.means import error_means
from filters.adaptive.method import Adaptive, turns_in
from filters.adaptive.moments import COUNT, LAST, MEAN, MOMENTS, ROUNDING, SQUARES, STEP, observe, rounding_bias
from filters.guaranteed.report import bounds_at
from filters.method import Method
from filters.model.problem import Problem
from filters.numerics.jit import bare_kernel, bare_routine
from filters.rows import ANOMALY, CONFIDENCE, ESTIMATE, RESET, STATUS, Array, Y
from filters.snapshot import SavedMethod

_MIXTURE = 10.0  # Lai's c, which puts the sequence's tightest stretch at some tens to hundreds of samples
_BY_CHANCE = 1.5  # standard errors of a correlation that are put down to chance, so that independent errors pay little


class ConfidenceSequence(Adaptive):
    name = "confidence-sequence"
    version = 2
    worth = CONFIDENCE

    def __init__(self, problem: Problem, plain: Method) -> None:
        super().__init__(problem, plain)
        bias = problem.datasheet.bias
        self._means = np.sort(error_means(problem), axis=0) + np.array([-bias, bias])
        self._alpha = 1 - problem.setup.confidence
        self._moments = self.state["moments"] = np.zeros((problem.m, MOMENTS))
        self._changes = self.state["changes"] = np.zeros(problem.m)

    def migrate(self, saved: SavedMethod) -> None:
        saved.copy_into({"moments": self._moments})
        self._changes[:] = 2 * self._moments[:, SQUARES]  # version 1 took the errors for independent
        self._plain.restore(saved.parts["guaranteed"])

    def details(self) -> dict[str, Any]:
        moments = self._moments[:, [COUNT, SQUARES]].tolist()
        stds = [
            math.sqrt(sum_ / (count - 1)) if count > 1 and 0 <= sum_ < math.inf else None for count, sum_ in moments
        ]
        return super().details() | {"sensor_std": stds}

    def _narrow(self, rows: Array, plain: Array) -> Array:
        own, resolution = np.empty_like(plain), self._problem.datasheet.resolution
        _sequence(rows, plain, self._moments, self._changes, self._means, resolution, self._alpha, self._period, own)
        return own


@bare_kernel
def _sequence(
    rows: Array, plain: Array, moments: Array, changes: Array, means: Array, resolution: Array, alpha: float,
    period: float, own: Array,
) -> None:  # fmt: skip
    """`changes` sums each channel's squared changes. `means` holds the least and the greatest mean of the errors."""
    m = len(moments)
    lower, upper = bounds_at(m)
    for k in range(len(rows)):
        for i in range(m):
            seen, y = moments[i], rows[k, Y + i]
            if plain[k, STATUS] == RESET:
                seen[COUNT] = 0.0
            if plain[k, ANOMALY] == 0 and y == y:
                y += turns_in(seen[MEAN] - y, period) if seen[COUNT] else 0.0
                changes[i] = changes[i] + (y - seen[LAST]) * (y - seen[LAST]) if seen[COUNT] else 0.0
                observe(seen, y)
            radius = _radius(seen, changes[i], resolution[i] if resolution[i] >= 0 else seen[STEP], alpha)
            own[k, ESTIMATE + i] = seen[MEAN] - (means[0, i] + means[1, i]) / 2
            own[k, lower + i] = seen[MEAN] - means[1, i] - radius
            own[k, upper + i] = seen[MEAN] - means[0, i] + radius


@bare_routine
def _worth(count: float, squares: float, changes: float) -> float:
    """How many independent samples these are worth, if each error keeps the share ρ of the one before."""
    found = 1 - changes / (2 * squares)  # by von Neumann's ratio
    rho = max(found - _BY_CHANCE * (1 - found) / math.sqrt(count), 0.0)
    return count * (1 - rho) / (1 + rho)


@bare_routine
def _radius(seen: Array, changes: float, step: float, alpha: float) -> float:
    """Lai's t mixture, and the bias of a sensor that rounds to this step."""
    if seen[COUNT] < 2 or not 0 < seen[SQUARES] < math.inf or not 0 < changes < math.inf or step == math.inf:
        return math.inf
    n = _worth(seen[COUNT], seen[SQUARES], changes)
    variance, total = seen[SQUARES] / seen[COUNT], n + _MIXTURE
    shortfall = -math.expm1(math.log(alpha * alpha * _MIXTURE / total) / n)  # 1 − g
    if n <= shortfall * total:
        return math.inf
    bias = rounding_bias(step, variance)
    return float(math.sqrt(variance * total * shortfall / (n - shortfall * total)) + bias + ROUNDING * abs(seen[MEAN]))
