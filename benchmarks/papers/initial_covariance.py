"""Reruns the experiments on the first covariance, and draws them."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.papers.report import save, table
from filters import fit_noise
from tests.papers.initial_covariance import (
    COEFFICIENT,
    autoregression,
    coefficients,
    prediction_errors,
    random_system,
    worst_ratio,
)

IBM = Path(__file__).parents[3] / "shared" / "data" / "ibm-close.csv"


def run(folder):
    rng = np.random.default_rng(0)
    worst = max(worst_ratio(*random_system(rng)) for _ in range(300))
    series = [autoregression(seed) for seed in range(1000)]
    estimates = np.array([coefficients(ys) for ys in series])
    squared = np.mean((estimates[:, :, 2:] - COEFFICIENT) ** 2, axis=0)
    errors = np.array([prediction_errors(ys[:12], both[:, :12]) for ys, both in zip(series, estimates, strict=True)])
    gains = errors[:, 1] / errors[:, 0]
    at = ", ".join(f"{squared[1, k - 3] / squared[0, k - 3]:.2f}" for k in (3, 5, 10, 30))
    spread = f"median {np.median(gains):.2f}; above 2.49 in {np.mean(gains > 2.49):.0%} of runs"
    rows = [
        ["300 random systems, worst step and direction", "at least 1", f"{1 / worst:.6f}"],
        ["AR(1), coefficient after 3, 5, 10, 30 samples", "1.5 to 10", at],
        ["AR(1), ten one-step predictions", "2.49, one run", spread],
    ]
    figure, (short, prices) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    short.semilogy(np.arange(3, 31), squared.T, label=["cov_max", "no prior"])
    short.set(title="AR(1): squared error of the coefficient", xlabel="samples")
    short.legend()
    if IBM.exists():
        rows += _ibm(np.loadtxt(IBM, skiprows=1)[:50], prices)
    else:
        print(f"The IBM prices are left out, since {IBM} is absent.")
    table("Variance with no prior over that with the rule", ["", "published", "here"], rows)
    save(figure, folder, "initial_covariance")


def _ibm(prices, axis):
    rows = []
    for name, ys in (("prices", prices), ("daily changes", np.diff(prices))):
        fitted = fit_noise({"model": {"type": "autoregression", "order": 1}, "filter": {"type": "kalman"}}, ys)
        estimates = coefficients(ys, fitted["sensor"]["std"])
        ruled, flat = prediction_errors(ys, estimates)
        rows.append([f"IBM, one-step predictions of 50 {name}", "1.5", f"{flat / ruled:.2f}"])
    axis.plot(estimates.T, label=["cov_max", "no prior"])
    axis.set(title="IBM: AR(1) coefficient of the daily changes", xlabel="day")
    axis.legend()
    return rows
