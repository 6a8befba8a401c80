"""Support queries: how far does the set reach in one direction?"""

from dataclasses import dataclass

import numpy as np

from filters.guaranteed.lp.basis import Basis
from filters.numerics.rounding import INF
from filters.rows import Array, Indices

# A query is a row of these fields. It asks for the greatest value of SIGN times strip SOURCE, which is about SCALE
# in size. The solver takes some PIVOTS for it, is exact for as many as its PATIENCE, and may find the set EMPTY. The
# certificate gives the BOUND, of which BOUND_REMAINDER is not seen by the solver. That bound depends on states up to
# REACH steps back, and by the share ANCHORED of its scale on the one just after the anchor.
SOURCE, SIGN, SCALE, PATIENCE, PIVOTS, EMPTY, BOUND, BOUND_REMAINDER, REACH, ANCHORED, FIELDS = range(11)


def both_ways(sources: Indices) -> Array:
    """Exact queries for the greatest value of each of these strips, and then for the least."""
    queries = np.zeros((2 * len(sources), FIELDS))
    queries[:, SOURCE], queries[:, SIGN] = np.tile(sources, 2), np.repeat([1.0, -1.0], len(sources))
    queries[:, PATIENCE] = INF
    return queries


@dataclass
class Batch:
    """Queries that are solved together. `limits` has one entry for all queries, or one for each."""

    queries: Array
    limits: Array
    bases: Basis
    multipliers: Array
    points: Array  # and one more, for the solver's start
