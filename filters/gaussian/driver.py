"""The recursions for given noise: Kalman's filter and the fault-tolerant bank, side by side.

The arrays from `F` to `beliefs` have an entry for each block. So has `models`, unless the rows bring their own
matrices: then it has one for each row. Those from `work` to `made_for` are scratch.
"""

from filters.gaussian import bank, kalman, lags, reacquire, report, step, stuck, ud
from filters.gaussian.layout import BELIEF, CANDIDATE, BankBlock, Channel, Plan
from filters.numerics.jit import bare_kernel, bare_routine
from filters.numerics.records import Records
from filters.rows import Array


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
            model = models[k if step.brings_matrices(plan, row) else b]
            if block.started and step.transition(plan, model, shares, row, F[b], made_for[b], work):
                kalman.predict(plan, belief, F[b], 1.0, work)
            block.started, block.log_likelihood = 1, 0.0
            present = step.measurement(plan, model, row, b, count, mine, H)
            if present:
                _prepare(plan, mine, belief, correlation, H, work)
                bank.update_at_face_value(plan, block, mine, belief, spare[0], H, work)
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
        measured, reset, warming, frozen, healthy = False, False, False, False, 1.0
        for b in range(count):
            block, mine, belief, candidate = blocks[b], channels[b], beliefs[b, BELIEF], beliefs[b, CANDIDATE]
            model = models[k if step.brings_matrices(plan, row) else b]
            if block.started and step.transition(plan, model, shares, row, F[b], made_for[b], work):
                for each in range(1 + block.pursuing):
                    kalman.predict(plan, beliefs[b, each], F[b], 1.0, work)
            block.started, block.log_likelihood = 1, 0.0
            present = step.measurement(plan, model, row, b, count, mine, H)
            if present:
                frozen |= stuck.set_aside(plan, mine)
                if plan.period:
                    step.turn_towards(plan, mine, candidate)
                _prepare(plan, mine, belief, correlation, H, work)
                if plan.lags:
                    lags.stand_in(mine[0], belief, stand_ins, H[0])
                bank.update(plan, block, mine, belief, spare, H, work)
                block.total_log_likelihood += block.log_likelihood
                if reacquire.pursue(plan, block, mine, candidate, H, work):
                    reacquire.take_over(plan, block, mine, belief, candidate)
                    reset = True
                stuck.note_verdicts(plan, mine, reset)
            if plan.lags:
                lags.shift(plan, block, mine[0], mine[0].variance, belief, stand_ins, H[0])
            if ud.overflowed(belief):  # the candidate may overflow freely: it then misses the next sample
                kalman.start_again(mine, belief, H, work)
                block.age, block.pursuing, reset = 1, 0, True
            warming |= report.states(plan, mine, belief, b, count, reply) and present
            measured |= present
            healthy *= report.healthy(plan, mine)
        report.verdict(reply, measured, reset, warming, frozen, healthy)


@bare_routine
def _prepare(plan: Plan, channels: Records[Channel], belief: Array, correlation: Array, H: Array, work: Array) -> None:
    if plan.period:
        step.turn_towards(plan, channels, belief)
    step.note_innovations(plan, channels, belief, H, work)
    if plan.correlated:
        step.decorrelate(plan, channels, correlation, H, work)
