"""Turns the numbers of a configuration into arrays of the right shape, or says how to mend them."""

from typing import Any

import numpy as np

from filters.errors import ConfigError
from filters.rows import Array

# Squares and products of such numbers stay finite.
LARGEST = 1e150


def vector(value: Any, size: int, field: str, per: str, null: float = np.nan) -> Array:
    """One number serves for all `size` entries. `null` stands in for a null entry."""
    items = value if isinstance(value, list) else [value] * size
    if len(items) != size:
        raise ConfigError(field, f"has {len(items)} values; give one number, or {size}: one for each {per}")
    _check_magnitude([item for item in items if item is not None], field)
    return np.array([null if item is None else item for item in items], dtype=np.float64)


def matrix(value: Any, rows: int | None, columns: int | None, field: str, reason: str) -> Array:
    """A size of None is free. A flat list is a single row or column, whichever the fixed size allows."""
    try:
        array = np.array(value, dtype=np.float64)
    except ValueError:
        raise ConfigError(field, "its rows differ in length; give a list of equally long rows") from None
    if array.ndim < 2:
        array = array.reshape((1, -1) if rows in (None, 1) else (-1, 1))
    if array.size == 0 or rows not in (None, array.shape[0]) or columns not in (None, array.shape[1]):
        wanted = f"{rows or 'any'} × {columns or 'any'}"
        raise ConfigError(field, f"is {array.shape[0]} × {array.shape[1]}, but must be {wanted}: {reason}")
    _check_magnitude(array, field)
    return array


def spread(value: Any, size: int, field: str, per: str) -> Array:
    """A standard deviation or a half-width. A null is infinite."""
    values = vector(value, size, field, per, null=np.inf)
    if (values < 0).any():
        raise ConfigError(field, "cannot be negative; give 0 or more")
    return values


def covariance(value: Any, size: int, field: str, per: str) -> Array:
    """A number or a flat list gives the diagonal."""
    if not (isinstance(value, list) and value and isinstance(value[0], list)):
        return np.diag(spread(value, size, field, per))
    cov = matrix(value, size, size, field, f"a row and a column for each {per}")
    variances = np.diag(cov)
    if (variances < 0).any():
        raise ConfigError(field, "is not a covariance: a variance on its diagonal is negative; give 0 or more")
    # Judged as correlations, so that the units of the entries do not matter.
    scale = np.outer(np.sqrt(variances), np.sqrt(variances))
    if (np.abs(cov - cov.T) > 1e-8 * scale).any():
        raise ConfigError(field, "is not a covariance: it must be symmetric; make entry [i][j] equal [j][i]")
    cov = (cov + cov.T) / 2
    bounded = (np.abs(cov) <= scale * (1 + 1e-9)).all()
    if not bounded or np.linalg.eigvalsh(cov / np.where(scale > 0, scale, 1.0))[0] < -1e-9:
        raise ConfigError(
            field, "is not a covariance: it must be positive semidefinite; reduce the entries off its diagonal"
        )
    return cov


def _check_magnitude(values: Any, field: str) -> None:
    if (np.abs(values) > LARGEST).any():
        raise ConfigError(field, f"is too large; keep it within ±{LARGEST:g}")
