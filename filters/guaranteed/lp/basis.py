"""The linear algebra of the simplex.

A basis pairs the active rows with as many free columns. Its `inverse` maps the values of the former to the latter.
What lies beyond the length of a row, in its last vector, is left over from earlier work and must have no effect.
"""

import numpy as np
from numpy.typing import NDArray

from filters.numerics.jit import bare_routine
from filters.numerics.rounding import INF
from filters.numerics.vectors import WIDTH, counting, if_less, load, repeated, store, summed
from filters.rows import Array

Basis = NDArray[np.int32]  # two lists
ACTIVE, FREE = range(2)  # that of the rows, and that of the columns
LENGTH = -1  # the place after a list's entries


@bare_routine
def add_row(target: Array, length: int, row: Array, weight: float) -> None:
    for j in range(0, length, WIDTH):
        store(target, j, load(target, j) + load(row, j) * weight)


@bare_routine
def subtract_rows(target: Array, length: int, matrix: Array, which: Basis, weights: Array) -> None:
    """Four vectors at a time while they last, so that no sum waits for the one before."""
    j = 0
    while j + 3 * WIDTH < length:
        v0, v1 = load(target, j), load(target, j + WIDTH)
        v2, v3 = load(target, j + 2 * WIDTH), load(target, j + 3 * WIDTH)
        for a in range(which[LENGTH]):
            row, weight = matrix[np.uint32(which[a])], weights[a]
            v0, v1 = v0 - load(row, j) * weight, v1 - load(row, j + WIDTH) * weight
            v2, v3 = v2 - load(row, j + 2 * WIDTH) * weight, v3 - load(row, j + 3 * WIDTH) * weight
        store(target, j, v0)
        store(target, j + WIDTH, v1)
        store(target, j + 2 * WIDTH, v2)
        store(target, j + 3 * WIDTH, v3)
        j += 4 * WIDTH
    while j < length:
        v0 = load(target, j)
        for a in range(which[LENGTH]):
            v0 -= load(matrix[np.uint32(which[a])], j) * weights[a]
        store(target, j, v0)
        j += WIDTH


@bare_routine
def dot(left: Array, right: Array, length: int) -> float:
    last = (length - 1) // WIDTH * WIDTH
    total = if_less(counting(last), length, load(left, last) * load(right, last), 0.0)
    for j in range(0, last, WIDTH):
        total += load(left, j) * load(right, j)
    return float(summed(total))


@bare_routine
def express(table: Array, k: int, basis: Basis, inverse: Array, vector: Array, shares: Array) -> None:
    """Write a linear form as `shares` of the active rows plus what stays in `vector`, off the free columns."""
    size = basis[ACTIVE, LENGTH]
    for a in range(0, size, WIDTH):
        share = repeated(0.0)
        for b in range(size):
            share += load(inverse[b], a) * vector[np.uint32(basis[FREE, b])]
        store(shares, a, share)
    subtract_rows(vector, k, table, basis[ACTIVE], shares)
    for b in range(size):
        vector[basis[FREE, b]] = 0.0


@bare_routine
def _exchange(matrix: Array, height: int, width: int, p: int, e: int, spare: Array) -> None:
    """Swap the roles of the dependent variable p and the independent variable e."""
    scale = -1 / matrix[p, e]
    for b in range(height):
        spare[b] = matrix[b, e]
    for a in range(0, width, WIDTH):
        others = if_less(counting(a), e, 1.0, if_less(e, counting(a), 1.0, 0.0))
        lead = if_less(counting(a), width, if_less(0.0, others, load(matrix[p], a), -1.0) * scale, 0.0)
        for b in range(height):
            store(matrix[b], a, load(matrix[b], a) * others + lead * spare[b])
        store(matrix[p], a, lead)


@bare_routine
def invert(table: Array, limits: Array, basis: Basis, inverse: Array, sizes: Array, spare: Array) -> None:
    """Invert the part of an earlier basis that still makes one."""
    height, width, size = 0, basis[FREE, LENGTH] + 0, 0
    for a in range(basis[ACTIVE, LENGTH]):
        if limits[1, basis[ACTIVE, a]] < INF:
            basis[ACTIVE, height], row, largest = basis[ACTIVE, a], table[basis[ACTIVE, a]], 0.0
            for b in range(width):
                inverse[height, b] = entry = row[np.uint32(basis[FREE, b])]
                largest = max(largest, abs(entry))
            sizes[height], height = largest, height + 1
    while size < min(height, width):
        best, largest = size, 0.0
        for b in range(size, width):
            if abs(inverse[size, b]) > largest:
                best, largest = b, abs(inverse[size, b])
        if largest > 1e-9 * sizes[size]:
            basis[FREE, size], basis[FREE, best] = basis[FREE, best], basis[FREE, size]
            for a in range(height if best > size else 0):
                inverse[a, size], inverse[a, best] = inverse[a, best], inverse[a, size]
            _exchange(inverse, height, width, size, size, spare)
            size += 1
        else:
            height -= 1
            basis[ACTIVE, size], sizes[size] = basis[ACTIVE, height], sizes[height]
            for b in range(width):
                inverse[size, b] = inverse[height, b]
    basis[ACTIVE, LENGTH], basis[FREE, LENGTH] = size, size


@bare_routine
def pivot(
    columns: Array, basis: Basis, inverse: Array, shares: Array, slope: float, leaving: int, entering: int, spare: Array
) -> None:
    """A row becomes active or a free column fixed, and a column becomes free or an active row inactive.

    A row or column that joins the basis is given by its index, and one that leaves it by -1 - its place. `shares`
    and `slope` express what is `leaving` in the active rows and in an entering column.
    """
    size = basis[ACTIVE, LENGTH] + 0
    p, e = (size if leaving >= 0 else -1 - leaving), (size if entering >= 0 else -1 - entering)
    height, width = max(size, p + 1), max(size, e + 1)
    if entering >= 0:
        for a in range(size):
            spare[a] = columns[entering, basis[ACTIVE, a]]
        for b in range(size):
            inverse[b, e] = -dot(inverse[b], spare, size)
    if leaving >= 0:
        for a in range(0, width, WIDTH):
            store(inverse[p], a, if_less(counting(a), size, load(shares, a), slope))
    _exchange(inverse, height, width, p, e, spare)
    basis[ACTIVE, e], basis[FREE, p] = leaving, entering
    if leaving < 0 and entering < 0:  # the last row and column fill the gaps
        basis[ACTIVE, e], basis[FREE, p] = basis[ACTIVE, size - 1], basis[FREE, size - 1]
        for a in range(width):
            inverse[p, a] = inverse[size - 1, a]
        for b in range(height):
            inverse[b, e] = inverse[b, size - 1]
    basis[ACTIVE, LENGTH] = basis[FREE, LENGTH] = size - 1 + (leaving >= 0) + (entering >= 0)
