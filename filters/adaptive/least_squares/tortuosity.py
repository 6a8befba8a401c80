"""Perel'man's test of how crooked the path of the estimates has been."""

import math

import numpy as np

from filters.rows import Array


def crookedness(path: Array, entered: Array, left: Array) -> tuple[float, float]:
    """Γ / Γ°, and the largest root behind Γ°. NaN where they are not defined.

    `path` has the k + 1 latest estimates. `entered` and `left` have the regressors of the k samples that came into
    the window along it, and of those that went out.
    """
    with np.errstate(all="ignore"):
        tortuosity = np.square(np.diff(path, axis=0)).sum() / np.square(path[-1] - path[0]).sum()
        size = max(np.abs(entered).max(), np.abs(left).max())
        entered, left = entered / size, left / size
        # H_i = 3 Z_(n−N−i) − Z_(n−i) has rank two, so Q = Σ H_i² needs no H_i to be formed.
        total = 3 * left.T @ left - entered.T @ entered
        cross = 3 * (left.T * (left * entered).sum(axis=1)) @ entered
        squares = 9 * (left.T * np.square(left).sum(axis=1)) @ left - cross - cross.T
        squares += (entered.T * np.square(entered).sum(axis=1)) @ entered
        try:
            # det(Q − λ W) = 0, with W = total²
            inverse = np.linalg.inv(total)
            roots = np.linalg.eigvalsh(inverse @ squares @ inverse)
        except np.linalg.LinAlgError:
            return math.nan, math.nan
        return float(2 * tortuosity / (roots[0] + roots[-1])), float(roots[-1])
