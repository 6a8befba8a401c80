"""Rows without a conflict, as the records of one block with a box for its state at each."""

import numpy as np

from filters.guaranteed.blocks import Block
from filters.guaranteed.first_box import box_before
from filters.guaranteed.intervals import OUTWARD, run_boxes, shifted
from filters.guaranteed.record import (
    CHANNELS,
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
from filters.guaranteed.report import bounds_at
from filters.guaranteed.sway import Swayed
from filters.guaranteed.tables import Tables
from filters.numerics.rounding import HUGE, INF, PAD, UNDERFLOW, UNIT
from filters.rows import ANOMALY, Array, Y


class Stretch:
    """`boxes` come from the rows out. Samples that are not `trusted` are left out, and the boxes stand for them."""

    def __init__(self, tables: Tables, block: Block, rows: Array, out: Array, trusted: bool) -> None:
        problem, self._out = tables.problem, out
        self._own, self._period = block.states < problem.n, problem.period or 0.0
        self._places = np.add.outer(bounds_at(problem.n), block.states[self._own])
        self._shifts = block.widening[:, self._own]
        self.boxes = np.empty((len(rows), 2, len(block.states)))
        self.boxes[:, :, self._own] = shifted(out[:, self._places], -self._shifts)
        self.boxes[:, :, ~self._own] = np.outer([-1, 1], tables.bias[block.states[~self._own] - problem.n])
        rows, self.steps = rows.copy(), np.empty((len(rows), *block.steps.shape[1:]))
        rows[out[:, ANOMALY] != 0, Y : Y + problem.m] = np.nan
        block.write(rows, True, self.steps)
        self._bound_backwards()
        if isinstance(block.set, Swayed):
            block.set.widen(self.steps, self.boxes)
        if len(block.states) == 1 or not trusted:
            self.steps = _with_boxes(self.steps, self.boxes, keep=trusted and not self._period)

    def publish(self, rows: slice) -> None:
        """Narrow these rows out to their boxes. A heading's may lie whole turns away."""
        old = self._out[rows, self._places]
        new = np.nextafter(shifted(self.boxes[rows][:, :, self._own], self._shifts), OUTWARD)  # see `label`
        if self._period:
            self._out[rows, self._places] = np.where(np.diff(new, axis=1) < np.diff(old, axis=1), new, old)
        else:
            self._out[rows, self._places] = np.where([[True], [False]], np.fmax(old, new), np.fmin(old, new))

    def run_backwards(self) -> None:
        """One state: x = (x' - drive ± spread) / a is a step too, so the filter's own kernel takes the way back."""
        steps, back = self.steps[:0:-1], self.steps[::-1].copy()
        generators = sections(steps[0] if len(steps) else back[0])[2]
        a, error, drive = steps[:, MODEL, 0], steps[:, MODEL + 1, 0], steps[:, MODEL, DRIVE]
        spread = steps[:, MODEL, REMAINDER] + np.abs(steps[:, generators:, 0]).sum(axis=1)
        gain = 1 / a
        gain_error = (np.abs(gain) * error / (np.abs(a) - error) + UNIT * np.abs(gain) * (a != 1)) * PAD
        rest = spread * (np.abs(gain) + gain_error) + np.abs(drive) * (gain_error + UNIT * np.abs(gain))
        linked = (np.abs(a) > 2 * error + 1 / HUGE) & (np.abs(a) < HUGE) & (rest < HUGE)
        back[:, generators:], back[0, HEAD, MOVES], back[1:, HEAD, MOVES] = 0.0, 0.0, steps[:, HEAD, MOVES]
        back[1:, MODEL + 1, 0] = np.where(linked, gain_error, 0.0)
        back[1:, MODEL] = np.where(linked, [gain, -drive * gain, rest * PAD + UNDERFLOW], [[0.0], [0.0], [INF]]).T
        if run_boxes(back, OUTWARD.copy(), self._period)[1] == TAKEN:
            self.boxes[:] = back[::-1, LOWER : UPPER + 1, :1]

    def _bound_backwards(self) -> None:
        """A programme only shrinks bounds that are finite, so the rows of a warm-up get some from the next."""
        known = np.abs(self.boxes).max(axis=1) < HUGE
        if known.shape[1] == 1:
            return
        for k in np.flatnonzero(~known[:-1].all(axis=1))[::-1].tolist():
            if (known[k + 1] & ~known[k]).any():
                step = _with_boxes(self.steps[k + 1 : k + 2], self.boxes[k + 1 : k + 2], keep=False)[0]
                self.boxes[k] = box_before(self.boxes[k], step)
                known[k] = np.abs(self.boxes[k]).max(axis=0) < HUGE


def _with_boxes(steps: Array, boxes: Array, keep: bool) -> Array:
    """Records with a channel for each state, which reads its box. Their own channels follow, if they are to `keep`."""
    n, first, last, _ = sections(steps[0])
    channels = np.zeros((len(steps), n, n + 2))
    channels[:, :, :n], channels[:, :, LOW], channels[:, :, HIGH] = np.eye(n), boxes[:, 0], boxes[:, 1]
    steps = np.concatenate([steps[:, :first], channels, steps[:, first if keep else last :]], axis=1)
    steps[:, HEAD, CHANNELS] = n + keep * (last - first)
    return steps
