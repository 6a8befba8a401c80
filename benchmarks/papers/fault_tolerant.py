"""Reruns Volovyk's experiment, and draws it."""

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.papers.report import save, table
from filters import create_filter
from tests.papers.fault_tolerant import (
    FILTERS,
    HEALTHY,
    MODEL,
    PUBLISHED,
    UNSCORED,
    calibration,
    estimate,
    rms,
    simulate,
)


def run(folder):
    runs = [simulate(seed) for seed in range(50)]
    results = {name: estimate(options, runs) for name, options in FILTERS.items()}
    results["kalman, told each fault"] = estimate({"type": "kalman"}, runs, told=True)
    rows = [[name, f"{rms(out[0]):.4f}", f"{out[3][:, UNSCORED:].mean():.1%}"] for name, out in results.items()]
    table("The landing example, 50 runs", ["filter", "RMS error", "held by the 99 % bounds"], rows)
    faulty = np.array([run[2] for run in runs])[:, UNSCORED:]
    shares = calibration(results["default bank"][2][:, UNSCORED:], faulty)
    table("Calibration of the default bank", ["mean anomaly", "share faulty"], shares.round(3).tolist())
    learners = (create_filter({**MODEL, "filter": PUBLISHED}).update_many(ys, details=True) for _, ys, _ in runs[:10])
    healthy = 1 - np.array([[step["fault_rate"] for step in out.details] for out in learners])
    errors, std = results["published bank, rate learned"][:2]
    ratio = np.mean(errors[:, 60:] ** 2) / np.mean(std[:, 60:] ** 2)
    rows = [
        ["healthy probability", "settles at 0.8", f"{healthy[:, -1].mean():.3f}"],
        ["real over computed variance", "agree after 50 to 60 steps", f"{ratio:.2f} from step 61"],
    ]
    table("Beside the paper, whose table of noise levels is lost", ["", "published", "here"], rows)
    _draw(folder, runs[0], errors, std, healthy)


def _draw(folder, first, errors, std, healthy):
    figure, (track, accuracy, rate) = plt.subplots(1, 3, figsize=(14, 4), layout="constrained")
    angle, ys, _ = first
    track.plot(ys[:300], ".", color="gray", markersize=3, label="readings")
    track.plot(angle[:300], label="truth")
    track.plot((angle + errors[0])[:300], label="bank")
    accuracy.semilogy((errors**2).mean(axis=0)[:300], label="real, over 50 runs")
    accuracy.semilogy((std**2).mean(axis=0)[:300], label="computed")
    rate.plot(healthy.T, color="C0", alpha=0.3)
    rate.axhline(HEALTHY, color="C1", label="truth")
    for axis, title in ((track, "Glide angle"), (accuracy, "Variance of the error"), (rate, "Learned healthy share")):
        axis.set(title=title, xlabel="step")
        axis.legend()
    save(figure, folder, "fault_tolerant")
