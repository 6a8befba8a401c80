"""All that one state can do from now until a horizon, between samples too, with the input held.

With z = (x, u, 1) and the middle of the disturbance in the model, z' = Â z + H w for |w| ≤ 1. So the state is
d(τ) z + noise(τ), where d(τ) is its row of exp(Â τ), and the noise is at most ∫₀^τ |d(s) H| ds. Neither depends on the
samples. They are enclosed once, on a grid of τ, and each reply only asks how far its set extends along each d.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from filters.guaranteed.algebra import drivers
from filters.guaranteed.reach.balls import Ball, between, exact, size_of, within
from filters.model.problem import Problem
from filters.numerics.rounding import PAD, UNDERFLOW, UNIT
from filters.rows import Array

States = NDArray[np.intp]
# The least and the greatest d x over a set, for each row d over the given states. None if its box is all that it knows.
Extents = Callable[[States, Array], Array | None]
Grid = tuple[Array, Ball, Array, Array | None]  # τ; d(τ); the noise that each cell adds; and each cell's bend

_FEWEST_CELLS = 128  # of a horizon: a crossing is timed to one of them
_MOST_CELLS = 1024  # of each doubling of τ. A faster oscillation gets a looser enclosure
_CELLS_A_RADIAN = 16  # a chord then misses its arc by 0.05 % of the amplitude
_SMALL = 1 / 16  # ‖Â h‖ for Taylor's series
_TERMS = 16
_ONE = np.ones(1)


class Tube:
    """For `sign` times one state, so that every limit is an upper one."""

    def __init__(self, problem: Problem, disturbance: Array, state: int, sign: int, horizon: float) -> None:
        self._states = drivers(problem.system.A, [state])
        with np.errstate(all="ignore"):
            self._A, H = _augmented(problem, self._states, disturbance)
            grid = _continuous if problem.system.continuous else _discrete
            start = exact(sign * np.eye(1, len(self._A.middle)))
            self._times, d, gains, self._bend = grid(self._A, H, start, horizon)
            self._noise = np.append(0.0, gains.cumsum()) * PAD
            rounding = 4 * (len(self._A.middle) + 2) * UNIT  # of the sums in `crossing`, and of a typed u
            self._d, self._size = d.middle, np.abs(d.middle)
            self._error = (d.radius + rounding * self._size) * PAD
            self._A_size = size_of(self._A)
            self._A_error = (self._A.radius + rounding * self._A_size) * PAD

    def crossing(self, box: Array, extents: Extents, u: Array, limit: float) -> tuple[float, float]:
        """No sooner than the first time can the state reach the limit, and at the second it is beyond it.

        NaN where there is no such time within the horizon. Every comparison is one that NaN fails on the safe side.
        """
        n, (low, high) = len(self._states), box[:, self._states]
        with np.errstate(all="ignore"):
            middle, radius = np.concatenate([0.5 * low + 0.5 * high, u, _ONE]), np.zeros(len(self._A_size))
            radius[:n] = np.maximum(high - middle[:n], middle[:n] - low) * PAD
            size = np.abs(middle) + radius
            centre, spread = self._d @ middle, self._size @ radius
            slack = self._error @ size + (math.ulp(limit) + UNDERFLOW)
            bend = None
            if self._bend is not None:  # times an upper limit on |Â z|
                speed = np.abs(self._A.middle @ middle) + self._A_size @ radius + self._A_error @ size
                bend = self._bend @ speed * PAD
            first, last = self._search(centre - spread - slack, centre + spread + slack, bend, limit)
            if first is not None and (own := extents(self._states, self._d[:, :n])) is not None:
                driven = self._d[:, n:] @ middle[n:]
                first, last = self._search(own[0] + driven - slack, own[1] + driven + slack, bend, limit)
        if first is None:
            return math.nan, math.nan
        return self._times.item(first), math.nan if last is None else self._times.item(last)

    def _search(self, low: Array, high: Array, bend: Array | None, limit: float) -> tuple[int | None, int | None]:
        """`low` and `high` are without the noise. In continuous time, a cell counts from its start."""
        if bend is None:
            clear = high + self._noise < limit
        else:
            clear = np.maximum(high[:-1], high[1:]) + bend + self._noise[1:] < limit
        beyond = low - self._noise > limit
        first, last = int(clear.argmin()), int(beyond.argmax())
        return None if clear[first] else first, last if beyond[last] else None


def _augmented(problem: Problem, states: States, disturbance: Array) -> tuple[Ball, Ball]:
    """Â and H."""
    system, w, rest = problem.system, between(*disturbance), problem.p + 1
    G = within(system.G[states], 1)
    drift = G.times(exact(w.middle[:, None]))
    parts = within(system.A[np.ix_(states, states)], 1), within(system.B[states], 1), drift
    held = exact(np.eye(rest, len(states) + rest, len(states)) * (not system.continuous))
    A = _stacked([Ball(*map(np.hstack, zip(*parts, strict=True))), held])
    return A, _stacked([G.times(exact(np.diag(w.radius))), exact(np.zeros((rest, problem.q)))])


def _discrete(A: Ball, H: Ball, d: Ball, steps: float) -> Grid:
    while len(d.middle) <= steps:  # d(k + 2^j) = d(k) Â^(2^j)
        d, A = _stacked([d, d.times(A)]), A.times(A)
    d = d.part(slice(int(steps) + 1))
    return np.arange(steps + 1), d, size_of(d.times(H))[:-1].sum(axis=1), None


def _continuous(A: Ball, H: Ball, start: Ball, horizon: float) -> Grid:
    """The grid is uniform within each doubling of τ, and as fine there as the modes that are still alive ask for."""
    modes = np.linalg.eigvals(A.middle)
    doublings = _halvings(np.abs(modes).max() * horizon)
    flows, peaks = _flows(A, horizon, doublings + _halvings(_MOST_CELLS))
    times, rows, gains, bends = [np.zeros(1)], [start], list[Array](), list[Array]()
    for level in [doublings, *range(doublings, 0, -1)]:
        span = math.ldexp(horizon, -level)
        offset = span if gains else 0.0
        pace = (np.abs(modes) * np.exp(np.minimum(modes.real, 0) * offset / 2)).max()
        depth = _halvings(min(span * max(_CELLS_A_RADIAN * pace, _FEWEST_CELLS / horizon), _MOST_CELLS))
        d = _moved(start, flows[level]) if offset else start
        for j in range(level + depth, level - 1, -1):
            d = _stacked([d, _moved(d, flows[j])])
        d, h, peak = d.part(slice(2**depth + 1)), math.ldexp(span, -depth), peaks[level + depth]
        slope = d.part(slice(-1)).times(A)
        # Over a cell, f leaves its chord by at most h²/8 · max|f''|, and ∫f the chord's integral by h³/12 · max|f''|.
        bends.append(h * h / 8 * PAD * size_of(slope) @ peak + UNDERFLOW)
        ends = size_of(d.times(H)).sum(axis=1)
        curved = (size_of(slope.times(A)) @ peak @ size_of(H)).sum(axis=1)
        gains.append((h / 2 * (ends[:-1] + ends[1:]) + h * h * h / 12 * curved) * PAD)
        times.append(offset + h * np.arange(1, 2**depth + 1))
        rows.append(d.part(slice(1, None)))
    return np.concatenate(times), _stacked(rows), np.concatenate(gains), np.vstack(bends)


def _flows(A: Ball, horizon: float, levels: int) -> tuple[list[Ball], list[Array]]:
    """For h = horizon / 2^j, from j = 0: exp(Â h) − I, which keeps its digits, and the most of |exp(Â s)| up to h."""
    levels = max(levels, _halvings(size_of(A).sum(axis=1).max() * horizon / _SMALL))
    eye = np.eye(len(A.middle))
    # Four roundings cover a typed horizon, and those of the grid's times.
    X = A.times(within(eye * math.ldexp(horizon, -levels), 4))
    term, flow, peak = X, X, eye + size_of(X)
    for k in range(2, _TERMS + 1):
        term = term.times(X).times(within(eye / k, 1))
        flow, peak = flow.plus(term), peak + size_of(term)
    tail = size_of(term).sum(axis=1, keepdims=True)  # the later terms add up to less than the last
    flows, peaks = [Ball(flow.middle, (flow.radius + tail) * PAD)], [(peak + tail) * PAD]
    for _ in range(levels):  # exp(2 Â h) − I = X (X + 2 I)
        peaks.append(np.maximum(peaks[-1], size_of(flows[-1].plus(exact(eye))) @ peaks[-1] * PAD))
        flows.append(flows[-1].times(flows[-1].plus(exact(2 * eye))))
    return flows[::-1], peaks[::-1]


def _halvings(size: float) -> int:
    """That bring a size down to 1."""
    return math.ceil(math.log2(min(size, np.finfo(float).max))) if size > 1 else 0


def _moved(d: Ball, flow: Ball) -> Ball:
    return d.plus(d.times(flow))


def _stacked(balls: list[Ball]) -> Ball:
    return Ball(*map(np.vstack, zip(*balls, strict=True)))
