"""Finding a lost state again. A candidate takes every sample, and replaces a belief whose rejects it foretells.

It cannot start from nothing, as that of a linear model does, since a tangent needs a point. So it starts from the
belief, and wherever a sample surprises it, it doubts every state by as much as it takes to explain that sample.
"""

from filters.gaussian import kalman, step, ud
from filters.gaussian.extended import iterate, linearise
from filters.gaussian.extended.layout import Equations, ExtendedChannel, ExtendedPlan
from filters.gaussian.layout import BankBlock
from filters.gaussian.ud import D, U, clamped
from filters.numerics.jit import bare_routine
from filters.numerics.records import Records
from filters.rows import Array

_PATIENCE = 10  # accepted samples in a row that end a channel's dispute; one sensor may visit that many beacons
_SHARP = 9.0  # the candidate has foretold a sample if its σ is within a third of the belief's miss


@bare_routine
def note_disputes(block: BankBlock, channels: Records[ExtendedChannel], belief: Array, candidate: Array) -> None:
    """After the belief's update: a rejected channel starts a pursuit, which goes on while any is in dispute."""
    disputed = False
    for i in range(len(channels)):
        channel = channels[i]
        if channel.judged:
            channel.dispute = _PATIENCE if channel.anomaly > 0.5 else max(channel.dispute - 1, 0)
        disputed |= channel.dispute > 0
    if disputed and not block.pursuing:
        ud.copy(belief, candidate)
        block.credit = block.checks = 0.0
    block.pursuing = disputed


@bare_routine
def pursue(
    plan: ExtendedPlan,
    block: BankBlock,
    equations: Equations,
    row: Array,
    candidate: Array,
    channels: Records[ExtendedChannel],
    C: Array,
    H: Array,
    spare: Array,
    work: Array,
) -> bool:
    """Gives the candidate one sensor's sample. True if it has explained one that the belief rejected."""
    linearise.measurement(plan, equations, row, candidate, channels, C, H)
    rejected, sharp, doubt = False, True, 0.0
    for i in range(plan.m):
        channel = channels[i]
        if channel.present:
            innovation, variance = kalman.foretell(channel, candidate, H[i], work)
            if innovation * innovation > kalman.GATE * variance:
                doubt = max(doubt, innovation * innovation / _apart(candidate, H[i]), 1.0)
            if channel.anomaly > 0.5:
                rejected, sharp = True, sharp and _SHARP * variance < channel.innovation**2
    if doubt:
        _widen(candidate, doubt, equations.periods)
        block.credit = block.checks = 0.0
    block.credit += rejected
    block.checks += rejected and sharp and not doubt
    iterate.settle(plan, equations, row, candidate, channels, C, H, spare, work)
    for i in range(plan.m):
        if channels[i].present:
            kalman.update(candidate, H[i], channels[i].y, step.noise_of(channels[i]), work)
    if ud.overflowed(candidate):
        block.pursuing = 0
        return False
    return rejected


@bare_routine
def _apart(belief: Array, c: Array) -> float:
    """The variance of c·x if the states were independent."""
    variance = 0.0
    for i in range(belief.shape[1]):
        variance += c[i] * c[i] * _variance(belief, i)
    return variance


@bare_routine
def _widen(belief: Array, factor: float, periods: Array) -> None:
    """P = factor · diag(P). An angle is at worst uniform over its period."""
    for i in range(belief.shape[1]):
        variance = clamped(factor * _variance(belief, i))
        belief[D, i] = min(variance, periods[i] ** 2 / 12) if periods[i] else variance
        for j in range(i + 1, belief.shape[1]):
            belief[U + j, i] = 0.0


@bare_routine
def _variance(belief: Array, i: int) -> float:
    """Pᵢᵢ, apart from any diffuse direction."""
    variance = 0.0
    for j in range(i, belief.shape[1]):
        variance += belief[D, j] * belief[U + j, i] ** 2
    return variance
