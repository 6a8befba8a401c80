"""The most that an unknown constant offset of y can do to each coefficient.

The fit is linear in y, so an offset b moves it by b (Xᵀ W X)⁻¹ Xᵀ W 1.
"""

import math

from filters.adaptive.least_squares.givens import solve_normal
from filters.adaptive.least_squares.layout import Now, Settings, Windows, copy
from filters.adaptive.least_squares.summary import part_in_estimate
from filters.adaptive.least_squares.windows import forgetting_factor
from filters.numerics.jit import bare_routine
from filters.rows import Array


@bare_routine
def add_moments(windows: Windows, moments: Array, sample: Array, count: int) -> None:
    """Under exponential weighting, for the sample that has made the count."""
    for i in range(len(windows)):
        keep = forgetting_factor(windows[i].length)
        for j in range(moments.shape[1]):
            moments[i, j] = (keep * moments[i, j] if count > 1 else 0.0) + sample[-1] * sample[j]


@bare_routine
def sum_moments(windows: Windows, moments: Array, samples: Array, count: int) -> None:
    """From the newest sample back, so that each window builds on the next shorter one."""
    age = 0
    for i in range(len(windows)):
        for j in range(moments.shape[1]):
            moments[i, j] = moments[i - 1, j] if i else 0.0
        while age < min(windows[i].length, count):
            slot, age = (count - 1 - age) % len(samples), age + 1
            for j in range(moments.shape[1]):
                moments[i, j] += samples[slot, -1] * samples[slot, j]


@bare_routine
def reach_of_bias(
    settings: Settings,
    now: Now,
    windows: Windows,
    triangles: Array,
    fits: Array,
    moments: Array,
    reach: Array,
    work: Array,
) -> None:
    """The windows' shifts are pooled as their estimates are."""
    n = len(reach)
    shift, total = work[0, :n], work[1, :n]
    for j in range(n):
        reach[j] = total[j] = 0.0
    for i in range(len(windows)):
        copy(moments[i], shift)
        solve_normal(triangles[i], shift)
        for j in range(n):
            part = part_in_estimate(now, windows[i], fits[i, 1, j])
            if part > 0:
                total[j] += part
                reach[j] += part / total[j] * (shift[j] - reach[j])
    for j in range(n):
        reach[j] = settings.bias * abs(reach[j]) if abs(reach[j]) < math.inf else math.inf
