"""Learning the noise from the stream.

Each member scales its sensor variance so that its residuals are as large as it expects, and counts a sample as far
as it is healthy. To learn a disturbance, the members hold a ladder of ratios of disturbance to sensor variance, and
are weighted by how well they predict. The ratios are per typical interval, so no unit or sample rate is assumed.
"""

import math

from filters.gaussian.learned.belief import copy, widen
from filters.gaussian.learned.records import FOLLOWER, LARGEST, RECENT, Record, Records, clamped
from filters.numerics.jit import bare_routine
from filters.rows import Array

WARM = 8  # residuals that end the warm-up
FREE = 2  # the top rungs, which can rise above a known sensor variance by any factor
_MEMORY = 200.0  # samples over which a variance is averaged
_SHORT_MEMORY = 12.0  # the same while it is changing
_ROUGH = 4  # residuals whose plain mean square starts a variance that cannot be scaled exactly
_LARGE = 6.0  # a squared residual that is a surprise
_SWITCH = 4e-3  # the chance per sample that the ratio moves one rung
_JUMP = 1e-6  # that it moves to any other
_PRECISION = 1e-13  # of a prediction, relative to its size


@bare_routine
def density_of(plan: Record, block: Record, channels: Records, member: int) -> float:
    """What multiplies the step's Q for one member."""
    if not plan.learns_disturbance:
        return float(plan.ratios[member])
    return clamped(plan.ratios[member] * channels[0].learned[member] * (block.boost if member < FREE else 1.0))


@bare_routine
def mean_density(plan: Record, block: Record, channels: Records) -> float:
    density = 0.0
    for k in range(plan.members):
        density += block.weights[k] * density_of(plan, block, channels, k)
    return density


@bare_routine
def calibrate(block: Record, channels: Records, sources: Records) -> None:
    """Notes the interval since the last measurement, and now and then sizes the disturbances to the typical one."""
    if block.intervals < _ROUGH and block.waited < block.interval / 100:
        block.intervals = 0
    block.intervals += 1
    waited = min(block.waited, 10 * block.interval) if block.intervals > 1 else block.waited
    block.interval += (waited - block.interval) / min(block.intervals, _MEMORY)
    if block.intervals == 1:
        block.interval = waited
    block.waited = 0.0
    if block.intervals < RECENT or block.intervals % RECENT == 0:
        for j in range(len(sources)):
            source = sources[j]
            relative = channels[source.channel].learned[block.typical] / channels[0].learned[block.typical]
            source.share = clamped(relative / (source.reach * block.interval ** float(source.power)))
        block.step_dt = math.nan


@bare_routine
def inspect(plan: Record, channel: Record) -> None:
    """What the values themselves tell: their last decimal place, and the smallest change between repeated ones."""
    y = channel.y + channel.bias
    while channel.resolution > _PRECISION * abs(y) > 0:
        units = abs(y) / channel.resolution
        if abs(units - math.floor(units + 0.5)) <= _PRECISION * units:
            break
        channel.resolution /= 10
    channel.change = abs(y - channel.last)
    if channel.change == channel.change:
        channel.repeats += ((channel.change == 0) - channel.repeats) / min(channel.seen + 1.0, 30.0)
    # A spike on a flat signal is no quantum.
    if 0 < channel.change < channel.quantum and channel.change <= max(abs(y) / 20, 4 * channel.resolution):
        channel.quantum = channel.change
    channel.last = y
    if channel.own and not channel.learning:  # the ladder stands on the best accuracy that was stated
        if channel.variance > (_PRECISION * y) ** 2 * 2 or channel.seen == 0:
            for k in range(plan.members):
                channel.learned[k] = min(channel.learned[k], channel.variance) if channel.seen else channel.variance
    elif channel.change != channel.change:
        for k in range(plan.members):
            channel.learned[k] = _floor(channel)


@bare_routine
def hidden_variance(plan: Record, block: Record, channel: Record) -> float:
    """Error in a measured value that the residuals cannot show, and that its bounds must still allow for."""
    if not channel.learning:
        return 0.0
    if not plan.learns_disturbance:
        return _rounding_variance(channel)
    # The top rung takes the sensor for flawless, but noise as large as the next rung's could hide in that motion.
    under_motion: float = block.weights[0] * channel.learned[1]
    # And a steady trend makes a noisy level look like a walk to both.
    under_trend: float = (block.weights[0] + block.weights[1]) * max(channel.jitter - channel.learned[1], 0.0)
    return _rounding_variance(channel) + under_motion + under_trend


@bare_routine
def _note_jitter(channel: Record, healthy: float) -> None:
    """Noise makes neighbouring moves of a level opposed: (d₀ − d₃)(d₂ − d₁) / 2 has its variance as its mean."""
    move, moves = channel.residual[0] if healthy > 0.5 else math.nan, channel.moves
    product = (move - moves[2]) * (moves[1] - moves[0]) / 2
    if abs(product) < LARGEST and channel.seen > len(moves):
        channel.jitter += (product - channel.jitter) / channel.dof
    channel.jitter = min(max(channel.jitter, -channel.expected[0]), channel.expected[0])
    moves[0], moves[1], moves[2] = move, moves[0], moves[1]


@bare_routine
def _rounding_variance(channel: Record) -> float:
    """The error that repeated values share, and that averaging therefore leaves."""
    quantum: float = channel.quantum if channel.quantum < math.inf else channel.resolution
    return float((channel.repeats * quantum) ** 2 / 12)


@bare_routine
def _floor(channel: Record) -> float:
    size = abs(channel.last) if channel.anomaly < 0.5 else 0.0
    return clamped(max(max(channel.resolution, _PRECISION * size) ** 2 / 12, 2 * _rounding_variance(channel)))


@bare_routine
def learn(plan: Record, block: Record, channel: Record, beliefs: Array) -> bool:
    """Learns from one judged channel. True if the members must start again, having begun on junk."""
    healthy = 1 - channel.anomaly if channel.anomaly < 0.9 else 0.0  # a sliver of a huge residual is still huge
    expected = channel.expected[block.typical]
    square = clamped(channel.residual[block.typical] ** 2 / expected)
    channel.seen += 1
    channel.trend += healthy * (min(square, 9.0) - channel.trend) / _SHORT_MEMORY
    changing = channel.seen > 2 * RECENT and not 0.25 < channel.trend < 2.5
    channel.dof = min(channel.dof + healthy, _SHORT_MEMORY if changing else _MEMORY)
    if plan.members > 1:
        _weigh_members(plan, block, channel, healthy)
    growth, before = 1.0, channel.learned[block.typical]
    if not channel.own:
        growth = _scale_members(plan, block, channel, beliefs, healthy)
        if plan.learns_disturbance and plan.n == plan.m:
            _note_jitter(channel, healthy)
    elif plan.learns_disturbance:
        top = clamped(channel.residual[0] ** 2 / channel.expected[0])
        rise = 1 + healthy * (top - 1) / min(channel.dof, 30.0) if block.typical < FREE else 0.5
        block.boost = max(clamped(block.boost * rise), 1.0)
    _gather_strays(plan, block, channel, beliefs)
    _remember(plan, block, channel, square, before, growth)
    return _review(plan, block, channel, beliefs)


@bare_routine
def _remember(plan: Record, block: Record, channel: Record, square: float, before: float, growth: float) -> None:
    """Keeps how much larger than assumed the noise looks at this sample. `before` is the variance it was taken with."""
    channel.surprises = channel.surprises + 1 if square > _LARGE * growth else 0
    expected = channel.expected[block.typical]
    if square < _LARGE and not plan.scalable:  # a residual may be small only because the prediction is vague
        square, expected = min(square * expected / before, _LARGE), before
    # Where the last value predicts better, the residual is no noise: the estimate is polluted or left behind.
    naive = channel.change**2 / expected
    starting = channel.seen <= RECENT and (plan.members > 1 or expected < 30 * before)  # not merely extrapolating far
    if (square > _LARGE and naive < square) or (starting and 100 * naive < min(square, 1.0)):
        square = naive
    shrink = 1 / growth
    for i in range(RECENT - 1, 0, -1):
        channel.recent[i] = min(channel.recent[i - 1] * shrink, LARGEST)
    channel.recent[0] = min(square * shrink, LARGEST)
    channel.filled += 1


@bare_routine
def _weigh_members(plan: Record, block: Record, channel: Record, healthy: float) -> None:
    """Bayes' rule under Student's t with 15 degrees of freedom, as far as the sample is healthy."""
    # The first residual only sets each member's scale. That widens a fixed disturbance too, which takes time to fade.
    if channel.seen <= (WARM + plan.n if plan.within_bounds else 1) and not channel.own:
        return
    total = 0.0
    for k in range(plan.members):
        total += block.weights[k] * _likelihood(channel, k)
    if 0 < total < math.inf:
        for k in range(plan.members):
            block.weights[k] *= 1 - healthy + healthy * _likelihood(channel, k) / total
    # The typical member errs on the lively side, since one that expects too little locks good samples out.
    livelier, above, enough = 0.0, 0.0, 0.02 if block.boost > 2 else 0.15
    for k in range(plan.members):
        weight = block.weights[k]
        neighbours = (above if k else weight) + block.weights[min(k + 1, plan.members - 1)]
        above = weight
        block.weights[k] = (weight + _SWITCH * (neighbours - 2 * weight)) * (1 - plan.members * _JUMP) + _JUMP
        if livelier < enough:
            block.typical = k
        livelier += block.weights[k]


@bare_routine
def _likelihood(channel: Record, member: int) -> float:
    precision = 1 / channel.expected[member]
    base = 1 / (1 + min(clamped(channel.residual[member] ** 2 * precision), 1e20) / 13)
    return float(base**8 * math.sqrt(precision))


@bare_routine
def _scale_members(plan: Record, block: Record, channel: Record, beliefs: Array, healthy: float) -> float:
    """A running mean of each member's squared residuals. Gives the factor by which the typical variance grew."""
    floor, rough = _floor(channel), not plan.scalable and channel.seen <= _ROUGH
    share, typical = healthy / channel.dof, 1.0
    for k in range(plan.members):
        old = channel.learned[k]
        evidence = clamped(channel.residual[k] ** 2 * (1.0 if rough else old / channel.expected[k]))
        channel.learned[k] = max(old * (1 - share) + evidence * share, floor)
        growth = clamped(channel.learned[k] / old)
        # Where the whole covariance is proportional to this variance, scaling it is as good as having known.
        # Elsewhere the first samples must at least not keep the weight that too small a variance gave them.
        early = channel.seen <= (_ROUGH if plan.keeps_prior else RECENT)
        widening = growth if plan.scalable or (early and growth > 1) else 1.0
        widen(beliefs[k], widening)
        if k == block.typical:
            typical = growth
            if block.following and not plan.keeps_prior:
                widen(beliefs[plan.members + FOLLOWER], widening)
    return typical


@bare_routine
def _gather_strays(plan: Record, block: Record, channel: Record, beliefs: Array) -> None:
    """A smooth member that has fallen behind the signal would never come back, so it restarts from its neighbour."""
    for k in range(max(block.typical + 1, FREE), plan.members):
        inflated = channel.learned[k] > 4 * channel.learned[k - 1]
        lost = channel.anomaly < 0.5 and channel.residual[k] ** 2 > 36 * channel.expected[k]
        if block.weights[k] < 1e-3 and (inflated or lost):
            copy(beliefs, k - 1, k)
            channel.learned[k] = channel.learned[k - 1]


@bare_routine
def _review(plan: Record, block: Record, channel: Record, beliefs: Array) -> bool:
    """Rescales at once when most recent residuals are far from their expected size, which a mean is slow to see.

    True if the estimate is too far off for the new scale, and must start again.
    """
    count, early = min(channel.filled, RECENT), channel.seen <= 2 * RECENT
    large = small = 0
    for i in range(count):
        large += channel.recent[i] > _LARGE
        small += channel.recent[i] < 0.15
    run = max(plan.recover_after, 6) + 2  # a step gets the first chance to explain large residuals
    if channel.surprises >= run or 4 * large >= 3 * max(count, 8 if early else RECENT):
        ratio = max(_trimmed_mean(channel, min(count, run)), 1.0)
        # With several channels, one that stays far off is more likely broken than right.
        behind = channel.residual[block.typical] ** 2 > 16 * ratio * channel.expected[block.typical]
        again = behind and plan.recover_after > 0 and plan.m == 1
        if ratio < _LARGE / 2 and not again:
            return False
    elif 2 * small > count >= (5 if early else RECENT) and not channel.own:
        ratio = max(_trimmed_mean(channel, count), _floor(channel) / channel.learned[block.typical])
        again = early and ratio < 0.003
        if ratio > (0.003 if count < 8 else 0.02 if count < 12 else 0.05):
            return False
    else:
        return False
    _rescale(plan, block, channel, beliefs, ratio)
    return bool(again)


@bare_routine
def _rescale(plan: Record, block: Record, channel: Record, beliefs: Array, ratio: float) -> None:
    before = channel.learned[block.typical]
    if channel.own:
        block.boost = max(block.boost, clamped(ratio * channel.expected[block.typical] / (plan.ratios[0] * before)))
    widen(beliefs[block.typical], max(ratio, 1.0))
    for k in range(plan.members):
        copy(beliefs, block.typical, k)
        if not channel.own:
            channel.learned[k] = max(clamped(channel.learned[k] * ratio), _floor(channel))
    if plan.scalable and plan.follows and not plan.keeps_prior:  # least squares stays least squares
        widen(beliefs[plan.members + FOLLOWER], channel.learned[block.typical] / before)
    reconsider(plan, block)
    channel.jitter = 0.0
    channel.dof, channel.trend, channel.filled, channel.surprises = min(channel.dof, float(WARM)), 1.0, 0, 0
    for h in range(1, plan.hypotheses):
        channel.counts[h] = 0.0


@bare_routine
def _trimmed_mean(channel: Record, count: int) -> float:
    """Of the latest squared residuals, without those beyond some 4σ of their median."""
    median = math.inf
    for i in range(count):
        rank = 0
        for j in range(count):
            rank += channel.recent[j] <= channel.recent[i]
        if 2 * rank > count:
            median = min(median, channel.recent[i])
    total = kept = 0.0
    for i in range(count):
        if channel.recent[i] <= 30 * median:
            total, kept = total + channel.recent[i], kept + 1
    return clamped(total / kept)


@bare_routine
def reconsider(plan: Record, block: Record) -> None:
    """After a surprise, every ratio gets a new chance."""
    for k in range(plan.members):
        block.weights[k] = (block.weights[k] + 1 / plan.members) / 2
