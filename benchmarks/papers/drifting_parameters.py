"""Reruns Perel'man's experiment, and draws it."""

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.papers.report import save, table
from tests.papers.drifting_parameters import (
    best_fixed_error,
    score,
    simulate,
    tortuosity_row,
)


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
