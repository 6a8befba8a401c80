"""How much time has passed in usual intervals, and the size of a learned disturbance, which follows from that."""

import math

from filters.gaussian import ud
from filters.gaussian.switching.layout import (
    HEALTHY,
    STEADY,
    WARM,
    Account,
    Accounts,
    Channels,
    History,
    SwitchingBlock,
    SwitchingChannel,
    SwitchingPlan,
)
from filters.gaussian.ud import clamped
from filters.numerics.angles import whole_turns
from filters.numerics.jit import bare_routine
from filters.numerics.records import Records
from filters.rows import Array

_LONGEST = 10.0  # usual intervals that one gap may count as, in their mean


@bare_routine
def pass_time(plan: SwitchingPlan, block: SwitchingBlock, dt: float, fresh: bool) -> float:
    """Gives this step's length in usual intervals, which are those between fresh readings."""
    if not plan.continuous:
        return 1.0
    block.waited += dt
    if fresh and block.waited > 0:
        if block.intervals < WARM and block.waited * _LONGEST**2 < block.interval:  # it had begun on a gap
            block.intervals = 0
        block.intervals += 1
        waited = min(block.waited, _LONGEST * block.interval) if block.intervals > 1 else block.waited
        block.interval += (waited - block.interval) / min(block.intervals, plan.noise_memory)
        block.interval = block.interval if block.intervals > 1 else waited
    return dt / block.interval if block.intervals else 1.0 * (dt > 0)


@bare_routine
def size_disturbances(
    plan: SwitchingPlan,
    block: SwitchingBlock,
    channels: Channels,
    histories: Records[History],
    accounts: Accounts,
    effects: Array,
    shares: Array,
) -> tuple[int, float]:
    """Sizes each learned disturbance so that the keenest channel would just notice it in a usual interval.

    At a density of 1, disturbance j adds effects[j, i, 0] · dt ^ effects[j, i, 1] to the variance of channel i. Sets
    the `shares` relative to the first. Gives that one's channel, and its density for each unit of that noise.
    """
    keenest, unit, first = 0, 0.0, 1.0
    for j in range(plan.q if plan.learns_disturbance and block.intervals else 0):
        least = math.inf
        for i in range(plan.m):
            if channels[i].readings and effects[j, i, 0] > 0:
                per_noise = 1 / (effects[j, i, 0] * block.interval ** int(effects[j, i, 1]))
                R = max(accounts[block.leader][i].noise[histories[block.leader].likeliest], channels[i].floor)
                density = per_noise * (R if channels[i].scaled else ud.LARGEST**0.5)
                if density < least:
                    least = density
                    keenest, unit = (keenest, unit) if j else (i, per_noise)
        first = first if j else least
        shares[j] = clamped(least / first) if least < math.inf and first < math.inf else 1.0
    return keenest, unit


@bare_routine
def density(
    plan: SwitchingPlan, block: SwitchingBlock, keenest: SwitchingChannel, account: Account, j: int, unit: float
) -> float:
    """What multiplies the step's Q in motion j."""
    if not plan.learns_disturbance:
        return float(plan.ratios[j])
    if plan.kinds[j] != STEADY:  # a slope's disturbance moves the level by dt³ / 3, where its own does by dt
        unit *= 3 / block.interval**2
    return clamped(plan.ratios[j] * account.stretch * max(account.noise[j], keenest.floor) * unit) if unit > 0 else 0.0


@bare_routine
def note_move(plan: SwitchingPlan, channel: SwitchingChannel, fitted: float, account: Account, leapt: bool) -> None:
    """The estimate of a walk moves as much as the walk does, so this gives its disturbance."""
    if account.event == HEALTHY and account.streak > WARM and not leapt:
        move = fitted - channel.fitted
        move -= whole_turns(move, plan.period) if plan.period else 0.0
        channel.moves += 1
        channel.moved += (clamped(move * move) - channel.moved) / min(channel.moves, plan.noise_memory)
    channel.fitted = fitted
