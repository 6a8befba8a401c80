"""What a sensor's errors against a reference show: its offset, its noise, its limits and its faults."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from filters.rows import Array

FEWEST = 10  # errors from which anything is said
_HEALTHY_SHARE = 0.8  # the smallest errors are never faults
_GROSS = 4.0  # median deviations, or 2.7 σ: nor is an error within these
_APART = 1.5  # faults begin where an error is this many times the next smaller one
_BATCHES = 8  # whose means show how far the offset is known, even if errors follow one another
_MOST_FAULTS = 32  # that a guaranteed filter allows for
_WINDOW_PER_FAULT = 4  # leaves enough healthy samples between bursts to bound a moving state


class ChannelErrors(NamedTuple):
    healthy: int  # how many; the rest speaks of these
    offset: float
    offset_error: float  # at the stated confidence
    std: float
    correlation: float  # of neighbours; 0 unless it is beyond chance
    largest: float  # distance from the offset

    @property
    def independent(self) -> float:
        """How many independent errors they are worth, as a first-order autoregression."""
        return max(1.0, self.healthy * (1 - self.correlation) / (1 + self.correlation))

    @property
    def noise(self) -> float:
        """The std of the part that is new at each sample, and so averages away."""
        return self.std * math.sqrt(1 - self.correlation)

    @property
    def wander(self) -> float:
        """The std of the rest."""
        return self.std * math.sqrt(self.correlation)


def faults_among(errors: Array, ys: Array) -> NDArray[np.bool_]:
    """Gross errors that stand apart from all smaller ones. A tail without a break is left for the bound to cover."""
    sizes = np.abs(errors - np.nanmedian(errors))
    steps = np.diff(np.unique(ys[np.isfinite(ys)]))
    # A coarse sensor that is mostly exact is not faulty when it is one step off.
    step = steps.min() if len(steps) > 1 or (len(steps) and (sizes > steps[0] / 2).mean() > 0.02) else 0.0
    ordered = np.maximum(np.sort(sizes[np.isfinite(sizes)]), step)
    first = math.ceil(_HEALTHY_SHARE * len(ordered))
    below, above = ordered[first - 1 : -1], ordered[first:]
    breaks = above[(above > _APART * below) & (above > _GROSS * np.median(ordered))]
    return np.asarray(sizes >= breaks.min(initial=np.inf))


def describe(errors: Array, confidence: float) -> ChannelErrors:
    """`errors` are the healthy ones, in order."""
    from scipy.special import stdtrit

    offset, std = float(errors.mean()), float(errors.std(ddof=1))
    deviations = errors - offset
    # ρ = 1 − var(eₖ − eₖ₋₁) / (2 var e), which by chance has a std of 1 / √n
    correlation = 1 - float(np.mean(np.diff(errors) ** 2)) / (2 * std**2) if std else 0.0
    correlation = correlation if correlation > 3 / math.sqrt(len(errors)) else 0.0
    means = [batch.mean() for batch in np.array_split(errors, _BATCHES)]
    offset_error = float(stdtrit(_BATCHES - 1, (1 + confidence) / 2) * np.std(means, ddof=1)) / math.sqrt(_BATCHES)
    return ChannelErrors(len(errors), offset, offset_error, std, correlation, float(np.abs(deviations).max()))


def densest(faulty: NDArray[np.bool_], window: int) -> int:
    """The most faults among any `window` consecutive samples."""
    totals = np.cumsum(np.append(np.zeros(window, int), faulty))
    return int((totals[window:] - totals[:-window]).max())


def allowance(faulty: NDArray[np.bool_], margin: float) -> tuple[int, int] | None:
    """The least `max`, with its `window`, that covers the faults with this margin. None if they are too dense."""
    for most in range(1, _MOST_FAULTS + 1):
        if (1 + margin) * densest(faulty, _WINDOW_PER_FAULT * most) <= most:
            return most, _WINDOW_PER_FAULT * most
    return None
