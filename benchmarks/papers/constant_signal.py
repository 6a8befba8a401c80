"""Khadanovich and Shiryaev's constant signal: halving, the plain guaranteed set and Kalman's filter."""

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.papers.report import save, table
from tests.filters.adaptive.constant_signal import (
    PUBLISHED_KALMAN,
    STD,
    STEPS,
    TRUTH,
    bounded_filter,
    halving_cells,
    kalman,
    kalman_shares,
)


def gaussian_errors(rng):
    """The paper's draw stays within 3σ."""
    return rng.normal(0, STD, 100).clip(-3 * STD, 3 * STD)


def last_cells_hold(cells, truths):
    return np.mean((cells[:, -1, 0] <= truths) & (truths <= cells[:, -1, 1]))


def median_shares(series, bound, **options):
    found = [bounded_filter(bound, **options).update_many(ys) for ys in series]
    return 50 * np.median([(one.upper - one.lower)[np.subtract(STEPS, 1), 0] for one in found], axis=0)


def run(folder):
    rng = np.random.default_rng(0)
    gaussian = [TRUTH + gaussian_errors(rng) for _ in range(1000)]
    uniform = TRUTH + rng.uniform(-0.5, 0.5, (1000, 100))
    cells = np.array([halving_cells(ys) for ys in gaussian])
    shares = 50 * np.diff(cells)[:, :, 0]
    rows = {
        "Kalman, σ = 0.17": (kalman_shares(STD**2), PUBLISHED_KALMAN[STD**2]),
        "Kalman, R = 0.03": (kalman_shares(0.03), PUBLISHED_KALMAN[0.03]),
        "halving's cell": (np.median(shares, axis=0), (25, 12.5, 6.25, 3.125, 1.56)),
        "guaranteed, Gaussian errors": (median_shares(gaussian, 3 * STD, type="guaranteed"), (None,) * 4 + (11.74,)),
        "guaranteed, uniform errors": (median_shares(uniform, 0.5, type="guaranteed"), (3.65, 0.83, 0.83, 0.83, 0.41)),
        "confidence, Gaussian errors": (median_shares(gaussian, 3 * STD, type="adaptive-guaranteed"), (None,) * 5),
    }
    table(
        "Per cent of the prior's width that is left: the median of 1,000 draws (and the paper's single draw)",
        ["step", *STEPS],
        [[name, *map(_beside, *row)] for name, row in rows.items()],
    )
    print(f"Draws that give the paper's row for halving: {np.mean((shares == 25 / 2 ** np.arange(5)).all(axis=1)):.1%}")
    print(f"Halving's last cell holds x = 0.5, which lies on a cut: {last_cells_hold(cells, TRUTH):.1%}")
    truths = rng.uniform(-1, 1, 1000)
    cells = np.array([halving_cells(truth + gaussian_errors(rng)) for truth in truths])
    print(f"It holds an x drawn from the prior: {last_cells_hold(cells, truths):.1%}")
    _draw(gaussian[0], uniform[0], folder)


def _beside(found, published):
    return f"{found:.2f}" + ("" if published is None else f" ({published:g})")


def _draw(gaussian, uniform, folder):
    figure, axes = plt.subplots(1, 2, figsize=(12, 5), sharey=True, layout="constrained")
    experiments = ("Gaussian errors", gaussian, 3 * STD, STD**2), ("Uniform errors", uniform, 0.5, 0.03)
    for axis, (title, ys, bound, variance) in zip(axes, experiments, strict=True):
        plain, fit = bounded_filter(bound, type="guaranteed").update_many(ys), kalman(variance, ys)
        axis.plot(plain.step, ys, ".", color="silver", label="samples")
        axis.fill_between(plain.step, plain.lower[:, 0], plain.upper[:, 0], step="post", alpha=0.25, label="guaranteed")
        bands = {"Kalman ±3σ": (fit.estimate - 3 * fit.std, fit.estimate + 3 * fit.std)}
        for method in ("confidence", "halving"):
            found = bounded_filter(bound, type="adaptive-guaranteed", method=method).update_many(ys)
            bands[method] = found.lower, found.upper
        for i, (label, band) in enumerate(bands.items(), start=1):
            axis.step(plain.step, np.hstack(band), where="post", color=f"C{i}", label=[label, "_"])
        axis.axhline(TRUTH, color="black", linestyle=":", label="truth")
        axis.set(title=title, xlabel="step", ylim=(0.1, 0.9))
    axes[1].legend(loc="upper right")
    save(figure, folder, "constant_signal")
