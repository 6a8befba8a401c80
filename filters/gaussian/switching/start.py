"""The first samples, before which nothing is known of the noise.

A prior cannot be weighed against noise of unknown size. So the histories start without it, and it joins them later.
"""

import math

from filters.gaussian import kalman, report, ud
from filters.gaussian.switching import noise
from filters.gaussian.switching.layout import (
    FOLLOWER,
    HEALTHY,
    WARM,
    Accounts,
    History,
    SwitchingBlock,
    SwitchingChannel,
    SwitchingPlan,
)
from filters.gaussian.ud import DIFFUSE, MEAN, clamped
from filters.numerics.angles import whole_turns, wrapped
from filters.numerics.jit import bare_routine
from filters.numerics.records import Records
from filters.rows import Array

_NOISELESS = 1e-6  # the variance of a sensor that was flat throughout the warm-up, over the square of its first change


@bare_routine
def _forget(plan: SwitchingPlan, belief: Array) -> None:
    """A level starts with no slope."""
    ud.forget(belief)
    belief[DIFFUSE, 0] = plan.shown


@bare_routine
def guess_noise(
    plan: SwitchingPlan, channel: SwitchingChannel, i: int, accounts: Accounts, beliefs: Array, leader: int
) -> None:
    """From a channel's first change. Until then it counts as exact, and what rests on that is scaled or forgotten."""
    change = channel.change - (whole_turns(channel.change, plan.period) if plan.period else 0.0)
    channel.scaled, flat = abs(change) > 0, channel.seen >= WARM
    R = change * change * (_NOISELESS if flat else 1 / 2) if channel.scaled else 0.0
    R = clamped(max(R, channel.floor))
    scales, growth = channel.scalable and channel.learning, clamped(R / accounts[leader][i].noise[0])
    dof = float(WARM if flat else channel.scaled and not scales)
    for h in range(len(beliefs)):
        for j in range(plan.motions):
            if channel.scaled and scales:
                ud.widen(beliefs[h, j], growth)
            elif channel.scaled and channel.anchored and not flat:
                _forget(plan, beliefs[h, j])
            accounts[h][i].noise[j], accounts[h][i].dof[j] = R, dof
        ud.copy(beliefs[h, 0], beliefs[h, plan.motions])


@bare_routine
def _with_prior(belief: Array, prior: Array, joined: Array, c: Array, work: Array) -> bool:
    """False if both have diffuse directions."""
    if belief[DIFFUSE, 0] and prior[DIFFUSE, 0]:
        return False
    ud.copy(belief if belief[DIFFUSE, 0] else prior, joined)
    kalman.fuse(joined, prior if belief[DIFFUSE, 0] else belief, c, work)
    return True


@bare_routine
def weigh_prior(
    plan: SwitchingPlan,
    block: SwitchingBlock,
    channels: Records[SwitchingChannel],
    beliefs: Array,
    prior: Array,
    joined: Array,
    c: Array,
    work: Array,
) -> None:
    for h in range(len(beliefs)):
        for j in range(plan.motions):
            if _with_prior(beliefs[h, j], prior, joined, c, work):
                ud.copy(joined, beliefs[h, j])
                block.weighing = 0
    for i in range(0 if block.weighing else plan.m):  # P must not be scaled with the noise from here on
        channels[i].scalable = channels[i].anchored = 0


@bare_routine
def show_prior(
    plan: SwitchingPlan,
    block: SwitchingBlock,
    belief: Array,
    prior: Array,
    joined: Array,
    c: Array,
    work: Array,
    b: int,
    blocks: int,
    reply: Array,
) -> None:
    """While it waits: the prior alone before any reading, and after that an estimate from both, with no bounds."""
    alone = not block.age and not (plan.learns_disturbance and block.waited)
    both = block.age > 2 and _with_prior(belief, prior, joined, c, work)
    for i in range(plan.shown):
        source = joined if both else prior if math.isnan(ud.variance_at(belief, i)) else belief
        mean, variance = source[MEAN, i], ud.variance_at(source, i)
        if variance == variance and abs(mean) < math.inf:
            mean = wrapped(mean, plan.period) if plan.period and i < plan.values else mean
            std = report.std_of(variance) if alone else math.inf
            report.state(reply, i * blocks + b, mean, std, plan.quantile * std, plan.quantile * std)


@bare_routine
def start_again(
    plan: SwitchingPlan,
    block: SwitchingBlock,
    channels: Records[SwitchingChannel],
    histories: Records[History],
    accounts: Accounts,
    beliefs: Array,
    H: Array,
    work: Array,
) -> None:
    """After an overflow: keeps the noise and this sample alone, or no sample if that overflows too."""
    block.leader, block.faults, belief = 0, 0, beliefs[0, 0]
    _forget(plan, belief)
    for i in range(plan.m):
        channels[i].verdict = 0.0
        if channels[i].present:
            kalman.update(belief, H[i], channels[i].y, noise.variance(channels[i], accounts[0][i], 0), work)
    if ud.overflowed(belief):
        _forget(plan, belief)
    for h in range(len(histories)):
        history = histories[h]
        history.weight, history.pending = h == 0 or h == FOLLOWER, 0
        for j in range(plan.motions):
            history.motions[j] = 1 / plan.motions
        for j in range(plan.motions + 1):
            ud.copy(belief, beliefs[h, j])
        for i in range(plan.m):
            accounts[h][i].event = HEALTHY
