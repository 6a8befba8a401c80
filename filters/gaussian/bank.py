"""Volovyk's bank: one update for each hypothesis about a sample's error, collapsed by their posterior.

Under hypothesis h, y = c·x + φₕ v. The innovation e then has the variance Sₕ = cᵀP c + φₕ² R.
"""

import math

from filters.gaussian import kalman, ud
from filters.gaussian.layout import COUNTED, GRID, GRIDDED, MARKOV, BankBlock, Channel, Plan
from filters.gaussian.step import noise_of
from filters.gaussian.ud import LARGEST, clamped
from filters.numerics.jit import bare_routine
from filters.numerics.records import Records
from filters.rows import Array

PRIOR_SAMPLES = 10.0  # how many samples the first probabilities are worth, at every step
_MEMORY = 200.0  # samples over which the fault rate is counted
_SLIVER = 0.01  # a smaller chance of discarding is ignored, or a wide prediction would blur a precise sample
_WILD = 36.0  # the squared width of a discarded error, in variances of the prediction
_WILD_HEIGHT = math.sqrt(math.tau) * 8 / (3 * math.pi)
_LOG_ROOT_TAU = math.log(math.tau) / 2

# While a sample is judged, row h of `work` holds √(2π) times its density under h, as height · exp(exponent).
_HEIGHT, _EXPONENT = 0, 1


@bare_routine
def update(
    plan: Plan, block: BankBlock, channels: Records[Channel], belief: Array, spare: Array, H: Array, work: Array
) -> None:
    """Takes a sample. `spare` has room for two beliefs."""
    if plan.joint:
        _update_together(plan, block, channels, belief, spare, H, work)
        return
    for i in range(plan.m):
        if channels[i].present:
            _update_alone(plan, block, channels[i], belief, H[i], work)


@bare_routine
def update_at_face_value(
    plan: Plan, block: BankBlock, channels: Records[Channel], belief: Array, trial: Array, H: Array, work: Array
) -> None:
    """Kalman's update by each channel. The bank only says what it thinks of them."""
    if plan.joint:
        block.log_likelihood += _judge_together(plan, block, channels, belief, trial, H, work)[0]
    for i in range(plan.m):
        channel = channels[i]
        if channel.present:
            excess = ud.with_excess(belief, H[i], 0.0)
            innovation, spread = kalman.update(belief, H[i], channel.y, channel.variance, work)
            if spread < math.inf and not plan.joint:
                block.log_likelihood += _judge(plan, block, channel, innovation, spread + excess, work)[0]


@bare_routine
def _update_alone(plan: Plan, block: BankBlock, channel: Channel, belief: Array, c: Array, work: Array) -> None:
    noise = noise_of(channel)
    if ud.diffuse_in_view(belief, c, work):
        kalman.update(belief, c, channel.y, noise, work)
        return
    mean, spread = ud.project(belief, c)
    innovation = channel.y - mean
    block.log_likelihood += _judge(plan, block, channel, innovation, ud.with_excess(belief, c, spread), work)[1]
    gain, equivalent_noise = collapse(plan, channel.posterior, innovation, spread, noise)
    if gain != 0:
        ud.bierman(belief, c, innovation, gain, equivalent_noise, work)
    channel.residual, channel.residual_variance = innovation, spread + noise


@bare_routine
def _judge(
    plan: Plan, block: BankBlock, channel: Channel, innovation: float, spread: float, work: Array
) -> tuple[float, float]:
    """Sets a channel's posterior and anomaly. Gives the log density of its innovation: if healthy, and in all."""
    noise = noise_of(channel)
    for h in range(plan.hypotheses):
        work[h, _HEIGHT], work[h, _EXPONENT] = density(plan, h, innovation, abs(spread), noise)
    # A prior so vague that it cannot tell one hypothesis from another is like none.
    first = plan.prior_from == COUNTED and channel.counts[0] == 0
    channel.judged = 1
    return posterior(plan, block, channel, first and spread > max(plan.wild * noise, innovation**2 / 16), work)


@bare_routine
def density(plan: Plan, h: int, innovation: float, spread: float, noise: float) -> tuple[float, float]:
    """√(2π) fₕ(e), as its height and exponent."""
    if plan.scales[h] == math.inf:
        # A wild error has Cauchy's tails, which outlast every Gaussian, and is hardly ever one that fits.
        precision = 1.0 / clamped(_WILD * spread + plan.wild * noise)
        near = 1 / (1 + min(clamped(innovation * precision * innovation), 1e100))
        return _WILD_HEIGHT * math.sqrt(precision) * near * ((1 - near) ** 2 + plan.joint * 1e-8), 0.0
    precision = 1.0 / clamped(spread + plan.scales[h] * noise)  # 1 / Sₕ
    return math.sqrt(precision), -clamped(innovation * precision * innovation) / 2


@bare_routine
def posterior(plan: Plan, block: BankBlock, channel: Channel, trusted: bool, work: Array) -> tuple[float, float]:
    """Bayes' rule, pₕ ∝ qₕ fₕ(e), relative to the largest exponent so that the sum cannot underflow."""
    p, top = channel.posterior, -math.inf
    for h in range(plan.hypotheses):
        if channel.prior[h] > 0:
            top = max(top, work[h, _EXPONENT])
    if_healthy = math.log(work[0, _HEIGHT]) + work[0, _EXPONENT] - _LOG_ROOT_TAU
    total = 0.0
    for h in range(plan.hypotheses):
        if work[h, _EXPONENT] < top:
            work[h, _HEIGHT] *= math.exp(work[h, _EXPONENT] - top)
        p[h] = channel.prior[h] * work[h, _HEIGHT]
        total += p[h]
    if trusted or not total > 0:
        _make_certain(p, 0)
    else:
        for h in range(plan.hypotheses):
            p[h] /= total
        channel.anomaly = 1 - p[0]
        _next_prior(plan, block, channel, work)
        _drop_slivers(plan, p)
    return if_healthy, math.log(total) + top - _LOG_ROOT_TAU


@bare_routine
def _make_certain(p: Array, hypothesis: int) -> None:
    for h in range(len(p)):
        p[h] = 1.0 if h == hypothesis else 0.0


@bare_routine
def _drop_slivers(plan: Plan, p: Array) -> None:
    last = plan.hypotheses - 1
    if plan.scales[last] == math.inf and p[last] < _SLIVER:
        p[0], p[last] = p[0] + p[last], 0.0
    elif plan.scales[last] == math.inf and p[last] > 1 - _SLIVER:
        _make_certain(p, last)


@bare_routine
def _next_prior(plan: Plan, block: BankBlock, channel: Channel, work: Array) -> None:
    total = PRIOR_SAMPLES
    for h in range(plan.hypotheses):
        channel.counts[h] = channel.counts[h] * (1 - 1 / _MEMORY) + channel.posterior[h]
        total += channel.counts[h]
    if plan.prior_from == COUNTED:
        for h in range(plan.hypotheses):
            channel.prior[h] = (channel.counts[h] + PRIOR_SAMPLES * plan.prior[h]) / total
    elif plan.prior_from == MARKOV:
        for h in range(plan.hypotheses):  # qₕ = Σ pᵢ Tᵢₕ
            channel.prior[h] = 0.0
            for before in range(plan.hypotheses):
                channel.prior[h] += channel.posterior[before] * plan.transitions[before, h]
    elif plan.prior_from == GRIDDED:
        _learn_on_grid(plan, block, channel, work)


@bare_routine
def _learn_on_grid(plan: Plan, block: BankBlock, channel: Channel, work: Array) -> None:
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
        channel.prior[h] = (1 - mean * scale) / (plan.hypotheses - 1) if h else mean * scale


@bare_routine
def collapse(plan: Plan, p: Array, innovation: float, spread: float, noise: float) -> tuple[float, float]:
    """The gain and the noise of the one update that gives x = Σ pₕ xₕ and P = Σ pₕ (Pₕ + (xₕ − x)(xₕ − x)ᵀ).

    Every hypothesis moves x along P c, by e / Sₕ. So P −= P c cᵀP (gain − scatter), where the gain is the mean of
    1 / Sₕ and the scatter is the variance of e / Sₕ.
    """
    gain, left = mean_gain(plan, p, spread, noise)
    scatter = 0.0
    for h in range(plan.hypotheses):
        if p[h] > 0:
            move = (1 / (spread + plan.scales[h] * noise) - gain) * innovation
            scatter += p[h] * move * move
    equivalent = (left + spread * scatter) / (gain - scatter)
    return gain, equivalent if abs(equivalent) < LARGEST else LARGEST


@bare_routine
def mean_gain(plan: Plan, p: Array, spread: float, noise: float) -> tuple[float, float]:
    """Σ pₕ / Sₕ, and 1 − that · cᵀP c, which is summed so that nothing cancels."""
    gain = left = 0.0
    for h in range(plan.hypotheses):
        wide = plan.scales[h] * noise
        gain += p[h] / (spread + wide)
        left += p[h] * (wide / (spread + wide) if wide < math.inf else 1.0)
    return gain, left


@bare_routine
def _judge_together(
    plan: Plan, block: BankBlock, channels: Records[Channel], belief: Array, trial: Array, H: Array, work: Array
) -> tuple[float, float]:
    """`_judge` for all channels as one, as the paper does and as correlated errors need. The first keeps the odds."""
    first = channels[0]
    logs = first.posterior  # of the densities, until Bayes' rule turns them into it
    for h in range(plan.hypotheses):
        ud.copy(belief, trial)
        logs[h] = _update_under(plan, h, channels, trial, H, work)
        if logs[0] == math.inf:
            _make_certain(first.posterior, 0)
            return 0.0, 0.0
    for h in range(plan.hypotheses):
        work[h, _HEIGHT], work[h, _EXPONENT] = 1.0, logs[h]
    log_densities = posterior(plan, block, first, False, work)
    for i in range(len(channels)):
        if channels[i].present:
            channels[i].anomaly, channels[i].judged = first.anomaly, 1
    first.anomaly *= first.present
    return log_densities


@bare_routine
def _update_together(
    plan: Plan, block: BankBlock, channels: Records[Channel], belief: Array, spare: Array, H: Array, work: Array
) -> None:
    predicted, trial = spare[0], spare[1]
    block.log_likelihood += _judge_together(plan, block, channels, belief, trial, H, work)[1]
    ud.copy(belief, predicted)
    taken = 0.0
    for h in range(plan.hypotheses):
        share = channels[0].posterior[h]
        if h == 0 or share > 0:
            ud.copy(predicted, trial)
            _update_under(plan, h, channels, trial, H, work)
            if taken:
                ud.collapse(belief, trial, share / (taken + share), work)
            else:
                ud.copy(trial, belief)
            taken += share


@bare_routine
def _update_under(plan: Plan, h: int, channels: Records[Channel], belief: Array, H: Array, work: Array) -> float:
    """Gives the log density of the sample times √(2π), or inf if a diffuse direction was in view."""
    discards = plan.scales[h] == math.inf
    log_density = _LOG_ROOT_TAU
    for i in range(len(channels)):
        channel = channels[i]
        if channel.present:
            noise = noise_of(channel)
            wide = noise if discards else clamped(noise * plan.scales[h])
            if discards:
                mean, spread = ud.project(belief, H[i])
                innovation = channel.y - mean
            else:
                innovation, spread = kalman.update(belief, H[i], channel.y, wide, work)
            variance = spread + wide
            height, exponent = density(plan, h, innovation, max(variance - wide, 0.0), noise)
            log_density += math.log(height) + exponent - _LOG_ROOT_TAU if variance < math.inf else math.inf
            if h == 0:
                channel.residual, channel.residual_variance = innovation, variance
    return log_density
