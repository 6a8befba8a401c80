"""Draws the README's figure: real radio ranges through Corridor, and through the filters that people use today."""

import sys

import numpy as np
from matplotlib.figure import Figure

from benchmarks.switching import SHARED, average, one_euro
from filters import create_filter

SHOWN = slice(275, 355)
VELOCITY = {"model": {"type": "velocity"}}


def main(path):
    t, y, truth = np.loadtxt(SHARED / "data" / "uwb-range.csv", delimiter=",", skiprows=1, unpack=True)

    def error(estimate):
        return np.sqrt(np.mean((estimate - truth) ** 2))

    def kalman(std):
        config = VELOCITY | {"sensor": {"std": 0.1}, "disturbance": {"std": std}, "filter": {"type": "kalman"}}
        return create_filter(config).update_many(y, t).estimate[:, 0]

    rates = np.geomspace(0.003, 3, 16)
    peers = {
        "exponential average": (average(y, gain) for gain in np.geomspace(0.02, 1, 30)),
        "One-Euro filter": (one_euro(y, least, slope) for least in rates for slope in rates),
        "Kalman filter": map(kalman, rates),
    }
    ours, figure = create_filter(VELOCITY).update_many(y, t), Figure((10, 3), layout="tight")
    axes, x = figure.subplots(), (t - t[0])[SHOWN]
    axes.plot(x, y[SHOWN], ".", color="0.3", ms=4, zorder=3, label=f"readings: {error(y):.2f} m")
    for (name, family), look in zip(peers.items(), ("C1-", "C4:", "C2-"), strict=True):
        best = min(family, key=error)
        axes.plot(x, best[SHOWN], look, lw=1.2, label=f"{name}: {error(best):.2f} m")
    axes.fill_between(x, ours.lower[SHOWN, 0], ours.upper[SHOWN, 0], color="C0", alpha=0.2, lw=0)
    axes.plot(x, ours.estimate[SHOWN, 0], color="C0", lw=2, label=f"Corridor: {error(ours.estimate[:, 0]):.2f} m")
    axes.plot(x, truth[SHOWN], "--", color="black", lw=0.8, label="satellite reference")
    axes.set(xlabel="seconds", ylabel="range (m)")
    axes.legend(title="RMS error over the recording", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else "docs/images/ranges.png")
