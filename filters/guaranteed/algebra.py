"""Linear algebra that gives the same bits on every processor, which BLAS and LAPACK do not.

A last digit can tip the choice of which strips to keep, and so move a later bound by a tenth of its width. `@` is
for tables of truth values and small counts alone. These are the rare cases, in plain NumPy, since building a filter
compiles nothing; `lp.svd` has the frequent ones.
"""

import math

import numpy as np

from filters.rows import Array, Indices

_SQUARINGS = 12  # the 4,096th root of a power's norm is within a few per cent of the radius, however ill the scaling


def product(left: Array, right: Array) -> Array:
    """left @ right, for matrices or stacks of them."""
    return np.asarray((left[..., None] * right[..., None, :, :]).sum(axis=-2))


def applied(matrix: Array, vector: Array) -> Array:
    return np.asarray((matrix * vector).sum(axis=-1))


def inverse(matrix: Array) -> Array:
    """By Gauss and Jordan. It is not finite for a singular matrix."""
    n = len(matrix)
    both = np.hstack([matrix, np.eye(n)])
    for j in range(n):
        best = j + int(np.abs(both[j:, j]).argmax())
        lead, both[best] = both[best] / both[best, j], both[j]
        both -= both[:, j, None] * lead
        both[j] = lead
    return both[:, n:]


def orthonormal(rows: Array) -> Array:
    """Rows with the same span, by Gram and Schmidt. Twice is enough for rows that are nearly dependent."""
    found = rows.copy()
    for i, row in enumerate(found):
        for _ in range(2):
            row -= applied(found[:i].T, applied(found[:i], row))
            row /= math.sqrt((row * row).sum())
    return found


def spectral_radius(matrix: Array) -> float:
    """Of a matrix with no negative entry, by Gelfand's formula."""
    norms = []
    for _ in range(_SQUARINGS):
        norms.append(float(matrix.sum(axis=1).max()))
        matrix = product(matrix / norms[-1], matrix / norms[-1]) if norms[-1] else matrix
    radius = 1.0
    for norm in reversed(norms):
        radius = norm * math.sqrt(radius)
    return radius


def geometric_series(matrix: Array, vector: Array) -> Array:
    """Σ matrixʲ vector = Π (I + matrix^(2ᵏ)) vector, for a spectral radius well below 1."""
    for _ in range(_SQUARINGS):
        vector, matrix = vector + applied(matrix, vector), product(matrix, matrix)
    return vector


def drivers(A: Array, states: list[int]) -> Indices:
    """These states, and then all that act on them, however indirectly."""
    found = list(states)
    for i in found:
        found += [j for j in np.flatnonzero(A[i]).tolist() if j not in found]
    return np.array(found, np.int64)
