"""Kalman's two steps, on a belief of `ud`."""

import math

from filters.gaussian import ud
from filters.gaussian.layout import Plan, Reading
from filters.gaussian.step import noise_of
from filters.gaussian.ud import DIFFUSE, MEAN, D, U
from filters.numerics.jit import bare_routine
from filters.numerics.records import Records
from filters.rows import Array

GATE = 16.0  # an innovation beyond 4σ is not explained


@bare_routine
def predict(plan: Plan, belief: Array, F: Array, density: float, work: Array) -> None:
    """x = A x + offset, and P = A P Aᵀ + density · Q."""
    n = belief.shape[1]
    if belief[DIFFUSE, 0] or belief.shape[0] > U + 2 * n:
        ud.move_directions(belief, F, work)
    if n == 1 and plan.noises == 1:
        belief[MEAN, 0] = F[0, 0] * belief[MEAN, 0] + F[plan.offset_row, 0]
        belief[D, 0] = belief[D, 0] * F[0, 0] ** 2 + density * F[plan.noise_row, 0] ** 2
        return
    ud.multiply(F, belief, MEAN, work, 0, n)
    for i in range(n):
        belief[MEAN, i] = work[0, i] + F[plan.offset_row, i]
    # P = [A U, √Q] diag(D, density) [A U, √Q]ᵀ, which is then made triangular again.
    for j in range(n):
        ud.multiply(F, belief, U + j, work, j, n)
        work[j, n] = belief[D, j]
    for j in range(plan.noises):
        for i in range(n):
            work[n + j, i] = F[plan.noise_row + j, i]
        work[n + j, n] = density
    ud.gram_schmidt(belief, work, n + plan.noises)


@bare_routine
def update(belief: Array, c: Array, y: float, noise: float, work: Array) -> tuple[float, float]:
    """Kalman's update by y = c·x + v. Gives the innovation and cᵀP c, which is inf if nothing was known of c·x."""
    mean, spread = ud.project(belief, c)
    innovation = y - mean  # e = y − c·x
    direction = ud.diffuse_in_view(belief, c, work)
    if direction:
        ud.diffuse_update(belief, c, direction, innovation, noise, work)
        return 0.0, math.inf
    # S = cᵀP c + R,  K = P c / S,  x += K e,  P −= K S Kᵀ
    ud.bierman(belief, c, innovation, 1.0 / (spread + noise), noise, work)
    return innovation, spread if spread < math.inf else ud.LARGEST


@bare_routine
def foretell(channel: Reading, belief: Array, c: Array, work: Array) -> tuple[float, float]:
    """A channel's innovation and its variance, which is inf if nothing is known of c·x."""
    mean, spread = ud.project(belief, c)
    return channel.y - mean, math.inf if ud.diffuse_in_view(belief, c, work) else spread + noise_of(channel)


@bare_routine
def fuse(belief: Array, other: Array, c: Array, work: Array) -> None:
    """Adds what an independent belief with no diffuse direction knows: U⁻¹x, with the variances D. `c` is scratch."""
    n = belief.shape[1]
    for j in range(n):
        for i in range(n):
            c[i] = 1.0 if i == j else -ud.dot(other[U + i], c, i)
        for i in range(n, len(c)):
            c[i] = ud.dot(other[U + n + i], c, n)
        update(belief, c, ud.dot(other[MEAN], c, n), ud.clamped(other[D, j]), work)


@bare_routine
def start_again(channels: Records[Reading], belief: Array, H: Array, work: Array) -> None:
    """After an overflow: keeps this sample alone, or nothing if that overflows too."""
    ud.forget(belief)
    for i in range(len(channels)):
        channels[i].anomaly = 0.0
        if channels[i].present:
            update(belief, H[i], channels[i].y, noise_of(channels[i]), work)
    if ud.overflowed(belief):
        ud.forget(belief)
