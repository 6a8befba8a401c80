"""This step's transition and measurement: all that a driver knows of the model.

    x' = A x + offset + w,  cov(w) = Q          `transition` fills the table F
    yᵢ = cᵢ·x + vᵢ,  var(vᵢ) = Rᵢ               `measurement` fills the table H, and each channel's y and variance

F holds one vector a row: the columns of A, those of B, the drift G·mean(w), the columns of a root of Q, and the
offset. A model's table is laid out alike, for one step or for dx/dt, and ends in the rows of C. H has a measurement
vector of `ud` for each channel. A driver calls `transition` before it predicts and `measurement` after, so a model
may make either from the current estimate.
"""

import math

from filters.gaussian import ud
from filters.gaussian.discretise import discretise
from filters.gaussian.layout import Plan, Reading
from filters.gaussian.noise import PRECISION
from filters.gaussian.ud import MEAN, clamped
from filters.numerics.angles import whole_turns
from filters.numerics.jit import bare_routine
from filters.numerics.records import Records
from filters.numerics.resolution import rounding_variance
from filters.rows import DT, Array, Y


@bare_routine
def brings_matrices(plan: Plan, row: Array) -> bool:
    """Whether the row has an A, B, G and C of its own. The driver then has a model's table for each row."""
    return len(row) > plan.a_column


@bare_routine
def transition(plan: Plan, model: Array, shares: Array, row: Array, F: Array, made_for: Array, work: Array) -> bool:
    """False if the state stays as it is.

    `made_for` holds the dt and then the shares that F was last made for. Its dt is NaN while F serves no later step.
    """
    own_matrices = brings_matrices(plan, row)
    if plan.continuous:
        if row[DT] == 0:
            return False
        stale = made_for[0] != row[DT]
        for j in range(plan.q):
            stale |= made_for[1 + j] != shares[j]
            made_for[1 + j] = shares[j]
        if stale:
            discretise(plan, model, shares, row[DT], F, work)
            made_for[0] = row[DT]
    elif plan.static and not own_matrices:
        return False
    elif own_matrices or math.isnan(made_for[0]):
        ud.copy(model[: plan.offset_row], F)
        made_for[0] = math.nan if own_matrices else 0.0
    for i in range(plan.n):  # offset = G mean(w) + B u
        offset = F[plan.n + plan.p, i]
        for j in range(plan.p):
            offset += F[plan.n + j, i] * row[plan.u_column + j]
        F[plan.offset_row, i] = offset
    return True


@bare_routine
def measurement(
    plan: Plan, model: Array, row: Array, b: int, blocks: int, channels: Records[Reading], H: Array
) -> bool:
    """The part of a row that belongs to block `b`. False if none of its channels is present."""
    present, regressors = False, len(row) == plan.a_column  # the row ends in its own C
    for i in range(plan.m):
        channel, y, std = channels[i], row[Y + i * blocks + b], row[plan.std_column + i * blocks + b]
        channel.present, channel.judged = y == y, 0
        channel.anomaly, channel.taint, channel.innovation = 0.0, 0.0, math.nan
        if channel.present:
            variance = std * std if std == std else channel.configured
            variance += rounding_variance(channel) if channel.stated else 0.0
            channel.y, present = y - channel.mean, True
            channel.variance = clamped(variance or (PRECISION * y) ** 2) if variance == variance else math.nan
        for j in range(plan.n):
            H[i, j] = row[plan.c_column + j] if regressors else model[plan.c_row + i, j]
        for j in range(plan.n, H.shape[1]):
            H[i, j] = channel.bias if j == 2 * plan.n + i else 0.0
    return present


@bare_routine
def noise_of(channel: Reading) -> float:
    return clamped(channel.variance + channel.taint)


@bare_routine
def turn_towards(plan: Plan, channels: Records[Reading], belief: Array) -> None:
    """Turns each heading of a belief by whole periods, to lie nearest to its measurement."""
    for i in range(plan.m):
        if channels[i].present:
            channels[i].y %= plan.period
            belief[MEAN, i] += whole_turns(channels[i].y - belief[MEAN, i], plan.period)


@bare_routine
def note_innovations(plan: Plan, channels: Records[Reading], belief: Array, H: Array, work: Array) -> None:
    """y − C x, before any channel is taken."""
    for i in range(plan.m):
        if channels[i].present and not ud.diffuse_in_view(belief, H[i], work):
            channels[i].innovation = channels[i].y - ud.dot(belief[MEAN], H[i], plan.n)


@bare_routine
def decorrelate(plan: Plan, channels: Records[Reading], correlation: Array, H: Array, work: Array) -> None:
    """With R = L D Lᵀ over the channels that are present, measures L⁻¹ y in place of y, so they can go one by one."""
    for i in range(plan.m):
        for j in range(i + 1):
            both = channels[i].present and channels[j].present
            size = math.sqrt(channels[i].variance) * math.sqrt(channels[j].variance) if both else 0.0
            work[i, j] = correlation[i, j] * size
    ud.ldl(work, plan.m)
    for i in range(plan.m):
        channel = channels[i]
        channel.variance = clamped(max(work[i, i], 1e-15 * channel.variance))
        for j in range(i):
            if work[i, j]:
                channel.y -= work[i, j] * channels[j].y
                for k in range(H.shape[1]):
                    H[i, k] -= work[i, j] * H[j, k]
