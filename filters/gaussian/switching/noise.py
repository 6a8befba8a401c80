"""Learning the sensor's variance R, as the scale of a conjugate model whose past is discounted."""

import math

from filters.gaussian import ud
from filters.gaussian.noise import echo, least_variance
from filters.gaussian.switching.layout import (
    HEALTHY,
    LEAST_NOISE,
    RECENT,
    WARM,
    Account,
    SwitchingChannel,
    SwitchingPlan,
)
from filters.gaussian.ud import clamped
from filters.numerics import resolution
from filters.numerics.jit import bare_routine
from filters.rows import Array

PROPOSED_DOF = 3.0  # what a median of `RECENT` squares is worth
_MEDIAN_SHARE = 0.3  # the median of those squares over the variance, for white noise
_LARGEST_Z = 4.0  # a residual beyond this many σ says that the motion is wrong, not that the noise is
_STRETCH = 30.0  # the widest step of the ladder of motions, which is all that `whiten` has to bridge
_MOST_GAIN = 0.8  # beyond this, R is too small a part of S to be read from it at full speed


@bare_routine
def floor(channel: SwitchingChannel) -> float:
    """Rounding is noise too. Where the accuracy is stated, the disturbance's unit is at least that."""
    if not channel.learning:
        return max(channel.best, LEAST_NOISE)
    size = min(abs(channel.last), max(abs(channel.least), abs(channel.greatest)))
    return max(least_variance(resolution.rounding_variance(channel), size), LEAST_NOISE)


@bare_routine
def variance(channel: SwitchingChannel, account: Account, motion: int) -> float:
    """Of the latest reading's error."""
    stated = channel.variance == channel.variance
    return clamped((channel.variance if stated else max(account.noise[motion], channel.floor)) + channel.taint)


@bare_routine
def teaches(channel: SwitchingChannel, noise: float) -> bool:
    """A repeat shows that the noise is small only where rounding explains it."""
    return channel.repeated == 0 or (channel.resolution > 0 and resolution.chance_of_repeat(channel, noise) >= 0.5)


@bare_routine
def learn(
    plan: SwitchingPlan, channel: SwitchingChannel, account: Account, motion: int, square: float, belief: Array
) -> None:
    """R += R (e² / S − 1) / ν, where ν counts the residuals up to the memory. `square` is e² / S."""
    dof = account.dof[motion] = min(account.dof[motion] + 1, plan.noise_memory)
    old = max(account.noise[motion], channel.floor)
    square = square if dof <= 2 else min(square, _LARGEST_Z**2)
    account.noise[motion] = clamped(max(old * (1 - 1 / dof + square / dof), channel.floor))
    reweigh(channel, dof, account.noise[motion] / old, belief)


@bare_routine
def reweigh(channel: SwitchingChannel, dof: float, growth: float, belief: Array) -> None:
    """After R has grown by a factor. If P is proportional to R, scaling it is as good as having known.

    Elsewhere the first readings must at least not keep the weight that too small a variance gave them.
    """
    if channel.variance != channel.variance and (
        channel.scalable or (channel.anchored and growth > 1 and dof <= 2 * WARM)
    ):
        ud.widen(belief, growth)


@bare_routine
def whiten(plan: SwitchingPlan, account: Account, motion: int, e: float, spread: float, R: float) -> None:
    """Trades noise for disturbance at a fixed S, until the innovations of this motion are uncorrelated.

    For a walk with the gain K, their correlation is what K lacks. And R = (1 − K) S, while Q / R = K² / (1 − K).
    The step is damped by √K, since a small gain cannot be read from that correlation.
    """
    z, gain = e / math.sqrt(spread + R), spread / (spread + R)
    z = min(max(z, -_LARGEST_Z), _LARGEST_Z)
    lack = z * account.last_z / (account.dof[motion] + 2 * WARM) * (account.event == HEALTHY)
    account.last_z = z - account.mean_z  # a steady lag is for a trend to explain
    account.mean_z += account.last_z / (2 * WARM)
    rise = lack / (1 - min(gain, _MOST_GAIN))
    stretch = account.stretch * math.exp(rise * (2 - gain) * gain**0.5)
    if 1 / _STRETCH < stretch < _STRETCH:
        account.stretch, shrink = stretch, math.exp(-rise * gain**1.5)
        for j in range(plan.renewing):
            account.noise[j] *= shrink


@bare_routine
def heed_echo(account: Account, e: float, gain: float) -> None:
    """Under a given disturbance, R += K · echo / ν. The greater the gain K, the less e² says of R."""
    dof = max(account.dof[0], 1.0)
    account.noise[0] = clamped(max(account.noise[0] + gain * echo(e, account.offset, dof) / dof, account.noise[0] / 2))


@bare_routine
def propose(channel: SwitchingChannel, innovation: float) -> None:
    """Notes a fresh reading. Where the last one predicts it better than the filter does, the innovation is no noise."""
    channel.recent[channel.recents % RECENT] = clamped(min(innovation * innovation, channel.change**2 / 2))
    channel.recents += 1
    count, median = min(channel.recents, RECENT), ud.LARGEST
    for i in range(count):
        rank = 0
        for j in range(count):
            rank += channel.recent[j] <= channel.recent[i]
        if 2 * rank >= count:
            median = min(median, channel.recent[i])
    channel.proposal = clamped(median / _MEDIAN_SHARE)
