"""The iterated update: under a vague prediction, Gauss–Newton steps move the tangent to the updated state."""

import math

from filters.gaussian import kalman, step, ud
from filters.gaussian.extended import linearise
from filters.gaussian.extended.layout import Equations, ExtendedChannel, ExtendedPlan
from filters.gaussian.ud import MEAN
from filters.numerics.jit import bare_routine
from filters.numerics.records import Records
from filters.rows import Array

_ROUNDS = 20
_SETTLED = 0.01  # a new tangent that moves the residuals by less than 0.1σ changes nothing


@bare_routine
def settle(
    plan: ExtendedPlan,
    equations: Equations,
    row: Array,
    belief: Array,
    channels: Records[ExtendedChannel],
    C: Array,
    H: Array,
    spare: Array,
    work: Array,
) -> None:
    """After `linearise.measurement` at the belief: moves the tangents to where the explained channels lead."""
    vague = False
    for i in range(plan.m):
        channel = channels[i]
        innovation, variance = kalman.foretell(channel, belief, H[i], work)
        channel.explained = channel.present and innovation * innovation <= kalman.GATE * variance
        vague |= channel.explained > 0 and not channel.linear and variance > 2 * channel.variance
    if not vague:
        return
    point, trial = spare[0], spare[1]
    ud.copy(belief, point)
    misfit = _misfit(channels, point, H)
    for _ in range(_ROUNDS):
        ud.copy(belief, trial)
        for i in range(plan.m):
            if channels[i].explained and channels[i].present:
                kalman.update(trial, H[i], channels[i].y, step.noise_of(channels[i]), work)
        hoped, found = _misfit(channels, trial, H), math.inf
        for _ in range(_ROUNDS):  # a step that overshoots is halved
            found = _misfit_at(plan, equations, row, trial, channels, C, H)
            if found <= max(misfit, 2 * hoped + 1):
                break
            for j in range(plan.n):
                trial[MEAN, j] = (trial[MEAN, j] + point[MEAN, j]) / 2
            hoped = 0.0
        else:
            _misfit_at(plan, equations, row, point, channels, C, H)
            return
        if (math.sqrt(found) - math.sqrt(hoped)) ** 2 < _SETTLED:
            return
        misfit = found
        for j in range(plan.n):
            point[MEAN, j] = trial[MEAN, j]


@bare_routine
def _misfit_at(
    plan: ExtendedPlan,
    equations: Equations,
    row: Array,
    at: Array,
    channels: Records[ExtendedChannel],
    C: Array,
    H: Array,
) -> float:
    """Takes the tangents there."""
    for i in range(plan.m):
        channels[i].present |= channels[i].explained
    return _misfit(channels, at, H) if linearise.measurement(plan, equations, row, at, channels, C, H) else math.inf


@bare_routine
def _misfit(channels: Records[ExtendedChannel], at: Array, H: Array) -> float:
    """Σ (y − c·x)² / R"""
    total = 0.0
    for i in range(len(channels)):
        if channels[i].explained:
            total += (channels[i].y - ud.dot(at[MEAN], H[i], at.shape[1])) ** 2 / channels[i].variance
    return total
