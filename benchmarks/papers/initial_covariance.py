"""Sushchuk-Slyusarenko and Podladchikov's rule for the first covariance, against starting with no prior."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.papers.report import save, table
from filters import create_filter, fit_noise

IBM = Path(__file__).parents[3] / "shared" / "data" / "ibm-close.csv"
COEFFICIENT, COV_MAX = 0.8, 1.5


def random_system(rng):
    """A configuration without a prior, and an upper limit for its first covariance."""
    n, m = rng.integers(1, 5), rng.integers(1, 3)
    A, root = rng.normal(size=(2, n, n))
    A *= rng.uniform(0.5, 1.1) / np.abs(np.linalg.eigvals(A)).max()
    config = {
        "model": {"type": "linear", "A": A, "C": rng.normal(size=(m, n))},
        "sensor": {"std": rng.uniform(0.3, 2, m)},
        "disturbance": {"std": rng.uniform(0, 1, n)},
        "filter": {"type": "kalman"},
    }
    return config, (root @ root.T + 0.1 * np.eye(n)) * 10 ** rng.uniform(-1, 1)


def worst_ratio(config, cov_max, steps=12):
    """The rule's variance over that with no prior, at the worst step and in the worst direction."""
    ys = np.zeros((steps, len(config["model"]["C"])))
    ruled, flat = (
        np.array([step["cov"] for step in create_filter(each).update_many(ys, details=True).details], dtype=float)
        for each in ({**config, "prior": {"mean": 0, "cov_max": cov_max}}, config)
    )
    known = np.isfinite(flat).all(axis=(1, 2))
    return np.linalg.eigvals(np.linalg.solve(flat[known], ruled[known])).real.max()


def autoregression(seed, steps=30):
    ys = np.random.default_rng(seed).normal(size=steps)
    ys[0] /= np.sqrt(1 - COEFFICIENT**2)
    for k in range(1, steps):
        ys[k] += COEFFICIENT * ys[k - 1]
    return ys


def coefficients(ys, std=1.0, mean=0.0):
    """The AR(1) coefficient after each sample: by the rule, and with no prior."""
    config = {"model": {"type": "autoregression", "order": 1}, "sensor": {"std": std}, "filter": {"type": "kalman"}}
    both = ({**config, "prior": {"mean": mean, "cov_max": COV_MAX}}, config)
    return np.array([create_filter(each).update_many(ys).estimate[:, 0] for each in both])


def prediction_errors(ys, estimates):
    """The mean square of the one-step errors, from the third sample on."""
    return np.mean((ys[2:] - estimates[:, 1:-1] * ys[1:-1]) ** 2, axis=1)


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
