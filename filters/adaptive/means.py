"""What the limits of an error say of its mean."""

import numpy as np

from filters.model.noise import Noise
from filters.model.problem import Problem
from filters.model.schema import Uncertainty
from filters.rows import Array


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
