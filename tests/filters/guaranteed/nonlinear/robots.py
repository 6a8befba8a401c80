"""Robots whose errors keep to bounds: two real ones, and a simulated one that takes bearings."""

import numpy as np

from tests.filters.gaussian.extended.robots import WHEELS, Drive, recording

BEARING = {"measures": "atan2(ly - y, lx - x) - th", "given": ["lx", "ly"], "period": "2*pi", "bound": 0.05}
CAMERA = BEARING | {
    "measures": [BEARING["measures"], "hypot(lx - x, ly - y)"],
    "period": ["2*pi", None],
    "bound": [0.05, 0.2],
}
LANDMARKS = np.array([[6, 0], [0, 7], [-6, 2], [-3, -6], [4, -5], [0.5, 0.5]])


def run(drive, config=(), **keys):
    """`keys` are those of the filter."""
    return drive.run(filter={"type": "guaranteed", **keys}, **dict(config))


def judged(drive, result, skip=0):
    """How many true x and y are missed by bounds that are called guaranteed, and their mean width."""
    low, high, promised = result.lower[:, :2], result.upper[:, :2], np.array(result.bounds) == "guaranteed"
    return int(((drive.truth < low) | (high < drive.truth))[promised].sum()), float((high - low)[skip:].mean())


def part(drive, which):
    extras = {key: value[which] for key, value in drive.extras.items()}
    return Drive(drive.config, drive.ys[which], drive.t[which], extras, drive.truth[which])


def healthy_ranges(shared):
    """The radio tag, without the ranges that break their bound."""
    drive = recording(shared, "uwb-position")
    position = np.column_stack([drive.truth, np.ones(len(drive.t))])
    return part(drive, np.abs(np.linalg.norm(position - drive.extras["given"], axis=1) - drive.ys) <= 0.5)


def among_landmarks(sensor, steps=600, seed=0):
    """It circles, so that its heading and the bearings cross every cut, and sights one landmark a step."""
    rng, bounds, dt = np.random.default_rng(seed), np.array([0.1, 0.03, 0.1]), 0.2
    u, states = np.tile([1.0, 0.3], (steps, 1)), [np.array([0.0, -3.3, 0.0])]
    for (v, om), (w1, w2, w3) in zip(u[1:], rng.uniform(-bounds, bounds, (steps - 1, 3)), strict=True):
        c, s = np.cos(states[-1][2] + om * dt / 2), np.sin(states[-1][2] + om * dt / 2)
        states.append(states[-1] + dt * np.array([(v + w1) * c - w2 * s, (v + w1) * s + w2 * c, om + w3]))
    states, given = np.array(states), LANDMARKS[rng.integers(len(LANDMARKS), size=steps)]
    (dx, dy), bound = (given - states[:, :2]).T, np.atleast_1d(sensor["bound"])
    ys = np.column_stack([np.arctan2(dy, dx) - states[:, 2], np.hypot(dx, dy)])[:, : len(bound)]
    ys += rng.uniform(-bound, bound, ys.shape)
    ys[:, 0] = (ys[:, 0] + np.pi) % (2 * np.pi) - np.pi
    config = {
        "model": WHEELS,
        "sensors": {"camera": sensor},
        "disturbance": {"bound": bounds},
        "prior": {"lower": states[0] - 0.3, "upper": states[0] + 0.3},
    }
    return Drive(config, ys, dt * np.arange(steps), {"u": u, "given": given}, states[:, :2])
