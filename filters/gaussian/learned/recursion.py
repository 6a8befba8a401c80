"""The kernel of both Gaussian filters: predict, read, judge and correct, learn, re-acquire, report."""

import math

from filters.gaussian.learned import bank, learning, reading, recovery
from filters.gaussian.learned.belief import FLATS, MEAN, D, absorb, copy, dot, flat_in_view, forget, fuse, project
from filters.gaussian.learned.motion import discretise, predict
from filters.gaussian.learned.records import CANDIDATE, FOLLOWER, TRUSTED, Record, Records, clamped, variance_of
from filters.gaussian.learned.report import report
from filters.numerics.jit import bare_kernel, bare_routine
from filters.rows import (
    ANOMALY,
    CONFIDENCE,
    CONFLICTS,
    DT,
    OK,
    PREDICTED,
    RESET,
    SPIKE,
    STATUS,
    WARMUP,
    WORTH,
    Array,
    Y,
)


@bare_kernel
def run(
    plans: Records,
    models: Array,
    correlation: Array,
    work: Array,
    blocks: Records,
    channels: Records,
    sources: Records,
    beliefs: Array,
    steps: Array,
    rows: Array,
    out: Array,
) -> None:
    """`models` has a table for each block, or for each row where the rows bring their own matrices."""
    plan, count = plans[0], len(blocks)
    own_matrices = rows.shape[1] > plan.a_column
    for k in range(len(rows)):
        row, reply = rows[k], out[k]
        measured = reset = warming = False
        healthy = 1.0
        for b in range(count):
            block, mine, table, step = blocks[b], channels[b], beliefs[b], steps[b]
            model = models[k if own_matrices else b]
            present = _read(plan, mine, model, row, b, count, step)
            if block.started and (own_matrices or not plan.static):
                _advance(plan, block, mine, sources[b], table, model, row, present, step, work)
            block.started, block.log_likelihood = 1, 0.0
            if present:
                _prepare(plan, block, mine, table, correlation, step, work)
                reset |= _correct(plan, block, mine, table, step, work)
            if plan.lags:
                reading.note_lag(plan, block, mine[0], table[block.typical], step)
            if _overflowed(plan, block, table):
                _start_again(plan, block, mine, table, step, work)
                reset = True
            warming |= report(plan, block, mine, table, b, count, reply) and present
            measured |= present
            healthy *= _healthy(plan, mine)
        reply[STATUS] = _status(measured, reset, warming, healthy)
        reply[WORTH], reply[CONFLICTS] = CONFIDENCE, 0.0
        reply[ANOMALY] = 1 - healthy if measured else math.nan


@bare_routine
def _healthy(plan: Record, channels: Records) -> float:
    """The probability that no channel is faulty. Channels that are judged together share theirs."""
    healthy = 1.0
    for i in range(len(channels)):
        healthy = min(healthy, 1 - channels[i].anomaly) if plan.joint else healthy * (1 - channels[i].anomaly)
    return healthy


@bare_routine
def _status(measured: bool, reset: bool, warming: bool, healthy: float) -> int:
    if not measured:
        return PREDICTED
    if reset:
        return RESET
    if healthy < 0.5:
        return SPIKE
    return WARMUP if warming else OK


@bare_routine
def _read(plan: Record, channels: Records, model: Array, row: Array, b: int, count: int, step: Array) -> bool:
    """Loads the block's part of a row. True if that has a measurement."""
    present = False
    for i in range(len(channels)):
        reading.read_channel(channels[i], row[Y + i * count + b], row[plan.std_column + i * count + b])
        present |= channels[i].present != 0
        for j in range(plan.n):
            regressors = len(row) == plan.a_column
            step[plan.c_row + i, j] = row[plan.c_column + j] if regressors else model[plan.c_row + i, j]
    return present


@bare_routine
def _advance(
    plan: Record,
    block: Record,
    channels: Records,
    sources: Records,
    beliefs: Array,
    model: Array,
    row: Array,
    present: bool,
    step: Array,
    work: Array,
) -> None:
    motion = model
    if plan.continuous:
        dt, motion = row[DT], step
        if plan.learns_disturbance:
            block.waited += dt
            if present and block.waited > 0:
                learning.calibrate(block, channels, sources)
        if dt == 0:
            return
        if dt != block.step_dt:
            discretise(plan, model, sources, dt, step, work)
            block.step_dt = dt
    for i in range(plan.n):
        shift = motion[plan.n + plan.p, i]
        for j in range(plan.p):
            shift += motion[plan.n + j, i] * row[plan.u_column + j]
        step[plan.shift_row, i] = shift
    for k in range(plan.members + FOLLOWER + 1):
        if k < plan.members or (block.pursuing or block.weighing if k == plan.members + CANDIDATE else block.following):
            density = (
                learning.density_of(plan, block, channels, k)
                if k < plan.members
                else learning.mean_density(plan, block, channels)
            )
            predict(plan, beliefs[k], motion, step, density, work)


@bare_routine
def _prepare(
    plan: Record, block: Record, channels: Records, beliefs: Array, correlation: Array, step: Array, work: Array
) -> None:
    shown = beliefs[plan.members + FOLLOWER if block.following else block.typical]
    for i in range(len(channels)):
        channel = channels[i]
        if channel.present:
            if plan.learns:
                learning.inspect(plan, channel)
            if plan.period:
                reading.unwrap(plan, block, channel, i, beliefs)
            if not (shown[FLATS, 0] and flat_in_view(shown, step, plan.c_row + i, work)):
                channel.innovation = channel.y - dot(shown, MEAN, step, plan.c_row + i, plan.n)
    if plan.correlated:
        reading.decorrelate(plan, channels, correlation, step, work)


@bare_routine
def _correct(plan: Record, block: Record, channels: Records, beliefs: Array, step: Array, work: Array) -> bool:
    """Takes the sample. True if that led to a reset."""
    if block.following and plan.follows:
        _absorb_all(plan, block, channels, beliefs[plan.members + FOLLOWER], plan.keeps_prior, step, work)
    if plan.lags:
        reading.clean_lags(plan, channels[0], beliefs[block.typical], step)
    if plan.joint:
        bank.correct_together(plan, block, channels, beliefs, step, work)
    else:
        for i in range(len(channels)):
            if channels[i].present:
                bank.correct_channel(plan, block, channels[i], beliefs, step, plan.c_row + i, work)
    block.total_log_likelihood += block.log_likelihood
    return _adapt(plan, block, channels, beliefs, step, work)


@bare_routine
def _adapt(plan: Record, block: Record, channels: Records, beliefs: Array, step: Array, work: Array) -> bool:
    """Re-acquires, or else learns. True if the reported belief dropped its past."""
    doubted = False
    for i in range(len(channels)):
        doubted |= channels[i].anomaly > 0.5
    block.age += not doubted
    reset = False
    if plan.recover_after and not block.weighing and (doubted or block.pursuing):
        reset = recovery.pursue(plan, block, channels, beliefs, step, work)
    if reset:
        recovery.take_over(plan, block, channels, beliefs)
        learning.reconsider(plan, block)
    elif plan.learns:
        reset = _learn(plan, block, channels, beliefs, step, work)
    if reset:
        block.following, block.weighing = plan.follows, 0
    if reset and plan.follows and plan.members > 1:  # the disturbance that Kalman's filter was given has proved wrong
        copy(beliefs, block.typical, plan.members + FOLLOWER)
    return reset and (plan.members > 1 or not plan.follows)


@bare_routine
def _learn(plan: Record, block: Record, channels: Records, beliefs: Array, step: Array, work: Array) -> bool:
    """True if the members started again."""
    if block.following and not plan.follows:
        _absorb_all(plan, block, channels, beliefs[plan.members + FOLLOWER], 1, step, work)
    again, warm = False, True
    for i in range(len(channels)):
        if channels[i].judged:
            again |= learning.learn(plan, block, channels[i], beliefs)
        warm &= channels[i].seen >= learning.WARM or not channels[i].learning
    if again:
        for i in range(len(channels)):
            channels[i].anomaly = 0.0
        for k in range(plan.members):
            forget(beliefs[k])
            _absorb_all(plan, block, channels, beliefs[k], 0, step, work)
        block.age, block.pursuing = 1, 0
    elif block.weighing:
        _weigh_prior(plan, block, beliefs, warm, step, work)
    return again


@bare_routine
def _weigh_prior(plan: Record, block: Record, beliefs: Array, warm: bool, step: Array, work: Array) -> None:
    """The members know nothing of the prior. The follower joins the two afresh, until the noise is known."""
    follower, ends = plan.members + FOLLOWER, warm and not plan.follows
    for k in range(plan.members):
        if (ends or k == block.typical) and not beliefs[k, FLATS, 0]:
            copy(beliefs, plan.members + CANDIDATE, follower)
            fuse(beliefs[follower], beliefs[k], step, plan.shift_row, work)
        if ends:
            copy(beliefs, follower, k)
    if warm:
        block.following, block.weighing = plan.follows, 0


@bare_routine
def _absorb_all(
    plan: Record, block: Record, channels: Records, belief: Array, wary: int, step: Array, work: Array
) -> None:
    """Kalman's update by each channel not judged faulty. A `wary` belief errs on the side of too much noise."""
    for i in range(len(channels)):
        channel, c = channels[i], plan.c_row + i
        if channel.present and channel.anomaly <= 0.5:
            noise = 0.0
            for k in range(plan.members):
                noise += block.weights[k] * variance_of(channel, k)
            if wary and not channel.own and channel.seen < learning.WARM:
                noise = noise * (1 + 16 / channel.seen**2) if channel.seen >= TRUSTED else 0.0
                if not noise:  # at worst this halves the prior's variance
                    noise = max(project(belief, step, c)[1], channel.innovation**2)
            absorb(belief, step, c, channel.y, clamped(noise), math.inf, work)


@bare_routine
def _overflowed(plan: Record, block: Record, beliefs: Array) -> bool:
    """The candidate may overflow freely: it then misses the next sample and starts again."""
    zero = 0.0
    for k in range(plan.members + (1 if block.following else 0)):
        slot = k if k < plan.members else plan.members + FOLLOWER
        for i in range(plan.n):
            zero += 0 * beliefs[slot, MEAN, i] + 0 * beliefs[slot, D, i]
    return zero != 0


@bare_routine
def _start_again(plan: Record, block: Record, channels: Records, beliefs: Array, step: Array, work: Array) -> None:
    """After an overflow: keeps this sample alone, or nothing if that overflows too."""
    for i in range(len(channels)):
        channels[i].anomaly = 0.0
    for k in range(len(beliefs)):
        forget(beliefs[k])
        _absorb_all(plan, block, channels, beliefs[k], 0, step, work)
    if _overflowed(plan, block, beliefs):
        for k in range(len(beliefs)):
            forget(beliefs[k])
    block.age, block.pursuing = 1, 0
