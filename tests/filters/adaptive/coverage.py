"""Runs with known errors, on which to measure how wide an adaptive method is and how often it holds."""

import numpy as np
from scipy.signal import lfilter

from filters import create_filter

STEPS, DT = 200, 0.1


def gaussian(std, bias=0.0, correlation=0.0):
    """Errors for a bound of 1."""

    def draw(rng, _):
        white = rng.normal(0, std, STEPS + 100)
        return (bias + lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], white)[-STEPS:]).clip(-1, 1)

    return draw


def uniform(rng, _):
    return rng.uniform(-1, 1, STEPS)


def two_valued(rng, _):
    return rng.choice([-0.3, 0.3], STEPS)


def rounded(rng, values):
    return np.round((values + rng.normal(0, 0.05, STEPS)) / 0.5) * 0.5 - values


def constant(rng):
    return {"model": {"type": "constant"}, "prior": {"lower": -2, "upper": 2}}, np.full((STEPS, 1), rng.uniform(-2, 2))


def moving(held_for):
    """A velocity model whose acceleration is drawn afresh every so many samples."""

    def draw(rng):
        push = rng.uniform(-1, 1, STEPS).repeat(held_for)[:STEPS]
        rate = DT * push.cumsum()
        position = (DT * rate - DT**2 / 2 * push).cumsum()
        return {"model": {"type": "velocity"}, "dt": DT, "disturbance": {"bound": 1}}, np.column_stack([position, rate])

    return draw


def level(held_for):
    """The same for a level and its rate."""

    def draw(rng):
        values = rng.uniform(-2, 2) + DT * rng.uniform(-1, 1, STEPS).repeat(held_for)[:STEPS].cumsum()
        return {"dt": DT, "disturbance": {"bound": 1}}, values[:, None]

    return draw


CASES = {
    "constant, σ = 1/10": (constant, gaussian(0.1)),
    "constant, σ = 1/3": (constant, gaussian(1 / 3)),
    "constant, uniform errors": (constant, uniform),
    "constant, σ = 1/10, bias 1/10": (constant, gaussian(0.1, bias=0.1)),
    "constant, σ = 1/10, correlation 0.8": (constant, gaussian(0.1, correlation=0.8)),
    "velocity, σ = 1/10": (moving(1), gaussian(0.1)),
    "velocity, σ = 1/3": (moving(1), gaussian(1 / 3)),
    "velocity, σ = 1/10, manoeuvres": (moving(20), gaussian(0.1)),
    "level, errors of ± 0.3": (level(1), two_valued),
    "level, rounded to 0.5": (level(1), rounded),
    "velocity, errors of ± 0.3": (moving(1), two_valued),
    "velocity, rounded to 0.5": (moving(1), rounded),
}


def measure(method, signal, errors, runs, seed=0):
    """The first state's mean width at step 100 over the guaranteed one, and whether each bound held at each step."""
    rng, widths, held = np.random.default_rng(seed), [], []
    for _ in range(runs):
        setup, truth = signal(rng)
        f = create_filter(
            {**setup, "sensor": {"bound": 1}, "filter": {"type": "adaptive-guaranteed", "method": method}}
        )
        found = f.update_many(truth[:, 0] + errors(rng, truth[:, 0]))
        plain = found.guaranteed
        assert ((plain["lower"] <= truth) & (truth <= plain["upper"])).all(), "a guaranteed bound has missed"
        widths.append([(found.upper - found.lower)[99, 0], (plain["upper"] - plain["lower"])[99, 0]])
        held.append((found.lower <= truth) & (truth <= found.upper))
    return np.divide(*np.mean(widths, axis=0)), np.array(held)
