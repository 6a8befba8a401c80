"""Draws one step of the guaranteed filter: the set is moved, widened by the disturbance, and cut by a reading.

python examples/moving_set.py [PICTURE]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

from corridor import create_filter, restore_filter

A, BOUND, READING = np.array([[1, 1], [0, 1]]), 0.5, 2.9
CONFIG = {
    "model": {"type": "linear", "A": A, "G": [0.5, 1], "C": [1, 0]},
    "sensor": {"bound": BOUND},
    "disturbance": {"bound": 0.25},
    "prior": {"lower": -1, "upper": 1},
    "filter": {"type": "guaranteed"},
}


def main(path="moving_set.png"):
    f = create_filter(CONFIG)
    before = np.array(f.update_many([-0.2, 0.7, 1.3], details=True).details[-1]["vertices"])
    predicted = restore_filter(f.snapshot()).update(None, details=True).details["vertices"]
    last = f.update(READING, details=True)
    sets = [before, before @ A.T, predicted, last.details["vertices"]]
    titles = ["the set X", "moved: A X", "widened: A X + G W", "cut by y ± bound, and its hull"]
    figure, axes = plt.subplots(1, 4, figsize=(12, 3.2), sharex=True, sharey=True, layout="constrained")
    for i, (axis, title) in enumerate(zip(axes, titles, strict=True)):
        axis.fill(*np.transpose(sets[i]), color="C0", alpha=0.5)
        if i:
            axis.fill(*np.transpose(sets[i - 1]), fill=False, edgecolor="gray", linestyle=":")
        axis.set(title=title, xlabel="position")
    axes[0].set_ylabel("rate")
    axes[3].axvspan(READING - BOUND, READING + BOUND, color="C1", alpha=0.2, linewidth=0)
    axes[3].add_patch(plt.Rectangle(last.lower, *(last.upper - last.lower), fill=False))
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
