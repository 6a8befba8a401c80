"""The spacecraft of Khadanovich and Shiryaev's paper on linear systems."""

import numpy as np

from filters import create_filter

CONTROL, TORQUE, RATE_BOUND, ANGLE_BOUND = 0.016, 2e-4, 1.5e-4, 3.64e-6
METHODS = ("residual", "residual-minimax")

# As in the paper, the angle is left out, since it drives neither the rate nor the torque.
RATE_ALONE = {
    "model": {"type": "linear", "A": 1, "B": 0.01, "G": 0.01, "C": 1},
    "sensor": {"bound": RATE_BOUND},
    "disturbance": {"bound": 8e-4, "constant": True},
    "prior": {"lower": -2e-4, "upper": 2e-4},
}


def simulate(steps, rng):
    """The true angle, rate and torque, and measurements of the first two with σ a third of their bounds."""
    t, push = 0.01 * np.arange(steps), CONTROL + TORQUE
    truth = np.column_stack([2e-4 * t + push * t**2 / 2, 2e-4 + push * t, np.full(steps, TORQUE)])
    return truth, truth[:, :2] + rng.normal(0, 1 / 3, (steps, 2)).clip(-1, 1) * [ANGLE_BOUND, RATE_BOUND]


def estimate(method, rates, details=False):
    f = create_filter({**RATE_ALONE, "filter": {"type": "adaptive-guaranteed", "method": method}})
    return f.update_many(rates, u=CONTROL, details=details)


def compare(method, flights):
    """For each step: the rate's mean width over the guaranteed one, and the share of runs with the truth inside."""
    own, plain, held = [], [], []
    for truth, ys in flights:
        found = estimate(method, ys[:, 1])
        own.append((found.upper - found.lower)[:, 0])
        plain.append((found.guaranteed["upper"] - found.guaranteed["lower"])[:, 0])
        held.append(((found.lower <= truth[:, 1:]) & (truth[:, 1:] <= found.upper)).all(axis=1))
    return np.mean(own, axis=0) / np.mean(plain, axis=0), np.mean(held, axis=0)
