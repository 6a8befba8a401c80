"""The set as a union of pieces, which are halved where lines fit badly and joined where they nearly coincide.

`pieces[p, f]` is a polytope that holds the states of piece p which the samples allow if at most f of them were faulty.
Without `outliers` there is only f = 0. The last, outermost one is the piece itself.

A state with a period lies in a piece if it does after some whole turns, the same for every f.
"""

import numpy as np

from filters.guaranteed.nonlinear.model import Model
from filters.guaranteed.nonlinear.polytopes import copy, join, release, span, store, tighten, turn, turned
from filters.guaranteed.nonlinear.steps import Sample, Scratch, disturbance, evaluate, is_measured, strip
from filters.guaranteed.nonlinear.support import used
from filters.numerics.affine import CENTRE, ERROR, HIGH, LOW, SLOPES, SPREAD, middle
from filters.numerics.jit import bare_routine
from filters.numerics.rounding import FLOOR, INF, PAD, down, up
from filters.rows import Array

_SHARE = 0.02  # of its own spread counts as a value's noise, so that a model without any has a measure too
_WORTH_HALVING = 0.1  # the misfit from which a piece is halved
_NEAR = 1.3  # two pieces are joined if the box around both has at most this times the volume of the larger


@bare_routine
def hull(pieces: Array, level: int, periods: Array, box: Array) -> None:
    """The box around one level of all pieces. With a period, that is the shortest arc, and a turn at most."""
    for i in range(pieces.shape[3] - 1):
        box[0, i], box[1, i] = INF, -INF
        for start in range(len(pieces) if periods[i] else 1):
            low, high = INF, -INF
            for p in range(len(pieces)):
                own = pieces[p, level]
                if used(own):
                    turns = np.ceil((pieces[start, level, 0, i] - own[0, i]) / periods[i]) if periods[i] else 0.0
                    least, most = turned(own[0, i], own[1, i], turns if abs(turns) < INF else 0.0, periods[i])
                    low, high = min(low, least), max(high, most)
            if not start or high - low < box[1, i] - box[0, i]:
                box[0, i], box[1, i] = low, high
        if periods[i] and box[1, i] - box[0, i] > periods[i]:
            box[0, i], box[1, i] = _whole_turn(0.5 * periods[i], periods[i])


@bare_routine
def _whole_turn(centre: float, period: float) -> tuple[float, float]:
    return down(centre - 0.5 * period * PAD), up(centre + 0.5 * period * PAD)


@bare_routine
def unwind(piece: Array, i: int, model: Model, sample: Sample, scratch: Scratch) -> None:
    """Keeps periodic state i near zero, and within a turn.

    Where it spans a turn, any turn will do. That is put around the level within, or else where the sample reads it.
    """
    period, known = model.periods[i], len(piece) - 1
    while known >= 0 and used(piece[known]) and piece[known, 1, i] - piece[known, 0, i] >= period:
        known -= 1
    if known >= 0 and used(piece[known]):
        centre = middle(piece[known, 0, i], piece[known, 1, i])[0]
    else:
        centre = _aim(piece[known + 1], i, model, sample, scratch)
    for level in range(len(piece)):
        if level > known:
            low, high = _whole_turn(centre, period)
            release(piece[level], i, low, high)
        if abs(centre) > 2 * period and used(piece[level]):
            turn(piece[level], i, -np.rint(centre / period), period)


@bare_routine
def _aim(box: Array, i: int, model: Model, sample: Sample, scratch: Scratch) -> float:
    """A value of state i that suits a channel which turns with it. It overwrites that state's interval."""
    n, period = len(scratch.solver.edges), model.periods[i]
    box[0, i], box[1, i] = -_SHARE * period, _SHARE * period
    for channel in range(sample.strips.shape[1]):
        own, form = model.periods[n + channel], scratch.forms[model.spans[n + channel, 1]]
        if own and is_measured(sample, channel) and evaluate(model, channel, box, sample, scratch, True):
            gain = form[SLOPES + i] / _SHARE  # over a turn
            turns = (middle(sample.strips[0, channel], sample.strips[1, channel])[0] - form[CENTRE]) / own
            if abs(gain) > 0.5 * own and abs(turns) < INF:
                return float((turns - np.rint(turns)) * own / gain * period)
    return 0.0


@bare_routine
def _misfit(box: Array, moves: bool, model: Model, sample: Sample, scratch: Scratch) -> float:
    """The errors of the lines over a box, each as a share of the noise that it adds to."""
    n, total = len(scratch.solver.edges), 0.0
    for channel in range(-1 if moves else 0, sample.strips.shape[1]):
        if (channel < 0 or is_measured(sample, channel)) and evaluate(model, channel, box, sample, scratch, True):
            for i in range(0 if channel < 0 else n + channel, n + max(channel + 1, 0)):
                form = scratch.forms[model.spans[i, 1]]
                error = form[ERROR]
                if channel < 0:
                    noise = disturbance(sample, i)
                    for j in range(SLOPES + n, len(form)):
                        noise += abs(form[j])
                else:
                    noise = 0.5 * (sample.strips[1, channel] - sample.strips[0, channel])
                    low, high = strip(sample, channel, form, model.periods[i])
                    if model.periods[i] and high - low > model.periods[i]:  # several turns fit
                        error += 0.5 * (form[HIGH] - form[LOW])
                total += error / (noise + _SHARE * (form[SPREAD] + error) + FLOOR) if error < INF else 1 / _SHARE
    return total


@bare_routine
def halve(pieces: Array, moves: bool, model: Model, sample: Sample, scratch: Scratch, spare: Array) -> None:
    """Halves the pieces with the worst misfit while there is room, each across the state that lessens it most."""
    n, box, misfits = len(scratch.solver.edges), spare, scratch.scores
    for p in range(len(pieces)):
        misfits[p] = -1.0 if used(pieces[p, -1]) else 0.0
    for _ in range(2 * len(pieces)):
        free, worst = -1, 0
        for p in range(len(pieces)):
            free = free if used(pieces[p, -1]) else p
        for p in range(len(pieces) if free >= 0 else 0):
            if misfits[p] < 0:
                misfits[p] = _misfit(pieces[p, -1], moves, model, sample, scratch)
            worst = p if misfits[p] > misfits[worst] else worst
        if free < 0 or misfits[worst] < _WORTH_HALVING:
            return
        whole, across, least = pieces[worst, -1], -1, 1.98 * misfits[worst]
        for i in range(n):
            centre, radius = middle(whole[0, i], whole[1, i])
            total = 0.0 if radius else INF
            for side in range(2):
                span(whole, whole, box)
                box[side, i] = centre
                total += _misfit(box, moves, model, sample, scratch) if total < least else 0.0
            if total < least:
                across, least = i, total
        misfits[worst] = 0.0
        if across >= 0:
            centre = middle(whole[0, across], whole[1, across])[0]
            for level in range(pieces.shape[1]):
                lower, upper = pieces[worst, level], pieces[free, level]
                copy(lower, upper)
                lower[1, across], upper[0, across] = min(lower[1, across], centre), max(upper[0, across], centre)
                tighten(lower, scratch.solver)
                tighten(upper, scratch.solver)
            misfits[worst] = misfits[free] = -1.0


@bare_routine
def _turns_between(a: Array, b: Array, i: int, period: float) -> float:
    turns = np.rint((a[0, i] + a[1, i] - b[0, i] - b[1, i]) / (2 * period))
    return turns if abs(turns) < INF else 0.0


@bare_routine
def _growth(a: Array, b: Array, periods: Array) -> float:
    """The volume of the box around two boxes, over that of the larger."""
    over_a, over_b = 1.0, 1.0
    for i in range(a.shape[1] - 1):
        shift = _turns_between(a, b, i, periods[i]) * periods[i]
        width = max(a[1, i], b[1, i] + shift) - min(a[0, i], b[0, i] + shift) + FLOOR
        over_a *= width / (a[1, i] - a[0, i] + FLOOR) if a[1, i] - a[0, i] < INF else 1.0
        over_b *= width / (b[1, i] - b[0, i] + FLOOR) if b[1, i] - b[0, i] < INF else 1.0
    return min(over_a, over_b)


@bare_routine
def join_copies(pieces: Array, periods: Array, scratch: Scratch, spare: Array) -> None:
    for p in range(len(pieces)):
        for other in range(p + 1, len(pieces)):
            a, b = pieces[p], pieces[other]
            if used(a[-1]) and used(b[-1]) and _growth(a[-1], b[-1], periods) <= _NEAR:
                for i in range(len(scratch.solver.edges)):
                    turns = _turns_between(a[-1], b[-1], i, periods[i])
                    for level in range(len(b) if turns else 0):
                        turn(b[level], i, turns, periods[i])
                for level in range(len(a)):
                    join(a[level], b[level], spare, scratch.solver)
                    store(spare, a[level], scratch.scores, scratch.solver)
                    b[level].fill(0.0)
