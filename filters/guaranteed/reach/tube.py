"""All that one state can do from now until a horizon, between samples too, with the input held.

With z = (x, u, 1) and the middle of the disturbance in the model, z' = Â z + H w for |w| ≤ 1. So the state is
d(τ) z + noise(τ), where d(τ) is its row of exp(Â τ), and the noise is at most ∫₀^τ |d(s) H| ds. Neither depends on the
samples. They are enclosed once, on a grid of τ, and each reply only asks how far its set extends along each d.
"""

import math
from collections.abc import Callable

import numpy as np

from filters.guaranteed.algebra import drivers
from filters.guaranteed.reach.balls import Ball, between, exact, size_of, within
from filters.guaranteed.tables import disturbance_bounds
from filters.model.problem import Problem
from filters.numerics.jit import bare_kernel
from filters.numerics.rounding import INF, PAD, UNDERFLOW, UNIT, typed
from filters.rows import Array, Indices

# The least and the greatest d x over a set, for each row d over the given states. None if its box is all that it knows.
Extents = Callable[[Indices, Array], Array | None]
Grid = tuple[Array, Ball, Array, Array]  # τ; d(τ); the noise that each cell adds; and each cell's bend

_FEWEST_CELLS = 128  # of a horizon: a crossing is timed to one of them
_MOST_CELLS = 1024  # of each doubling of τ. A faster oscillation gets a looser enclosure
_CELLS_A_RADIAN = 16  # a chord then misses its arc by 0.05 % of the amplitude
_SMALL = 1 / 16  # ‖Â h‖ for Taylor's series
_TERMS = 16

_MIDDLE, _RADIUS, _SIZE, _SPEED, _ROWS_OF_Z = range(2, 7)  # after its lows and its highs


class Tube:
    """For `sign` times one state, so that every limit is an upper one."""

    def __init__(self, problem: Problem, state: int, sign: int, horizon: float) -> None:
        self._states = drivers(problem.system.A, [state])
        with np.errstate(all="ignore"):
            A, H = _augmented(problem, self._states)
            grid, width = _continuous if problem.system.continuous else _discrete, len(A.middle)
            self._times, d, gains, bend = grid(A, H, exact(sign * np.eye(1, width)), horizon)
            rounding = 4 * (width + 2) * UNIT  # of the sums in `_search`, and of a typed u
            self._tables = (
                np.array([d.middle, (d.radius + rounding * np.abs(d.middle)) * PAD]),
                np.append(0.0, gains.cumsum()) * PAD,
                bend,
                np.array([A.middle, size_of(A), (A.radius + rounding * size_of(A)) * PAD]),
            )
        self._directions = d.middle[:, : len(self._states)].copy()
        self._z, self._bounds = np.ones((_ROWS_OF_Z, width)), np.zeros((2, len(self._times)))

    def crossing(self, box: Array, extents: Extents, u: Array, limit: float) -> tuple[float, float]:
        """No sooner than the first time can the state reach the limit, and at the second it is beyond it.

        NaN where there is no such time within the horizon. The set is only asked if its box does not stay clear.
        """
        n = len(self._states)
        self._z[:2, :n], self._z[:2, n:-1] = box.take(self._states, axis=1), u
        first, last = _search(*self._tables, self._z, 0, self._bounds, limit, self._bounds)
        if first >= 0 and (own := extents(self._states, self._directions)) is not None:
            first, last = _search(*self._tables, self._z, n, own, limit, self._bounds)
        if first < 0:
            return math.nan, math.nan
        return self._times.item(first), self._times.item(last) if last >= 0 else math.nan

    def bounds(self, times: Array) -> tuple[Array, Array]:
        """Those that the latest `crossing` found. Between the times of the grid they are no proof."""
        return np.interp(times, self._times, self._bounds[0]), np.interp(times, self._times, self._bounds[1])


@bare_kernel
def _search(
    d: Array, noise: Array, bend: Array, A: Array, z: Array, n: int, extents: Array, limit: float, bounds: Array
) -> tuple[int, int]:
    """The first time of the grid from which the limit may be reached, and the first at which it is passed; or -1.

    `d` holds its middle and its error, and `A` its middle, size and error. Every comparison fails safely for NaN.
    """
    width, first, last, before = z.shape[1], -1, -1, 0.0
    for j in range(width):
        z[_MIDDLE, j] = middle = 0.5 * z[0, j] + 0.5 * z[1, j]
        z[_RADIUS, j] = max(z[1, j] - middle, middle - z[0, j]) * PAD
        z[_SIZE, j] = abs(middle) + z[_RADIUS, j]
    for i in range(width):  # an upper limit on |Â z|
        rate, rest = 0.0, 0.0
        for j in range(width):
            rate, rest = rate + A[0, i, j] * z[_MIDDLE, j], rest + A[1, i, j] * z[_RADIUS, j] + A[2, i, j] * z[_SIZE, j]
        z[_SPEED, i] = abs(rate) + rest
    for k in range(len(noise)):  # d z, with `extents` for the part of the first n
        low, high = (extents[0, k], extents[1, k]) if n else (0.0, 0.0)
        slack, bulge = 2 * typed(limit) + UNDERFLOW, 0.0
        for j in range(width):
            slack += d[1, k, j] * z[_SIZE, j]
            if j >= n:
                centre, spread = d[0, k, j] * z[_MIDDLE, j], abs(d[0, k, j]) * z[_RADIUS, j]
                low, high = low + (centre - spread), high + (centre + spread)
            if k and len(bend):
                bulge += bend[k - 1, j] * z[_SPEED, j] * PAD
        low, high = low - slack - noise[k], high + slack
        clear = high + bulge + noise[k] < limit
        if k and len(bend):  # in continuous time, a cell counts from its start
            clear &= before + bulge + noise[k] < limit
        if first < 0 and not clear:
            first = max(k - 1, 0) if len(bend) else k
        if last < 0 and low > limit:
            last = k
        before, high = high, high + noise[k]
        bounds[0, k], bounds[1, k] = low if low > -INF else -INF, high if high < INF else INF
    return first, last


def _augmented(problem: Problem, states: Indices) -> tuple[Ball, Ball]:
    """Â and H."""
    system, w, rest = problem.system, between(*disturbance_bounds(problem)), problem.p + 1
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
    return np.arange(steps + 1), d, size_of(d.times(H))[:-1].sum(axis=1), np.zeros((0, len(A.middle)))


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
