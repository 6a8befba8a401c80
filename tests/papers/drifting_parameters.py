"""Perel'man's experiment: two drifting coefficients, and windows of fixed and of adaptive length."""

import numpy as np
from scipy.signal import lfilter

from filters import create_filter

STEPS, UNSCORED = 1650, 150
FIXED_WINDOWS = (10, 20, 40, 80, 150, 300, 600)


def simulate(a, variance, runs, seed=0):
    """For each run the coefficients, the regressors and the outputs."""
    rng = np.random.default_rng(seed)

    def correlated(coefficient):
        return lfilter([np.sqrt(1 - coefficient**2)], [1, -coefficient], rng.uniform(-0.5, 0.5, (STEPS, 2)), axis=0)

    def one():
        truth, x = correlated(a).cumsum(axis=0), correlated(0.4)
        return truth, x, (truth * x).sum(axis=1) + np.sqrt(12 * variance) * rng.uniform(-0.5, 0.5, STEPS)

    return [one() for _ in range(runs)]


def window_filter(regressors=2, **options):
    model = {"type": "regression", "regressors": regressors}
    return create_filter({"model": model, "filter": {"type": "adaptive-window", **options}})


def score(runs, **options):
    """The mean squared error of a coefficient, and the share of steps at which its bounds hold it."""
    scores = []
    for truth, x, y in runs:
        found = window_filter(**options).update_many(y, x=x)
        held = (found.lower <= truth) & (truth <= found.upper)
        scores.append([np.mean((found.estimate - truth)[UNSCORED:] ** 2), held[UNSCORED:].mean()])
    return np.mean(scores, axis=0)


def best_fixed_error(runs):
    return min(score(runs, method="fixed", window=window)[0] for window in FIXED_WINDOWS)


def trend_error(runs):
    """The paper's second comparator: a window of 150 that also fits a slope to each coefficient."""
    errors, time = [], np.arange(STEPS)[:, None]
    for truth, x, y in runs:
        fit = window_filter(4, method="fixed", window=150).update_many(y, x=np.hstack([x, x * time])).estimate
        errors.append(np.mean((fit[:, :2] + fit[:, 2:] * time - truth)[UNSCORED:] ** 2))
    return np.mean(errors)


def lengths(x, y):
    """The length that `tortuosity` uses after each of its 50 reviews."""
    f = window_filter(method="tortuosity")
    f.update_many(y[: UNSCORED + 1], x=x[: UNSCORED + 1])
    found = []
    for stop in range(UNSCORED + 30, STEPS + 1, 30):
        f.update_many(y[f.step : stop - 1], x=x[f.step : stop - 1])
        found.append(f.update(y[stop - 1], x=x[stop - 1], details=True).details["window"])
    return found


def tortuosity_row(runs):
    """The mean length in the first five runs, and each comparator's error over that of `tortuosity`."""
    own = score(runs, method="tortuosity")[0]
    mean_length = np.mean([lengths(x, y) for _, x, y in runs[:5]])
    return mean_length, score(runs, method="fixed", window=150)[0] / own, trend_error(runs) / own
