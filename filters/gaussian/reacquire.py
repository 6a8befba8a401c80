"""Re-acquiring: a candidate that knows nothing follows the rejected samples, and takes over if they agree."""

import math

from filters.gaussian import kalman, ud
from filters.gaussian.layout import BankBlock, Channel, Plan
from filters.gaussian.step import noise_of
from filters.numerics.jit import bare_routine
from filters.numerics.records import Records
from filters.rows import Array

_NEARER = 3.0  # a candidate that misses, but is this much nearer than the filter, earns half
_PATIENCE = 3  # accepted samples in a row that end a pursuit
_CHECKS = 2  # samples that the candidate must have foretold, beyond those that it needed to start


@bare_routine
def pursue(plan: Plan, block: BankBlock, channels: Records[Channel], candidate: Array, H: Array, work: Array) -> bool:
    """Gives the candidate this sample. True if it has earned the belief's place."""
    rejected = 0
    for i in range(len(channels)):
        rejected += channels[i].anomaly > 0.5
    block.age += not rejected
    if not plan.recover_after or not (rejected or block.pursuing):
        return False
    if block.pursuing:
        missed, checked, near = _follow(channels, candidate, H, work)
        if missed < rejected:
            block.credit, block.checks, block.idle = block.credit + 1, block.checks + checked, 0
        elif not rejected:
            block.idle += 1
            block.pursuing = not missed and block.idle < _PATIENCE
        else:
            block.pursuing = 0
            block.credit, block.checks = (block.credit - 0.5, block.checks + 0.5) if near else (0.0, 0.0)
    else:
        block.credit = block.checks = 0.0
    if not rejected:
        return False
    if not block.pursuing:
        ud.forget(candidate)
        block.credit += _follow(channels, candidate, H, work)[0] < rejected
        block.pursuing, block.idle = 1, 0
    # A filter that rests on few samples is outvoted sooner.
    return has_earned(block, min(plan.recover_after, block.age + _CHECKS))


@bare_routine
def has_earned(block: BankBlock, needed: int) -> bool:
    """Whether the candidate has explained that many rejected samples, and foretold enough of them."""
    return block.credit >= needed and block.checks >= min(_CHECKS, needed - 1)


@bare_routine
def _follow(channels: Records[Channel], candidate: Array, H: Array, work: Array) -> tuple[int, bool, bool]:
    """How many channels the candidate missed, whether it foretold a rejected one, and whether its misses were near."""
    missed, checked, near = 0, False, True
    # Rejected channels go first, or the others would pull the candidate to where the filter is.
    for turn in range(2 * len(channels)):
        i = turn % len(channels)
        channel = channels[i]
        rejected = channel.anomaly > 0.5
        if channel.present and rejected == (turn == i):
            innovation, variance = kalman.foretell(channel, candidate, H[i], work)
            if innovation * innovation <= kalman.GATE * variance:
                kalman.update(candidate, H[i], channel.y, noise_of(channel), work)
                checked |= rejected and variance < math.inf
            else:
                missed += 1
                near &= rejected and _NEARER * abs(innovation) < abs(channel.residual)
    return missed, checked, near


@bare_routine
def take_over(plan: Plan, block: BankBlock, channels: Records[Channel], belief: Array, candidate: Array) -> None:
    ud.copy(candidate, belief)
    for i in range(len(channels)):
        # Those samples were no faults after all.
        channel, faults = channels[i], 1e-9
        for h in range(1, plan.hypotheses):
            faults += channel.counts[h]
        for h in range(1, plan.hypotheses):
            channel.counts[h] *= max(1 - block.credit * (channel.anomaly > 0.5) / faults, 0.0)
        channel.anomaly = 0.0
    block.age, block.pursuing = int(block.credit), 0
