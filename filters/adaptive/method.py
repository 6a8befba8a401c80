"""What all adaptive methods share: the plain guaranteed filter runs first, and nothing is ever fed back into it."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from filters.adaptive import kernels
from filters.guaranteed.steps import bounds_at
from filters.method import Method
from filters.model.noise import Noise
from filters.model.problem import Problem
from filters.model.schema import Uncertainty
from filters.rows import ESTIMATE, Array


class Adaptive(Method):
    has_conflicts = True
    has_guaranteed = True
    worth: ClassVar[int]

    def __init__(self, problem: Problem, plain: Method) -> None:
        self._problem, self._plain = problem, plain
        self._period = problem.period or 0.0
        self.state = {}
        self.parts: dict[str, Method] = {"guaranteed": plain}

    def run(self, rows: Array, out: Array) -> None:
        plain = np.empty((len(rows), ESTIMATE + 3 * self._problem.n))
        self._plain.run(rows, plain)
        kernels.combine(plain, self._narrow(rows, plain), self.worth, self._problem.system.periods, out)

    def details(self) -> dict[str, Any]:
        return self._plain.details()

    @abstractmethod
    def _narrow(self, rows: Array, plain: Array) -> Array:
        """This method's own estimates and bounds, laid out as rows out. NaN where it has none."""


def possible_means(noise: Noise, given: Uncertainty) -> Array:
    """Two rows: the middle of the limits, and zero where that lies between them. Both are the mean, if it is given.

    Limits of −1 and 3 fit an unbiased error with a long tail as well as an even one around 1.
    """
    if given.mean is not None or given.lower is None or not len(noise.mean):
        return np.array([noise.mean, noise.mean])
    middle = noise.lower / 2 + noise.upper / 2
    return np.array([middle, np.where((noise.lower < 0) & (noise.upper > 0), 0.0, middle)])


def error_means(problem: Problem) -> Array:
    """`possible_means` of the sensor, or of the named ones side by side."""
    if not (problem.measurement and problem.setup.sensors):
        return possible_means(problem.sensor, problem.setup.sensor)
    each = zip(problem.measurement.sensors, problem.setup.sensors.values(), strict=True)
    return np.hstack([possible_means(problem.sensor, given)[:, sensor.channels] for sensor, given in each])


def widen(own: Array, by: Array) -> None:
    """Move the bounds of rows out apart, by so much for each state."""
    n = by.shape[-1]
    lower, upper = bounds_at(n)
    own[:, lower : lower + n] -= by
    own[:, upper : upper + n] += by
