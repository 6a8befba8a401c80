"""Volovyk's bank: one update for each hypothesis about a sample's error, merged by their probabilities."""

import math

from filters.gaussian.learned.belief import EXCESS, FLATS, U, absorb, blend, condition, copy, dot, flat_in_view, project
from filters.gaussian.learned.records import (
    BLEND,
    COUNTED,
    GRID,
    GRIDDED,
    HYPOTHESES,
    LARGEST,
    MARKOV,
    TRIAL,
    TRUSTED,
    Record,
    Records,
    clamped,
    variance_of,
)
from filters.numerics.jit import bare_routine
from filters.rows import Array

_PRIOR_SAMPLES = 10.0  # how many samples the first probabilities are worth, at every step
_MEMORY = 200.0  # samples over which the fault rate is counted
_SLIVER = 0.01  # a smaller chance of discarding is ignored, or a wide prediction would blur a precise sample
_MOST_DOF = 30.0
_WILD = 36.0  # the squared width of a discarded error, in variances of the prediction
_WILD_HEIGHT = math.sqrt(math.tau) * 8 / (3 * math.pi)
_LOG_ROOT_TAU = math.log(math.tau) / 2

# While a sample is judged, `work` holds each hypothesis's density as height · exp(exponent).
_HEIGHT, _EXPONENT = 0, 1


@bare_routine
def correct_channel(
    plan: Record, block: Record, channel: Record, beliefs: Array, step: Array, c: int, work: Array
) -> None:
    """Judges one channel by the typical member's prediction, and updates every member."""
    typical = beliefs[block.typical]
    if typical[FLATS, 0] and flat_in_view(typical, step, c, work):
        for k in range(plan.members):
            absorb(beliefs[k], step, c, channel.y, variance_of(channel, k), math.inf, work)
        return
    for k in range(plan.members):
        mean, channel.expected[k] = project(beliefs[k], step, c)
        channel.residual[k] = channel.y - mean
    spread = channel.expected[block.typical]
    for j in range(typical.shape[0] - U - 2 * plan.n):
        spread += typical[EXCESS, j] * dot(typical, U + 2 * plan.n + j, step, c, plan.n) ** 2
    residual, noise = channel.residual[block.typical], variance_of(channel, block.typical)
    for h in range(plan.hypotheses):
        work[h, _HEIGHT], work[h, _EXPONENT] = _density(plan, channel, h, residual, abs(spread), noise)
    # A prior so vague that it cannot tell one hypothesis from another is like none.
    vague = (
        plan.chances_from == COUNTED and channel.counts[0] == 0 and spread > max(plan.wild * noise, residual**2 / 16)
    )
    _weigh(plan, block, channel, vague, work)
    for k in range(plan.members):
        noise = variance_of(channel, k)
        gain, equivalent = _merged_gain(plan, channel, channel.residual[k], channel.expected[k], noise)
        if gain != 0:
            condition(beliefs[k], step, c, channel.residual[k], gain, equivalent, work)
        channel.expected[k] += noise
    channel.judged = 1


@bare_routine
def _density(
    plan: Record, channel: Record, h: int, residual: float, spread: float, noise: float
) -> tuple[float, float]:
    """Of a residual under one hypothesis, times √(2π), as its height and exponent."""
    if plan.scales[h] == math.inf:
        # A wild error has Cauchy's tails, which outlast every Gaussian, and is hardly ever one that fits.
        precision = 1.0 / clamped(_WILD * spread + plan.wild * noise)
        near = 1 / (1 + min(clamped(residual * precision * residual), 1e100))
        return _WILD_HEIGHT * math.sqrt(precision) * near * ((1 - near) ** 2 + plan.joint * 1e-8), 0.0
    precision = 1.0 / clamped(spread + plan.scales[h] * noise)
    square = clamped(residual * precision * residual)
    if plan.learns:  # Student's tails, since the variance is an estimate
        dof = min(max(channel.dof, 1.0), _MOST_DOF)
        return math.sqrt(precision), -(dof + 1) / 2 * math.log(1 + square / dof)
    return math.sqrt(precision), -square / 2


@bare_routine
def _weigh(plan: Record, block: Record, channel: Record, trusted: bool, work: Array) -> None:
    """Bayes' rule, relative to the largest exponent so that the sum cannot underflow."""
    top = -math.inf
    for h in range(plan.hypotheses):
        if channel.chances[h] > 0:
            top = max(top, work[h, _EXPONENT])
    healthy = work[0, _HEIGHT]
    total = 0.0
    for h in range(plan.hypotheses):
        if work[h, _EXPONENT] < top:
            work[h, _HEIGHT] *= math.exp(work[h, _EXPONENT] - top)
        channel.posterior[h] = channel.chances[h] * work[h, _HEIGHT]
        total += channel.posterior[h]
    if plan.robust:
        block.log_likelihood += math.log(total) + top - _LOG_ROOT_TAU
    else:
        block.log_likelihood += math.log(healthy) + work[0, _EXPONENT] - _LOG_ROOT_TAU
    if trusted or not total > 0 or (plan.learns and channel.seen < TRUSTED):
        for h in range(plan.hypotheses):
            channel.posterior[h] = 0.0 if h else 1.0
        return
    for h in range(plan.hypotheses):
        channel.posterior[h] /= total
        channel.counts[h] = channel.counts[h] * (1 - 1 / _MEMORY) + channel.posterior[h]
    channel.anomaly = 1 - channel.posterior[0]
    if plan.chances_from == GRIDDED:
        _learn_on_grid(plan, block, channel, work)
    _next_chances(plan, channel)
    last = plan.hypotheses - 1
    if plan.scales[last] == math.inf and channel.posterior[last] < _SLIVER:
        channel.posterior[0] += channel.posterior[last]
        channel.posterior[last] = 0.0
    elif plan.scales[last] == math.inf and channel.posterior[last] > 1 - _SLIVER:
        # Student's tails leave the others a sliver that shrinks no faster than the residual grows.
        for h in range(plan.hypotheses):
            channel.posterior[h] = 1.0 if h == last else 0.0


@bare_routine
def _next_chances(plan: Record, channel: Record) -> None:
    if plan.chances_from == MARKOV:
        for h in range(plan.hypotheses):
            channel.chances[h] = 0.0
            for before in range(plan.hypotheses):
                channel.chances[h] += channel.posterior[before] * plan.transitions[before * HYPOTHESES + h]
    elif plan.chances_from == COUNTED:
        total = _PRIOR_SAMPLES
        for h in range(plan.hypotheses):
            total += channel.counts[h]
        for h in range(plan.hypotheses):
            channel.chances[h] = (channel.counts[h] + _PRIOR_SAMPLES * plan.chances[h]) / total


@bare_routine
def _learn_on_grid(plan: Record, block: Record, channel: Record, work: Array) -> None:
    """The paper's rule: the posterior of the healthy probability q is multiplied by q f_1 + (1 − q) f_N."""
    faulty = total = mean = 0.0
    for h in range(1, plan.hypotheses):
        faulty += work[h, _HEIGHT] / (plan.hypotheses - 1)
    healthy = work[0, _HEIGHT] / (work[0, _HEIGHT] + faulty)
    for i in range(GRID):
        q = (i + 0.5) / GRID
        block.grid[i] *= q * healthy + (1 - q) * (1 - healthy)
        total += block.grid[i]
        mean += block.grid[i] * q
    scale = 1 / total
    for i in range(GRID):
        block.grid[i] = max(block.grid[i] * scale, 1e-290)  # denormal numbers are slow
    for h in range(plan.hypotheses):
        channel.chances[h] = (1 - mean * scale) / (plan.hypotheses - 1) if h else mean * scale


@bare_routine
def _merged_gain(plan: Record, channel: Record, residual: float, spread: float, noise: float) -> tuple[float, float]:
    """The gain and the noise of the one update that gives the mixture's mean and covariance.

    Every hypothesis moves x along P c, by residual / S_h. So the mixture has P −= P c cᵀP (gain − scatter), where
    the gain is the mean of 1 / S_h and the scatter is the variance of residual / S_h.
    """
    if not plan.robust:
        return 1 / (spread + noise), noise
    gain = left = scatter = 0.0
    for h in range(plan.hypotheses):
        wide = plan.scales[h] * noise
        gain += channel.posterior[h] / (spread + wide)
        left += channel.posterior[h] * (wide / (spread + wide) if wide < math.inf else 1.0)
    for h in range(plan.hypotheses):
        if channel.posterior[h] > 0:
            move = (1 / (spread + plan.scales[h] * noise) - gain) * residual
            scatter += channel.posterior[h] * move * move
    equivalent = (left + spread * scatter) / (gain - scatter)
    return gain, equivalent if abs(equivalent) < LARGEST else LARGEST


@bare_routine
def correct_together(plan: Record, block: Record, channels: Records, beliefs: Array, step: Array, work: Array) -> None:
    """Judges all channels as one, as the paper does and as correlated errors need. The first keeps the odds."""
    first, trial = channels[0], plan.members + TRIAL
    for h in range(plan.hypotheses):
        copy(beliefs, block.typical, trial)
        first.posterior[h] = _try(plan, channels, beliefs[trial], block.typical, h, step, work)
        if first.posterior[h] == math.inf:
            break
    judged = first.posterior[0] < math.inf
    for h in range(plan.hypotheses):
        work[h, _HEIGHT], work[h, _EXPONENT] = 1.0, first.posterior[h]
    if judged:
        _weigh(plan, block, first, False, work)
    for k in range(plan.members):
        taken = 0.0
        for h in range(plan.hypotheses):
            share = first.posterior[h] if plan.robust and judged else 1.0 * (h == 0)
            if h == 0 or share > 0:
                slot = trial if taken else plan.members + BLEND
                copy(beliefs, k, slot)
                _try(plan, channels, beliefs[slot], k, h, step, work)
                if taken:
                    blend(beliefs, trial, plan.members + BLEND, share / (taken + share), work)
                taken += share
        copy(beliefs, plan.members + BLEND, k)
    for i in range(len(channels)):
        if channels[i].present and judged:
            channels[i].anomaly, channels[i].judged = first.anomaly, 1
    first.anomaly *= first.present


@bare_routine
def _try(plan: Record, channels: Records, belief: Array, member: int, h: int, step: Array, work: Array) -> float:
    """Updates under one hypothesis. Gives the log density times √(2π), or inf if a flat direction was in view."""
    discards = plan.scales[h] == math.inf
    log_density = _LOG_ROOT_TAU
    for i in range(len(channels)):
        channel = channels[i]
        if channel.present:
            noise = variance_of(channel, member)
            wide, gate = (noise, -1.0) if discards else (clamped(noise * plan.scales[h]), math.inf)
            residual, expected = absorb(belief, step, plan.c_row + i, channel.y, wide, gate, work)
            height, exponent = _density(plan, channel, h, residual, max(expected - wide, 0.0), noise)
            log_density += math.log(height) + exponent - _LOG_ROOT_TAU if expected < math.inf else math.inf
            if h == 0:
                channel.residual[member], channel.expected[member] = residual, expected
    return log_density
