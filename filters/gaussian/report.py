"""Writes a row out."""

import math

from filters.gaussian import ud
from filters.gaussian.layout import Plan, Reading
from filters.gaussian.ud import MEAN
from filters.numerics.angles import wrapped
from filters.numerics.jit import bare_routine
from filters.numerics.records import Records
from filters.numerics.resolution import undithered_variance
from filters.rows import (
    ANOMALY,
    CONFIDENCE,
    CONFLICTS,
    ESTIMATE,
    OK,
    PREDICTED,
    RESET,
    SPIKE,
    STATUS,
    STUCK,
    WARMUP,
    WORTH,
    Array,
)


@bare_routine
def states(plan: Plan, channels: Records[Reading], belief: Array, b: int, blocks: int, reply: Array) -> bool:
    """Those of block `b`, each with the bounds x ± (z √Pᵢᵢ + what bias can do). True while one is not known."""
    unknown = False
    for i in range(plan.n):
        mean, variance = belief[MEAN, i], ud.variance_at(belief, i)
        if i < plan.values and channels[i].stated:
            variance += undithered_variance(channels[i], channels[i].variance)
        known = variance == variance and abs(mean) < math.inf
        std = std_of(variance) if known else math.inf
        reach = plan.quantile * std + bias_reach(plan, belief, i)
        if plan.period and i < plan.values:
            mean = wrapped(mean, plan.period)
        state(reply, i * blocks + b, mean if known else math.nan, std, reach, reach)
        unknown |= not known
    return unknown


@bare_routine
def std_of(variance: float) -> float:
    return math.sqrt(variance) if variance < ud.UNBOUNDED else math.inf


@bare_routine
def bias_reach(plan: Plan, belief: Array, i: int) -> float:
    reach, factor = ud.bias_at(belief, i), 1.0
    for j in range(plan.lags if reach else 0):  # the lags are biased too, so an equation is off by b (1 − Σ a)
        factor += abs(belief[MEAN, j])
    return reach * factor if reach * factor < math.inf else math.inf


@bare_routine
def state(reply: Array, index: int, estimate: float, std: float, below: float, above: float) -> None:
    """One state, whose bounds reach that far below and above its estimate."""
    n, centre = (len(reply) - ESTIMATE) // 4, estimate if estimate == estimate else 0.0
    at = ESTIMATE + index
    reply[at], reply[at + n], reply[at + 2 * n], reply[at + 3 * n] = estimate, centre - below, centre + above, std


@bare_routine
def read_state(reply: Array, index: int) -> tuple[float, float, float]:
    """The estimate, the std and the mean reach that `state` wrote."""
    n, at = (len(reply) - ESTIMATE) // 4, ESTIMATE + index
    return reply[at], reply[at + 3 * n], (reply[at + 2 * n] - reply[at + n]) / 2


@bare_routine
def healthy(plan: Plan, channels: Records[Reading]) -> float:
    """The probability that no channel is faulty. Channels that are judged together share theirs."""
    chance = 1.0
    for i in range(len(channels)):
        chance = min(chance, 1 - channels[i].anomaly) if plan.joint else chance * (1 - channels[i].anomaly)
    return chance


@bare_routine
def verdict(reply: Array, measured: bool, reset: bool, warming: bool, stuck: bool, healthy: float) -> None:
    if not measured:
        reply[STATUS] = PREDICTED
    elif reset:
        reply[STATUS] = RESET
    elif healthy < 0.5:
        reply[STATUS] = STUCK if stuck else SPIKE
    else:
        reply[STATUS] = WARMUP if warming else OK
    reply[WORTH], reply[CONFLICTS] = CONFIDENCE, 0.0
    reply[ANOMALY] = 1 - healthy if measured else math.nan
