"""Learns the variances that are not given, by recursive maximum likelihood.

For each of them, θ, a *sensitivity* holds ∂P/∂θ in its first n rows and ∂x/∂θ in the last. They give the slope of
each innovation's likelihood, along which log θ takes a step of Fisher's scoring. That refines a guess but cannot find
its order of magnitude, which the first innovations give, or a run of them that are all far from their expected size.
"""

import math

from filters.gaussian import kalman, step, ud
from filters.gaussian.extended.layout import ExtendedChannel, ExtendedPlan, Innovations, Source
from filters.gaussian.noise import LAGS, MEMORY, echo, least_variance, persistence
from filters.gaussian.ud import MEAN, clamped
from filters.numerics.jit import bare_routine
from filters.numerics.records import Records
from filters.numerics.resolution import rounding_variance
from filters.rows import Array

WARM = 4  # a channel's first samples, which only size the noise
_FADING = 3  # the memory is a third of the samples so far, so an early guess fades as their count cubed
_LARGE, _SMALL = 9.0, 0.01  # squared innovations, in variances, that are far from the expected size
_YOUNG = 30  # samples
_RUN = 10  # of those, for a new guess; after a step, the bank must get the first chance to explain them


@bare_routine
def predict(plan: ExtendedPlan, sensitivity: Array, F: Array, disturbs: bool, work: Array) -> None:
    """∂x = A ∂x, and ∂P = A ∂P Aᵀ + ∂Q, which is the Q of F if θ `disturbs`, and else 0."""
    n = plan.n
    for row in range(n + 1):
        ud.multiply(F, sensitivity, row, work, row, n)
    for i in range(n):
        sensitivity[n, i] = work[n, i]
        for j in range(n):
            total = 0.0
            for k in range(n):
                total += F[k, i] * work[k, j]
            for k in range(plan.noise_row, plan.noise_row + plan.noises * disturbs):
                total += F[k, i] * F[k, j]
            sensitivity[i, j] = total


@bare_routine
def warm_up(
    plan: ExtendedPlan,
    channels: Records[ExtendedChannel],
    sources: Records[Source],
    sensitivities: Array,
    belief: Array,
    trial: Array,
    H: Array,
    work: Array,
) -> bool:
    """Takes the channels that are too new to be weighed out of the sample. True if there was one.

    They draw the mean along and leave P as it is, so that the next innovation shows how much the readings change.
    """
    warming = False
    for i in range(plan.m):
        channel = channels[i]
        if channel.present and channel.seen < WARM and (channel.learning or plan.learns_disturbance):
            ud.copy(belief, trial)
            mean, spread = ud.project(trial, H[i])
            square = clamped((channel.y - mean) ** 2)
            noise = max(square - _LARGE * spread, 0.0 if channel.learning else channel.variance)
            kalman.update(trial, H[i], channel.y, clamped(noise), work)
            for j in range(plan.n):
                belief[MEAN, j] = trial[MEAN, j]
            channel.run_squares += square if channel.seen else 0.0
            channel.seen += 1
            if channel.seen == WARM:
                _guess(plan.first + i, channel, sources, sensitivities, H[i], channel.run_squares / (WARM - 1), 0)
            channel.present, warming = 0, True
    return warming


@bare_routine
def learn(
    plan: ExtendedPlan,
    channels: Records[ExtendedChannel],
    sources: Records[Source],
    sensitivities: Array,
    innovations: Records[Innovations],
    predicted: Array,
    H: Array,
    work: Array,
) -> None:
    """From the channels that the bank has judged, and a copy of the belief as it was before them."""
    for i in range(plan.m):
        channel = channels[i]
        if not channel.present:
            continue
        noise = step.noise_of(channel)
        mean, spread = ud.project(predicted, H[i])
        innovation, variance = channel.y - mean, clamped(spread + noise)
        if ud.diffuse_in_view(predicted, H[i], work):
            kalman.update(predicted, H[i], channel.y, noise, work)
            continue
        _follow_run(plan, plan.first + i, channel, sources, sensitivities, H[i], innovation, variance)
        spike = channel.anomaly > 0.5 and channel.run < 2  # a lone one says nothing of the noise
        limit = 0.0 if spike else math.sqrt(_LARGE * variance)
        innovation, own = min(max(innovation, -limit), limit), source_of(plan.first + i, channel, sources)
        if own >= 0:
            _note(innovations[own], sources[own], innovation, variance)
        if spike:
            continue
        kalman.update(predicted, H[i], channel.y, noise, work)  # leaves P c in work[0]
        channel.usual_square += (innovation * innovation - channel.usual_square) / _RUN
        most = max(channel.usual_square, noise)
        for s in range(len(sources)):
            _score(sources[s], sensitivities[s], s == own, H[i], innovation, variance, most, work)
        if own >= 0:
            gain = spread / variance  # the greater it is, the less the likelihood says of R
            least = 0.0 if plan.learns_disturbance or not plan.noises else gain * innovations[own].least
            sources[own].variance = max(sources[own].variance, _floor(channel), least)


@bare_routine
def source_of(index: int, channel: ExtendedChannel, sources: Records[Source]) -> int:
    """That of the channel with this index, or −1 if its sample's variance is not the learned one."""
    for s in range(len(sources) if channel.learning else 0):
        if sources[s].channel == index:
            return s
    return -1


@bare_routine
def _note(past: Innovations, source: Source, innovation: float, variance: float) -> None:
    """Takes a channel's latest innovation into the means."""
    past.count += 1
    for k in range(LAGS, 0, -1):
        past.recent[k] = past.recent[k - 1]
    past.recent[0], samples = innovation / math.sqrt(variance), min(float(past.count), MEMORY)
    for k in range(LAGS + 1):
        past.products[k] += (past.recent[0] * past.recent[k] - past.products[k]) / samples
    past.excess = persistence(past.products, min(float(past.count), 2 * MEMORY)) - 1  # what a fading mean is worth
    samples = min(source.samples / _FADING + 1, MEMORY)  # a new guess starts this mean again
    shown = source.variance * past.recent[1] ** 2 + echo(innovation, past.last * (source.samples > 0), samples)
    past.least, past.last = past.least + (shown - past.least) / samples, innovation


@bare_routine
def _score(
    source: Source,
    sensitivity: Array,
    own: bool,
    c: Array,
    innovation: float,
    variance: float,
    most: float,
    work: Array,
) -> None:
    """One step of log θ, and then the derivative of Kalman's update. `own` says that θ is this channel's R."""
    n = sensitivity.shape[1]
    for i in range(n):
        work[1, i] = ud.dot(sensitivity[i], c, n)  # ∂P c
    d_innovation, d_variance = -ud.dot(sensitivity[n], c, n), ud.dot(work[1], c, n) + own
    # A disturbance that has hardly shown yet is guessed far too large, so at first it may explain no more than `most`.
    if source.channel < 0 and source.samples < _YOUNG and d_variance > 0:
        source.variance = clamped(min(source.variance or math.inf, most / d_variance))
    shift, share = source.variance * d_innovation, source.variance * d_variance / variance
    if shift or share:
        # With ℓ = −(log S + e²/S) / 2:  ∂ℓ = (e²/S − 1) ∂S/2S − e ∂e/S,  and its information is (∂S/S)²/2 + ∂e²/S.
        slope = (innovation**2 / variance - 1) * share / 2 - innovation * shift / variance
        source.samples += 1
        source.information *= 1 - 1 / min(source.samples / _FADING + 1, MEMORY)
        source.information += share * share / 2 + shift * shift / variance
        move = slope / (source.information + 1)  # the 1 keeps a variance that hardly shows from wandering
        source.variance = clamped(source.variance * math.exp(min(max(move, -1.0), 1.0)))
    total = 0.0
    for i in range(n):  # K = P c / S,  ∂x += ∂K e + K ∂e,  ∂P += K Kᵀ ∂S − K cᵀ∂P − ∂P c Kᵀ
        gain = work[0, i] / variance
        sensitivity[n, i] += (work[1, i] - gain * d_variance) / variance * innovation + gain * d_innovation
        for j in range(n):
            sensitivity[i, j] += (gain * d_variance - work[1, i]) * work[0, j] / variance - gain * work[1, j]
        total += sensitivity[n, i] + sensitivity[i, i]
    if not abs(total + source.information) < math.inf:
        forget(source, sensitivity)


@bare_routine
def forget(source: Source, sensitivity: Array) -> None:
    source.samples = source.information = 0.0
    for row in range(sensitivity.shape[0]):
        for i in range(sensitivity.shape[1]):
            sensitivity[row, i] = 0.0


@bare_routine
def _follow_run(
    plan: ExtendedPlan,
    index: int,
    channel: ExtendedChannel,
    sources: Records[Source],
    sensitivities: Array,
    c: Array,
    innovation: float,
    variance: float,
) -> None:
    square = clamped(innovation * innovation)
    way = 1 if square > _LARGE * variance else -1 if square < _SMALL * variance else 0
    if way * channel.run <= 0:
        channel.run, channel.run_squares = 0, 0.0
    channel.run += way
    channel.run_squares += square
    if abs(channel.run) >= max(_RUN, plan.recover_after + WARM):
        _guess(index, channel, sources, sensitivities, c, channel.run_squares / abs(channel.run), way)


@bare_routine
def _guess(
    index: int,
    channel: ExtendedChannel,
    sources: Records[Source],
    sensitivities: Array,
    c: Array,
    square: float,
    way: int,
) -> None:
    """Each variance that this channel shows becomes what would explain its mean squared innovation alone.

    With a `way` of 1 none falls, with −1 none rises, and with 0 only those change that have no guess yet.
    """
    n, square = sensitivities.shape[2], max(square, _floor(channel) if channel.learning else channel.variance)
    for s in range(len(sources)):
        source, effect = sources[s], 1.0 * (sources[s].channel == index and channel.learning > 0)
        for i in range(n if source.channel < 0 else 0):
            effect += c[i] * ud.dot(sensitivities[s, i], c, n)
        if effect > 0 and (not source.variance or way * (square / effect - source.variance) > 0):
            source.variance, source.samples, source.information = clamped(square / effect), 0.0, 0.0
    channel.run, channel.run_squares, channel.usual_square = 0, 0.0, square


@bare_routine
def _floor(channel: ExtendedChannel) -> float:
    """Twice the variance of rounding, so that a flicker by one step is no fault.

    Where repeats are rare, rounding is noise like any other, and a change that recurs may be that between two beacons.
    """
    rounded = channel.stated or channel.repeated > 1 or channel.usual_run > 0.5
    size = abs(channel.reading + channel.mean) if channel.anomaly < 0.5 else 0.0
    return least_variance(2 * rounding_variance(channel) if rounded else 0.0, size)
