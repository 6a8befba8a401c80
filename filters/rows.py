"""The two tables that every method works on: a row in for each sample, and a row out.

With n states, m channels, p inputs and q disturbances, a row in holds

    T, DT, DT_ERROR, y[m], std[m], lower[m], upper[m], u[p]

`y` is NaN for a missing channel. `std` is this sample's own, or NaN. `lower` and `upper` limit the error of `y`,
are already rounded outward, and are infinite where no bound is known.

With named sensors there follow the `given` numbers of all of them, and the index of this sample's sensor, or NaN.
Under `max_delay` there follows the sample's own time, which for a late one is before T; the engine puts such rows in
order before a method sees them. A wider table goes on with this step's matrices, row by row: C[m, n] alone (the
regressors), or C[m, n], A[n, n], B[n, p], G[n, q].

A row out holds

    STATUS, WORTH, ANOMALY, CONFLICTS, estimate[n], lower[n], upper[n], extra

`extra` is std[n] for a statistical method, and the guaranteed lower[n], upper[n] for an adaptive guaranteed one
(NaN during a conflict). An unknown estimate is NaN, and its bounds and std are infinite.
"""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]

T = 0
DT = 1  # seconds since the previous sample; 0 at the first one, before which no prediction runs
DT_ERROR = 2  # how far DT may be from the difference of the decimals that the user typed
Y = 3

STATUS = 0
WORTH = 1  # what the bounds are worth
ANOMALY = 2  # NaN with no measurement
CONFLICTS = 3
ESTIMATE = 4

# The codes are stored with each reply, so a new one goes at the end. An outlier has one for each cause.
OK, WARMUP, PREDICTED, SPIKE, RESET, OUT_OF_RANGE, STUCK = range(7)
STATUSES = ("ok", "warmup", "predicted", "outlier", "reset", "outlier", "outlier")
CAUSES = {SPIKE: "spike", OUT_OF_RANGE: "range", STUCK: "stuck"}

WORTHS = ("guaranteed", "confidence", "heuristic")
GUARANTEED, CONFIDENCE, HEURISTIC = range(3)


class Columns:
    """Where each part of a row in starts."""

    def __init__(self, n: int, m: int, p: int, q: int, given: int | None = None, delays: bool = False) -> None:
        """`given` counts the numbers of that name, and is None without named sensors."""
        self.y = Y
        self.std = Y + m
        self.lower = Y + 2 * m
        self.upper = Y + 3 * m
        self.u = Y + 4 * m
        self.given = self.u + p
        self.sensor = self.given + (given or 0)
        self.own_time = self.sensor + (given is not None)
        self.C = self.own_time + delays  # also the width of a row that brings no matrices
        self.A = self.C + m * n
        self.B = self.A + n * n
        self.G = self.B + n * p
        self.end = self.G + n * q
