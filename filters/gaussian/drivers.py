"""The recursions for given noise: Kalman's filter and the fault-tolerant bank, side by side.

The arrays from `F` to `beliefs` have an entry for each block. So has `models`, unless the rows bring their own
matrices: then it has one for each row. Those from `work` to `made_for` are scratch.
"""

import math

from filters.gaussian import bank, kalman, lags, reacquire, report, step, ud
from filters.gaussian.records import BankBlock, Channel, Plan
from filters.numerics import resolution
from filters.numerics.jit import bare_kernel, bare_routine
from filters.numerics.records import Records
from filters.rows import Array

BELIEF, CANDIDATE = range(2)  # the beliefs of a block; Kalman's filter has only the first


@bare_kernel
def run_kalman(
    plans: Records[Plan],
    models: Array,
    shares: Array,
    correlation: Array,
    work: Array,
    spare: Array,
    H: Array,
    F: Array,
    made_for: Array,
    blocks: Records[BankBlock],
    channels: Records[Records[Channel]],
    beliefs: Array,
    rows: Array,
    out: Array,
) -> None:
    plan, count = plans[0], len(blocks)
    for k in range(len(rows)):
        row, reply = rows[k], out[k]
        measured, reset, warming, healthy = False, False, False, 1.0
        for b in range(count):
            block, mine, belief = blocks[b], channels[b], beliefs[b, BELIEF]
            model = models[k if len(row) > plan.a_column else b]
            if block.started and step.transition(plan, model, shares, row, F[b], made_for[b], work):
                kalman.predict(plan, belief, F[b], 1.0, work)
            block.started, block.log_likelihood = 1, 0.0
            present = step.measurement(plan, model, row, b, count, mine, H)
            if present:
                _prepare(plan, mine, belief, correlation, H, work)
                update_at_face_value(plan, block, mine, belief, spare[0], H, work)
                block.total_log_likelihood += block.log_likelihood
            if ud.overflowed(belief):
                kalman.start_again(mine, belief, H, work)
                reset = True
            warming |= report.states(plan, mine, belief, b, count, reply) and present
            measured |= present
            healthy *= report.healthy(plan, mine)
        report.verdict(reply, measured, reset, warming, False, healthy)


@bare_kernel
def run_bank(
    plans: Records[Plan],
    models: Array,
    shares: Array,
    correlation: Array,
    work: Array,
    spare: Array,
    H: Array,
    F: Array,
    made_for: Array,
    blocks: Records[BankBlock],
    channels: Records[Records[Channel]],
    beliefs: Array,
    stand_ins: Array,
    rows: Array,
    out: Array,
) -> None:
    plan, count = plans[0], len(blocks)
    for k in range(len(rows)):
        row, reply = rows[k], out[k]
        measured, reset, warming, stuck, healthy = False, False, False, False, 1.0
        for b in range(count):
            block, mine, belief, candidate = blocks[b], channels[b], beliefs[b, BELIEF], beliefs[b, CANDIDATE]
            model = models[k if len(row) > plan.a_column else b]
            if block.started and step.transition(plan, model, shares, row, F[b], made_for[b], work):
                for each in range(1 + block.pursuing):
                    kalman.predict(plan, beliefs[b, each], F[b], 1.0, work)
            block.started, block.log_likelihood = 1, 0.0
            present = step.measurement(plan, model, row, b, count, mine, H)
            if present:
                stuck |= set_stuck_aside(plan, mine)
                if plan.period:
                    step.turn_towards(plan, mine, candidate)
                _prepare(plan, mine, belief, correlation, H, work)
                update_by_the_bank(plan, block, mine, belief, spare, stand_ins, H, work)
                block.total_log_likelihood += block.log_likelihood
                if reacquire.pursue(plan, block, mine, candidate, H, work):
                    reacquire.take_over(plan, block, mine, belief, candidate)
                    reset = True
                note_verdicts(plan, mine, reset)
            if plan.lags:
                lags.shift(plan, block, mine[0], mine[0].variance, belief, stand_ins, H[0])
            if ud.overflowed(belief):  # the candidate may overflow freely: it then misses the next sample
                kalman.start_again(mine, belief, H, work)
                block.age, block.pursuing, reset = 1, 0, True
            warming |= report.states(plan, mine, belief, b, count, reply) and present
            measured |= present
            healthy *= report.healthy(plan, mine)
        report.verdict(reply, measured, reset, warming, stuck, healthy)


@bare_routine
def _prepare(plan: Plan, channels: Records[Channel], belief: Array, correlation: Array, H: Array, work: Array) -> None:
    if plan.period:
        step.turn_towards(plan, channels, belief)
    step.note_innovations(plan, channels, belief, H, work)
    if plan.correlated:
        step.decorrelate(plan, channels, correlation, H, work)


@bare_routine
def update_at_face_value(
    plan: Plan, block: BankBlock, channels: Records[Channel], belief: Array, trial: Array, H: Array, work: Array
) -> None:
    """Kalman's update by each channel. The bank only says what it thinks of them."""
    if plan.joint:
        block.log_likelihood += bank.judge_together(plan, block, channels, belief, trial, H, work)[0]
    for i in range(plan.m):
        channel = channels[i]
        if channel.present:
            excess = ud.with_excess(belief, H[i], 0.0)
            innovation, spread = kalman.update(belief, H[i], channel.y, channel.variance, work)
            if spread < math.inf and not plan.joint:
                block.log_likelihood += bank.judge(plan, block, channel, innovation, spread + excess, work)[0]


@bare_routine
def update_by_the_bank(
    plan: Plan,
    block: BankBlock,
    channels: Records[Channel],
    belief: Array,
    spare: Array,
    stand_ins: Array,
    H: Array,
    work: Array,
) -> None:
    if plan.lags:
        lags.stand_in(channels[0], belief, stand_ins, H[0])
    if plan.joint:
        bank.update_together(plan, block, channels, belief, spare, H, work)
        return
    for i in range(plan.m):
        if channels[i].present:
            bank.update(plan, block, channels[i], belief, H[i], work)


@bare_routine
def set_stuck_aside(plan: Plan, channels: Records[Channel]) -> bool:
    """A stuck channel counts as absent while the sample is taken. True if there is one."""
    found = False
    for i in range(plan.m if plan.finds_stuck else 0):
        channel = channels[i]
        channel.kind = resolution.FRESH
        if channel.present:
            resolution.note(channel, channel.y)
            resolution.classify(channel, channel.variance, 0)
            channel.present = channel.kind != resolution.STUCK
            found |= not channel.present
    return found


@bare_routine
def note_verdicts(plan: Plan, channels: Records[Channel], reset: bool) -> None:
    for i in range(plan.m if plan.finds_stuck else 0):
        channel = channels[i]
        if channel.present:
            resolution.note_verdict(channel, reset or channel.anomaly > 0.5, channel.anomaly <= 0.5)
        elif channel.kind == resolution.STUCK:
            channel.present, channel.anomaly = 1, 1.0
