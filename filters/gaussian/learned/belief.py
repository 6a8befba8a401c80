"""A Gaussian belief about n states, in a form that keeps its digits and can know nothing.

Its covariance is U D Uᵀ, with U unit upper triangular, so a variance is a sum of squares and cannot turn negative.
Along its *flat* directions the variance is infinite, and each is removed exactly by the first measurement that
sees it. A belief is a table of vectors: the rows named below, the n columns of U, room for n flat directions and,
with `prior.cov_max`, n *echoes*: what is left of the first error along each axis of cov_max − P_0.
"""

import math

from filters.gaussian.learned.records import LARGEST, clamped
from filters.numerics.jit import bare_routine
from filters.rows import Array

MEAN = 0
D = 1
PROJECTION = 2  # Uᵀc for the latest c
FLATS = 3  # its first entry counts the flat directions
EXCESS = 4  # the variance that goes with each echo
U = 5

# A sum that is this much smaller than its terms is a rounded zero.
_CANCELLED = 1e-12


@bare_routine
def forget(belief: Array) -> None:
    n = belief.shape[1]
    for row in range(belief.shape[0]):
        for i in range(n):
            belief[row, i] = 1.0 if row == U + i or row == U + n + i else 0.0
    belief[FLATS, 0] = n


@bare_routine
def copy(beliefs: Array, source: int, target: int) -> None:
    for row in range(beliefs.shape[1]):
        for i in range(beliefs.shape[2]):
            beliefs[target, row, i] = beliefs[source, row, i]


@bare_routine
def widen(belief: Array, factor: float) -> None:
    for i in range(belief.shape[1]):
        belief[D, i] *= factor


@bare_routine
def dot(first: Array, row: int, second: Array, other: int, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += first[row, i] * second[other, i]
    return total


@bare_routine
def multiply(matrix: Array, vectors: Array, row: int, out: Array, target: int, n: int) -> None:
    """A matrix is the first n rows of its table, and each of those is one of its columns."""
    for i in range(n):
        total = 0.0
        for j in range(n):
            total += matrix[j, i] * vectors[row, j]
        out[target, i] = total


@bare_routine
def triangulate(belief: Array, work: Array, count: int) -> None:
    """U D Uᵀ = Σ weight · w wᵀ, over `count` rows of `work` that hold w and then its weight (Gram-Schmidt)."""
    n = belief.shape[1]
    for j in range(n - 1, -1, -1):
        variance = 0.0
        for k in range(count):
            variance += work[k, n] * work[k, j] * work[k, j]
        belief[D, j] = variance
        for i in range(j):
            shared = 0.0
            for k in range(count):
                shared += work[k, n] * work[k, j] * work[k, i]
            shared = shared / variance if variance > 0 else 0.0
            belief[U + j, i] = shared
            for k in range(count):
                work[k, i] -= shared * work[k, j]


@bare_routine
def carry_start(belief: Array, motion: Array, work: Array) -> None:
    """Moves the flat directions and the echoes one step on."""
    n = belief.shape[1]
    for row in range(U + n, U + n + int(belief[FLATS, 0])):
        longest = 0.0
        for i in range(n):
            total = size = 0.0
            for j in range(n):
                total += motion[j, i] * belief[row, j]
                size += abs(motion[j, i] * belief[row, j])
            work[0, i] = total if abs(total) > _CANCELLED * size else 0.0
            longest = max(longest, abs(work[0, i]))
        for i in range(n):
            belief[row, i] = work[0, i] / longest if longest > 0 else 0.0
    for row in range(U + 2 * n, belief.shape[0]):
        multiply(motion, belief, row, work, 0, n)
        for i in range(n):
            belief[row, i] = work[0, i]


@bare_routine
def project(belief: Array, step: Array, c: int) -> tuple[float, float]:
    """The mean and the variance of c·x, where c is a row of `step`."""
    mean = variance = 0.0
    for j in range(belief.shape[1]):
        part = dot(belief, U + j, step, c, j + 1)
        belief[PROJECTION, j] = part
        mean += step[c, j] * belief[MEAN, j]
        variance += belief[D, j] * part * part
    return mean, variance


@bare_routine
def condition(belief: Array, step: Array, c: int, residual: float, gain: float, noise: float, work: Array) -> None:
    """After `project`: x += P c · gain · residual, and P −= P c cᵀP / (cᵀP c + noise), by Bierman's recursion.

    It also holds for a noise below −cᵀP c, which widens P.
    """
    n = belief.shape[1]
    total = noise
    for j in range(n):
        part = belief[PROJECTION, j]
        weighted = belief[D, j] * part
        inverse = 1.0 / total if j else 0.0
        for i in range(j):
            entry = belief[U + j, i]
            belief[U + j, i] = entry - work[0, i] * inverse * part
            work[0, i] += entry * weighted
        work[0, j] = weighted
        belief[D, j] *= total / (total + weighted * part)
        total += weighted * part
    for i in range(n):
        belief[MEAN, i] += work[0, i] * gain * residual
    for row in range(U + 2 * n, belief.shape[0]):
        seen = dot(belief, row, step, c, n)
        for i in range(n):
            belief[row, i] -= work[0, i] * gain * seen


@bare_routine
def flat_in_view(belief: Array, step: Array, c: int, work: Array) -> int:
    """The row of the flat direction that c sees best, or 0 for none. Leaves what c sees of each in work[:, 0]."""
    n = belief.shape[1]
    best, most = 0, 0.0
    for row in range(U + n, U + n + int(belief[FLATS, 0])):
        seen = size = 0.0
        for i in range(n):
            seen += step[c, i] * belief[row, i]
            size += abs(step[c, i] * belief[row, i])
        work[row, 0] = seen if abs(seen) > _CANCELLED * size else 0.0
        if abs(work[row, 0]) > most:
            best, most = row, abs(work[row, 0])
    return best


@bare_routine
def anchor(belief: Array, flat: int, residual: float, noise: float, work: Array) -> None:
    """After `project` and `flat_in_view`: the limit of an update as the variance along `flat` grows."""
    n = belief.shape[1]
    last = U + n + int(belief[FLATS, 0]) - 1
    for i in range(n):
        gain = belief[flat, i] / work[flat, 0]
        belief[MEAN, i] += gain * residual
        for row in range(U + n, last + 1):
            rest = belief[row, i] - gain * work[row, 0]
            belief[row, i] = rest if abs(rest) > _CANCELLED * abs(belief[row, i]) else 0.0
        belief[flat, i] = belief[last, i]
        # P = (I − K cᵀ) P (I − K cᵀ)ᵀ + K noise Kᵀ
        for j in range(n):
            work[j, i] = belief[U + j, i] - gain * belief[PROJECTION, j]
        work[n, i], work[i, n] = gain, belief[D, i]
    work[n, n] = noise
    belief[FLATS, 0] -= 1
    triangulate(belief, work, n + 1)


@bare_routine
def absorb(belief: Array, step: Array, c: int, y: float, noise: float, gate: float, work: Array) -> tuple[float, float]:
    """Kalman's update, unless the residual² exceeds `gate` variances. Gives the residual and its variance."""
    mean, variance = project(belief, step, c)
    residual, expected = y - mean, variance + noise
    flat = flat_in_view(belief, step, c, work) if belief[FLATS, 0] else 0
    if flat:
        anchor(belief, flat, residual, noise, work)
        return 0.0, math.inf
    if not residual * residual > gate * expected:
        condition(belief, step, c, residual, 1.0 / expected, noise, work)
    return residual, expected if expected < math.inf else LARGEST


@bare_routine
def fuse(belief: Array, other: Array, step: Array, c: int, work: Array) -> None:
    """Adds what an independent belief with no flat direction knows: U⁻¹x, with variances D. Uses row c of `step`."""
    n = belief.shape[1]
    for j in range(n):
        for i in range(n):
            step[c, i] = 1.0 if i == j else -dot(other, U + i, step, c, i)
        absorb(belief, step, c, dot(other, MEAN, step, c, n), clamped(other[D, j]), math.inf, work)


@bare_routine
def blend(beliefs: Array, source: int, target: int, share: float, work: Array) -> None:
    """`target` takes the mean and covariance of a mixture in which `source` has that share."""
    new, old = beliefs[source], beliefs[target]
    n = old.shape[1]
    for i in range(n):
        for j in range(n):
            work[j, i], work[n + j, i] = old[U + j, i], new[U + j, i]
        work[i, n], work[n + i, n] = old[D, i] * (1 - share), new[D, i] * share
        work[2 * n, i] = new[MEAN, i] - old[MEAN, i]
        old[MEAN, i] += share * work[2 * n, i]
        for row in range(U + 2 * n, old.shape[0]):
            old[row, i] += share * (new[row, i] - old[row, i])
    work[2 * n, n] = share * (1 - share)
    triangulate(old, work, 2 * n + 1)


@bare_routine
def variance_at(belief: Array, i: int) -> float:
    """Of the real error of one state. NaN if nothing is known of it."""
    n = belief.shape[1]
    variance = 0.0
    for j in range(i, n):
        variance += belief[D, j] * belief[U + j, i] * belief[U + j, i]
    for j in range(belief.shape[0] - U - 2 * n):
        variance += belief[EXCESS, j] * belief[U + 2 * n + j, i] * belief[U + 2 * n + j, i]
    for j in range(int(belief[FLATS, 0])):
        if belief[U + n + j, i] != 0:
            return math.nan
    return abs(variance)
