"""Weighted least squares by Givens rotations without square roots. No sample is ever subtracted again.

The decomposition [X y]ᵀ W [X y] = Uᵀ D U is kept in one square array, the triangle: D on the diagonal, and U, whose
own diagonal is 1, above it. The last entry of D is the sum of squared residuals. A zero in D marks a direction of which
the samples say nothing.
"""

import math

from filters.numerics.jit import bare_routine
from filters.rows import Array

_CANCELLED = 2e-13  # what is left of a difference below this share of its terms is rounding
_NEGLIGIBLE = 1e-290


@bare_routine
def rotate_in(triangle: Array, work: Array, weight: float) -> None:
    """Add the sample in work[0], which is used up."""
    n = len(triangle) - 1
    for k in range(n + 1):
        work[1, k] = 0.0
    for j in range(n):
        pivot = work[0, j]
        gain = weight * pivot * pivot
        if gain < _NEGLIGIBLE or abs(pivot) <= _CANCELLED * work[1, j]:
            continue
        total = triangle[j, j] + gain
        keep, take = triangle[j, j] / total, weight * pivot / total
        triangle[j, j] = total
        weight *= keep
        for k in range(j + 1, n + 1):
            old, new = triangle[j, k], work[0, k]
            work[0, k] = new - pivot * old
            work[1, k] += abs(pivot * old)
            # The two forms are equal. Each loses no digits on its own side.
            triangle[j, k] = old + take * work[0, k] if keep > 0.5 else keep * old + take * new
    triangle[n, n] += weight * work[0, n] * work[0, n]


@bare_routine
def add_sample(triangle: Array, samples: Array, index: int, scale: float, work: Array) -> None:
    for k in range(len(triangle)):
        work[0, k] = samples[index, k]
    rotate_in(triangle, work, min(scale * samples[index, len(triangle)], 1e150))


@bare_routine
def merge(triangle: Array, other: Array, work: Array) -> None:
    n = len(triangle) - 1
    for j in range(n):
        for k in range(n + 1):
            work[0, k] = other[j, k] if k > j else k == j
        rotate_in(triangle, work, other[j, j])
    triangle[n, n] += other[n, n]


@bare_routine
def assign(triangle: Array, other: Array) -> None:
    for j in range(len(triangle)):
        for k in range(j, len(triangle)):
            triangle[j, k] = other[j, k]


@bare_routine
def forget(triangle: Array, keep: float) -> None:
    """Scale all weights. A row that has faded away, or has overflowed, is dropped."""
    for j in range(len(triangle)):
        triangle[j, j] *= keep
        sound = triangle[j, j] >= _NEGLIGIBLE
        for k in range(j, len(triangle)):
            sound &= abs(triangle[j, k]) < math.inf
        if not sound:
            for k in range(j, len(triangle)):
                triangle[j, k] = 0.0


@bare_routine
def leverage(triangle: Array, work: Array) -> float:
    """xᵀ (Xᵀ W X)⁻¹ x for the x in work[0], which is used up. Infinite if the samples do not span x."""
    n, total = len(triangle) - 1, 0.0
    for k in range(n):
        work[1, k] = 0.0
    for j in range(n):
        pivot = work[0, j]
        if not abs(pivot) <= _CANCELLED * work[1, j]:
            total += pivot * pivot / triangle[j, j]
            for k in range(j + 1, n):
                work[0, k] -= pivot * triangle[j, k]
                work[1, k] += abs(pivot * triangle[j, k])
    return total if total < math.inf else math.inf


@bare_routine
def solve_normal(triangle: Array, b: Array) -> None:
    """b ← (Xᵀ W X)⁻¹ b = U⁻¹ D⁻¹ U⁻ᵀ b, with 0 for each direction of which the samples say nothing."""
    n = len(triangle) - 1
    for j in range(n):
        for k in range(j + 1, n):
            b[k] -= b[j] * triangle[j, k]
    for j in range(n - 1, -1, -1):
        b[j] = b[j] / triangle[j, j] if triangle[j, j] > 0 else 0.0
        for k in range(j + 1, n):
            b[j] -= triangle[j, k] * b[k]


@bare_routine
def solve(triangle: Array, fit: Array, work: Array) -> None:
    """The coefficients into fit[0], and their variances over the noise's into fit[1]."""
    n = len(triangle) - 1
    for j in range(n - 1, -1, -1):
        value = triangle[j, n]
        for k in range(j + 1, n):
            value -= triangle[j, k] * fit[0, k]
        for k in range(n):
            work[0, k] = k == j
        fit[0, j] = value
        fit[1, j] = leverage(triangle, work) if abs(value) < math.inf else math.inf
