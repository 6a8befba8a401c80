"""Weighted least squares by Givens rotations without square roots. No sample is ever subtracted again.

A factor of [X y]ᵀ W [X y] = Uᵀ D U is one square array: D on the diagonal, and the unit triangle U above it. Its last
diagonal entry is the sum of squared residuals. A zero in D marks a direction of which the samples say nothing.
"""

import math

from filters.numerics.jit import bare_routine
from filters.rows import Array

_CANCELLED = 2e-13  # what is left of a difference below this share of its terms is rounding
_NEGLIGIBLE = 1e-290


@bare_routine
def absorb(factor: Array, work: Array, weight: float) -> None:
    """Add the sample in work[0], which is used up."""
    n = len(factor) - 1
    for k in range(n + 1):
        work[1, k] = 0.0
    for j in range(n):
        pivot = work[0, j]
        gain = weight * pivot * pivot
        if gain < _NEGLIGIBLE or abs(pivot) <= _CANCELLED * work[1, j]:
            continue
        total = factor[j, j] + gain
        keep, take = factor[j, j] / total, weight * pivot / total
        factor[j, j] = total
        weight *= keep
        for k in range(j + 1, n + 1):
            old, new = factor[j, k], work[0, k]
            work[0, k] = new - pivot * old
            work[1, k] += abs(pivot * old)
            # The two forms are equal. Each loses no digits on its own side.
            factor[j, k] = old + take * work[0, k] if keep > 0.5 else keep * old + take * new
    factor[n, n] += weight * work[0, n] * work[0, n]


@bare_routine
def add(factor: Array, samples: Array, index: int, scale: float, work: Array) -> None:
    for k in range(len(factor)):
        work[0, k] = samples[index, k]
    absorb(factor, work, min(scale * samples[index, len(factor)], 1e150))


@bare_routine
def merge(factor: Array, other: Array, work: Array) -> None:
    n = len(factor) - 1
    for j in range(n):
        for k in range(n + 1):
            work[0, k] = other[j, k] if k > j else k == j
        absorb(factor, work, other[j, j])
    factor[n, n] += other[n, n]


@bare_routine
def assign(factor: Array, other: Array) -> None:
    for j in range(len(factor)):
        for k in range(j, len(factor)):
            factor[j, k] = other[j, k]


@bare_routine
def fade(factor: Array, keep: float) -> None:
    """Scale all weights. A row that has faded away, or has overflowed, is dropped."""
    for j in range(len(factor)):
        factor[j, j] *= keep
        sound = factor[j, j] >= _NEGLIGIBLE
        for k in range(j, len(factor)):
            sound &= abs(factor[j, k]) < math.inf
        if not sound:
            for k in range(j, len(factor)):
                factor[j, k] = 0.0


@bare_routine
def leverage(factor: Array, work: Array) -> float:
    """xᵀ (Xᵀ W X)⁻¹ x for the x in work[0], which is used up. Infinite if the samples do not span x."""
    n, total = len(factor) - 1, 0.0
    for k in range(n):
        work[1, k] = 0.0
    for j in range(n):
        pivot = work[0, j]
        if not abs(pivot) <= _CANCELLED * work[1, j]:
            total += pivot * pivot / factor[j, j]
            for k in range(j + 1, n):
                work[0, k] -= pivot * factor[j, k]
                work[1, k] += abs(pivot * factor[j, k])
    return total if total < math.inf else math.inf


@bare_routine
def solve(factor: Array, fit: Array, work: Array) -> None:
    """The coefficients into fit[0], and their variances over the noise's into fit[1]."""
    n = len(factor) - 1
    for j in range(n - 1, -1, -1):
        value = factor[j, n]
        for k in range(j + 1, n):
            value -= factor[j, k] * fit[0, k]
        for k in range(n):
            work[0, k] = k == j
        fit[0, j] = value
        fit[1, j] = leverage(factor, work) if abs(value) < math.inf else math.inf
