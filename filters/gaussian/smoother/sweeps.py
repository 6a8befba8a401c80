"""The two-filter smoother: Kalman's filter forwards, an information filter backwards, and the product of the two.

The backward filter's *message* is all that the later samples say of the state, as n independent measurements. Row j
holds one's vector c (that of `ud`, with c[j] = 1 and zeros before it), then its value, and then its weight 1/variance.
So nothing is inverted, and A and P may be singular, and a prior may be absent.
"""

import math
from typing import NamedTuple

from filters.gaussian import kalman, ud
from filters.gaussian.layout import Plan
from filters.gaussian.ud import MEAN
from filters.numerics.jit import bare_kernel, bare_routine
from filters.numerics.records import Records
from filters.rows import Array

_VALUE, _WEIGHT = -2, -1
_CANCELLED = 1e-13  # a difference that is this much smaller than its terms is a rounded zero


class Chain(NamedTuple):
    """x[k] = A x[k−1] + offset + Σ g w + jump,  y = c·x[k] + v. Each array has an entry for each step."""

    F: Array  # the columns of A, the vectors g, and the offset
    H: Array  # each channel's c
    y: Array  # NaN for none
    noise: Array  # var(v); inf leaves the sample out
    shares: Array  # var(w) for each g
    jumps: Array  # the variance of each state's


class Smoothed(NamedTuple):
    """What all samples say of each step."""

    mean: Array
    variance: Array  # NaN for a state of which nothing is known
    bias: Array  # the most that the channels' biases can have moved each state
    residual: Array  # y − c·x
    spread: Array  # the variance of c·x
    # The slope r and the curvature N of the log-likelihood, for a shift of x[k] along each g and then each state.
    slope: Array
    curvature: Array


@bare_kernel
def forward(plans: Records[Plan], chain: Chain, belief: Array, predicted: Array, F: Array, work: Array) -> None:
    """Moves `belief` over as many steps as `predicted` has room for, and keeps each one's prediction there."""
    plan, n = plans[0], belief.shape[1]
    noises = chain.shares.shape[1]
    for k in range(len(predicted)):
        plan.noises = 0
        ud.copy(chain.F[k, :n], F)
        for j in range(noises + n):
            root = math.sqrt(chain.shares[k, j] if j < noises else chain.jumps[k, j - noises])
            for i in range(n if root else 0):
                F[n + plan.noises, i] = root * (chain.F[k, n + j, i] if j < noises else 1.0 * (i == j - noises))
            plan.noises += root > 0
        for i in range(n):
            F[plan.offset_row, i] = chain.F[k, n + noises, i]
        kalman.predict(plan, belief, F, 1.0, work)
        if ud.overflowed(belief):
            ud.forget(belief)
        ud.copy(belief, predicted[k])
        for i in range(chain.y.shape[1]):
            if chain.y[k, i] == chain.y[k, i] and chain.noise[k, i] < math.inf:
                kalman.update(belief, chain.H[k, i], chain.y[k, i], chain.noise[k, i], work)


@bare_kernel
def backward(
    chain: Chain, predicted: Array, message: Array, found: Smoothed, spare: Array, shifts: Array, work: Array
) -> None:
    """Moves `message` from the last step to before the first. `predicted` is used up.

    `spare` has a row more than a message. `shifts` has a row for each column of `found.slope`, which may have none.
    """
    n, noises = predicted.shape[2], chain.shares.shape[1]
    row = spare[n]
    for k in range(len(predicted) - 1, -1, -1):
        belief, F = predicted[k], chain.F[k]
        for i in range(chain.y.shape[1]):
            if chain.y[k, i] == chain.y[k, i]:
                for j in range(chain.H.shape[2]):
                    row[j] = chain.H[k, i, j]
                row[_VALUE], row[_WEIGHT] = chain.y[k, i], 1 / chain.noise[k, i]
                _absorb(message, row)
        for j in range(len(shifts)):
            found.slope[k, j] = found.curvature[k, j] = 0.0
            for i in range(n):
                shifts[j, i] = F[n + j, i] if j < noises else 1.0 * (i == j - noises)
        _combine(belief, message, shifts, found.slope[k], found.curvature[k], work)
        for i in range(n):
            found.mean[k, i], found.variance[k, i] = belief[MEAN, i], ud.variance_at(belief, i)
            found.bias[k, i] = ud.bias_at(belief, i)
        for i in range(chain.y.shape[1]):
            mean, spread = ud.project(belief, chain.H[k, i])
            found.residual[k, i] = chain.y[k, i] - mean
            found.spread[k, i] = math.inf if ud.diffuse_in_view(belief, chain.H[k, i], work) else spread
        for j in range(noises + n):
            variance = chain.shares[k, j] if j < noises else chain.jumps[k, j - noises]
            if variance > 0:
                for i in range(n):
                    work[0, i] = F[n + j, i] if j < noises else 1.0 * (i == j - noises)
                _blur(message, work[0], variance, row)
        _step_back(message, F, F[n + noises], spare)


@bare_routine
def _combine(belief: Array, message: Array, shifts: Array, slope: Array, curvature: Array, work: Array) -> None:
    """Updates the prediction by the message. A shift s of the prediction changes an innovation by −c·s."""
    n = belief.shape[1]
    for j in range(n):
        if message[j, _WEIGHT] > 0:
            noise = 1 / message[j, _WEIGHT]
            innovation, spread = kalman.update(belief, message[j], message[j, _VALUE], noise, work)
            precision = 1 / (spread + noise)
            for s in range(len(shifts)):
                seen = ud.dot(shifts[s], message[j], n)
                slope[s] += seen * innovation * precision
                curvature[s] += seen * seen * precision
                for i in range(n):  # s −= K c·s, with the gain as the update left it in `work`
                    shifts[s, i] -= seen * (work[0, i] * precision if spread < math.inf else work[n, i])


@bare_routine
def _absorb(message: Array, row: Array) -> None:
    """Adds one measurement, by Gentleman's rotations without square roots. It uses the row up."""
    for j in range(len(message)):
        pivot, weight = row[j], row[_WEIGHT]
        added = weight * pivot * pivot
        if added > ud.SMALLEST:
            total = message[j, _WEIGHT] + added
            kept, taken = message[j, _WEIGHT] / total, weight * pivot / total
            message[j, j], message[j, _WEIGHT], row[_WEIGHT] = 1.0, total, weight * kept
            for i in range(j + 1, len(row) - 1):
                entry = row[i]
                rest = entry - pivot * message[j, i]
                row[i] = rest if abs(rest) > _CANCELLED * abs(entry) or i >= len(message) else 0.0
                message[j, i] = kept * message[j, i] + taken * entry


@bare_routine
def _blur(message: Array, g: Array, variance: float, pivot: Array) -> None:
    """From a message about x + g w, one about x: the same rotations eliminate w, whose row is `pivot`."""
    n, weight = len(message), 1 / variance
    for i in range(len(pivot)):
        pivot[i] = 0.0
    for j in range(n - 1, -1, -1):
        seen = ud.dot(message[j], g, n)
        if seen and message[j, _WEIGHT] > 0:
            total = weight + message[j, _WEIGHT] * seen * seen
            kept, taken = weight / total, message[j, _WEIGHT] * seen / total
            weight = total
            message[j, _WEIGHT] *= kept
            for i in range(j, len(pivot) - 1):
                entry = message[j, i]
                message[j, i] = entry - seen * pivot[i]
                pivot[i] = kept * pivot[i] + taken * entry


@bare_routine
def _step_back(message: Array, A: Array, offset: Array, spare: Array) -> None:
    """z = c·(A x + offset) becomes z − c·offset = (Aᵀc)·x. A row that has overflowed is dropped."""
    n = len(message)
    ud.copy(message, spare)
    for j in range(n):
        for i in range(n):
            spare[j, i] = ud.dot(A[i], message[j], n)
        spare[j, _VALUE] -= ud.dot(offset, message[j], n)
        for i in range(message.shape[1]):
            message[j, i] = 0.0
    for j in range(n):
        zero = 0.0
        for i in range(message.shape[1]):
            zero += 0 * spare[j, i]
        if zero == 0:
            _absorb(message, spare[j])
