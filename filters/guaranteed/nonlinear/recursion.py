"""The step of the whole set."""

import math

from filters.guaranteed.nonlinear.model import Model
from filters.guaranteed.nonlinear.pieces import halve, hull, join_copies, unwind
from filters.guaranteed.nonlinear.polytopes import copy, cover, span, store
from filters.guaranteed.nonlinear.steps import Sample, Scratch, correct, evaluate, is_measured, look_back, predict
from filters.guaranteed.nonlinear.support import BOX, tabulate, used
from filters.numerics.affine import HIGH, LOW, middle
from filters.numerics.jit import bare_kernel, bare_routine
from filters.numerics.rounding import INF
from filters.rows import Array

MOVES, RENEWS, FAULTY, MARKS = range(4)  # of a sample. RENEWS: it is the first of a window of the allowance


@bare_kernel
def advance(
    pieces: Array, model: Model, samples: Sample, marks: Array, hulls: Array, scratch: Scratch, spares: Array,
    earlier: Array, leeway: Array,
) -> int:  # fmt: skip
    """Takes samples, and fills in their hulls and FAULTY. Gives how many come before a conflict.

    `leeway` gets that of the last sample.
    """
    for k in range(len(marks)):
        sample, last = Sample(samples.box[k], samples.strips[k], samples.generators[k]), k == len(marks) - 1
        if not _step(pieces, model, sample, marks[k], hulls[k], scratch, spares, earlier, leeway, last):
            return k
    return len(marks)


@bare_routine
def _step(
    pieces: Array, model: Model, sample: Sample, marks: Array, box: Array, scratch: Scratch, spares: Array,
    earlier: Array, leeway: Array, last: bool,
) -> bool:  # fmt: skip
    """False for a conflict. A set is `blind` while a state has no bounds."""
    n, levels = len(scratch.solver.edges), pieces.shape[1]
    moves, measured, blind, alive = marks[MOVES] > 0, False, False, False
    for channel in range(sample.strips.shape[1]):
        measured |= is_measured(sample, channel)
    for p in range(len(pieces)):
        for level in range(levels - 1 if marks[RENEWS] else 0):
            copy(pieces[p, -1], pieces[p, level])
        for i in range(n if used(pieces[p, -1]) else 0):
            blind |= moves and not middle(pieces[p, -1, 0, i], pieces[p, -1, 1, i])[1]
    for level in range(levels if blind else 0):
        hull(pieces, level, model.periods, earlier[level])
    for p in range(len(pieces)):
        for level in range(levels):
            if moves and used(pieces[p, level]):
                predict(pieces[p, level], spares[0], model, sample, scratch)
                store(spares[0], pieces[p, level], scratch.scores, scratch.solver)
        for i in range(n):
            if model.periods[i] and used(pieces[p, -1]):
                unwind(pieces[p], i, model, sample, scratch)
    if last:
        _foretell(pieces, model, sample, scratch, leeway)
    if moves or measured:
        halve(pieces, moves, model, sample, scratch, spares[0])
    marks[FAULTY] = measured
    for p in range(len(pieces)):
        if measured and used(pieces[p, -1]) and _take(pieces[p], model, sample, scratch, spares):
            marks[FAULTY] = 0.0
        for level in range(levels):
            if blind and used(pieces[p, level]):
                look_back(pieces[p, level], earlier[level], model, sample, scratch)
        alive |= used(pieces[p, -1]) > 0
        if not used(pieces[p, -1]):
            pieces[p].fill(0.0)
    if not alive:
        return False
    hull(pieces, levels - 1, model.periods, box)
    if moves or measured:
        join_copies(pieces, model.periods, scratch, spares[0])
    return True


@bare_routine
def _foretell(pieces: Array, model: Model, sample: Sample, scratch: Scratch, leeway: Array) -> None:
    for channel in range(leeway.shape[1]):
        low, high, form = INF, -INF, scratch.forms[model.spans[len(scratch.solver.edges) + channel, 1]]
        for p in range(len(pieces) if is_measured(sample, channel) else 0):
            if used(pieces[p, -1]) and evaluate(model, channel, pieces[p, -1], sample, scratch, False):
                low, high = min(low, form[LOW]), max(high, form[HIGH])
        blind = high - low == INF
        leeway[0, channel] = -INF if blind else low - sample.strips[1, channel] if low <= high else math.nan
        leeway[1, channel] = INF if blind else high - sample.strips[0, channel] if low <= high else math.nan


@bare_routine
def _take(piece: Array, model: Model, sample: Sample, scratch: Scratch, spares: Array) -> bool:
    """Gives a sample to a piece, and says whether it may be healthy there.

    With at most f faults, either it is healthy, or it is faulty and the earlier samples have at most f - 1.
    """
    solver, healthy, either, fits = scratch.solver, spares[0], spares[1], False
    for level in range(len(piece) - 1, -1, -1):
        own, faulty = piece[level], piece[max(level - 1, 0)]
        if not used(own):
            continue
        copy(own, healthy)
        correct(healthy, model, sample, scratch)
        fits |= used(healthy) > 0
        result = healthy
        if level and used(faulty):
            result = either
            copy(own if used(healthy) else faulty, either)
            if used(healthy):  # the earlier rows hold in both cases
                span(healthy, faulty, either)
                for j in range(len(solver.edges)):
                    either[0, j], either[1, j] = max(either[0, j], own[0, j]), min(either[1, j], own[1, j])
                tabulate(faulty, solver)
                cover(healthy, used(own) - BOX, either, solver)
        store(result, own, scratch.scores, solver)
    return fits
