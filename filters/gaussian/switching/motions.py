"""One history's bank of motions: an interacting multiple model filter.

At each step the signal keeps its motion, or draws a new one from its habits. So each motion starts from a mixture of
its own belief and of the collapse of them all.
"""

import math

from filters.gaussian import kalman, ud
from filters.gaussian.switching import events, noise
from filters.gaussian.switching.layout import (
    HEALTHY,
    JUMP,
    RECENT,
    TRENDING,
    WARM,
    Account,
    History,
    SwitchingBlock,
    SwitchingChannel,
    SwitchingPlan,
)
from filters.gaussian.ud import MEAN, D, U, clamped
from filters.numerics import student
from filters.numerics.jit import bare_routine
from filters.numerics.records import Records
from filters.rows import Array

# The columns of a history's `fits`, which has a row for each motion: e, cᵀP c, and the motion's weight times f(e).
INNOVATION, SPREAD, EVIDENCE = range(3)

_NEGLIGIBLE = 1e-9  # a share of a mixture
_HAND_OVER = 0.5  # the chance of a switch once a renewed noise leads, so that the other motions take it up
# What a sample counts for in the habits. Its weights largely echo them, so a plain mean would keep the first guess.
_TELLING = 1 / 3
_SIGHT = 3.0  # usual intervals after a reading that was believed


@bare_routine
def mix(
    plan: SwitchingPlan,
    block: SwitchingBlock,
    history: History,
    channels: Records[SwitchingChannel],
    accounts: Records[Account],
    learns: bool,
    beliefs: Array,
    elapsed: float,
    work: Array,
) -> None:
    """wⱼ = (1 − s) wⱼ + s πⱼ, where s is the chance of a switch within `elapsed` usual intervals."""
    likeliest, total = history.likeliest, 0.0
    switch = -math.expm1(-plan.switch_rate * elapsed) if likeliest < plan.renewing else _HAND_OVER
    # Rare motions are entered only near a reading that can show them, or every gap would get the wildest one's width.
    rare = -math.expm1(-plan.switch_rate * min(elapsed, max(_SIGHT - history.blind, 0.0)))
    credit = 0.0 if plan.learns_disturbance else 1.0
    for i in range(plan.m):
        credit = max(credit, events.onset_credit(plan, accounts[i]))
        if accounts[i].event == JUMP and not history.blind and elapsed < _SIGHT:  # the jump has just drawn them afresh
            switch = rare = 0.0
    history.blind += elapsed
    for j in range(plan.motions):
        habit = block.habits[j] * (1 - plan.novelty) + plan.novelty / plan.motions  # πⱼ
        habit *= 1.0 if j < plan.renewing else plan.renewal
        entering = habit * (rare if j >= plan.renewing else switch if habit * plan.motions > 1 else rare * credit)
        history.motions[j] = (1 - switch) * history.motions[j] + entering
        total += history.motions[j]
        share = entering / history.motions[j] if entering > 0 else 0.0
        ud.collapse(beliefs[j], beliefs[plan.motions], share, work)
        for i in range(plan.m if learns else 0):
            account = accounts[i]
            if j < plan.renewing or 2 * channels[i].recents < RECENT - 1:
                account.noise[j] += share * (account.noise[likeliest] - account.noise[j])
                account.dof[j] += share * (account.dof[likeliest] - account.dof[j])
            else:
                account.noise[j], account.dof[j] = channels[i].proposal, noise.PROPOSED_DOF
    for j in range(plan.motions):
        history.motions[j] /= total


@bare_routine
def fade_slopes(plan: SwitchingPlan, belief: Array, elapsed: float) -> None:
    """A trend lasts only until the next switch, however long the gap."""
    for i in range(plan.shown, plan.n):
        belief[MEAN, i] /= max(plan.switch_rate * elapsed, 1.0)


@bare_routine
def average(plan: SwitchingPlan, history: History, beliefs: Array) -> None:
    """Of the predictions' collapse, only the mean is needed."""
    ud.copy(beliefs[history.likeliest], beliefs[plan.motions])
    for j in range(plan.motions):
        for i in range(plan.n):
            distance = beliefs[j, MEAN, i] - beliefs[history.likeliest, MEAN, i]
            beliefs[plan.motions, MEAN, i] += history.motions[j] * distance


@bare_routine
def fit(
    plan: SwitchingPlan,
    history: History,
    channel: SwitchingChannel,
    account: Account,
    beliefs: Array,
    c: Array,
    fits: Array,
) -> tuple[float, float, float]:
    """Gives the density of a healthy reading, Σ wⱼ t(eⱼ; Sⱼ), and the typical innovation with its variance."""
    density = precision = innovation = 0.0
    for j in range(plan.motions):
        mean, spread = ud.project(beliefs[j], c)
        e = channel.y - mean
        inverse = 1 / clamped(abs(ud.with_excess(beliefs[j], c, spread)) + noise.variance(channel, account, j))
        dof = plan.most_dof if channel.variance == channel.variance else min(max(account.dof[j], 1.0), plan.most_dof)
        evidence = history.motions[j] * student.density(clamped(e * inverse * e), dof) * math.sqrt(inverse)
        fits[j, INNOVATION], fits[j, SPREAD], fits[j, EVIDENCE] = e, spread, evidence
        density += evidence
        precision += history.motions[j] * inverse
        innovation += history.motions[j] * inverse * e
    return density, innovation / precision, 1 / precision


@bare_routine
def update(
    plan: SwitchingPlan,
    history: History,
    channel: SwitchingChannel,
    account: Account,
    beliefs: Array,
    c: Array,
    fits: Array,
    work: Array,
) -> None:
    """By a healthy reading, after `fit`: Kalman's update of each motion, and Bayes' rule between them."""
    total = 0.0
    for j in range(plan.motions):
        total += fits[j, EVIDENCE]
    # The first residual only sets each motion's scale.
    weighs = 0 < total < math.inf and (account.dof[history.likeliest] >= 1 or not channel.learning)
    unknown = channel.variance != channel.variance or plan.learns_disturbance > channel.learning
    learns = unknown and noise.teaches(channel, account.noise[history.likeliest])
    if learns and plan.learns_disturbance and channel.learning and plan.m == 1:
        j = history.likeliest
        noise.whiten(plan, account, j, fits[j, INNOVATION], fits[j, SPREAD], noise.variance(channel, account, j))
    for j in range(plan.motions):
        e, R = fits[j, INNOVATION], noise.variance(channel, account, j)
        inverse = 1 / (fits[j, SPREAD] + R)
        ud.bierman(beliefs[j], c, e, inverse, R, work)
        if learns and j < plan.renewing:
            noise.learn(plan, channel, account, j, clamped(e * inverse * e), beliefs[j])
        if weighs:
            history.motions[j] = fits[j, EVIDENCE] / total
    if learns and plan.renewing == 1 and plan.noises and account.event == HEALTHY:
        noise.heed_echo(account, fits[0, INNOVATION], fits[0, SPREAD] / (fits[0, SPREAD] + account.noise[0]))


@bare_routine
def jump(
    plan: SwitchingPlan,
    history: History,
    channel: SwitchingChannel,
    account: Account,
    beliefs: Array,
    c: Array,
    fits: Array,
    interval: float,
    work: Array,
) -> None:
    """After `fit`: P is widened until the past counts for nothing beside this reading, and any motion may follow."""
    for j in range(plan.motions):
        R, e = noise.variance(channel, account, j), fits[j, INNOVATION]
        if plan.kinds[j] == TRENDING and interval > 0:  # or a ramp has begun, of about this much an interval
            _shift(plan, beliefs[j], c, e, 1 / interval, work)
        elif plan.values and j % 2:  # a body may also be put elsewhere, and go on as it did
            _shift(plan, beliefs[j], c, e, 0.0, work)
        else:
            ud.widen(beliefs[j], max(clamped(e * e / fits[j, SPREAD]), 1.0))
        kalman.update(beliefs[j], c, channel.y, R, work)
        history.motions[j] = (history.motions[j] + 1 / plan.motions) / 2


@bare_routine
def _shift(plan: SwitchingPlan, belief: Array, c: Array, e: float, per_time: float, work: Array) -> None:
    """P += e² (g gᵀ + h hᵀ), where g moves what c reads, and any slope along with it, and h that slope alone."""
    n, levels = plan.n, plan.shown
    size = clamped(e * e / ud.dot(c, c, levels) ** 2)
    for j in range(n):
        for i in range(n):
            work[j, i] = belief[U + j, i]
        work[j, n] = belief[D, j]
        work[n, j] = c[j] if j < levels else c[j - levels] * per_time
        work[n + 1, j] = 0.0 if j < levels else work[n, j]
    work[n, n] = work[n + 1, n] = size
    ud.gram_schmidt(belief, work, n + 2)


@bare_routine
def collapse(plan: SwitchingPlan, history: History, beliefs: Array, work: Array) -> None:
    """Merges the motions into the belief after them."""
    likeliest = 0
    for j in range(plan.motions):
        if history.motions[j] > history.motions[likeliest]:
            likeliest = j
    history.likeliest, taken = likeliest, history.motions[likeliest]
    ud.copy(beliefs[likeliest], beliefs[plan.motions])
    for j in range(plan.motions):
        if j != likeliest and history.motions[j] > _NEGLIGIBLE:
            taken += history.motions[j]
            ud.collapse(beliefs[plan.motions], beliefs[j], history.motions[j] / taken, work)


@bare_routine
def note_habits(plan: SwitchingPlan, block: SwitchingBlock, history: History) -> None:
    block.age += 1
    rate = 1 / min(_TELLING * block.age + WARM, plan.rate_memory)
    settled = 0.0
    for j in range(plan.renewing):  # a change of the noise is no habit
        settled += history.motions[j]
    for j in range(plan.renewing):
        block.habits[j] += (history.motions[j] - settled * block.habits[j]) * rate
