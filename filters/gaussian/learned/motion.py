"""Moving a belief through time.

A model's table holds one vector a row: the columns of A, those of B, the drift G·mean(w), the columns of a root of
G cov(w) Gᵀ, and the rows of C. A block's *step* is laid out alike, for one real interval and one sample.
"""

import math

from filters.gaussian.learned.belief import FLATS, MEAN, D, U, carry_start, multiply, triangulate
from filters.gaussian.learned.records import Record, Records
from filters.numerics.jit import bare_routine
from filters.rows import Array

_TERMS = 20  # of a Taylor series, at most. They suffice while |A| dt < 1/2.


@bare_routine
def predict(plan: Record, belief: Array, motion: Array, step: Array, density: float, work: Array) -> None:
    """x = A x + shift, and P = A P Aᵀ + density · Q."""
    n = belief.shape[1]
    if belief[FLATS, 0] or belief.shape[0] > U + 2 * n:
        carry_start(belief, motion, work)
    if n == 1 and plan.noises == 1:
        belief[MEAN, 0] = motion[0, 0] * belief[MEAN, 0] + step[plan.shift_row, 0]
        belief[D, 0] = belief[D, 0] * motion[0, 0] ** 2 + density * motion[plan.noise_row, 0] ** 2
        return
    multiply(motion, belief, MEAN, work, 0, n)
    for i in range(n):
        belief[MEAN, i] = work[0, i] + step[plan.shift_row, i]
    for j in range(n):
        multiply(motion, belief, U + j, work, j, n)
        work[j, n] = belief[D, j]
    for j in range(plan.noises):
        for i in range(n):
            work[n + j, i] = motion[plan.noise_row + j, i]
        work[n + j, n] = density
    triangulate(belief, work, n + plan.noises)


@bare_routine
def factor(matrix: Array, n: int) -> None:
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


@bare_routine
def discretise(plan: Record, model: Array, sources: Records, dt: float, step: Array, work: Array) -> None:
    """The exact step of a continuous model: Taylor series over a short interval, which is then doubled."""
    n = plan.n
    doublings = 0
    while plan.norm * dt > 0.5:
        dt /= 2
        doublings += 1
    _move_briefly(plan, model, dt, step, work)
    _disturb_briefly(plan, model, sources, dt, work)
    for _ in range(doublings):
        _double(plan, step, work)
    factor(work, n)
    for j in range(n):
        root = math.sqrt(work[j, j])
        for i in range(n):
            step[plan.noise_row + j, i] = root * (work[i, j] if i > j else 1.0 * (i == j))


@bare_routine
def _move_briefly(plan: Record, model: Array, dt: float, step: Array, work: Array) -> None:
    """exp(A dt), and its integral times B and the drift."""
    n = plan.n
    for row in range(plan.noise_row):
        for i in range(n):
            work[0, i] = model[row, i] * dt
            step[row, i] = work[0, i] + (row == i)
        for k in range(2, _TERMS):
            multiply(model, work, 0, work, 1, n)
            size = 0.0
            for i in range(n):
                work[0, i] = work[1, i] * dt / k
                step[row, i] += work[0, i]
                size += abs(work[0, i])
            if size == 0:
                break


@bare_routine
def _disturb_briefly(plan: Record, model: Array, sources: Records, dt: float, work: Array) -> None:
    """work[:n] = ∫ exp(A s) Q exp(A s)ᵀ ds. Each term T of its series gives the next as (A T + T Aᵀ) dt / k."""
    n = plan.n
    for i in range(n):
        for j in range(n):
            total = 0.0
            for k in range(len(sources)):
                total += sources[k].share * model[plan.noise_row + k, i] * model[plan.noise_row + k, j]
            work[i, j] = work[n + i, j] = total * dt
    for k in range(2, _TERMS):
        for i in range(n):
            multiply(model, work, n + i, work, 2 * n + i, n)
        size = 0.0
        for i in range(n):
            for j in range(n):
                work[n + i, j] = (work[2 * n + i, j] + work[2 * n + j, i]) * dt / k
                work[i, j] += work[n + i, j]
                size += abs(work[n + i, j])
        if size == 0:
            break


@bare_routine
def _double(plan: Record, step: Array, work: Array) -> None:
    """Two equal steps as one: Q += A Q Aᵀ, B += A B, and A = A A."""
    n = plan.n
    for i in range(n):
        multiply(step, work, i, work, n + i, n)
    for i in range(n):
        for j in range(n):
            for k in range(n):
                work[i, j] += work[n + k, i] * step[k, j]
    for row in range(plan.noise_row):
        multiply(step, step, row, work, n + row, n)
    for row in range(plan.noise_row):
        for i in range(n):
            step[row, i] = work[n + row, i] + (step[row, i] if row >= n else 0.0)
