"""Fills the tables of `step` with the tangents of the equations.

x' = f(x, w) ≈ A x + G (w − w̄) + offset,  offset = f(x̂, w̄) − A x̂
y = h(x) + v  becomes  y − h(x̂) + c·x̂ = c·x + v
"""

import math

from filters.gaussian import ud
from filters.gaussian.extended.layout import Equations, ExtendedChannel, ExtendedPlan
from filters.gaussian.ud import MEAN
from filters.numerics import tape
from filters.numerics.angles import whole_turns
from filters.numerics.jit import bare_routine
from filters.numerics.records import Records
from filters.numerics.tape import Tape
from filters.rows import DT, Array

_DOUBLINGS = 12  # of the distance at which a function's domain is looked for, from one standard deviation


@bare_routine
def transition(plan: ExtendedPlan, equations: Equations, shares: Array, row: Array, belief: Array, F: Array) -> bool:
    """False if some equation has no value at the estimate. If it has none nearby either, its state stays as it is."""
    n, q, variables, gradient = plan.n, plan.q, equations.variables, equations.gradient
    for i in range(n):
        variables[i] = belief[MEAN, i]
    for j in range(q):
        variables[n + j] = equations.disturbance[0, j]
    for j in range(plan.p):
        variables[n + q + j] = row[plan.u_column + j]
    variables[n + q + plan.p] = row[DT]
    defined, done = True, 0
    for i in range(n):
        offset, done = _tangent(equations.transition, i, done, equations, belief, n + q)
        for j in range(n):
            F[j, i] = gradient[j] if offset == offset else 1.0 * (i == j)
        for j in range(plan.noises):
            driven = ud.dot(gradient[n:], equations.disturbance[1 + j], q) * math.sqrt(shares[j])
            F[plan.noise_row + j, i] = driven if offset == offset else 0.0
        F[plan.offset_row, i] = offset if offset == offset else 0.0
        if not done:  # the tangent is not the estimate's own
            result = equations.transition.spans[i, 1]
            tape.evaluate(equations.transition.nodes, 0, result, variables, equations.values)
            defined &= abs(equations.values[result, tape.VALUE]) < math.inf
    return defined


@bare_routine
def measurement(
    plan: ExtendedPlan,
    equations: Equations,
    row: Array,
    at: Array,
    channels: Records[ExtendedChannel],
    C: Array,
    H: Array,
) -> bool:
    """Of one sensor, at the mean of the belief `at`. False if a channel has no value near it, and is left out."""
    n, variables, defined, done = plan.n, equations.variables, True, 0
    for i in range(n):
        variables[i] = at[MEAN, i]
    for j in range(plan.sensor_column - plan.given_column):
        variables[n + j] = row[plan.given_column + j]
    ud.copy(C, H)
    for i in range(plan.m):
        channel = channels[i]
        channel.y, channel.variance = channel.reading, channel.reading_variance
        if channel.present and not channel.linear:
            offset, done = _tangent(equations.measurement, plan.first + i, done, equations, at, n)
            channel.y, channel.present = channel.y - offset, offset == offset
            for j in range(n):
                H[i, j] = equations.gradient[j] if channel.present else 0.0
            defined &= offset == offset
        if channel.present and channel.period:
            channel.y -= whole_turns(channel.y - ud.dot(at[MEAN], H[i], n), channel.period)
    return defined


@bare_routine
def _tangent(text: Tape, index: int, done: int, equations: Equations, belief: Array, count: int) -> tuple[float, int]:
    """The offset of one expression's tangent, whose slopes along `count` variables go into `equations.gradient`.

    Where the estimate is outside of a function's domain, it is the tangent at a point nearby that is inside; NaN if
    there is none. The nodes before `done` have their values already, and the new such number is given too.
    """
    n, variables, result = belief.shape[1], equations.variables, text.spans[index, 1]
    offset = _tangent_here(text, index, done, equations, n, count)
    if offset == offset:
        return offset, max(done, result + 1)
    for doubling in range(_DOUBLINGS):
        for way in range(2 * n + 2):  # up and down each state, and then all of them at once
            for i in range(n):
                variance = ud.variance_at(belief, i)
                reach = 2.0**doubling * (math.sqrt(variance) if variance > 0 else 1e-3 * abs(belief[MEAN, i]) + 1e-9)
                variables[i] = belief[MEAN, i] + (reach * (1 - 2 * (way % 2)) if way // 2 in (i, n) else 0.0)
            offset = _tangent_here(text, index, 0, equations, n, count)
            for i in range(n):
                variables[i] = belief[MEAN, i]
            if offset == offset:
                return offset, 0
    # An input can leave a value without a slope, as u = 0 does in sqrt(u·x).
    _tangent_here(text, index, 0, equations, n, count)
    for j in range(count):
        if not abs(equations.gradient[j]) < math.inf:
            equations.gradient[j] = 0.0
    offset = equations.values[result, tape.VALUE] - ud.dot(equations.gradient, variables, n)
    return offset + 0 * offset, 0


@bare_routine
def _tangent_here(text: Tape, index: int, done: int, equations: Equations, n: int, count: int) -> float:
    """NaN unless the value and the slopes are finite."""
    first, result, gradient = text.spans[index, 0], text.spans[index, 1], equations.gradient[:count]
    tape.evaluate(text.nodes, max(first, done), result, equations.variables, equations.values)
    tape.differentiate(text.nodes, first, result, equations.values, gradient)
    offset: float = equations.values[result, tape.VALUE] - ud.dot(gradient, equations.variables, n)
    for j in range(n, count):
        offset += 0 * gradient[j]
    return offset + 0 * offset
