"""The products and the decomposition that a reduction fits its normals with, summed in a fixed order."""

import math

import numpy as np

from filters.numerics.jit import bare_kernel, bare_routine
from filters.numerics.vectors import WIDTH, load, repeated, store, summed
from filters.rows import Array

_SWEEPS = 30  # a few are enough, since they converge quadratically
_ORTHOGONAL = 1e-15  # the cosine at which two rows are left alone


def dots(left: Array, right: Array) -> Array:
    """left @ right.T"""
    out = np.empty((len(left), len(right)))
    _dots(np.ascontiguousarray(left), np.ascontiguousarray(right), out)
    return out


def singular_rows(matrix: Array) -> tuple[Array, Array, Array]:
    """Uᵀ, σ and Σ Vᵀ of matrix = U Σ Vᵀ, with a row for each of its own."""
    turns, rows = np.eye(len(matrix)), np.array(matrix, order="C")
    _jacobi(rows, turns)
    return turns, np.sqrt((rows * rows).sum(axis=1)), rows


@bare_routine
def _dot(left: Array, right: Array) -> float:
    whole, total = len(left) // WIDTH * WIDTH, 0.0
    if whole:
        sums = repeated(0.0)
        for j in range(0, whole, WIDTH):
            sums += load(left, j) * load(right, j)
        total = summed(sums)
    for j in range(whole, len(left)):
        total += left[j] * right[j]
    return total


@bare_kernel
def _dots(left: Array, right: Array, out: Array) -> None:
    for i in range(len(left)):
        for k in range(len(right)):
            out[i, k] = _dot(left[i], right[k])


@bare_routine
def _rotate(one: Array, other: Array, cos: float, sin: float) -> None:
    whole = len(one) // WIDTH * WIDTH
    for j in range(0, whole, WIDTH):
        a, b = load(one, j), load(other, j)
        store(one, j, a * cos - b * sin)
        store(other, j, a * sin + b * cos)
    for j in range(whole, len(one)):
        one[j], other[j] = one[j] * cos - other[j] * sin, one[j] * sin + other[j] * cos


@bare_kernel
def _jacobi(rows: Array, turns: Array) -> None:
    """Hestenes' method: turn each pair of rows until all are orthogonal, and `turns` with them."""
    for _ in range(_SWEEPS):
        turned = False
        for i in range(len(rows)):
            for k in range(i):
                a, b, mixed = _dot(rows[k], rows[k]), _dot(rows[i], rows[i]), _dot(rows[k], rows[i])
                if min(a, b) > _ORTHOGONAL**3 * max(a, b) and abs(mixed) > _ORTHOGONAL * math.sqrt(a) * math.sqrt(b):
                    cot = (b - a) / (2 * mixed)  # of twice the angle
                    tan = math.copysign(1.0, cot) / (abs(cot) + math.sqrt(1 + cot * cot))
                    cos, turned = 1 / math.sqrt(1 + tan * tan), True
                    _rotate(rows[k], rows[i], cos, cos * tan)
                    _rotate(turns[k], turns[i], cos, cos * tan)
        if not turned:
            return
