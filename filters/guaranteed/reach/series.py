"""Encloses all that dx/dt = A x + b + H ξ(t) can do in one interval, for any signal with |ξ(t)| ≤ 1.

On each piece of the interval, exp(A s) H is a Bézier curve plus a remainder. The Bernstein weights are not negative
and have equal integrals, so the control points generate a zonotope that holds the effect of every signal.

A flow is a ball with a vector in each row: the n columns of exp(A dt), the n columns of its integral, the remainder,
and the generators. Over a short interval it is a polynomial in dt. Doubling reaches the longer ones.
"""

import math

import numpy as np
from numpy.typing import NDArray

from filters.guaranteed.algebra import applied, geometric_series, product, spectral_radius
from filters.guaranteed.reach.balls import Ball, within
from filters.numerics.rounding import PAD, UNDERFLOW, UNIT
from filters.rows import Array

LONGEST = 2.0  # the most that rate · dt may be in the polynomial
_TERMS = 26  # beyond the n that every path through A needs; 2²⁶ / 26! is below rounding
_FREE_MERGE = 1e-5


class Series:
    """`tables[level]` has the coefficients of the flow, by power of dt / unit, as middles over radii.

    Level 0 has one straight piece. Level k has 2^(k - 1) pieces, curved where exp(A s) H is not straight.
    """

    def __init__(self, A: Array, H: Array, levels: int) -> None:
        n, q = H.shape
        scales, self.rate = _balance(A)
        self.unit = 2.0 ** -math.frexp(self.rate)[1] if self.rate > 1e-100 else 1.0
        terms = _terms(A * self.unit, H, scales, bool(self.rate))
        curved = ((A != 0) @ (A != 0) @ (H != 0)).any()
        rules = [_rule(2 ** max(level - 1, 0), curved and level > 0, len(terms.middle)) for level in range(levels)]
        rules = rules if n > 1 else [(1 / np.arange(1.0, len(terms.middle) + 1)[None], np.zeros(len(terms.middle)))]
        self.counts = np.array([q * len(points) for points, _ in rules])
        self.tables = np.zeros((len(rules), len(terms.middle) + 1, 2, 2 * n + 1 + self.counts[-1], n))
        for table, (points, remainder) in zip(self.tables, rules, strict=True):
            _fill(table, terms, points, remainder, self.unit)

    def doubled(self, dt: float, error: float) -> tuple[Array, int]:
        """The flow over an interval too long for the polynomial, and its number of generators."""
        halvings = 0
        while self.rate * (dt + error) > LONGEST:
            dt, error, halvings = dt / 2, error / 2 + UNDERFLOW, halvings + 1
        # Doubling makes pieces too, and it is tighter to start with few than to merge many.
        level = min(max(len(self.tables) - 1 - halvings, 2), len(self.tables) - 1)
        n, budget = self.tables.shape[-1], int(self.counts[-1])
        table = self.tables[level, :, :, : 2 * n + 1 + self.counts[level]]
        exponents, x = np.arange(float(len(table))), dt / self.unit
        powers = np.cumprod(np.where(exponents, x, 1.0), dtype=np.float64)
        greatest = np.cumprod(np.where(exponents, x + error / self.unit, 1.0))
        errors = exponents * np.roll(greatest, 1) * (error / self.unit + UNIT * x) * PAD + UNDERFLOW
        flat = Ball(*table.swapaxes(0, 1).reshape(2, len(table), -1))
        flow = Ball(*(part.reshape(-1, n) for part in Ball(powers[None], errors[None]).times(flat)))
        for _ in range(halvings):
            flow = _merged(_twice(flow), budget)
        result = np.zeros(self.tables.shape[2:])
        result[:, : len(flow.middle)] = flow
        return result, len(flow.middle) - 2 * n - 1


def _balance(A: Array) -> tuple[Array, float]:
    """Positive d and a rate with |A| d ≤ rate · d. The rate is 0 if the series of exp(A) ends by itself."""
    size, n = np.abs(A) * PAD + UNDERFLOW * (A != 0), len(A)
    if not np.linalg.matrix_power((A != 0).astype(float), n).any():
        return np.ones(n), 0.0
    scales, rate = np.ones(n), size.sum(axis=1).max()
    shift = max(1.25 * spectral_radius(size), 1e-15 * rate)
    balanced = geometric_series(size / shift, scales)
    if (balanced > 0).all() and balanced.max() < 1e100:
        scales, rate = balanced, (applied(size, balanced) / balanced).max()
    return scales, float(rate * PAD + UNDERFLOW)


def _terms(A: Array, H: Array, scales: Array, endless: bool) -> Ball:
    """Aʲ [I H] / j!, transposed. Of an endless series, the last term is a radius that covers all the rest."""
    n = len(A)
    terms = [Ball(np.vstack([np.eye(n), H.T]), np.vstack([np.zeros((n, n)), within(H.T, 4).radius]))]
    for j in range(1, n + _TERMS if endless else n):
        terms.append(terms[-1].times(within(A.T / j, 2)))
    middle, radius = (np.array(part) for part in zip(*terms, strict=True))
    if endless:  # each further term is less than half of the one before, in the balanced norm
        size = ((np.abs(middle[-1]) + radius[-1]) / scales).max(axis=1, keepdims=True)
        middle[-1], radius[-1] = 0.0, (2 * size * scales * PAD + UNDERFLOW) * radius[1:].any(axis=0)
    return Ball(middle, radius)


def _rule(pieces: int, curved: bool, terms: int) -> tuple[Array, Array]:
    """For each power sʲ on [0, 1]: its share in each generator, and the integral of what the curves miss of it."""
    j, nodes = np.arange(terms), (2 * pieces if curved else pieces) + 1
    values = np.cumprod(np.where(j, np.linspace(0, 1, nodes)[:, None], 1.0), axis=1)
    if not curved:
        values[1:-1] *= 2  # where two pieces meet, their generators are the same
        return values / (2 * pieces), np.minimum(j * (j - 1) / (12 * pieces**2), 1)
    values[1::2] = 2 * values[1::2] - (values[:-1:2] + values[2::2]) / 2
    values[2:-1:2] *= 2
    return values / (3 * pieces), np.minimum(j * (j - 1) * (j - 2) / (192 * pieces**3), 2)


def _fill(table: Array, terms: Ball, points: Array, remainder: Array, unit: float) -> None:
    n, count = table.shape[-1], len(terms.middle)
    size = np.abs(terms.middle) + terms.radius
    tiny, order = UNDERFLOW * (size > 0), np.arange(1.0, count + 1)[:, None, None]
    table[:-1, 0, :n], table[:-1, 1, :n] = terms.middle[:, :n], terms.radius[:, :n]
    table[1:, 0, n : 2 * n] = terms.middle[:, :n] * unit / order
    table[1:, 1, n : 2 * n] = ((terms.radius + UNIT * size) * unit / order * PAD + tiny)[:, :n]
    generators = np.einsum("pj,jgi->jgpi", points, terms.middle[:, n:]).reshape(count, -1, n) * unit
    table[1:, 0, 2 * n + 1 : 2 * n + 1 + generators.shape[1]] = generators
    # The shares of one power add up to at most 2, and each has been rounded at most j + 6 times.
    missed = size * (remainder[:, None, None] + 8 * (order + 6) * UNIT) + 2 * terms.radius
    table[1:, 1, 2 * n] = (missed * unit * PAD + tiny)[:, n:].sum(axis=1)


def _twice(flow: Ball) -> Ball:
    """The flow over twice the interval."""
    n = flow.middle.shape[1]
    middle, radius = flow.times(flow.part(slice(n)))
    middle[n : 2 * n + 1] += flow.middle[n : 2 * n + 1]
    radius[n : 2 * n + 1] += flow.radius[n : 2 * n + 1] + UNIT * np.abs(middle[n : 2 * n + 1])
    radius[2 * n] += (radius + flow.radius)[2 * n + 1 :].sum(axis=0)
    middle = np.vstack([middle, flow.middle[2 * n + 1 :]])
    return Ball(middle, np.vstack([radius[: 2 * n + 1] * PAD, np.zeros((len(middle) - 2 * n - 1, n))]))


def _merged(flow: Ball, budget: int) -> Ball:
    """Merge the most nearly parallel generators: a ξ₁ + b ξ₂ lies in (a + b) [-1, 1] ± 2 |b - θ (a + b)|, 0 ≤ θ ≤ 1."""
    n = flow.middle.shape[1]
    generators, radius = flow.middle[2 * n + 1 :].copy(), flow.radius.copy()
    weight = 1 / (np.abs(generators).sum(axis=0) + 1e-150)
    while len(generators) > 1:
        gram = np.nan_to_num(product(generators * weight, (generators * weight).T))
        i, k = _cheapest_pairs(gram, len(generators) - budget)
        if not len(i):
            break
        other = np.where(gram[i, k, None] > 0, generators[k], -generators[k])
        along = gram[k, k] + np.abs(gram[i, k])
        both, theta = generators[i] + other, along / (along + gram[i, i] + np.abs(gram[i, k]) + UNDERFLOW)
        rest = 2 * np.abs(other - theta[:, None] * both) + within(both, 6).radius
        radius[2 * n], generators[i] = (radius[2 * n] + rest.sum(axis=0)) * PAD, both
        generators = np.delete(generators, k, axis=0)
    return Ball(np.vstack([flow.middle[: 2 * n + 1], generators]), radius[: 2 * n + 1 + len(generators)])


def _cheapest_pairs(gram: Array, surplus: int) -> NDArray[np.intp]:
    """Disjoint pairs: those that merge for next to nothing, and some of as many as the surplus calls for."""
    squares = np.diag(gram)
    costs = (squares[:, None] * squares - gram**2) / (squares[:, None] + squares + 2 * np.abs(gram) + UNDERFLOW)
    np.fill_diagonal(costs, np.inf)
    partners, least = costs.argmin(axis=1).tolist(), costs.min(axis=1)
    paired: list[int] = []
    wanted = max(surplus // 2 + (surplus > 0), np.count_nonzero(least < _FREE_MERGE**2))
    for i in np.argsort(least, kind="stable")[:wanted].tolist():
        if i not in paired and partners[i] not in paired:
            paired += i, partners[i]
    return np.array(paired, np.intp).reshape(-1, 2).T
