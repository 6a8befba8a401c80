"""Judges each sample as the bank does, but against what all the others say of it, before and after."""

import math
from typing import NamedTuple

import numpy as np

from filters.gaussian import bank
from filters.gaussian.layout import HYPOTHESES, Plan
from filters.gaussian.smoother.sweeps import Chain, Smoothed
from filters.gaussian.ud import SMALLEST
from filters.numerics.jit import bare_kernel, bare_routine
from filters.numerics.records import Records
from filters.rows import Array

_ALONE = 1e-9  # a sample that the others outweigh by less than this cannot be judged
_NEGLIGIBLE = 1e-4  # a weight below this is none, since a sliver of a huge spike is still huge


class Trial(NamedTuple):
    """Each sample against the estimate without it."""

    innovation: Array  # NaN where there is none
    spread: Array
    noise: Array  # R, if healthy
    prior: Array  # of each hypothesis, by channel


def trial_of(chain: Chain, found: Smoothed, noise: Array, prior: Array) -> Trial:
    """With the leverage h = cᵀP c / R, leaving a sample out divides both its residual and cᵀP c by 1 − h."""
    rest = 1 - found.spread / chain.noise
    rest[~(rest > _ALONE)] = np.nan
    return Trial(found.residual / rest, found.spread / rest, noise, prior)


def verdicts(plans: Records[Plan], trial: Trial, together: Array) -> tuple[Array, Array]:
    """The posterior of each sample's hypotheses, and the one variance that moves the estimate as they all do.

    The channels of a row that are marked `together` are judged as one.
    """
    posterior, noise = np.zeros((*trial.noise.shape, plans[0].hypotheses)), np.empty_like(trial.noise)
    _judge(plans, trial, together, np.empty(HYPOTHESES), posterior, noise)
    return posterior, noise


@bare_kernel
def _judge(plans: Records[Plan], trial: Trial, together: Array, logs: Array, posterior: Array, noise: Array) -> None:
    plan, m = plans[0], trial.noise.shape[1]
    for k in range(len(noise)):
        for i in range(m):
            e, spread, R, p = trial.innovation[k, i], trial.spread[k, i], trial.noise[k, i], posterior[k, i]
            if e != e:
                p[0], noise[k, i] = 1.0, R
                continue
            top, total = -math.inf, 0.0
            for h in range(plan.hypotheses):
                p[h], logs[h] = trial.prior[i, h], 0.0
                for j in range(0 if together[i] else i, m if together[i] else i + 1):
                    if trial.innovation[k, j] == trial.innovation[k, j]:
                        height, exponent = bank.density(
                            plan, h, trial.innovation[k, j], trial.spread[k, j], trial.noise[k, j]
                        )
                        p[h] *= height * math.sqrt(trial.noise[k, j])
                        logs[h] += exponent
                top = max(top, logs[h]) if p[h] > 0 else top
            for h in range(plan.hypotheses):
                p[h] *= math.exp(logs[h] - top) if logs[h] < top else 1.0
                total += p[h]
            for h in range(plan.hypotheses):
                p[h] = p[h] / total if total > 0 else 1.0 * (h == plan.hypotheses - 1)
            gain, left = bank.mean_gain(plan, p, spread, R)
            negligible = plan.scales[plan.hypotheses - 1] == math.inf and gain * R < _NEGLIGIBLE * left
            noise[k, i] = math.inf if negligible or not gain > 0 else left / gain


@bare_routine
def log_density(plan: Plan, prior: Array, innovation: float, spread: float, noise: float) -> float:
    """Of an innovation under all hypotheses, but for a constant."""
    total = SMALLEST
    for h in range(plan.hypotheses):
        height, exponent = bank.density(plan, h, innovation, spread, noise)
        total += prior[h] * height * math.sqrt(noise) * math.exp(exponent)
    return math.log(total)
