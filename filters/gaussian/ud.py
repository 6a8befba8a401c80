"""A Gaussian belief about n states, with its covariance factored as P = U D Uᵀ.

U is unit upper triangular, so a variance is a sum of squares and cannot turn negative. Along a *diffuse* direction
the variance is infinite, and the first measurement that sees one removes it exactly.

A belief is a table with a vector of n numbers in each row: the rows named below, the n columns of U, room for n
diffuse directions, and then any *responses*. A response is the error that a fixed cause leaves in the mean. The first
n are to the axes of `prior.cov_max` − P₀, and the rest to the bias of each channel.

A measurement is a vector `c`: the n coefficients of y = c·x + v, and then what the cause of each response adds to y.
"""

import math

import numpy as np

from filters.numerics.jit import bare_routine
from filters.rows import Array

MEAN = 0
D = 1
PROJECTION = 2  # Uᵀc for the latest c
DIFFUSE = 3  # how many diffuse directions there are
EXCESS = 4  # the variance of cov_max − P₀ along each of its axes
U = 5

SMALLEST = 1e-300  # the range of a variance
LARGEST = 1e300
UNBOUNDED = 1e280  # from here on it may have been clamped, and counts as infinite

_CANCELLED = 1e-12  # a sum that is this much smaller than its terms is a rounded zero


@bare_routine
def clamped(variance: float) -> float:
    """NaN counts as too large."""
    return max(variance, SMALLEST) if variance < LARGEST else LARGEST


@bare_routine
def dot(first: Array, second: Array, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += first[i] * second[i]
    return total


@bare_routine
def multiply(matrix: Array, vectors: Array, row: int, out: Array, target: int, n: int) -> None:
    """out[target] = M · vectors[row], where the first n rows of `matrix` are the columns of M."""
    for i in range(n):
        total = 0.0
        for j in range(n):
            total += matrix[j, i] * vectors[row, j]
        out[target, i] = total


@bare_routine
def forget(belief: Array) -> None:
    """Every direction becomes diffuse."""
    n = belief.shape[1]
    for row in range(belief.shape[0]):
        for i in range(n):
            belief[row, i] = 1.0 if row == U + i or row == U + n + i else 0.0
    belief[DIFFUSE, 0] = n


@bare_routine
def copy(source: Array, target: Array) -> None:
    for row in range(source.shape[0]):
        for i in range(source.shape[1]):
            target[row, i] = source[row, i]


@bare_routine
def widen(belief: Array, factor: float) -> None:
    """P = factor · P."""
    for i in range(belief.shape[1]):
        belief[D, i] *= factor


@bare_routine
def overflowed(belief: Array) -> bool:
    zero = 0.0
    for i in range(belief.shape[1]):
        zero += 0 * belief[MEAN, i] + 0 * belief[D, i]
    return zero != 0


@bare_routine
def gram_schmidt(belief: Array, work: Array, count: int) -> None:
    """U D Uᵀ = Σ weight · w wᵀ, over `count` rows of `work` that hold w and then its weight."""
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
def move_directions(belief: Array, A: Array, work: Array) -> None:
    """v = A v for each diffuse direction, which is then normalised, and for each response."""
    n = belief.shape[1]
    for row in range(U + n, U + n + int(belief[DIFFUSE, 0])):
        longest = 0.0
        for i in range(n):
            total = size = 0.0
            for j in range(n):
                total += A[j, i] * belief[row, j]
                size += abs(A[j, i] * belief[row, j])
            work[0, i] = total if abs(total) > _CANCELLED * size else 0.0
            longest = max(longest, abs(work[0, i]))
        for i in range(n):
            belief[row, i] = work[0, i] / longest if longest > 0 else 0.0
    for row in range(U + 2 * n, belief.shape[0]):
        multiply(A, belief, row, work, 0, n)
        for i in range(n):
            belief[row, i] = work[0, i]


@bare_routine
def project(belief: Array, c: Array) -> tuple[float, float]:
    """c·x and cᵀP c."""
    mean = variance = 0.0
    for j in range(belief.shape[1]):
        part = dot(belief[U + j], c, j + 1)
        belief[PROJECTION, j] = part
        mean += c[j] * belief[MEAN, j]
        variance += belief[D, j] * part * part
    return mean, variance


@bare_routine
def with_excess(belief: Array, c: Array, variance: float) -> float:
    """From cᵀP c, the real variance of c·x after a start as uncertain as `prior.cov_max`."""
    n = belief.shape[1]
    for j in range(min(belief.shape[0] - U - 2 * n, n)):
        variance += belief[EXCESS, j] * dot(belief[U + 2 * n + j], c, n) ** 2
    return variance


@bare_routine
def bierman(belief: Array, c: Array, innovation: float, gain: float, noise: float, work: Array) -> None:
    """Bierman's update, after `project`: x += P c · gain · innovation, and P −= P c cᵀP / (cᵀP c + noise).

    It also holds for a noise below −cᵀP c, which widens P.
    """
    n = belief.shape[1]
    total = noise
    for j in range(n):  # work[0] gathers P c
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
        belief[MEAN, i] += work[0, i] * gain * innovation
    _respond(belief, c, work[0], gain)


@bare_routine
def _respond(belief: Array, c: Array, direction: Array, gain: float) -> None:
    """r += K (cause − c·r) for each response r, with K = direction · gain."""
    n = belief.shape[1]
    for row in range(U + 2 * n, belief.shape[0]):
        seen = dot(belief[row], c, n) - c[row - U - n]
        for i in range(n):
            belief[row, i] -= direction[i] * gain * seen


@bare_routine
def diffuse_in_view(belief: Array, c: Array, work: Array) -> int:
    """The row of the diffuse direction that c sees best, or 0 for none. Leaves what c sees of each in work[:, 0]."""
    n = belief.shape[1]
    best, most = 0, 0.0
    for row in range(U + n, U + n + int(belief[DIFFUSE, 0])):
        seen = size = 0.0
        for i in range(n):
            seen += c[i] * belief[row, i]
            size += abs(c[i] * belief[row, i])
        work[row, 0] = seen if abs(seen) > _CANCELLED * size else 0.0
        if abs(work[row, 0]) > most:
            best, most = row, abs(work[row, 0])
    return best


@bare_routine
def diffuse_update(belief: Array, c: Array, direction: int, innovation: float, noise: float, work: Array) -> None:
    """After `project` and `diffuse_in_view`: the limit of an update as the variance along `direction` grows."""
    n = belief.shape[1]
    last = U + n + int(belief[DIFFUSE, 0]) - 1
    for i in range(n):
        gain = belief[direction, i] / work[direction, 0]  # K = d / (c·d)
        belief[MEAN, i] += gain * innovation
        for row in range(U + n, last + 1):
            rest = belief[row, i] - gain * work[row, 0]
            belief[row, i] = rest if abs(rest) > _CANCELLED * abs(belief[row, i]) else 0.0
        belief[direction, i] = belief[last, i]
        # P = (I − K cᵀ) P (I − K cᵀ)ᵀ + K noise Kᵀ
        for j in range(n):
            work[j, i] = belief[U + j, i] - gain * belief[PROJECTION, j]
        work[n, i], work[i, n] = gain, belief[D, i]
    work[n, n] = noise
    belief[DIFFUSE, 0] -= 1
    _respond(belief, c, work[n], 1.0)
    gram_schmidt(belief, work, n + 1)


@bare_routine
def collapse(belief: Array, other: Array, share: float, work: Array) -> None:
    """`belief` takes the mean and the covariance of its mixture with `other`, which has that share s.

    With d = x₂ − x₁:  x = x₁ + s d,  P = (1 − s) P₁ + s P₂ + s (1 − s) d dᵀ.
    """
    n = belief.shape[1]
    for i in range(n):
        for j in range(n):
            work[j, i], work[n + j, i] = belief[U + j, i], other[U + j, i]
        work[i, n], work[n + i, n] = belief[D, i] * (1 - share), other[D, i] * share
        work[2 * n, i] = other[MEAN, i] - belief[MEAN, i]
        belief[MEAN, i] += share * work[2 * n, i]
        for row in range(U + 2 * n, belief.shape[0]):
            belief[row, i] += share * (other[row, i] - belief[row, i])
    work[2 * n, n] = share * (1 - share)
    gram_schmidt(belief, work, 2 * n + 1)


@bare_routine
def variance_at(belief: Array, i: int) -> float:
    """Of the real error of one state. NaN if nothing is known of it."""
    n = belief.shape[1]
    variance = 0.0
    for j in range(i, n):
        variance += belief[D, j] * belief[U + j, i] * belief[U + j, i]
    for j in range(min(belief.shape[0] - U - 2 * n, n)):
        variance += belief[EXCESS, j] * belief[U + 2 * n + j, i] * belief[U + 2 * n + j, i]
    for j in range(int(belief[DIFFUSE, 0])):
        if belief[U + n + j, i] != 0:
            return math.nan
    return abs(variance)


@bare_routine
def bias_at(belief: Array, i: int) -> float:
    """The most that the channels' biases can have moved one state."""
    reach = 0.0
    for row in range(U + 3 * belief.shape[1], belief.shape[0]):
        reach += abs(belief[row, i])
    return reach


@bare_routine
def ldl(matrix: Array, n: int) -> None:
    """L D Lᵀ in place, from the lower triangle: D on the diagonal, L below it. The matrix may be singular."""
    for j in range(n):
        whole = matrix[j, j]
        for i in range(j, n):
            for k in range(j):
                matrix[i, j] -= matrix[i, k] * matrix[k, k] * matrix[j, k]
        if matrix[j, j] < 1e-14 * whole:
            matrix[j, j] = 0.0
        for i in range(j + 1, n):
            matrix[i, j] = matrix[i, j] / matrix[j, j] if matrix[j, j] else 0.0


def decompose(cov: Array) -> tuple[Array, Array]:
    """U and the diagonal of D in cov = U D Uᵀ. It may be singular."""
    rest, unit, variances = cov.copy(), np.eye(len(cov)), np.zeros(len(cov))
    for j in reversed(range(len(cov))):
        if rest[j, j] > 1e-14 * cov[j, j]:
            variances[j], unit[:j, j] = rest[j, j], rest[:j, j] / rest[j, j]
            rest[:j, :j] -= np.outer(unit[:j, j], rest[:j, j])
    return unit, variances


def covariance_of(belief: Array) -> Array:
    """Of its real error, with NaN in the row and the column of a state that is not known."""
    n = belief.shape[1]
    vectors = np.concatenate([belief[U : U + n], belief[U + 2 * n : U + 3 * n]])
    cov: Array = vectors.T * np.concatenate([belief[D], belief[EXCESS]])[: len(vectors)] @ vectors
    unknown = belief[U + n : U + n + int(belief[DIFFUSE, 0])].any(axis=0)
    cov[unknown], cov[:, unknown] = np.nan, np.nan
    return (cov + cov.T) / 2
