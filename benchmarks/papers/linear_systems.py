"""Khadanovich and Shiryaev's spacecraft: guaranteed sets, narrowed by the residuals of a Kalman filter."""

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.papers.report import save, table
from filters import create_filter
from tests.filters.adaptive.spacecraft import (
    ANGLE_BOUND,
    CONTROL,
    METHODS,
    RATE_ALONE,
    RATE_BOUND,
    compare,
    estimate,
    simulate,
)

WITH_ANGLE = {
    **RATE_ALONE,
    "model": {"type": "linear", "A": [[1, 0.01], [0, 1]], "B": [5e-5, 0.01], "G": [5e-5, 0.01], "C": np.eye(2)},
    "sensor": {"bound": [ANGLE_BOUND, RATE_BOUND]},
    "prior": {"lower": [-3.5e-6, -2e-4], "upper": [3.5e-6, 2e-4]},
}


def cost_of_dropping_the_angle(flights):
    """The guaranteed widths of the rate and the torque at step 20, over those that the angle allows."""

    def widths(setup, channels):
        f = {**setup, "filter": {"type": "guaranteed"}}
        lasts = [create_filter(f).update_many(ys[:20, channels], u=CONTROL)[-1] for _, ys in flights]
        return np.mean([(last.upper - last.lower)[-2:] for last in lasts], axis=0)

    return widths(RATE_ALONE, [1]) / widths(WITH_ANGLE, [0, 1])


def run(folder):
    rng = np.random.default_rng(0)
    flights, rows = [simulate(200, rng) for _ in range(400)], []
    for method in (*METHODS, "confidence"):
        width, held = compare(method, flights)
        rows.append([method, *(f"{width[k]:.2f}" for k in (13, 19, 199)), *(f"{held[k]:.1%}" for k in (19, 199))])
    header = ["method", "width at step 14", "20", "200", "holds at step 20", "200"]
    table("The rate's width over the guaranteed one, and how often rate and torque are held: 400 runs", header, rows)
    print("Published, as drawings of one draw: at steps 11 to 14 both sets lie inside the guaranteed one.")
    rate, torque = cost_of_dropping_the_angle(flights)
    print(
        f"Without the angle, the guaranteed rate is {rate:.2f} times as wide at step 20, and the torque {torque:.2f}."
    )
    _draw(*(part[:20] for part in flights[0]), folder)


def _draw(truth, ys, folder):
    figure, axes = plt.subplot_mosaic([["errors"] * 4, [11, 12, 13, 14]], figsize=(12, 7.5), layout="constrained")
    steps = np.arange(1, len(ys) + 1)
    for i, method in enumerate(METHODS, start=1):
        details = estimate(method, ys[:, 1], details=True).details
        limits = 1e4 * np.array([step["error_limits"][0] for step in details])
        axes["errors"].step(steps, limits, where="mid", color=f"C{i}", label=[method, "_"])
        for k in (11, 12, 13, 14):
            if i == 1:
                axes[k].fill(*(1e4 * np.transpose(details[k - 1]["vertices"])), alpha=0.25, label="guaranteed")
                axes[k].plot(*(1e4 * truth[k - 1, 1:]), "k+", label="truth")
                axes[k].set(title=f"step {k}", xlabel="rate, 1e-4")
            corners = 1e4 * np.transpose(details[k - 1]["adaptive_vertices"])
            axes[k].fill(*corners, fill=False, edgecolor=f"C{i}", linewidth=1.5)
    axes["errors"].plot(steps, 1e4 * (ys - truth[:, :2])[:, 1], "k^", label="true error")
    axes["errors"].set(title="The limits used for the rate's error", xlabel="step", ylabel="1e-4", xticks=steps)
    axes["errors"].legend(loc="upper left", bbox_to_anchor=(1, 1))
    axes[11].set_ylabel("torque, 1e-4")
    axes[14].legend(loc="upper left", bbox_to_anchor=(1, 1))
    save(figure, folder, "linear_systems")
