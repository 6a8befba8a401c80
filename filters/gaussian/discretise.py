"""The exact step of a continuous model over one interval. `step` describes the tables."""

import math

from filters.gaussian.layout import Plan
from filters.gaussian.ud import ldl, multiply
from filters.numerics.jit import bare_routine
from filters.rows import Array

_TERMS = 20  # of a Taylor series, at most. They suffice while |A| dt < 1/2.


@bare_routine
def discretise(plan: Plan, model: Array, shares: Array, dt: float, step: Array, work: Array) -> None:
    """Taylor series over a short interval, which is then doubled. `shares` multiply the disturbances' variances."""
    n = plan.n
    doublings = 0
    while plan.norm * dt > 0.5:
        dt /= 2
        doublings += 1
    _move_briefly(plan, model, dt, step, work)
    _disturb_briefly(plan, model, shares, dt, work)
    for _ in range(doublings):
        _double(plan, step, work)
    ldl(work, n)
    for j in range(n):
        root = math.sqrt(work[j, j])
        for i in range(n):
            step[plan.noise_row + j, i] = root * (work[i, j] if i > j else 1.0 * (i == j))


@bare_routine
def _move_briefly(plan: Plan, model: Array, dt: float, step: Array, work: Array) -> None:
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
def _disturb_briefly(plan: Plan, model: Array, shares: Array, dt: float, work: Array) -> None:
    """work[:n] = ∫ exp(A s) Q exp(A s)ᵀ ds. Each term T of its series gives the next as (A T + T Aᵀ) dt / k."""
    n = plan.n
    for i in range(n):
        for j in range(n):
            total = 0.0
            for k in range(plan.q):
                total += shares[k] * model[plan.noise_row + k, i] * model[plan.noise_row + k, j]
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
def _double(plan: Plan, step: Array, work: Array) -> None:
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
