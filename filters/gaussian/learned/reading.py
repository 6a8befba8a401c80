"""Turns a row into the scalar measurements of one block, with errors that are independent."""

import math

from filters.gaussian.learned.belief import MEAN, dot
from filters.gaussian.learned.motion import factor
from filters.gaussian.learned.records import CANDIDATE, FOLLOWER, Record, Records, clamped, variance_of
from filters.numerics.jit import bare_routine
from filters.rows import Array

_PRECISION = 1e-13  # a sensor without noise is still rounded
_SUSPECT = 12.0  # squared residuals beyond this make a value unfit as a regressor


@bare_routine
def read_channel(channel: Record, y: float, std: float) -> None:
    channel.present, channel.judged = y == y, 0
    channel.anomaly, channel.taint, channel.innovation = 0.0, 0.0, math.nan
    if y == y:
        channel.y = y - channel.bias
        variance = std * std if std == std else channel.configured
        channel.own = variance == variance
        channel.learning |= 1 - channel.own
        channel.variance = clamped(variance if variance != 0 else (_PRECISION * y) ** 2)


@bare_routine
def unwrap(plan: Record, block: Record, channel: Record, i: int, beliefs: Array) -> None:
    """Turns each belief about heading i by whole periods, to lie nearest to the measurement."""
    channel.y %= plan.period
    turn = 0.0
    for k in range(plan.members + FOLLOWER + 1):
        # The members turn together, since they are averaged.
        if k == 0 or k >= plan.members + CANDIDATE:
            distance = channel.y - beliefs[k if k else block.typical, MEAN, i] + plan.period / 2
            turn = distance - distance % plan.period
        beliefs[k, MEAN, i] += turn


@bare_routine
def decorrelate(plan: Record, channels: Records, correlation: Array, step: Array, work: Array) -> None:
    """With R = L D Lᵀ over the channels that are present, measures L⁻¹ y in place of y."""
    for i in range(len(channels)):
        for j in range(i + 1):
            both = channels[i].present and channels[j].present
            size = math.sqrt(channels[i].variance) * math.sqrt(channels[j].variance) if both else 0.0
            work[i, j] = correlation[i, j] * size
    factor(work, len(channels))
    for i in range(len(channels)):
        channel = channels[i]
        channel.variance = clamped(max(work[i, i], 1e-15 * channel.variance))
        for j in range(i):
            if work[i, j]:
                channel.y -= work[i, j] * channels[j].y
                for k in range(plan.n):
                    step[plan.c_row + i, k] -= work[i, j] * step[plan.c_row + j, k]


@bare_routine
def clean_lags(plan: Record, channel: Record, belief: Array, step: Array) -> None:
    """An autoregression meets a spike again as a regressor. Its prediction stands in for it.

    The spike may have been a real shock, so the sample's variance grows by the difference that this makes.
    """
    difference = 0.0
    for j in range(plan.n):
        stand_in = step[plan.shift_row + 1, j]
        if stand_in == stand_in:
            difference += abs(belief[MEAN, j] * (step[plan.c_row, j] - stand_in))
            step[plan.c_row, j] = stand_in
    channel.taint = difference * difference


@bare_routine
def note_lag(plan: Record, block: Record, channel: Record, belief: Array, step: Array) -> None:
    """Shifts the stand-ins along. A lag that needs none has NaN."""
    for j in range(plan.lags - 1, 0, -1):
        step[plan.shift_row + 1, j] = step[plan.shift_row + 1, j - 1]
    suspect = channel.anomaly > 0.5
    if channel.judged and channel.taint > 0:
        taint, channel.taint = channel.taint, 0.0
        plain = max(channel.expected[block.typical] - taint, variance_of(channel, block.typical))
        suspect |= channel.residual[block.typical] ** 2 > _SUSPECT * plain
    block.suspects = block.suspects + 1 if suspect else 0
    lasting = block.suspects > max(plan.recover_after, 3)
    step[plan.shift_row + 1, 0] = dot(belief, MEAN, step, plan.c_row, plan.n) if suspect and not lasting else math.nan
