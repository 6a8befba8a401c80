"""Volovyk's experiment: an aircraft's glide angle, of which one reading in five has ten times the error."""

import numpy as np

from filters import create_filter

DT, SENSOR_STD, DENSITY, SCALE, HEALTHY = 0.0247, 0.1, 0.05, 10, 0.8
STEPS, UNSCORED = 1000, 100
MODEL = {
    "model": {"type": "velocity"},
    "sensor": {"std": SENSOR_STD},
    "disturbance": {"cov": DENSITY},
    "prior": {"mean": [3, 0], "std": [0.3, 0.1]},
    "dt": DT,
}
PUBLISHED = {"scales": [1, SCALE], "recover_after": None}
FILTERS = {
    "kalman": {"type": "kalman"},
    "published bank, rate learned": PUBLISHED,
    "published bank, told the rate": {**PUBLISHED, "probabilities": [HEALTHY, 1 - HEALTHY]},
    "default bank": {},
}


def simulate(seed, steps=STEPS):
    """The angle, its readings, and which of those are faulty."""
    rng = np.random.default_rng(seed)
    cov = DENSITY * np.array([[DT**3 / 3, DT**2 / 2], [DT**2 / 2, DT]])
    w = rng.multivariate_normal([0, 0], cov, steps)
    w[0] = rng.normal(MODEL["prior"]["mean"], MODEL["prior"]["std"])
    rate = w[:, 1].cumsum()
    angle = (w[:, 0] + DT * np.append(0, rate[:-1])).cumsum()
    faulty = rng.random(steps) > HEALTHY
    return angle, angle + rng.normal(0, SENSOR_STD * np.where(faulty, SCALE, 1)), faulty


def estimate(options, runs, told=False):
    """The errors, std, anomalies and coverage, each with a row for each run."""
    found = []
    for angle, ys, faulty in runs:
        std = SENSOR_STD * np.where(faulty, SCALE, 1) if told else None
        out = create_filter({**MODEL, "filter": options}).update_many(ys, std=std)
        covered = (out.lower[:, 0] <= angle) & (angle <= out.upper[:, 0])
        found.append([out.estimate[:, 0] - angle, out.std[:, 0], out.anomaly, covered])
    return np.array(found).transpose(1, 0, 2)


def rms(errors):
    return np.sqrt(np.mean(errors[:, UNSCORED:] ** 2))


def calibration(anomaly, faulty):
    """For each fifth of the range of `anomaly`, its mean and the share of samples that really were faulty."""
    fifth = np.minimum(anomaly * 5, 4).astype(int)
    return np.array([(anomaly[fifth == i].mean(), faulty[fifth == i].mean()) for i in range(5)])
