"""One estimate and its bounds, from all histories and motions."""

import math

from filters.gaussian import report, ud
from filters.gaussian.switching import noise
from filters.gaussian.switching.layout import (
    FOLLOWER,
    HISTORIES,
    STEADY,
    WARM,
    Accounts,
    History,
    SwitchingBlock,
    SwitchingChannel,
    SwitchingPlan,
)
from filters.gaussian.ud import MEAN
from filters.numerics import resolution, student
from filters.numerics.angles import wrapped
from filters.numerics.jit import bare_routine
from filters.numerics.records import Records
from filters.rows import Array

_LEAST_DOF = 4.0  # below which the series of the quantile fails
_PATIENCE = 4  # warm-ups of the other channels for which the bounds wait for a slow or dead one
_HIDDEN = 0.02  # noise of this share of a walk's steps cannot be told from them, so the bounds allow for it
_NEAR = 5.0  # histories within this many σ of the leader are averaged with it. The others only widen the bounds


@bare_routine
def is_scaled(plan: SwitchingPlan, block: SwitchingBlock, channels: Records[SwitchingChannel]) -> bool:
    """Whether enough is known of the noise to give bounds."""
    cold, most = False, 0
    for i in range(plan.m):
        cold, most = cold or (channels[i].anchored > 0 and channels[i].seen < WARM), max(most, channels[i].seen)
    unmeasured = plan.learns_disturbance and block.waited > 0 and not block.intervals
    return (not cold or most > _PATIENCE * WARM) and not unmeasured


@bare_routine
def states(
    plan: SwitchingPlan,
    block: SwitchingBlock,
    channels: Records[SwitchingChannel],
    histories: Records[History],
    accounts: Accounts,
    beliefs: Array,
    stds: Array,
    scaled: bool,
    b: int,
    blocks: int,
    reply: Array,
) -> bool:
    """Those of block `b`. True while one of them, or the noise, is not known."""
    leader = FOLLOWER if plan.follows else block.leader
    likeliest = histories[block.leader].likeliest
    dof = plan.most_dof if plan.renewing > 1 else math.inf  # a learned motion is never quite the true one
    for i in range(plan.m):
        if channels[i].learning and channels[i].scaled:
            dof = min(dof, max(accounts[block.leader][i].dof[likeliest], _LEAST_DOF))
    quantile, unknown = student.quantile(plan.quantile, dof), not scaled
    for i in range(plan.shown):
        shared = 0.0
        if i < plan.values and (channels[i].learning or channels[i].stated):
            R = noise.variance(channels[i], accounts[block.leader][i], likeliest)
            shared = resolution.undithered_variance(channels[i], R)
            if channels[i].learning and plan.learns_disturbance and plan.kinds[likeliest] == STEADY:
                shared += _HIDDEN * plan.ratios[likeliest] * accounts[block.leader][i].stretch * R
        mean, variance, low, high = _state(plan, histories, beliefs, leader, i, shared, quantile)
        known = variance == variance and abs(mean) < math.inf
        stds[i] = report.std_of(variance) if known and scaled else math.inf
        bias = report.bias_reach(plan, beliefs[leader, plan.motions], i)
        below = above = quantile * stds[i]
        if below < math.inf:
            below, above = max(below, mean - low), max(above, high - mean)
        if plan.period and i < plan.values:
            mean = wrapped(mean, plan.period)
        report.state(reply, i * blocks + b, mean if known else math.nan, stds[i], below + bias, above + bias)
        unknown |= not known
    return unknown


@bare_routine
def _state(
    plan: SwitchingPlan, histories: Records[History], beliefs: Array, leader: int, i: int, shared: float, z: float
) -> tuple[float, float, float, float]:
    """The mean and the variance of the histories near the leader, and the hull of the far ones' bounds."""
    centre = beliefs[leader, plan.motions, MEAN, i]
    own = _variance(plan, histories[leader], beliefs[leader], i) + shared
    total, offset, square, low, high = histories[leader].weight, 0.0, histories[leader].weight * own, centre, centre
    for h in range(0 if plan.follows else HISTORIES):
        weight = histories[h].weight
        if h != leader and weight > plan.tail and not histories[h].pending:
            distance = beliefs[h, plan.motions, MEAN, i] - centre
            variance = _variance(plan, histories[h], beliefs[h], i) + shared
            if distance * distance < _NEAR**2 * own:
                total, offset = total + weight, offset + weight * distance
                square += weight * (variance + distance * distance)
            else:
                low = min(low, centre + distance - z * math.sqrt(variance))
                high = max(high, centre + distance + z * math.sqrt(variance))
    offset /= total
    return centre + offset, abs(square / total - offset * offset), low, high


@bare_routine
def _variance(plan: SwitchingPlan, history: History, beliefs: Array, i: int) -> float:
    """Of one state about the history's mean. A motion too unlikely to matter to the bounds is left out."""
    total = variance = 0.0
    for j in range(plan.motions):
        if history.motions[j] > plan.tail or j == history.likeliest:
            distance = beliefs[j, MEAN, i] - beliefs[plan.motions, MEAN, i]
            variance += history.motions[j] * (ud.variance_at(beliefs[j], i) + distance * distance)
            total += history.motions[j]
    return variance / total
