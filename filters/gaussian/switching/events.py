"""What a reading may be, apart from healthy: a spike, the start of a jump, or one more of a burst of faults."""

import math

from filters.gaussian import bank
from filters.gaussian.layout import COUNTED
from filters.gaussian.switching.layout import BURST, EVENTS, HEALTHY, JUMP, SPIKE, Account, SwitchingPlan
from filters.gaussian.ud import SMALLEST, clamped
from filters.numerics import student
from filters.numerics.jit import bare_routine
from filters.rows import Array

_MOST = 0.45  # the largest probability of a spike, and of a jump, so that a healthy reading always stays possible
_PRIOR_SURPRISES = 10.0  # what the first rates after a surprise are worth. There are few to learn from
_BURST_DOF = 4.0  # the faults of a burst agree only roughly
_LATELY = 100.0  # readings. At the first rates they hold a burst of three once in 70 times, and hardly ever several
_ALIKE = 0.1  # of their size. Two unrelated faults seldom agree this well
_SPIKY = 0.05  # the rate of spikes that halves the belief in an onset. Two in a row then come once in 400 readings
_WILD_SHARE = 1e-3  # of the user's own faults, which may yet be of any size


@bare_routine
def is_fault(event: int) -> bool:
    return event != HEALTHY and event != JUMP


@bare_routine
def _context(account: Account) -> int:
    return SPIKE if account.event == BURST else account.event


@bare_routine
def _rate(plan: SwitchingPlan, account: Account, after: int, event: int, first: float) -> float:
    """The posterior mean of a Dirichlet law, whose prior has the mean `first`."""
    if event == SPIKE and plan.prior_from != COUNTED:
        return float(plan.rates[after, SPIKE])
    counts = account.counts[after]
    worth = plan.prior_samples if after == HEALTHY else _PRIOR_SURPRISES
    total = counts[HEALTHY] + counts[SPIKE] + counts[JUMP] + worth
    return float(min((counts[event] + worth * first) / total, _MOST))


@bare_routine
def prior(plan: SwitchingPlan, account: Account, elapsed: float, p: Array) -> None:
    """The probability of each event, `elapsed` usual intervals after the last one.

    Faults come by the reading and jumps by the time, and what the last event foretells fades with time.
    """
    after, fading = _context(account), 1 / max(elapsed, 1.0)
    p[SPIKE], p[BURST] = _rate(plan, account, HEALTHY, SPIKE, plan.rates[HEALTHY, SPIKE]), 0.0
    p[JUMP] = min(_rate(plan, account, HEALTHY, JUMP, plan.rates[HEALTHY, JUMP]) * elapsed, _MOST)
    if after != HEALTHY:
        # Spikes are independent until the counts say otherwise, so where they are common, so are two in a row.
        p[SPIKE] += (_rate(plan, account, after, SPIKE, p[SPIKE]) - p[SPIKE]) * fading
        p[JUMP] += (_rate(plan, account, after, JUMP, plan.rates[after, JUMP]) - p[JUMP]) * fading
        p[BURST] = (plan.lasting if account.event == BURST else plan.rates[after, BURST]) * fading
    p[HEALTHY] = max(1 - p[SPIKE] - p[JUMP], 0.0)
    for event in range(BURST):
        p[event] *= 1 - p[BURST]


@bare_routine
def onset_credit(plan: SwitchingPlan, account: Account) -> float:
    """What multiplies the chance of a rare motion. Two spikes in a row look like its onset, and grow as their rate².

    So where the surprises have been many, and none has lasted, it takes more to show one.
    """
    counts = account.counts[HEALTHY]
    rate = counts[SPIKE] / (counts[HEALTHY] + plan.prior_samples)
    return float(1 / (1 + (rate / _SPIKY) ** 2 / (1 + counts[JUMP])))


@bare_routine
def surprise_density(plan: SwitchingPlan, innovation: float, variance: float) -> float:
    """Of a spike or a jump: Cauchy's tails, which fit any size, with a hole where a reading is no surprise."""
    width, square = clamped(plan.surprise**2 * variance), clamped(innovation * innovation)
    far = square / (width + square)
    return max(8 / (3 * math.pi) * math.sqrt(width) / (width + square) * far * far, SMALLEST)


@bare_routine
def own_fault_density(plan: SwitchingPlan, innovation: float, variance: float, noise: float) -> float:
    """Under the user's scales."""
    density = total = 0.0
    for h in range(1, plan.hypotheses):
        height, exponent = bank.density(plan, h, innovation, max(variance - noise, 0.0), noise)
        density += plan.prior[h] * height * math.exp(exponent) / math.sqrt(math.tau)
        total += plan.prior[h]
    return density / max(total, SMALLEST) + _WILD_SHARE * surprise_density(plan, innovation, variance)


@bare_routine
def burst_density(account: Account, innovation: float, variance: float) -> float:
    """The offset of the last fault stays. Both readings have their noise."""
    miss = innovation - account.offset
    return student.density(clamped(miss * miss / (2 * variance)), _BURST_DOF) / math.sqrt(2 * variance)


@bare_routine
def count(plan: SwitchingPlan, account: Account, event: int, innovation: float) -> None:
    counts = account.counts[_context(account)]
    for each in range(EVENTS):
        counts[each] *= 1 - 1 / plan.rate_memory
    counts[event] += 1
    account.streak = account.streak + 1 if event == account.event else 1
    account.pulses *= 1 - 1 / _LATELY
    if event == BURST and account.streak == 2 and plan.jumps_count:
        _note_pulse(account, innovation)
    account.event, account.offset = event, innovation


@bare_routine
def _note_pulse(account: Account, size: float) -> None:
    """One burst of three cannot be told from a pulse. Those too frequent or too alike for chance count as jumps."""
    if account.pulses > 1 or abs(size - account.pulse) < _ALIKE * abs(size):
        account.counts[HEALTHY, SPIKE] = max(account.counts[HEALTHY, SPIKE] - 1, 0.0)
        account.counts[HEALTHY, JUMP] += 1
    account.pulse, account.pulses = size, account.pulses + 1
