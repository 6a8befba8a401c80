"""A tag's position from its ranges to four beacons, one at a time, from a start that is known only to ±30 m.

    python examples/beacons.py [OUT.png]

The walk is simulated. One range in twenty is too long, as when the direct path is blocked.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

from corridor import create_filter

BEACONS = np.array([[0, 0], [30, 0], [30, 20], [0, 20]])
CONFIG = {
    "model": {"type": "velocity", "channels": 2, "names": ["x", "y"]},
    "sensors": {"radio": {"measures": "hypot(x - bx, y - by)", "given": ["bx", "by"], "std": 0.1}},
    "disturbance": {"std": 0.3},
    "prior": {"mean": [15, 10, 0, 0], "std": [30, 30, 2, 2]},
}

rng, t = np.random.default_rng(0), np.arange(1200) * 0.05
track = np.column_stack([15 + 12 * np.cos(t / 10), 10 + 7 * np.sin(t / 5)])
asked = BEACONS[np.arange(len(t)) % len(BEACONS)]
blocked = (rng.random(len(t)) < 0.05) * rng.uniform(1, 5, len(t))
ranges = np.hypot(*(track - asked).T) + rng.normal(0, 0.1, len(t)) + blocked

figure, plane = plt.subplots(figsize=(8, 5.5), layout="constrained")
plane.plot(*BEACONS.T, "k^", label="beacons")
plane.plot(*track.T, color="lightgrey", linewidth=5, label="truth")
settled = t > 2
for kind in ("kalman", "fault-tolerant"):
    result = create_filter(CONFIG | {"filter": {"type": kind}}).update_many(ranges, t, given=asked)
    error = np.hypot(*(result.estimate[:, :2] - track).T)[settled]
    held = ((result.lower[:, :2] <= track) & (track <= result.upper[:, :2]))[settled].mean()
    print(f"{kind}: RMS error {np.sqrt(np.mean(error**2)):.2f} m, {held:.1%} held")
    plane.plot(*result.estimate[:, :2].T, linewidth=1, label=kind)
plane.set(xlabel="x, m", ylabel="y, m", aspect="equal")
plane.legend(loc="upper center", ncols=4)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "beacons.png")
