"""Keeps a least-squares fit for each window."""

import math

from filters.adaptive.least_squares.givens import add_sample, assign, forget, merge, solve
from filters.adaptive.least_squares.layout import Now, Settings, Window, Windows, copy
from filters.adaptive.least_squares.noise import least_noise
from filters.numerics.jit import bare_routine
from filters.rows import Array


@bare_routine
def forgetting_factor(length: int) -> float:
    """Gives the variance and the mean age that a window of this length has."""
    return (length - 1) / (length + 1)


@bare_routine
def admit(
    settings: Settings,
    now: Now,
    windows: Windows,
    samples: Array,
    blocks: Array,
    sums: Array,
    sample: Array,
    work: Array,
) -> None:
    slot = now.count % len(samples)
    copy(sample, samples[slot])
    if settings.exponential:
        for i in range(len(windows)):
            window = windows[i]
            keep = forgetting_factor(window.length) if now.count else 0.0
            forget(sums[i], keep)
            add_sample(sums[i], samples, slot, 1.0, work)
            window.mass, window.square_mass = 1 + keep * window.mass, 1 + keep * keep * window.square_mass
    else:
        block = blocks[now.count // settings.block % len(blocks)]
        if now.count % settings.block == 0:
            forget(block, 0.0)
        add_sample(block, samples, slot, 1.0, work)
    now.count += 1
    now.idle = 0


@bare_routine
def refit(
    settings: Settings,
    now: Now,
    windows: Windows,
    sums: Array,
    triangles: Array,
    fits: Array,
    prior: Array,
    work: Array,
) -> None:
    for i in range(len(windows)):
        window, triangle, fit = windows[i], triangles[i], fits[i]
        assign(triangle, sums[i])
        narrowing = window.square_mass / window.mass if now.count else 1.0
        _measure_residuals(now, window, triangle, narrowing)
        # The prior is a sample older than all others, weighed against the noise.
        scale = now.unit if now.stated else window.misfit
        if settings.exponential:
            scale *= forgetting_factor(window.length) ** float(now.count)
        if not now.resets and (settings.exponential or now.count <= window.length):
            for k in range(len(prior)):
                add_sample(triangle, prior, k, scale, work)
        solve(triangle, fit, work)
        for j in range(fit.shape[1]):
            fit[1, j] *= narrowing


@bare_routine
def sweep(windows: Windows, sums: Array, samples: Array, blocks: Array, count: int, size: int, work: Array) -> None:
    """From the newest sample back, so that each window builds on the next shorter one. Whole blocks go in at once."""
    forget(sums[0], 0.0)
    end = count
    for i in range(len(windows)):
        triangle, start = sums[i], max(count - windows[i].length, 0)
        if i:
            assign(triangle, sums[i - 1])
        while end > start:
            block = (end - 1) // size
            if block * size >= start and (end == count or end == (block + 1) * size):
                merge(triangle, blocks[block % len(blocks)], work)
                end = block * size
                continue
            stop = max(block * size, start)
            slot = end % len(samples)
            for _ in range(end - stop):
                slot = slot - 1 if slot else len(samples) - 1
                add_sample(triangle, samples, slot, 1.0, work)
            end = stop
        windows[i].mass = windows[i].square_mass = count - start


@bare_routine
def _measure_residuals(now: Now, window: Window, triangle: Array, narrowing: float) -> None:
    n, rank = len(triangle) - 1, 0
    for j in range(n):
        rank += triangle[j, j] > 0
    window.freedom = window.mass / narrowing - rank
    misfit = triangle[n, n] / (window.freedom * narrowing) if window.freedom > 0.5 else 0.0
    window.misfit = max(misfit, least_noise(now)) if misfit < math.inf else 1e308
