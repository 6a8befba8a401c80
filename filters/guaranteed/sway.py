"""Errors of a reading that grow with the state: those of a wrong time, and of regressors that are readings too.

    |error| ≤ margin + |slope · x + offset| + spread · |x|

A set allows for the most that this can be over its predicted hull.
"""

from typing import NamedTuple

import numpy as np

from filters.guaranteed.algebra import product
from filters.guaranteed.intervals import advance_box, is_bounded, widened
from filters.guaranteed.reach.balls import Ball, size_of, within
from filters.guaranteed.reach.series import Series
from filters.guaranteed.record import BLIND, HEAD, HIGH, LOW, LOWER, MOVES, TAKEN, UPPER, sections
from filters.guaranteed.sets import Memory, StateSet
from filters.numerics.jit import bare_kernel
from filters.numerics.rounding import INF, PAD, UNDERFLOW, greatest, up
from filters.rows import Array


class Sway(NamedTuple):
    """With a row, or an entry, for each channel of a block."""

    margin: Array
    slope: Array
    offset: Array
    spread: Array

    def looseness(self) -> Array | None:
        """The same as errors of each row of C, and then of its constant. None if the state plays no part."""
        of_rows = np.abs(self.slope) + self.spread
        return np.column_stack([of_rows, np.abs(self.offset)]) * PAD if of_rows.any() or self.offset.any() else None


def of_time(A: Array, G: Array, C: Array, noise: Array, error: float) -> Sway:
    """How far C x can move within ± τ, the `error`. `noise` is the middle w̄ of w over its radius r.

        C x(t + δ) - C x(t) = δ C (A x + G w̄) ± τ |C G| r ± K (|A| |x| + |G| (|w̄| + r))

    where K = τ² |C A| exp(τ |A|) / 2 covers all the higher terms of the series.
    """
    n, tau = len(A), np.nextafter(error, INF)
    with np.errstate(all="ignore"):
        timed = within(C * tau, 2)
        slope, gain = timed.times(within(A, 1)), timed.times(within(G, 1))
        offset = gain.times(within(noise[0, :, None], 4))
        flow, _ = Series(np.abs(A), np.zeros((n, 0)), levels=1).doubled(tau, 0.0)
        higher = _above(size_of(slope) * (tau / 2), size_of(Ball(*flow[:, :n])).T)
        pushes = _above(np.abs(G), (np.abs(noise[0]) + noise[1])[:, None])
        margin = _above(size_of(gain), noise[1, :, None]) + _above(higher, pushes) + offset.radius
        spread = _above(higher, np.abs(A)) + slope.radius
    return Sway(margin[:, 0] * PAD, slope.middle, offset.middle[:, 0], spread * PAD)


def of_regressors(error: float, order: int, n: int) -> Sway:
    """Each of an autoregression's regressors is off by up to `error`."""
    return Sway(np.zeros(1), np.zeros((1, n)), np.zeros(1), np.where(np.arange(n) < order, error, 0.0)[None])


def _above(left: Array, right: Array) -> Array:
    """An upper limit on the product of matrices with no negative entry. It is infinite where they have overflowed."""
    touched = (left != 0) @ (right != 0)
    return np.where(touched, np.nan_to_num(product(left, right) * PAD + UNDERFLOW, nan=INF, posinf=INF), 0.0)


class Swayed(StateSet):
    """A set whose channels are widened at each step. The records stay as they came, for a first box to use."""

    def __init__(self, inner: StateSet, sway: Sway) -> None:
        self._inner, self._sway, self.layout = inner, sway, inner.layout

    def attach(self, memory: Memory) -> None:
        super().attach(memory)
        self._inner.attach(memory)

    def restart(self, box: Array) -> None:
        self._inner.restart(box)

    def run(self, steps: Array) -> tuple[int, int]:
        _, slope, offset, spread = self._sway
        for k, step in enumerate(steps):
            limits = step[:, LOW:].copy()
            blind = _widen(step, self.box, slope, offset, spread)
            _, outcome = self._inner.run(steps[k : k + 1])
            step[:, LOW:] = limits
            if blind or outcome != TAKEN:
                return k, BLIND if outcome == TAKEN else outcome
        return len(steps), TAKEN

    def widen(self, steps: Array, boxes: Array) -> None:
        """For good, where a box is known for the state at each step."""
        for step, box in zip(steps, boxes, strict=True):
            moves, step[HEAD, MOVES] = step[HEAD, MOVES], 0.0
            _widen(step, box, *self._sway[1:])
            step[HEAD, MOVES] = moves

    def extents(self, directions: Array) -> Array | None:
        return self._inner.extents(directions)

    def vertices(self) -> Array | None:
        return self._inner.vertices()


@bare_kernel
def _widen(step: Array, box: Array, slope: Array, offset: Array, spread: Array) -> bool:
    """Says whether a measured channel is of no use, since it sways with a state that has no bounds."""
    advance_box(step, box)
    n, first, last, _ = sections(step)
    blind = False
    for c in range(last - first):
        if step[first + c, LOW] == -INF and step[first + c, HIGH] == INF:
            continue
        above, below, rest = offset[c], -offset[c], 0.0
        for j in range(n):
            low, high = step[LOWER, j], step[UPPER, j]
            if slope[c, j] == 0 and spread[c, j] == 0:
                continue
            if not is_bounded(low, high):
                blind, rest = True, INF
                break
            above = up(above + greatest(slope[c, j], 0.0, low, high))
            below = up(below + greatest(slope[c, j], 0.0, -high, -low))
            rest = up(rest + up(spread[c, j] * max(-low, high)))
        error = up(max(above, below) + rest)
        step[first + c, LOW], step[first + c, HIGH] = widened(step[first + c, LOW], step[first + c, HIGH], error)
    return blind
