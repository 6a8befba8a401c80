"""Two real robots, a simulated one with bearings, and FilterPy's extended filter with its derivatives written out."""

import json
from typing import NamedTuple

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from filters import create_filter

WHEELS = {
    "type": "equations",
    "inputs": ["v", "om"],
    "disturbances": ["w1", "w2", "w3"],
    "next": {
        "x": "x + dt*((v + w1)*cos(th + om*dt/2) - w2*sin(th + om*dt/2))",
        "y": "y + dt*((v + w1)*sin(th + om*dt/2) + w2*cos(th + om*dt/2))",
        "th": "th + dt*(om + w3)",
    },
    "period": {"th": "2*pi"},
}


class Drive(NamedTuple):
    config: dict
    ys: np.ndarray
    t: np.ndarray
    extras: dict
    truth: np.ndarray  # x and y

    def run(self, **changes):
        return create_filter(self.config | changes).update_many(self.ys, self.t, **self.extras)

    def without_noise(self):
        """The changes that leave all noise to be learned."""
        radio = {key: value for key, value in self.config["sensors"]["radio"].items() if key != "std"}
        return {"sensors": {"radio": radio}, "disturbance": {}}

    def score(self, result, skip=0):
        """The RMS distance from the truth, and the share of x and y that the bounds hold."""
        held = (result.lower[:, :2] <= self.truth) & (self.truth <= result.upper[:, :2])
        return np.sqrt(((result.estimate[:, :2] - self.truth)[skip:] ** 2).sum(axis=1).mean()), held[skip:].mean()

    def cold_starts(self, reach, std=None):
        """Ten priors whose position is up to `reach` off, with any heading. With `std` they also claim to be right."""
        rng, mean = np.random.default_rng(0), np.array(self.config["prior"]["mean"], float)
        for _ in range(10):
            off = np.append(rng.uniform(-reach, reach, 2), rng.uniform(-np.pi, np.pi) if len(mean) == 3 else [0, 0])
            yield {"mean": mean + off, "std": std or [reach, reach, *[2] * (len(mean) - 2)]}


def recording(shared, name):
    config = json.loads((shared / "data/fusion" / f"{name}.json").read_text())
    table = np.genfromtxt(shared / "data/fusion" / f"{name}.csv", delimiter=",", names=True)
    columns = {"given": config["sensors"]["radio"]["given"], "u": config["model"].get("inputs")}
    extras = {key: np.column_stack([table[it] for it in names]) for key, names in columns.items() if names}
    return Drive(config, table["range"], table["t"], extras, np.column_stack([table["true_x"], table["true_y"]]))


def with_bearings(steps=600, seed=0, correlation=0.5):
    """It circles among landmarks, so that its heading and the bearings cross every cut."""
    rng, std, cov = np.random.default_rng(seed), np.array([0.1, 0.03, 0.05]), np.outer([0.1, 0.02], [0.1, 0.02])
    cov *= [[1, correlation], [correlation, 1]]
    t, u = np.cumsum(rng.choice([0, 0.1, 0.3], steps)), np.tile([1.0, 0.4], (steps, 1))
    given, states = rng.uniform(-10, 10, (steps, 2)), [np.array([0.0, -2.5, 0.0])]
    given[np.abs(np.hypot(*given.T) - 2.5) < 2.5] += 12
    for k, dt in enumerate(np.diff(t), 1):
        moved, _, G = _move(states[-1], u[k], dt)
        states.append(moved + G @ rng.normal(0, std))
    ys = np.array([_sight(x, at) for x, at in zip(states, given, strict=True)]) + rng.multivariate_normal(
        [0, 0], cov, steps
    )
    ys[:, 1] = _wrapped(ys[:, 1])
    measures = ["hypot(lx - x, ly - y)", "atan2(ly - y, lx - x) - th"]
    config = {
        "model": WHEELS,
        "sensors": {"camera": {"measures": measures, "given": ["lx", "ly"], "period": [None, "2*pi"], "cov": cov}},
        "disturbance": {"std": std},
        "prior": {"mean": states[0], "std": 0.1},
    }
    return Drive(config, ys, t, {"u": u, "given": given}, np.array(states)[:, :2])


def filterpy_run(drive):
    """The means and the covariances for a robot on `WHEELS`, with ranges or with ranges and bearings."""
    (sensor,), prior = drive.config["sensors"].values(), drive.config["prior"]
    ys = drive.ys.reshape(len(drive.t), -1) - sensor.get("mean", 0)
    m, W = ys.shape[1], np.diag(np.square(drive.config["disturbance"]["std"]))
    peer, means, covs = ExtendedKalmanFilter(3, m), [], []
    peer.x, peer.P = np.array(prior["mean"], float), np.eye(3) * prior["std"] ** 2
    peer.R = np.array(sensor["cov"]) if "cov" in sensor else np.eye(1) * sensor["std"] ** 2
    for y, dt, u, at in zip(
        ys, np.diff(drive.t, prepend=drive.t[0]), drive.extras["u"], drive.extras["given"], strict=True
    ):
        if dt:
            moved, peer.F, G = _move(peer.x, u, dt)
            peer.Q = G @ W @ G.T
            peer.predict()
            peer.x = moved
        peer.update(y, _sight_slopes, _sight, args=(at, m), hx_args=(at, m), residual=_residual)
        means.append(peer.x)
        covs.append(peer.P)
    return np.array(means), np.array(covs)


def _move(x, u, dt):
    c, s = dt * np.cos(x[2] + u[1] * dt / 2), dt * np.sin(x[2] + u[1] * dt / 2)
    A = np.array([[1, 0, -u[0] * s], [0, 1, u[0] * c], [0, 0, 1]])
    return x + np.array([u[0] * c, u[0] * s, u[1] * dt]), A, np.array([[c, -s, 0], [s, c, 0], [0, 0, dt]])


def _sight(x, at, m=2):
    dx, dy = at[0] - x[0], at[1] - x[1]
    return np.array([np.hypot(dx, dy), np.arctan2(dy, dx) - x[2]] if m == 2 else [np.hypot(dx, dy)])


def _sight_slopes(x, at, m):
    dx, dy = at[0] - x[0], at[1] - x[1]
    r = np.hypot(dx, dy)
    return np.array([[-dx / r, -dy / r, 0], [dy / r**2, -dx / r**2, -1]][:m])


def _residual(y, expected):
    difference = y - expected
    if len(difference) == 2:
        difference[1] = _wrapped(difference[1])
    return difference


def _wrapped(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi
