"""Simulates runs of a tank's level gauge beside a reference, one for each file that is named."""

import sys

import numpy as np

for seed, path in enumerate(sys.argv[1:]):
    random = np.random.default_rng(seed)
    t = np.arange(900.0)
    truth = 2 + 0.5 * np.sin(t / 60 + seed) + 0.1 * np.sin(t / 17)
    gauge = truth + 0.03 + random.normal(0, 0.01, len(t))
    gauge[random.integers(50, 150) :: 140] -= 0.8  # an echo from the ladder
    np.savetxt(path, np.column_stack([t, gauge, truth]), "%.7g", ",", header="seconds,gauge,truth", comments="")
