"""The recursion of the extended filters. `gaussian.driver` has the linear ones."""

import math

from filters.gaussian import bank, kalman, report, step, stuck, ud
from filters.gaussian.extended import iterate, linearise, noise, reacquire, surprise
from filters.gaussian.extended.layout import (
    Equations,
    ExtendedBlock,
    ExtendedChannel,
    ExtendedPlan,
    Innovations,
    Source,
    Surprises,
)
from filters.gaussian.layout import BELIEF, CANDIDATE
from filters.gaussian.reacquire import has_earned, take_over
from filters.numerics import resolution
from filters.numerics.angles import wrapped
from filters.numerics.jit import bare_kernel, bare_routine
from filters.numerics.records import Records
from filters.rows import DT, ESTIMATE, HEURISTIC, WORTH, Array


@bare_kernel
def run_extended(
    plans: Records[ExtendedPlan],
    models: Array,
    equations: Equations,
    shares: Array,
    correlations: Array,
    predicted: Array,
    all_C: Array,
    work: Array,
    spare: Array,
    all_H: Array,
    F: Array,
    made_for: Array,
    blocks: Records[ExtendedBlock],
    all_channels: Records[Records[ExtendedChannel]],
    beliefs: Array,
    sources: Records[Source],
    sensitivities: Array,
    innovations: Records[Innovations],
    surprises: Records[Surprises],
    rows: Array,
    out: Array,
) -> None:
    """There is a block for each sensor, and the first also speaks for the whole.

    `all_C` gets the model's own measurement vectors, and `all_H` the tangents. `predicted` has room for a belief.
    """
    plan, whole, channels = plans[0], blocks[0], all_channels[0]
    belief, candidate = beliefs[0, BELIEF], beliefs[0, CANDIDATE]
    for k in range(len(rows)):
        row, reply = rows[k], out[k]
        model = models[k if step.brings_matrices(plan, row) else 0]
        reset, warming, frozen, healthy = False, False, False, 1.0
        if whole.started and (row[DT] > 0 or not plan.equations):
            live = beliefs[0, : 1 + whole.pursuing]
            defined = _predict(plan, equations, model, shares, row, live, sources, sensitivities, F, made_for, work)
            whole.adrift |= not defined
        whole.started = 1
        for b in range(len(blocks)):
            blocks[b].log_likelihood = 0.0
        measured = step.measurement(plan, model, row, 0, 1, channels, all_C)
        if measured:
            sensor = int(row[plan.sensor_column])
            own, block = plans[1 + sensor], blocks[sensor]
            first, last = own.first, own.first + own.m
            mine, C, H = channels[first:last], all_C[first:last], all_H[first:last]
            _keep_readings(own, mine, sources)
            frozen = stuck.set_aside(own, mine)
            usable = linearise.measurement(own, equations, row, belief, mine, C, H)
            step.note_innovations(own, mine, belief, H, work)
            if len(sources) and noise.warm_up(own, mine, sources, sensitivities, belief, spare[0], H, work):
                warming = True
            if plan.robust:
                iterate.settle(own, equations, row, belief, mine, C, H, spare, work)
            if own.correlated:
                step.decorrelate(own, mine, correlations[sensor], H, work)
            if len(sources):
                ud.copy(belief, predicted)
            if plan.robust:
                bank.update(own, block, mine, belief, spare, H, work)
            else:
                bank.update_at_face_value(own, block, mine, belief, spare[0], H, work)
            block.total_log_likelihood += block.log_likelihood
            if len(sources):
                noise.learn(own, mine, sources, sensitivities, innovations, predicted, H, work)
            if plan.robust and plan.recover_after:
                reacquire.note_disputes(whole, channels, belief, candidate)
                if whole.pursuing and reacquire.pursue(own, whole, equations, row, candidate, mine, C, H, spare, work):
                    reset = has_earned(whole, surprise.needed(surprises[0]) if len(surprises) else plan.recover_after)
                if len(surprises):
                    surprise.note(plan, surprises[0], whole, report.healthy(own, mine) > 0.5, reset)
                if reset:
                    take_over(own, whole, mine, belief, candidate)
            stuck.note_verdicts(own, mine, reset)
            healthy = report.healthy(own, mine) * usable
        if ud.overflowed(belief):
            ud.copy(equations.start, belief)
            reset = True
        if reset:
            whole.pursuing = 0
            for i in range(plan.m):
                channels[i].dispute = 0
            for s in range(len(sources)):
                noise.forget(sources[s], sensitivities[s])
        warming |= report.states(plan, channels, belief, 0, 1, reply)
        warming |= _amend(plan, equations.periods, sources, sensitivities, innovations, reply)
        report.verdict(reply, measured, reset, warming, frozen, healthy)
        whole.adrift &= not (reset or (measured and healthy > 0.5))
        for i in range(plan.n * whole.adrift):
            report.state(reply, i, reply[ESTIMATE + i], math.inf, math.inf, math.inf)
            reply[WORTH] = HEURISTIC


@bare_routine
def _predict(
    plan: ExtendedPlan,
    equations: Equations,
    model: Array,
    shares: Array,
    row: Array,
    beliefs: Array,
    sources: Records[Source],
    sensitivities: Array,
    F: Array,
    made_for: Array,
    work: Array,
) -> bool:
    """Moves each belief along its own tangent. False if the equations were not defined for the first.

    `shares[0]` and `F[0]` are the step's, and those after them belong to each learned disturbance alone, at size 1.
    """
    for s in range(len(sources)):
        if sources[s].disturbance >= 0:
            shares[0, sources[s].disturbance] = sources[s].variance
    if not plan.equations and not step.transition(plan, model, shares[0], row, F[0], made_for[0], work):
        return True
    defined = True
    for each in range(len(beliefs) - 1, -1, -1):
        if plan.equations:
            defined = linearise.transition(plan, equations, shares[0], row, beliefs[each], F[0])
        for s in range(len(sources) if each == BELIEF else 0):
            j = 1 + sources[s].disturbance
            if j and plan.equations:
                linearise.transition(plan, equations, shares[j], row, beliefs[each], F[j])
            elif j:
                step.transition(plan, model, shares[j], row, F[j], made_for[j], work)
            noise.predict(plan, sensitivities[s], F[j], j > 0, work)
        kalman.predict(plan, beliefs[each], F[0], 1.0, work)
    return defined


@bare_routine
def _keep_readings(plan: ExtendedPlan, channels: Records[ExtendedChannel], sources: Records[Source]) -> None:
    for i in range(plan.m):
        channel = channels[i]
        channel.learning = channel.present and channel.variance != channel.variance
        own = noise.source_of(plan.first + i, channel, sources)
        if own >= 0:
            channel.variance = sources[own].variance
            if not channel.variance and channel.seen == noise.WARM:  # its first samples brought their own std
                channel.seen = 0
        channel.reading, channel.reading_variance = channel.y, channel.variance
        if channel.present and not plan.finds_stuck:  # else the search for a stuck one notes it
            resolution.note(channel, channel.y)


@bare_routine
def _amend(
    plan: ExtendedPlan,
    periods: Array,
    sources: Records[Source],
    sensitivities: Array,
    innovations: Records[Innovations],
    reply: Array,
) -> bool:
    """Wraps the angles of a row out, and widens it for slow errors. True if a disturbance has no size yet.

    A channel's noise makes up R ∂P/∂R of P, and errors that follow one another multiply that by their persistence.
    """
    unknown = False
    for i in range(plan.n):
        estimate, std, reach = report.read_state(reply, i)
        added = 0.0
        for s in range(len(sources)):
            if sources[s].channel >= 0:
                added += innovations[s].excess * sources[s].variance * sensitivities[s, i, i]
            elif not sources[s].variance and sensitivities[s, i, i] > 0:
                added, unknown = math.inf, True
        if added > 0 and std < math.inf:
            wider = report.std_of(std * std + added)
            std, reach = wider, reach + plan.quantile * (wider - std)
        if added > 0 or periods[i]:
            report.state(reply, i, wrapped(estimate, periods[i]) if periods[i] else estimate, std, reach, reach)
    return unknown
