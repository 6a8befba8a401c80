"""Writes a block's estimates and bounds into a row out."""

import math

from filters.gaussian.learned.belief import FLATS, MEAN, variance_at
from filters.gaussian.learned.learning import WARM, hidden_variance
from filters.gaussian.learned.records import FOLLOWER, TRUSTED, Record, Records, clamped
from filters.numerics.jit import bare_routine
from filters.rows import ESTIMATE, Array

_UNBOUNDED = 1e280  # a variance that may have been clamped


@bare_routine
def report(plan: Record, block: Record, channels: Records, beliefs: Array, b: int, count: int, reply: Array) -> bool:
    """Block `b` of `count`. True while one of its states, or the noise, is not known."""
    quantile, warming, unscaled = plan.quantile[0], False, False
    if plan.learns:
        quantile, warming, unscaled = _learned_quantile(plan, block, channels)
    # Until the prior can be weighed against the noise at all, the samples speak for themselves.
    unweighed = block.weighing and beliefs[block.typical, FLATS, 0] and channels[0].seen <= TRUSTED
    states = plan.n * count
    for i in range(plan.n):
        mean, variance = _moments(plan, block, beliefs, i)
        if unweighed and not math.isnan(variance_at(beliefs[block.typical], i)):
            mean = beliefs[block.typical, MEAN, i]
        if i < plan.values:
            variance += hidden_variance(plan, block, channels[i])
        known = variance == variance and abs(mean) < math.inf
        std = math.sqrt(variance) if known and variance < _UNBOUNDED and not unscaled else math.inf
        if plan.within_bounds and known:
            std = max(std, _plausible_std(plan, block, beliefs, i, mean, quantile))
        if plan.period and i < plan.values:
            mean = mean % plan.period % plan.period  # the first can round up to the period itself
        at, centre = ESTIMATE + i * count + b, mean if known else 0.0
        reply[at], reply[at + 3 * states] = mean if known else math.nan, std
        reply[at + states], reply[at + 2 * states] = centre - quantile * std, centre + quantile * std
        warming |= not known
    return warming


@bare_routine
def _moments(plan: Record, block: Record, beliefs: Array, i: int) -> tuple[float, float]:
    """Of one state, in the follower or else over the members."""
    first = plan.members + FOLLOWER if block.following else block.typical
    centre, variance = beliefs[first, MEAN, i], variance_at(beliefs[first], i)
    if block.following or plan.members == 1 or variance != variance:
        return centre, variance
    mean = square = 0.0
    for k in range(plan.members):
        offset = beliefs[k, MEAN, i] - centre
        mean += block.weights[k] * offset
        square += block.weights[k] * (variance_at(beliefs[k], i) + offset * offset)
    return centre + mean, clamped(square - mean * mean)


@bare_routine
def _plausible_std(plan: Record, block: Record, beliefs: Array, i: int, mean: float, quantile: float) -> float:
    """The std whose bounds enclose the profile-likelihood interval: what any member that fits the data allows."""
    likeliest = std = 0.0
    for k in range(plan.members):
        likeliest = max(likeliest, block.weights[k])
    for k in range(plan.members):
        left = 1 - 2 * math.log(likeliest / block.weights[k]) / plan.quantile[0] ** 2
        reach = abs(beliefs[k, MEAN, i] - mean) / quantile + math.sqrt(left * variance_at(beliefs[k], i))
        if reach > std:  # never so for a member that does not fit, whose reach is NaN
            std = reach
    return std


@bare_routine
def _learned_quantile(plan: Record, block: Record, channels: Records) -> tuple[float, bool, bool]:
    """Student's quantile, whether the noise is still warming up, and whether even its scale is unknown."""
    dof, warming = math.inf, False
    unscaled = block.intervals == 0 and block.waited > 0
    for i in range(len(channels)):
        channel = channels[i]
        if channel.learning:
            dof = min(dof, max(channel.dof, 4.0))
            unscaled |= channel.seen < WARM
        warming |= channel.seen < WARM and channel.present != 0 and plan.members > 1
    series = plan.quantile
    return series[0] + (series[1] + (series[2] + series[3] / dof) / dof) / dof, warming or unscaled, unscaled
