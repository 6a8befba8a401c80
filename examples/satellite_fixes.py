"""A rover with wheel odometry, and satellite fixes in degrees that arrive 0.2 s late.

    python examples/satellite_fixes.py [OUT.png]

The drive is simulated. Some fixes are thrown far off, as by a reflection from a wall.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

from corridor import create_filter

LATITUDE, LONGITUDE = 60.17, 24.94  # of the origin of x (east) and y (north), in metres
NORTH = 111_410.0  # metres in a degree there
EAST = NORTH * np.cos(np.radians(LATITUDE))
DT, DELAY, FIX_STD, ODOMETRY_STD = 0.05, 0.2, 0.3, [0.1, 0.05]

CONFIG = {
    "model": {
        "type": "equations",
        "inputs": ["speed", "turn"],
        "disturbances": ["slip", "skid"],
        "next": {
            "x": "x + dt*(speed + slip)*cos(heading + turn*dt/2)",
            "y": "y + dt*(speed + slip)*sin(heading + turn*dt/2)",
            "heading": "heading + dt*(turn + skid)",
        },
        "period": {"heading": "2*pi"},
    },
    "sensors": {
        "fix": {
            "measures": [f"{LATITUDE} + y/{NORTH}", f"{LONGITUDE} + x/{EAST}"],
            "std": [FIX_STD / NORTH, FIX_STD / EAST],
        }
    },
    "disturbance": {"std": ODOMETRY_STD},
    "prior": {"mean": [0, 0, 0], "std": [10, 10, 2]},
    "max_delay": 0.5,
}


def drive():
    """The true track, and the samples in their order of arrival."""
    rng, t = np.random.default_rng(0), np.arange(1200) * DT
    speed, turn = np.full(len(t), 8.0), 0.25 * np.sin(t / 5)
    heading = 1 + np.cumsum(turn) * DT
    track = np.cumsum(DT * speed * [np.cos(heading - turn * DT / 2), np.sin(heading - turn * DT / 2)], axis=1).T
    odometry = np.column_stack([speed, turn]) + rng.normal(0, ODOMETRY_STD, (len(t), 2))
    arrivals = [(when, {"y": None, "t": when, "u": u}) for when, u in zip(t, odometry, strict=True)]
    for k in range(0, len(t) - 10, 10):
        x, y = track[k] + rng.normal(0, FIX_STD, 2) + (k % 170 == 160) * 25
        fix = {"y": [LATITUDE + y / NORTH, LONGITUDE + x / EAST], "t": t[k], "sensor": "fix"}
        arrivals.append((t[k] + DELAY + DT / 2, fix))
    return t, track, [sample for _, sample in sorted(arrivals, key=lambda pair: pair[0])]


def follow(samples):
    """The last reply for each time."""
    rover = create_filter(CONFIG)
    return list({reply.t: reply for reply in (rover.update(**sample) for sample in samples)}.values())


t, track, samples = drive()
on_arrival = [it | {"t": samples[k - 1]["t"]} if "sensor" in it else it for k, it in enumerate(samples)]
fixes = (np.array([it["y"] for it in samples if "sensor" in it]) - [LATITUDE, LONGITUDE]) * [NORTH, EAST]
figure, (plane, errors) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
plane.plot(fixes[:, 1], fixes[:, 0], ".", color="grey", label="fixes")
settled = t > 5
for label, replies in (("stamped on arrival", follow(on_arrival)), ("at their own time", follow(samples))):
    estimate, lower, upper = (
        np.array([getattr(it, key)[:2] for it in replies]) for key in ("estimate", "lower", "upper")
    )
    error = np.hypot(*(estimate - track).T)[settled]
    held = ((lower <= track) & (track <= upper))[settled].mean()
    print(f"fixes {label}: RMS error {np.sqrt(np.mean(error**2)):.2f} m, {held:.1%} held")
    errors.plot(t[settled], error, label=f"fixes {label}")
plane.plot(*estimate.T, color="C1", label="estimate")
plane.set(xlabel="east, m", ylabel="north, m", aspect="equal")
errors.set(xlabel="time, s", ylabel="error, m", ylim=0)
plane.legend()
errors.legend()
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "satellite_fixes.png")
