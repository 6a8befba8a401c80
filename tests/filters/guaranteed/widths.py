"""The width of guaranteed bounds, over that of the exact hull or of the bounds with no outliers allowed."""

import numpy as np

from filters import create_filter, smooth
from tests.filters.guaranteed.history_lp import HistoryLP, exact_hull

# The programme of a continuous system lets the disturbance change this often in an interval. Its hull is then a
# little narrower than the exact one, so the ratio errs on the high side.
PIECES = 8


def target(system):
    return 1.001 if len(system.A) <= 2 and not system.dt else 1.05


def width_ratio(system, scored):
    """The mean over the states, and over the steps that are `scored`."""
    _, ys = system.simulate(max(scored) + 1, np.random.default_rng(1))
    result = create_filter(system.config()).update_many(ys)
    exact = np.array([exact_hull(system.sampled(PIECES), ys[: k + 1]) for k in scored])
    return np.mean((result.upper - result.lower)[list(scored)] / (exact[:, 1] - exact[:, 0]))


def smoothed_ratio(system, steps, scored):
    """The same for the smoother, against a programme over all the steps."""
    _, ys = system.simulate(steps, np.random.default_rng(1))
    result, programme = smooth(system.config(), ys), HistoryLP(system.sampled(PIECES), steps, not np.any(system.w))
    programme.measure(ys)
    exact = np.array([programme.hull(k) for k in scored])
    return np.mean((result.upper - result.lower)[list(scored)] / (exact[:, 1] - exact[:, 0]))


def outlier_ratio(system, steps):
    """Widths with one outlier in ten allowed over those with none, from step 100 on.

    No sample is faulty, which is the worst case: a sample that is proved faulty clears its neighbours.
    """
    _, ys = system.simulate(steps, np.random.default_rng(1))
    plain, tolerant = (
        create_filter(system.config(outliers=outliers)).update_many(ys) for outliers in (None, {"max": 1, "window": 10})
    )
    return np.mean((tolerant.upper - tolerant.lower)[100:] / (plain.upper - plain.lower)[100:])
