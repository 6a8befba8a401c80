"""Keeps a least-squares fit for each rung."""

import math

from filters.adaptive.least_squares.factor import add, assign, fade, merge, solve
from filters.adaptive.least_squares.layout import Record, copy
from filters.adaptive.least_squares.noise import least_noise
from filters.numerics.jit import bare_routine
from filters.rows import Array


@bare_routine
def forgetting(length: int) -> float:
    """Gives the variance and the mean age that a window of this length has."""
    return (length - 1) / (length + 1)


@bare_routine
def admit(
    settings: Record, now: Record, rungs: Record, samples: Array, blocks: Array, sums: Array, sample: Array, work: Array
) -> None:
    slot = now.count % len(samples)
    copy(sample, samples[slot])
    if settings.exponential:
        for i in range(len(rungs)):
            rung = rungs[i]
            keep = forgetting(rung.length) if now.count else 0.0
            fade(sums[i], keep)
            add(sums[i], samples, slot, 1.0, work)
            rung.mass, rung.square_mass = 1 + keep * rung.mass, 1 + keep * keep * rung.square_mass
    else:
        block = blocks[now.count // settings.block % len(blocks)]
        if now.count % settings.block == 0:
            fade(block, 0.0)
        add(block, samples, slot, 1.0, work)
    now.count += 1
    now.idle = 0


@bare_routine
def refit(
    settings: Record, now: Record, rungs: Record, sums: Array, factors: Array, fits: Array, prior: Array, work: Array
) -> None:
    for i in range(len(rungs)):
        rung, factor, fit = rungs[i], factors[i], fits[i]
        assign(factor, sums[i])
        narrowing = rung.square_mass / rung.mass if now.count else 1.0
        _measure_residuals(now, rung, factor, narrowing)
        # The prior is a sample older than all others, weighed against the noise.
        scale = now.unit if now.stated else rung.misfit
        if settings.exponential:
            scale *= forgetting(rung.length) ** float(now.count)
        if not now.resets and (settings.exponential or now.count <= rung.length):
            for k in range(len(prior)):
                add(factor, prior, k, scale, work)
        solve(factor, fit, work)
        for j in range(fit.shape[1]):
            fit[1, j] *= narrowing


@bare_routine
def sweep(rungs: Record, sums: Array, samples: Array, blocks: Array, count: int, size: int, work: Array) -> None:
    """From the newest sample back, so that each rung builds on the next shorter one. Whole blocks go in at once."""
    fade(sums[0], 0.0)
    end = count
    for i in range(len(rungs)):
        factor, start = sums[i], max(count - rungs[i].length, 0)
        if i:
            assign(factor, sums[i - 1])
        while end > start:
            block = (end - 1) // size
            if block * size >= start and (end == count or end == (block + 1) * size):
                merge(factor, blocks[block % len(blocks)], work)
                end = block * size
                continue
            stop = max(block * size, start)
            slot = end % len(samples)
            for _ in range(end - stop):
                slot = slot - 1 if slot else len(samples) - 1
                add(factor, samples, slot, 1.0, work)
            end = stop
        rungs[i].mass = rungs[i].square_mass = count - start


@bare_routine
def _measure_residuals(now: Record, rung: Record, factor: Array, narrowing: float) -> None:
    n, rank = len(factor) - 1, 0
    for j in range(n):
        rank += factor[j, j] > 0
    rung.freedom = rung.mass / narrowing - rank
    misfit = factor[n, n] / (rung.freedom * narrowing) if rung.freedom > 0.5 else 0.0
    rung.misfit = max(misfit, least_noise(now)) if misfit < math.inf else 1e308
