"""The named numbers that the kernel works on. All but PLAN are part of the stored format.

A model falls into *blocks* that share nothing, such as the axes of a position. A block runs one *member* filter,
or a ladder of them while it learns its disturbance. Each has a slot in the block's table of beliefs, and after
them come the slots below.
"""

from typing import Any

import numpy as np

from filters.numerics.jit import bare_routine

Record = Any  # one element of an array with a dtype below
Records = Any

HYPOTHESES = 5
MEMBERS = 10
RECENT = 16
GRID = 50
TRUSTED = 2  # residuals that are taken unjudged, since nothing is known of the noise before them

CANDIDATE = 0  # follows the rejected samples, to see if they agree; before that it may hold the prior
FOLLOWER = 1  # takes its noise from the members, but has the prior or rejects nothing
TRIAL = 2  # with BLEND: room to try the hypotheses on a whole vector
BLEND = 3

GIVEN, MARKOV, GRIDDED, COUNTED = range(4)  # where the probabilities of the hypotheses come from

SMALLEST = 1e-300  # the range of a variance
LARGEST = 1e300


def _record(integers: str, floats: str, **vectors: int) -> np.dtype[Any]:
    fields: list[Any] = [(name, "<i8") for name in integers.split()] + [(name, "<f8") for name in floats.split()]
    return np.dtype((np.record, fields + [(name, "<f8", (size,)) for name, size in vectors.items()]))


PLAN = _record(
    # Sizes of one block; where the parts of a model's table start; where those of a row in start.
    "n m p values noises noise_row c_row shift_row std_column u_column c_column a_column "
    "continuous static correlated joint lags robust members learns learns_disturbance within_bounds scalable "
    "follows keeps_prior hypotheses chances_from recover_after",
    "period norm wild",
    scales=HYPOTHESES,  # squared; inf discards the sample
    chances=HYPOTHESES,
    transitions=HYPOTHESES * HYPOTHESES,
    ratios=MEMBERS,
    quantile=4,  # Student's, as a series in 1 / degrees of freedom
)

BLOCK = _record(
    "started following weighing typical age pursuing idle suspects intervals",
    "step_dt waited interval boost credit checks log_likelihood total_log_likelihood",
    weights=MEMBERS,
    grid=GRID,
)

CHANNEL = _record(
    "present own judged learning seen filled surprises",
    # As configured; of the latest sample; what has been learned.
    "bias configured y variance taint innovation anomaly dof trend last change resolution quantum repeats jitter",
    chances=HYPOTHESES,
    posterior=HYPOTHESES,
    counts=HYPOTHESES,
    learned=MEMBERS,
    residual=MEMBERS,
    expected=MEMBERS,
    recent=RECENT,
    moves=3,
)

# A disturbance that is learned shows first in `channel`, with a variance of reach · dt^power at a density of 1.
SOURCE = _record("channel power", "reach share")


@bare_routine
def clamped(variance: float) -> float:
    """NaN counts as too large."""
    return max(variance, SMALLEST) if variance < LARGEST else LARGEST


@bare_routine
def variance_of(channel: Record, member: int) -> float:
    """The variance of this sample's error, as one member sees it."""
    variance: float = channel.variance if channel.own else channel.learned[member]
    return clamped(variance + channel.taint)
