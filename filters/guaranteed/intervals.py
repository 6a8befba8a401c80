"""Boxes: the exact set for one state, and the first enclosure for more. A box is a row of lows over a row of highs."""

import numpy as np

from filters.guaranteed.record import (
    BLIND,
    CONFLICT,
    DRIVE,
    HEAD,
    HIGH,
    LOW,
    LOWER,
    MODEL,
    MOVES,
    REMAINDER,
    TAKEN,
    UPPER,
    sections,
)
from filters.numerics.jit import bare_kernel, bare_routine
from filters.numerics.rounding import FLOOR, HUGE, INF, PAD, UNIT, down, greatest, typed, up
from filters.rows import Array

OUTWARD = np.array([[-INF], [INF]])  # the box of no bounds, and the way that each row of a box is rounded


def shifted(boxes: Array, shifts: Array) -> Array:
    """The lows moved by the first row of `shifts` and the highs by the second, rounded outward."""
    return np.where(shifts != 0, np.nextafter(boxes + shifts, OUTWARD), boxes)


@bare_routine
def widened(low: float, high: float, margin: float) -> tuple[float, float]:
    return (down(low - margin), up(high + margin)) if margin else (low, high)


@bare_routine
def advance_box(step: Array, box: Array) -> None:
    """Put an enclosure of the image of `box` into the step's hull."""
    n, _, first, last = sections(step)
    for i in range(n):
        low, high = box[0, i], box[1, i]
        if step[HEAD, MOVES]:
            spread = step[MODEL + i, REMAINDER]
            for g in range(first, last):
                spread = up(spread + abs(step[g, i]))
            low, high = down(step[MODEL + i, DRIVE] - spread), up(step[MODEL + i, DRIVE] + spread)
            for j in range(n):
                a, error = step[MODEL + i, j], step[MODEL + n + i, j]
                if a != 0 or error != 0:
                    low = down(low - greatest(a, error, -box[1, j], -box[0, j]))
                    high = up(high + greatest(a, error, box[0, j], box[1, j]))
        step[LOWER, i], step[UPPER, i] = low, high


@bare_routine
def narrow_box(step: Array) -> int:
    """Cut the step's hull by each channel. BLIND here says only that a state without bounds was measured."""
    n, first, last, _ = sections(step)
    outcome = TAKEN
    for row in range(first, last):
        if step[row, LOW] == -INF and step[row, HIGH] == INF:
            continue
        empty_row = True
        for j in range(n):
            if step[row, j] == 0:
                continue
            empty_row = False
            if not is_bounded(step[LOWER, j], step[UPPER, j]):
                outcome = BLIND
            low, high = _solve_for(step, row, j)
            step[LOWER, j], step[UPPER, j] = max(step[LOWER, j], low), min(step[UPPER, j], high)
            if step[LOWER, j] > step[UPPER, j]:
                return CONFLICT
        if empty_row and (step[row, LOW] > 0 or step[row, HIGH] < 0):
            return CONFLICT
    return outcome


@bare_routine
def _solve_for(step: Array, row: int, j: int) -> tuple[float, float]:
    """What one channel says of state j, with the other states anywhere in the hull."""
    n = step.shape[1] - 2
    low, high = step[row, LOW], step[row, HIGH]
    for k in range(n):
        c = step[row, k]
        if k != j and c != 0:
            low = down(low - greatest(c, typed(c), step[LOWER, k], step[UPPER, k]))
            high = up(high + greatest(c, typed(c), -step[UPPER, k], -step[LOWER, k]))
    if step[row, j] < 0:
        low, high = -high, -low
    least, most = max(down(abs(step[row, j])), 0.0), up(abs(step[row, j]))
    return down(low / (most if low > 0 else least)), up(high / (least if high > 0 else most))


@bare_routine
def is_bounded(low: float, high: float) -> bool:
    return low > -HUGE and high < HUGE


@bare_routine
def recentre(step: Array, i: int, frame: Array, new_centre: float) -> tuple[float, float]:
    """Shift and remainder of state i, when it is counted from `new_centre` and the old states from their centres.

    `frame` holds the old centres over the old radii. The remainder also pays for the rounding of any later product of a
    vector with this row of A, the shift or the generators.
    """
    n, _, first, last = sections(step)
    shift, rounded, remainder, size = -new_centre, 0.0, step[MODEL + i, REMAINDER], 0.0
    for turn in range(i, i + n):  # the diagonal first: it cancels a large offset
        j = turn if turn < n else turn - n
        a = step[MODEL + i, j]
        term = a * frame[0, j]
        shift += term
        rounded += abs(shift) + (abs(term) if a != 1 else 0.0)
        remainder += step[MODEL + n + i, j] * (abs(frame[0, j]) + frame[1, j])
        size += abs(a) * frame[1, j]
    shift += step[MODEL + i, DRIVE]
    for g in range(first, last):
        size += abs(step[g, i])
    return shift, (remainder + UNIT * (rounded + (n + 8) * (size + abs(shift)))) * PAD + FLOOR


@bare_routine
def centred_strip(step: Array, row: int, frame: Array) -> tuple[float, float]:
    """A channel's limits on C (x - centre), for C exactly as it is stored."""
    n = step.shape[1] - 2
    offset, rounded = 0.0, 0.0
    for j in range(n):
        term = step[row, j] * frame[0, j]
        offset += term
        rounded += abs(offset) + 2 * abs(term) + 4 * abs(step[row, j]) * frame[1, j]
    error = rounded * UNIT * PAD + FLOOR
    return down(down(step[row, LOW] - offset) - error), up(up(step[row, HIGH] - offset) + error)


@bare_routine
def _unwrap(step: Array, period: float) -> None:
    """Move the strip of a heading by whole turns onto the hull. If two turns fit, keep the narrower of the two."""
    row = MODEL + 2
    low, high = step[row, LOW], step[row, HIGH]
    if low == -INF:
        return
    if not is_bounded(step[LOWER, 0], step[UPPER, 0]):  # a limit on one side alone leaves every heading open
        step[LOWER, 0], step[UPPER, 0] = -INF, INF
        return
    nearest = np.rint((step[LOWER, 0] + step[UPPER, 0] - low - high) / (2 * period))
    fits = 0
    for offset in range(-1, 2):
        turns = (nearest + offset) * period
        error = 4 * typed(turns)
        moved_low, moved_high = down(down(low + turns) - error), up(up(high + turns) + error)
        if moved_low <= step[UPPER, 0] and moved_high >= step[LOWER, 0]:
            fits += 1
            step[row, LOW], step[row, HIGH] = moved_low, moved_high
    if fits > 1 or not abs(nearest) < 2.0**50:
        if high - low < step[UPPER, 0] - step[LOWER, 0]:
            step[LOWER, 0], step[UPPER, 0] = low, high
        step[row, LOW], step[row, HIGH] = -INF, INF


@bare_kernel
def run_boxes(steps: Array, box: Array, period: float) -> tuple[int, int]:
    """The number of steps taken, and CONFLICT if that is not all of them. `period` is 0 for none."""
    for k in range(len(steps)):
        step = steps[k]
        advance_box(step, box)
        if period:
            _unwrap(step, period)
        if narrow_box(step) == CONFLICT:
            return k, CONFLICT
        for i in range(box.shape[1]):
            box[0, i], box[1, i] = step[LOWER, i], step[UPPER, i]
    return len(steps), TAKEN
