"""The few likeliest histories of events. Each reading branches them, and they are pruned and merged again."""

import math

from filters.gaussian import kalman, ud
from filters.gaussian.switching import events, motions, noise
from filters.gaussian.switching.layout import (
    BURST,
    EVENTS,
    HEALTHY,
    HISTORIES,
    JUMP,
    SPIKE,
    WARM,
    Account,
    Accounts,
    History,
    SwitchingBlock,
    SwitchingChannel,
    SwitchingPlan,
)
from filters.gaussian.ud import MEAN
from filters.numerics import resolution
from filters.numerics.jit import bare_routine
from filters.numerics.records import Records
from filters.rows import Array

_UNLIKELY = 1e-4  # a history with less than this share of the likeliest one's weight is dropped
_AGREED = 0.25  # histories merge when the squared distance of their means is below this share of the variance
_TRUSTED = 2  # residuals that are taken unjudged, since nothing is known of the noise before them
_PENDING_LEAD = 100.0  # how far a history on probation may outweigh those that are reported
_VOTED = 10.0  # the odds of a jump and one fault against two faults at once
_SAME_ORDER = 0.01  # the share of spikes as large as the one just before. Without it, huge ones pass for jumps
_LIKE_NOISE = 9.0  # a squared innovation within this many proposed variances


@bare_routine
def take(
    plan: SwitchingPlan,
    block: SwitchingBlock,
    channel: SwitchingChannel,
    i: int,
    voters: int,
    histories: Records[History],
    accounts: Accounts,
    beliefs: Array,
    c: Array,
    fits: Array,
    branches: Array,
    work: Array,
) -> None:
    """One reading, of channel i. `branches` gets the weight of each history followed by each event.

    `voters` counts the readings of the sample for the first of them, which alone may be a jump. It is 0 for the rest.
    """
    if ud.diffuse_in_view(beliefs[block.leader, 0], c, work):
        for h in range(HISTORIES):
            for j in range(plan.motions if histories[h].weight else 0):
                kalman.update(beliefs[h, j], c, channel.y, noise.variance(channel, accounts[h][i], j), work)
        channel.anchored |= channel.learning
        return
    if channel.learning and not (channel.scaled or channel.scalable) and channel.seen < WARM:
        channel.seen += 1  # it cannot be weighed yet
        return
    elapsed = block.waited / block.interval if block.intervals else 1.0
    for h in range(HISTORIES):
        for event in range(EVENTS):
            branches[h, event] = 0.0
        if histories[h].weight:
            history, account = histories[h], accounts[h][i]
            density, innovation, variance = motions.fit(plan, history, channel, account, beliefs[h], c, fits[h])
            events.prior(plan, account, elapsed, branches[h])
            _weigh(plan, history, channel, account, voters, density, innovation, variance, branches[h])
            account.innovation = innovation
            if h == block.leader:
                channel.residual, channel.residual_variance = innovation, variance
    # Where channels vote, a branch must last until all of them have.
    block.log_likelihood += math.log(_prune(histories, branches, _UNLIKELY**3 if plan.votes else _UNLIKELY))
    _branch(plan, channel, i, max(block.waited, block.interval), histories, accounts, beliefs, c, fits, branches, work)
    _lead(plan, block, histories)
    channel.seen, channel.judged = channel.seen + 1, 1
    account = accounts[block.leader][i]
    if channel.change > 0 and not (account.event == JUMP and account.streak == 1):
        noise.propose(channel, channel.residual)


@bare_routine
def _weigh(
    plan: SwitchingPlan,
    history: History,
    channel: SwitchingChannel,
    account: Account,
    voters: int,
    density: float,
    innovation: float,
    variance: float,
    p: Array,
) -> None:
    """From the prior of each event to the weight of its branch: w · P(event) · f(e | event)."""
    knows_noise = account.dof[history.likeliest] >= _TRUSTED or not (channel.learning or plan.learns_disturbance)
    if not knows_noise and channel.seen < WARM:
        p[HEALTHY], p[SPIKE], p[JUMP], p[BURST] = history.weight * max(density, ud.SMALLEST), 0.0, 0.0, 0.0
        return
    surprise = fault = events.surprise_density(plan, innovation, variance)
    if account.event != HEALTHY:  # the next surprise may be of the same order
        alike = events.surprise_density(plan, innovation, (account.offset / plan.surprise) ** 2)
        if account.event == JUMP:
            surprise = (surprise + alike) / 2
        elif account.event == SPIKE and account.streak < 3:  # more than three in a row are rather a move
            fault += _SAME_ORDER * (alike - fault)
    if plan.own_faults:
        fault = events.own_fault_density(plan, innovation, variance, noise.variance(channel, account, 0))
    if p[JUMP]:  # however rare, it must outlive the pruning, or a step could never be followed
        p[JUMP] = max(p[JUMP], 4 * _UNLIKELY * p[SPIKE])
    if plan.votes and voters > 2:  # a jump must still win the others' votes, so it need not be rarer than a fault
        p[JUMP] = max(p[JUMP], _VOTED * p[SPIKE])
    p[HEALTHY] *= history.weight * density
    p[SPIKE] *= history.weight * fault
    p[JUMP] *= history.weight * surprise * (voters > 0)
    if p[BURST]:
        p[BURST] *= history.weight * events.burst_density(account, innovation, variance)
    if plan.probation:  # counting decides, in place of the rates
        p[JUMP] = 2 * p[SPIKE] if voters and plan.recover_after and p[SPIKE] > p[HEALTHY] else 0.0
        if not plan.recover_after and p[SPIKE] > p[HEALTHY] and innovation**2 > _LIKE_NOISE * channel.proposal:
            p[HEALTHY] = 0.0


@bare_routine
def _prune(histories: Records[History], branches: Array, unlikely: float) -> float:
    """Leaves the likeliest branches, scaled to the best, and among them one that may be reported. Gives their sum."""
    total = best = 0.0
    kept, kept_weight = -1, 0.0
    for k in range(HISTORIES * EVENTS):
        h, event = k // EVENTS, k % EVENTS
        weight = branches[h, event] = branches[h, event] if branches[h, event] < math.inf else 0.0
        total, best = total + weight, max(best, weight)
        if weight > kept_weight and not histories[h].pending and event != JUMP:
            kept, kept_weight = k, weight
    count = 0
    for k in range(HISTORIES * EVENTS):
        share = branches[k // EVENTS, k % EVENTS] / best
        share = max(share, ud.SMALLEST) if k == kept else share if share > unlikely else 0.0
        branches[k // EVENTS, k % EVENTS], count = share, count + (share > 0)
    for _ in range(count - HISTORIES):
        least, least_weight = 0, math.inf
        for k in range(HISTORIES * EVENTS):
            if 0 < branches[k // EVENTS, k % EVENTS] < least_weight and k != kept:
                least, least_weight = k, branches[k // EVENTS, k % EVENTS]
        branches[least // EVENTS, least % EVENTS] = 0.0
    return total


@bare_routine
def _branch(
    plan: SwitchingPlan,
    channel: SwitchingChannel,
    i: int,
    interval: float,
    histories: Records[History],
    accounts: Accounts,
    beliefs: Array,
    c: Array,
    fits: Array,
    branches: Array,
    work: Array,
) -> None:
    """A history's last branch takes its slot, and each of the others a free one."""
    for h in range(HISTORIES):
        histories[h].weight = branches[h, HEALTHY] + branches[h, SPIKE] + branches[h, JUMP] + branches[h, BURST]
    for h in range(HISTORIES):
        left = 0
        for event in range(EVENTS):
            left += branches[h, event] > 0
        for event in range(EVENTS):
            if not branches[h, event]:
                continue
            slot, left = h, left - 1
            if left:
                while histories[slot].weight:
                    slot = (slot + 1) % HISTORIES
                copy(plan, h, slot, histories, accounts, beliefs)
            history, account = histories[slot], accounts[slot][i]
            history.weight = branches[h, event]
            if event == HEALTHY:
                motions.update(plan, history, channel, account, beliefs[slot], c, fits[h], work)
            elif event == JUMP:
                motions.jump(plan, history, channel, account, beliefs[slot], c, fits[h], interval, work)
            doubted = event == HEALTHY and not history.pending and branches[h, SPIKE] > branches[h, HEALTHY]
            if plan.probation and (event == JUMP or doubted):
                history.pending, history.agreed = 1, 0
            history.departed |= event == JUMP or history.pending
            history.blind *= events.is_fault(event)
            history.faults += events.is_fault(event)
            events.count(plan, account, event, account.innovation)


@bare_routine
def copy(
    plan: SwitchingPlan, source: int, target: int, histories: Records[History], accounts: Accounts, beliefs: Array
) -> None:
    histories[target] = histories[source]
    for i in range(plan.m):
        accounts[target][i] = accounts[source][i]
    for j in range(plan.motions + 1):
        ud.copy(beliefs[source, j], beliefs[target, j])


@bare_routine
def _lead(plan: SwitchingPlan, block: SwitchingBlock, histories: Records[History]) -> None:
    """Finds the likeliest history that may be reported, and makes the weights add up to 1."""
    best = total = 0.0
    for h in range(HISTORIES):
        if histories[h].weight > best and not histories[h].pending:
            block.leader, best = h, histories[h].weight
    for h in range(HISTORIES):
        if plan.probation and best:
            histories[h].weight = min(histories[h].weight, _PENDING_LEAD * best)
        total += histories[h].weight
    for h in range(HISTORIES):
        histories[h].weight /= total


@bare_routine
def settle(
    plan: SwitchingPlan, block: SwitchingBlock, histories: Records[History], accounts: Accounts, beliefs: Array
) -> None:
    """After a sample: ends probations, and merges the histories that have come to agree."""
    for h in range(HISTORIES):
        history = histories[h]
        if history.pending:
            history.agreed += history.faults < max(histories[block.leader].faults, 1)
            history.pending = history.agreed < plan.probation
    _lead(plan, block, histories)
    for h in range(HISTORIES):
        for other in range(HISTORIES):
            first, second = histories[h], histories[other]
            yields = second.pending > first.pending or (
                second.pending == first.pending and second.weight <= first.weight
            )
            if other != h and first.weight and second.weight and yields and _agree(plan, h, other, accounts, beliefs):
                first.weight, second.weight = first.weight + second.weight, 0.0
                first.agreed = max(first.agreed, second.agreed)
    _lead(plan, block, histories)


@bare_routine
def _agree(plan: SwitchingPlan, h: int, other: int, accounts: Accounts, beliefs: Array) -> bool:
    for i in range(plan.m):
        if accounts[h][i].event != accounts[other][i].event:
            return False
    first, second = beliefs[h, plan.motions], beliefs[other, plan.motions]
    for i in range(plan.n):
        variance = min(ud.variance_at(first, i), ud.variance_at(second, i))
        if (first[MEAN, i] - second[MEAN, i]) ** 2 > _AGREED * variance:
            return False
    return True


@bare_routine
def judge(
    plan: SwitchingPlan,
    block: SwitchingBlock,
    channel: SwitchingChannel,
    i: int,
    histories: Records[History],
    accounts: Accounts,
) -> None:
    """Sets the anomaly of channel i, once the whole sample has been taken."""
    if channel.judged:
        faulty = total = 0.0
        for h in range(HISTORIES):
            if not histories[h].pending:
                total += histories[h].weight
                faulty += histories[h].weight * events.is_fault(accounts[h][i].event)
        channel.verdict = faulty / total
    channel.anomaly = 1.0 if channel.kind == resolution.STUCK else channel.verdict
    channel.fault_rate += (channel.anomaly - channel.fault_rate) / min(channel.readings + 1.0, plan.noise_memory)
    resolution.note_verdict(channel, accounts[block.leader][i].event != HEALTHY, channel.anomaly < 0.5)
