"""Matrices with error radii, for the work that is too rare to be compiled."""

from typing import Any, NamedTuple

import numpy as np

from filters.guaranteed.algebra import product
from filters.numerics.rounding import PAD, UNDERFLOW, UNIT
from filters.rows import Array


class Ball(NamedTuple):
    """Every matrix within `radius` of `middle`. An entry that is zero in both is exact, and stays so in products."""

    middle: Array
    radius: Array

    def times(self, other: "Ball") -> "Ball":
        """Holds for any order in which the products are summed."""
        size, other_size = np.abs(self.middle), np.abs(other.middle)
        rounding = (size.shape[-1] + 1) * UNIT
        touched = np.sign(size + self.radius) @ np.sign(other_size + other.radius)
        radius = product(size, other.radius + rounding * other_size) + product(self.radius, other_size + other.radius)
        underflow = UNDERFLOW * touched * (1 + size.max(initial=0))
        return Ball(product(self.middle, other.middle), radius * PAD + underflow)

    def plus(self, other: "Ball") -> "Ball":
        middle = self.middle + other.middle
        return Ball(middle, (self.radius + other.radius + UNIT * np.abs(middle)) * PAD)

    def part(self, index: Any) -> "Ball":
        return Ball(self.middle[index], self.radius[index])


def size_of(ball: Ball) -> Array:
    """An upper limit on the size of each entry."""
    return (np.abs(ball.middle) + ball.radius) * PAD


def exact(values: Array) -> Ball:
    return Ball(values, np.zeros_like(values))


def within(values: Array, roundings: float) -> Ball:
    """Values that have been rounded at most so many times."""
    return Ball(values, np.abs(values) * (roundings * UNIT * PAD) + UNDERFLOW * (values != 0))


def between(low: Array, high: Array) -> Ball:
    middle = 0.5 * low + 0.5 * high
    return Ball(middle, np.maximum(high - middle, middle - low) * PAD)
