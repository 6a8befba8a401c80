"""Perel'man's experiment: two drifting coefficients, and windows of fixed and of adaptive length."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import lfilter

from benchmarks.papers.report import save, table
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


def run(folder):
    figure, axes = plt.subplots(2, 2, figsize=(11, 8), layout="constrained")
    _rerun_paper(axes.flat[:3])
    _compare_auto(axes.flat[3])
    _measure_bounds()
    titles = (
        "tortuosity: mean window",
        "Error of a fixed window of 150 / error of tortuosity",
        "Error of a window with a trend / error of tortuosity",
        "Error of auto / error of the best fixed window",
    )
    for axis, title in zip(axes.flat, titles, strict=True):
        axis.set(title=title, xlabel="noise variance D", xscale="log")
        axis.legend()
    for axis in axes.flat[1:]:
        axis.axhline(1, color="gray", linewidth=0.8)
    save(figure, folder, "drifting_parameters")


def _rerun_paper(axes):
    variances, rows = (0.1, 10, 100, 1e3, 1e4), []
    for a in (0.99, 0.8, 0.5):
        results = np.array([tortuosity_row(simulate(a, variance, 20)) for variance in variances])
        for axis, name, column in zip(axes, ("mean window", "fixed 150", "with trend"), results.T, strict=True):
            axis.plot(variances, column, "o-", label=f"a = {a}")
            axis.set_yscale("log")
            rows.append([a, name, *(f"{value:.3g}" for value in column)])
    table("tortuosity: its window, and each comparator's error over its own", ["a", "D =", *variances], rows)
    print("Published, as curves: the window grows with D. The fixed window's ratio has a minimum below 1 and rises on")
    print("both sides. The trend's ratio is about 1 at small D for a < 0.8, and rises quickly with D.")


def _compare_auto(axis):
    variances, rows = (0.1, 1, 10, 100, 300, 1000, 3000), []
    for a in (0.99, 0.9, 0.7, 0.3):
        experiments = [simulate(a, variance, 40) for variance in variances]
        ratios = [score(runs)[0] / best_fixed_error(runs) for runs in experiments]
        axis.plot(variances, ratios, "o-", label=f"a = {a}")
        rows.append([a, *(f"{ratio:.2f}" for ratio in ratios)])
    table("auto: its error over that of the best fixed window in hindsight", ["a \\ D", *variances], rows)


def _measure_bounds():
    variances = (0.1, 10, 300, 3000)
    experiments = [simulate(0.9, variance, 40) for variance in variances]
    rows = [
        [method, *(f"{score(runs, method=method)[1]:.1%}" for runs in experiments)]
        for method in ("auto", "tortuosity", "fixed")
    ]
    table("Steps at which the 99 % bounds hold a coefficient, a = 0.9", ["method \\ D", *variances], rows)
