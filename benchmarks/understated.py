"""How often a bound that is stated too small shows as a conflict, among the runs in which it loses the truth."""

import numpy as np
from scipy.signal import lfilter

from benchmarks.papers.report import table
from filters import create_filter

RUNS, STEPS = 100, 500

# Each reaches 1.5, where the stated bound is 1.
ERRORS = {
    "an offset, and a little noise": lambda rng: 1.3 + rng.uniform(-0.2, 0.2, STEPS),
    "slow wandering": lambda rng: lfilter([0.07], [1, -0.995], rng.normal(size=STEPS)).clip(-1.5, 1.5),
    "independent": lambda rng: rng.uniform(-1.5, 1.5, STEPS),
}


def measure(errors, rate):
    """A level that may move by `rate` a step, and uses a tenth of that."""
    rng, missed, noticed = np.random.default_rng(0), 0, 0
    config = {"sensor": {"bound": 1}, "disturbance": {"bound": rate}, "filter": {"type": "guaranteed"}}
    for _ in range(RUNS):
        truth = rng.uniform(-rate / 10, rate / 10, STEPS).cumsum()
        result = create_filter(config).update_many(truth + errors(rng))
        if ((result.bounds == "guaranteed") & ((truth < result.lower[:, 0]) | (truth > result.upper[:, 0]))).any():
            missed, noticed = missed + 1, noticed + bool(result.conflicts[-1])
    return f"{noticed} of {missed}"


if __name__ == "__main__":
    rates = (0.01, 0.3, 1.5)
    rows = [[name, *(measure(errors, rate) for rate in rates)] for name, errors in ERRORS.items()]
    table("Runs with a conflict, of those that missed", ["errors", *(f"w = {rate}" for rate in rates)], rows)
