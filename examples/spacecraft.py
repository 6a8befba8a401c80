"""A spacecraft's angle, its rate and an unknown constant torque, with guaranteed and with adaptive bounds.

    python examples/spacecraft.py [OUT.png]

The figures are those of Khadanovich and Shiryaev's example; see docs/reference/papers.md.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

from corridor import create_filter

A, B = np.array([[1, 0.01], [0, 1]]), np.array([5e-5, 0.01])
ERROR_BOUND = np.array([3.64e-6, 1.5e-4])
CONTROL, TORQUE = 0.016, 2e-4
STEPS = 100

CONFIG = {
    "model": {"type": "linear", "A": A, "B": B, "G": B, "C": np.eye(2), "names": ["angle", "rate"]},
    "sensor": {"bound": ERROR_BOUND},
    "disturbance": {"bound": 8e-4, "constant": True},  # estimated as a third state
    "prior": {"lower": [-3.5e-6, -2e-4], "upper": [3.5e-6, 2e-4]},
    "dt": 0.01,
    "filter": {"type": "adaptive-guaranteed"},
}


def fly():
    """The true states, and measurements whose errors are mostly far smaller than their bounds."""
    states = [np.array([0, 2e-4])]
    while len(states) < STEPS:
        states.append(A @ states[-1] + B * (CONTROL + TORQUE))
    errors = ERROR_BOUND * np.random.default_rng(1).normal(0, 0.2, (STEPS, 2)).clip(-1, 1)
    return np.column_stack([states, np.full(STEPS, TORQUE)]), states + errors


def draw(names, truth, found, path):
    figure, axes = plt.subplots(len(names), sharex=True, figsize=(8, 8), layout="constrained")
    bands = {"guaranteed": found.guaranteed, "99 % confidence": {"lower": found.lower, "upper": found.upper}}
    for i, (axis, name) in enumerate(zip(axes, names, strict=True)):
        for label, band in bands.items():
            lower, upper = ((band[side] - truth)[:, i] for side in ("lower", "upper"))
            axis.fill_between(found.t, lower, upper, alpha=0.4, linewidth=0, label=label)
        axis.plot(found.t, (found.estimate - truth)[:, i], color="black", linewidth=1, label="estimate")
        axis.axhline(0, color="gray", linewidth=0.8)
        axis.set_ylabel(f"{name} − truth")
        axis.ticklabel_format(axis="y", scilimits=(0, 0))
    axes[0].set_title("Spacecraft attitude")
    axes[-1].set_xlabel("seconds")
    axes[-1].legend()
    figure.savefig(path, dpi=110)


def main(path="spacecraft.png"):
    truth, measurements = fly()
    attitude = create_filter(CONFIG)
    found = attitude.update_many(measurements, u=CONTROL)
    last = found[-1]
    for i, name in enumerate(attitude.names):
        print(
            f"{name:12} truth {truth[-1, i]:.5e}"
            f"   guaranteed [{last.guaranteed['lower'][i]:.5e}, {last.guaranteed['upper'][i]:.5e}]"
            f"   {last.bounds} [{last.lower[i]:.5e}, {last.upper[i]:.5e}]"
        )
    draw(attitude.names, truth, found, path)
    print(f"Plot: {path}")


if __name__ == "__main__":
    main(*sys.argv[1:2])
