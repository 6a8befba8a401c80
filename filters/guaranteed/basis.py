"""The linear algebra of the simplex.

A basis pairs the active rows with as many free columns. Its `inverse` maps the values of the former to the latter.
"""

import numpy as np
from numpy.typing import NDArray

from filters.guaranteed.rounding import INF
from filters.jit import bare_routine
from filters.rows import Array

Basis = NDArray[np.int32]  # the active rows over the free columns; each list ends in its length

_VECTOR = 8  # the table is padded to multiples of this, which lets the loops over it run on whole vectors


@bare_routine
def padded(size: int) -> int:
    return (size + _VECTOR - 1) // _VECTOR * _VECTOR


@bare_routine
def express(table: Array, k: int, basis: Basis, inverse: Array, vector: Array, shares: Array) -> None:
    """Write a linear form as `shares` of the active rows plus what stays in `vector`, off the free columns."""
    size = basis[0, -1]
    for a in range(size):
        shares[a] = 0.0
    for b in range(size):
        weight = vector[basis[1, b]]
        for a in range(size):
            shares[a] += weight * inverse[b, a]
    for a in range(size):
        share, row = shares[a], table[basis[0, a]]
        if share != 0:
            for j in range(padded(k)):
                vector[j] -= share * row[j]
    for b in range(size):
        vector[basis[1, b]] = 0.0


@bare_routine
def _exchange(matrix: Array, height: int, width: int, p: int, e: int) -> None:
    """Swap the roles of the dependent variable p and the independent variable e."""
    scale, lead = -1 / matrix[p, e], matrix[p]
    lead[e] = -1.0
    for a in range(width):
        lead[a] *= scale
    for b in range(height):
        row = matrix[b]
        weight = row[e]
        if b != p and weight != 0:
            row[e] = 0.0
            for a in range(width):
                row[a] += weight * lead[a]


@bare_routine
def factor(table: Array, limits: Array, basis: Basis, inverse: Array) -> None:
    """Invert the part of an earlier basis that still makes one."""
    height, width, size = 0, basis[1, -1] + 0, 0
    for a in range(basis[0, -1]):
        if limits[1, basis[0, a]] < INF:
            basis[0, height] = basis[0, a]
            for b in range(width):
                inverse[height, b] = table[basis[0, a], basis[1, b]]
            height += 1
    while size < min(height, width):
        best, largest = size, 0.0
        for b in range(width):
            largest = max(largest, abs(table[basis[0, size], basis[1, b]]))
            if b > size and abs(inverse[size, b]) > abs(inverse[size, best]):
                best = b
        if abs(inverse[size, best]) > 1e-9 * largest:
            basis[1, size], basis[1, best] = basis[1, best], basis[1, size]
            for a in range(height):
                inverse[a, size], inverse[a, best] = inverse[a, best], inverse[a, size]
            _exchange(inverse, height, width, size, size)
            size += 1
        else:
            height -= 1
            basis[0, size] = basis[0, height]
            for b in range(width):
                inverse[size, b] = inverse[height, b]
    basis[0, -1], basis[1, -1] = size, size


@bare_routine
def pivot(table: Array, basis: Basis, inverse: Array, shares: Array, slope: float, leaving: int, entering: int) -> None:
    """A row becomes active or a free column fixed, and a column becomes free or an active row inactive.

    A row or column that joins the basis is given by its index, and one that leaves it by -1 - its place. `shares`
    and `slope` express what is `leaving` in the active rows and in an entering column.
    """
    size = basis[0, -1] + 0
    p, e = (size if leaving >= 0 else -1 - leaving), (size if entering >= 0 else -1 - entering)
    height, width = max(size, p + 1), max(size, e + 1)
    if entering >= 0:
        for b in range(size):
            change = 0.0
            for a in range(size):
                change -= inverse[b, a] * table[basis[0, a], entering]
            inverse[b, e] = change
    if leaving >= 0:
        for a in range(width):
            inverse[p, a] = shares[a] if a < size else slope
    _exchange(inverse, height, width, p, e)
    basis[0, e], basis[1, p] = leaving, entering
    if leaving < 0 and entering < 0:  # the last row and column fill the gaps
        basis[0, e], basis[1, p] = basis[0, size - 1], basis[1, size - 1]
        for a in range(width):
            inverse[p, a] = inverse[size - 1, a]
        for b in range(height):
            inverse[b, e] = inverse[b, size - 1]
    basis[0, -1] = basis[1, -1] = size - 1 + (leaving >= 0) + (entering >= 0)
