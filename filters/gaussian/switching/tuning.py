"""The constants of the switching model, and the plan that they give.

`python -m benchmarks.switching` shows what halving or doubling each one does.
"""

from dataclasses import dataclass

import numpy as np

from filters.gaussian.blocks import Subsystem
from filters.gaussian.layout import MARKOV
from filters.gaussian.noise import MEMORY
from filters.gaussian.plan import Faults
from filters.gaussian.switching.layout import BURST, JUMP, SPIKE, STEADY, TRENDING, SwitchingPlan
from filters.rows import Array


@dataclass(frozen=True)
class Tuning:
    switch_rate: float = 0.03  # for each usual interval: a motion lasts long enough to be told from its neighbours
    novelty: float = 0.03  # the share of switches that go to any motion: enough to catch an onset, and no spike
    renewal: float = 0.1  # how much rarer a change of the noise is than that, since luck also makes quiet runs
    noise_memory: float = MEMORY
    rate_memory: float = 500.0  # readings; it holds a few of an event that comes once in a hundred
    spike_rate: float = 0.014  # at first, whatever came before
    jump_rate: float = 1e-4  # at first. Far below the spikes', since following a spike costs more than waiting
    prior_samples: float = 100.0  # what those first rates are worth: one event shows, and does not rule
    chain: float = 0.3  # at first, that a jump goes on, as fast moves do
    burst: float = 0.1  # that a fault is repeated. It sets how long a first step waits: three samples or four
    surprise: float = 4.0  # the size of the least surprises, in σ of the prediction
    most_dof: float = 24.0  # real errors have heavier tails than Gauss's, however well their variance is known

    # To see what each hypothesis gains, these leave it out, as does a rate of 0.
    trends: bool = True
    holds: bool = True


TUNING = Tuning()

# The variance that a motion adds in a usual interval, over the sensor's. The gains of neighbours differ two- to
# threefold, which costs the error between them under 5 %.
_WALKS = 10.0 ** np.array([-5, -2.5, -1.3, -0.3, 0.8, 2.3])
_TRENDS = 10.0 ** np.array([-7, -4.5, -3, -1.6, -0.2, 1.4, 3])
_ALONE = 10.0 ** np.array([-6.5, -4.5, -3.2, -2.2, -1.4, -0.7, -0.1, 0.45, 1.1, 2.3])  # where there are no trends
_TREND_SHARE = 0.2  # of a trend beside a walk, at first: a few readings always seem to have a slope
_RENEWED = 0.03, 0.1  # of a walk and of a trend, while the noise changes
# A discrete disturbance's variance over that of one which is uniform between its bounds, and so at most 3.
_WITHIN_BOUNDS = 3 * 10.0 ** np.array([-8.0, -6.6, -5.4, -4.4, -3.5, -2.7, -1.9, -1.2, -0.6, 0])

_INERTIA = 0.05  # a body that has a velocity jumps this share as often as a level
_LASTING = 0.35  # that its burst of faults goes on
_OUTVOTED = 0.98  # that a burst goes on, where other channels can show that it is one
_PROBATION = 6  # readings that show a change of the noise, where the filter never re-acquires


def has_trends(block: Subsystem, tuning: Tuning) -> bool:
    """Whether the states are levels whose motion is learned."""
    return tuning.trends and block.w_cov is None and not block.A.any()


def plan_motions(plan: SwitchingPlan, block: Subsystem, power: int, within_bounds: bool, tuning: Tuning) -> None:
    """`power` is that of dt in the variance that a learned disturbance adds to a channel."""
    ladders: list[Array]
    if plan.n > plan.shown:
        ladders, renewed = [_WALKS, _TRENDS], list(_RENEWED)
    elif block.w_cov is None:  # behind k integrators, a filter's gain is the 2(k + 1)th root of the ratio
        ladders, renewed = [np.where(_ALONE < 1, _ALONE ** ((power + 1) / 2), _ALONE)], [_RENEWED[0]]
    else:
        ladders = [_WITHIN_BOUNDS if within_bounds else np.ones(1)]
        renewed = [1.0] if block.learns_sensor else []
    plan.switch_rate, plan.renewal = tuning.switch_rate, tuning.renewal
    plan.novelty = 1.0 if within_bounds else tuning.novelty  # the user has said that the whole bound may be used
    ratios = np.concatenate([*ladders, renewed])
    plan.motions, plan.renewing = len(ratios), len(ratios) - len(renewed)
    plan.ratios[: len(ratios)] = ratios
    kinds = [kind for kind, ladder in zip((STEADY, TRENDING), ladders, strict=False) for _ in ladder]
    plan.kinds[: len(ratios)] = kinds + [STEADY, TRENDING][: len(renewed)]


def first_habits(plan: SwitchingPlan) -> Array:
    """Every ratio alike. A level is thought to be steady rather than trending, until it shows otherwise."""
    habits = np.where(plan.kinds == TRENDING, _TREND_SHARE, 1.0) * (np.arange(len(plan.kinds)) < plan.renewing)
    return np.asarray(habits / habits.sum())


def plan_events(plan: SwitchingPlan, block: Subsystem, faults: Faults, tuning: Tuning) -> None:
    redundant = plan.m > 1 and np.linalg.matrix_rank(block.C) < plan.m
    is_level = np.array_equal(block.A, np.eye(plan.shown) * (1 - plan.continuous))
    plan.jumps_count = is_level and not redundant and tuning.jump_rate > 0
    plan.votes = redundant and np.linalg.matrix_rank(block.C) == 1
    plan.probation = 0 if faults.auto else faults.recover_after or _PROBATION
    plan.rates[:, SPIKE], plan.rates[SPIKE, BURST] = tuning.spike_rate, tuning.burst
    plan.rates[:, JUMP], plan.rates[JUMP, JUMP] = tuning.jump_rate, tuning.chain
    plan.rates[:, JUMP] *= 1.0 if is_level else _INERTIA
    plan.lasting = _OUTVOTED if redundant else tuning.burst if is_level else _LASTING
    plan.own_faults = faults.customised
    if faults.probabilities is not None:
        plan.rates[:, SPIKE] = 1 - plan.prior[0]
    elif plan.prior_from == MARKOV:
        faulty = plan.prior[1:] / max(plan.prior[1:].sum(), 1e-300)
        plan.rates[:, SPIKE] = 1 - plan.transitions[0, 0]
        plan.rates[SPIKE, SPIKE] = 1 - faulty @ plan.transitions[1:, 0]
    plan.noise_memory, plan.rate_memory = tuning.noise_memory, tuning.rate_memory
    plan.prior_samples, plan.surprise, plan.most_dof = tuning.prior_samples, tuning.surprise, tuning.most_dof
