"""The two halves of a step for one polytope: through the model, and under a sample."""

import math
from typing import NamedTuple

import numpy as np

from filters.guaranteed.nonlinear.model import Model
from filters.guaranteed.nonlinear.polytopes import append, cut, span, tighten, turned
from filters.guaranteed.nonlinear.support import BOX, GOAL, RADII, VOID, Solver, maximise, set_frame, tabulate, used
from filters.numerics import tape
from filters.numerics.affine import (
    CENTRE,
    CUT,
    ERROR,
    HIGH,
    LOW,
    SLOPES,
    SPREAD,
    combine,
    contract,
    enclose,
    middle,
    restrict,
)
from filters.numerics.images import LIBRARY_ERROR, Interval
from filters.numerics.jit import bare_routine
from filters.numerics.rounding import FLOOR, HUGE, INF, PAD, UNIT, down, up
from filters.rows import Array

PASSES = 4  # of a sample over a polytope, at most
_SHRUNK = 0.75  # of a width: from here on, lines over the smaller box are worth another pass
_RIDGE = 1e-13  # keeps the fit of the normals regular where the model is singular
_MARGIN = 1e-12  # radians, by which a cone is opened for the errors of its sines and cosines


class Sample(NamedTuple):
    box: Array  # of the model's variables. The states' part is scratch
    strips: Array  # the lows over the highs of what each channel reads; infinite for a missing one
    generators: Array  # of a model with matrices: the next state also gets Σ generator · [-1, 1]


class Scratch(NamedTuple):
    solver: Solver
    forms: Array  # one for each node, and a spare
    fit: Array  # n + 2 rows of 2 n
    scores: Array  # one for each row of a polytope, or for each piece


@bare_routine
def evaluate(model: Model, channel: int, box: Array, sample: Sample, scratch: Scratch, affine: bool) -> bool:
    """Encloses what a channel reads over a box of states, or with the channel -1 the next states."""
    n = len(scratch.solver.edges)
    for j in range(n):
        sample.box[0, j], sample.box[1, j] = box[0, j], box[1, j]
    first, last = _nodes(model, channel, n)
    return enclose(model.nodes, first, last, sample.box, scratch.forms, affine)


@bare_routine
def _nodes(model: Model, channel: int, n: int) -> tuple[int, int]:
    if channel < 0:
        return 0, model.spans[n, 0] - 1
    return model.spans[n + channel, 0], model.spans[n + channel, 1]


@bare_routine
def disturbance(sample: Sample, i: int) -> float:
    """How far the generators move state i."""
    total = 0.0
    for g in range(len(sample.generators)):
        total += abs(sample.generators[g, i])
    return total * PAD


@bare_routine
def predict(source: Array, target: Array, model: Model, sample: Sample, scratch: Scratch) -> None:
    """Encloses the image of a polytope, with the model as  x' = c + a ξ + Σ g · [-1, 1] ± e  over its box."""
    solver, n = scratch.solver, len(scratch.solver.edges)
    target[0, n] = BOX if evaluate(model, -1, source, sample, scratch, True) else 0
    tabulate(source, solver)
    for i in range(n if used(target) else 0):
        form, extra = scratch.forms[model.spans[i, 1]], disturbance(sample, i)
        noise = form[ERROR] + extra
        for j in range(SLOPES + n, len(form)):
            noise += abs(form[j])
        for side in range(2):
            sign = 1.0 if side else -1.0
            end = up(sign * form[LOW + side] + extra) if extra else sign * form[LOW + side]
            if form[SPREAD] and used(source) > BOX:
                for j in range(n):
                    solver.vectors[GOAL, j] = sign * form[SLOPES + j]
                reach = maximise(solver)
                end = min(end, up(up(sign * form[CENTRE] + reach) + noise * PAD)) if reach > -INF else -INF
            target[side, i] = sign * end
        if target[0, i] > target[1, i]:
            target[0, n] = 0.0
        bounded = middle(target[0, i], target[1, i])[1] > 0
        scratch.fit[n, i] = 1 / (form[SPREAD] + noise) if bounded and form[SPREAD] > 1 / HUGE else 0.0
    if used(target):
        _invert(model, scratch)
        for column in range(solver.basis[-1]):
            if solver.table[n, column] < VOID and (column >= 2 * n or solver.vectors[RADII, column % n]):
                _carry(column, target, model, sample, scratch)


@bare_routine
def _invert(model: Model, scratch: Scratch) -> None:
    """The right half of `fit` gets (b bᵀ + ridge)⁻¹ b, where b is a with its rows scaled by fit[n]."""
    fit, n = scratch.fit, len(scratch.solver.edges)
    for i in range(n):
        for j in range(n):
            fit[i, n + j] = fit[n, i] * scratch.forms[model.spans[i, 1], SLOPES + j]
    for i in range(n):
        for k in range(n):
            fit[i, k] = _RIDGE if i == k else 0.0
            for j in range(n):
                fit[i, k] += fit[i, n + j] * fit[k, n + j]
    for k in range(n):
        for i in range(n):
            factor = fit[i, k] / fit[k, k]
            for j in range(k + 1, 2 * n if i != k else 0):
                fit[i, j] -= factor * fit[k, j]
        for j in range(k + 1, 2 * n):
            fit[k, j] /= fit[k, k]


@bare_routine
def _carry(column: int, target: Array, model: Model, sample: Sample, scratch: Scratch) -> None:
    """Takes a row t · ξ ≤ d along. Its new normal is fitted so that h a ≈ t, and whatever h is,

    h · x' ≤ h · c + d + Σ |h a - t| + Σ |h · g| + |h| · e.
    """
    table, fit, forms, n = scratch.solver.table, scratch.fit, scratch.forms, len(scratch.solver.edges)
    normal, limit, size = fit[n + 1], table[n, column], 2 * VOID
    for i in range(n):
        form, h = forms[model.spans[i, 1]], 0.0
        for j in range(n):
            h += fit[i, n + j] * table[j, column]
        h = normal[i] = h * fit[n, i]
        if h:
            limit += h * form[CENTRE] + abs(h) * form[ERROR]
            size += abs(h) * (abs(form[CENTRE]) + 1 / fit[n, i])
    reach = 0.0
    for j in range(forms.shape[1] - SLOPES):
        rest = -table[j, column] if j < n else 0.0
        for i in range(n):
            rest += normal[i] * forms[model.spans[i, 1], SLOPES + j]
        reach += abs(rest)
    for g in range(len(sample.generators)):
        rest = 0.0
        for i in range(n):
            rest += normal[i] * sample.generators[g, i] if normal[i] else 0.0
        reach += abs(rest)
    append(target, normal, up(limit + (reach + (2 * n + 4) * UNIT * size) * PAD + FLOOR))


@bare_routine
def is_measured(sample: Sample, channel: int) -> bool:
    return bool(sample.strips[0, channel] > -INF or sample.strips[1, channel] < INF)


@bare_routine
def strip(sample: Sample, channel: int, form: Array, period: float) -> Interval:
    """A channel's strip, with a period in all of its turns that meet the form's range."""
    return meeting(sample.strips[0, channel], sample.strips[1, channel], (form[LOW], form[HIGH]), period)


@bare_routine
def meeting(low: float, high: float, other: Interval, period: float) -> Interval:
    """Spans all the turns of an interval that meet another."""
    if not period:
        return low, high
    doubt = LIBRARY_ERROR * (abs(other[0]) + abs(other[1]) + abs(low) + abs(high)) / period + FLOOR
    if not doubt < 1:
        return -INF, INF
    least, most = np.ceil((other[0] - high) / period - doubt), np.floor((other[1] - low) / period + doubt)
    if least > most:
        return INF, -INF
    return turned(low, high, least, period)[0], turned(low, high, most, period)[1]


@bare_routine
def correct(polytope: Array, model: Model, sample: Sample, scratch: Scratch) -> None:
    """Cuts a polytope by a sample. Its rows stay as they are, and new ones follow them."""
    n, m = len(scratch.solver.edges), sample.strips.shape[1]
    widths = scratch.fit[n]
    for _ in range(PASSES):
        rows, shrunk, moved = used(polytope), False, False
        for j in range(n):
            widths[j] = polytope[1, j] - polytope[0, j]
        for turn in range(2 * m):  # intervals first, so that the lines are drawn over a small box
            if is_measured(sample, turn % m) and not _read(polytope, turn % m, model, sample, scratch, turn >= m):
                polytope[0, n] = 0.0
                return
        for j in range(n):
            moved |= polytope[1, j] - polytope[0, j] < widths[j]
        if moved or used(polytope) > rows:
            tighten(polytope, scratch.solver)
        for j in range(n):
            shrunk |= polytope[1, j] - polytope[0, j] < _SHRUNK * widths[j]
        if not (shrunk and used(polytope)):
            return


@bare_routine
def _read(polytope: Array, channel: int, model: Model, sample: Sample, scratch: Scratch, affine: bool) -> bool:
    """Contracts the box by one channel, and if `affine` adds its rows. False if nothing is left."""
    solver, forms, n = scratch.solver, scratch.forms, len(scratch.solver.edges)
    first, last = _nodes(model, channel, n)
    if not evaluate(model, channel, polytope, sample, scratch, affine):
        return False
    low, high = strip(sample, channel, forms[last], model.periods[n + channel])
    if not (restrict(forms, last, low, high) and contract(model.nodes, first, last, sample.box, forms, n)):
        return False
    if affine:
        set_frame(polytope, solver)
        cut(polytope, forms[last], 1.0, high, solver)
        cut(polytope, forms[last], -1.0, -low, solver)
        for k in range(first, last + 1):
            if model.nodes[k].op == tape.ATAN2 and forms[k, CUT] and forms[k, HIGH] - forms[k, LOW] < 3.14:
                # An angle within less than half a turn is a cone, whose two faces need no line.
                a, b = forms[model.nodes[k].a], forms[model.nodes[k].b]
                for side in range(2):
                    sign = 1.0 if side else -1.0
                    angle = forms[k, LOW + side] + sign * _MARGIN
                    combine(math.cos(angle), a, -math.sin(angle), b, forms[-1])
                    cut(polytope, forms[-1], sign, 0.0, solver)
    span(sample.box, sample.box, polytope)
    return True


@bare_routine
def lead_into(earlier: Array, later: Array, model: Model, sample: Sample, scratch: Scratch) -> bool:
    """Leaves in the sample's box the part of the `earlier` one that can step into the `later`. False if none can."""
    forms, n = scratch.forms, len(scratch.solver.edges)
    first, last = _nodes(model, -1, n)
    possible = evaluate(model, -1, earlier, sample, scratch, False)
    for i in range(n):
        k, extra = model.spans[i, 1], disturbance(sample, i)
        own = forms[k, LOW], forms[k, HIGH]
        low, high = meeting(down(later[0, i] - extra), up(later[1, i] + extra), own, model.periods[i])
        possible = possible and restrict(forms, k, low, high)
    return possible and contract(model.nodes, first, last, sample.box, forms, n)


@bare_routine
def look_back(polytope: Array, earlier: Array, model: Model, sample: Sample, scratch: Scratch) -> None:
    """Bounds states that no sample reads, such as a rate: the `earlier` box must have led into this one."""
    forms, n = scratch.forms, len(scratch.solver.edges)
    possible = lead_into(earlier, polytope, model, sample, scratch)
    possible = possible and evaluate(model, -1, sample.box, sample, scratch, False)
    for i in range(n):
        form, extra = forms[model.spans[i, 1]], disturbance(sample, i)
        if possible and not model.periods[i]:  # its turns are counted afresh at each step
            polytope[0, i] = max(polytope[0, i], down(form[LOW] - extra))
            polytope[1, i] = min(polytope[1, i], up(form[HIGH] + extra))
            possible = polytope[0, i] <= polytope[1, i]
    if not possible:
        polytope[0, n] = 0.0
