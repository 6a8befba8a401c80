"""The example of Khadanovich and Shiryaev's paper on a constant signal."""

import numpy as np

from filters import create_filter

STEPS = (20, 40, 60, 80, 100)
TRUTH, STD = 0.5, 0.17
PUBLISHED_KALMAN = {STD**2: (11.33, 8.04, 6.57, 5.7, 5.09), 0.03: (11.54, 8.19, 6.69, 5.8, 5.19)}


def bounded_filter(bound, **options):
    prior = {"lower": -1, "upper": 1}
    return create_filter({"model": {"type": "constant"}, "sensor": {"bound": bound}, "prior": prior, "filter": options})


def kalman(variance, ys):
    setup = {"model": {"type": "constant"}, "sensor": {"cov": variance}, "prior": {"mean": 0, "cov": 1 / 9}}
    return create_filter({**setup, "filter": {"type": "kalman"}}).update_many(ys)


def kalman_shares(variance):
    """The ±3σ interval in per cent of the prior's width. It does not depend on the samples."""
    return 300 * kalman(variance, np.zeros(100)).std[np.subtract(STEPS, 1), 0]


def halving_cells(ys):
    """The cell at the end of each window."""
    f, cells = bounded_filter(3 * STD, type="adaptive-guaranteed", method="halving"), []
    for stop in STEPS:
        f.update_many(ys[f.step : stop - 1])
        cells.append(f.update(ys[stop - 1], details=True).details["cells"][0])
    return np.array(cells)
