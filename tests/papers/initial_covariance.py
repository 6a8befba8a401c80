"""Sushchuk-Slyusarenko and Podladchikov's rule for the first covariance, against starting with no prior."""

import numpy as np

from filters import create_filter

COEFFICIENT, COV_MAX = 0.8, 1.5


def random_system(rng):
    """A configuration without a prior, and an upper limit for its first covariance."""
    n, m = rng.integers(1, 5), rng.integers(1, 3)
    A, root = rng.normal(size=(2, n, n))
    A *= rng.uniform(0.5, 1.1) / np.abs(np.linalg.eigvals(A)).max()
    config = {
        "model": {"type": "linear", "A": A, "C": rng.normal(size=(m, n))},
        "sensor": {"std": rng.uniform(0.3, 2, m)},
        "disturbance": {"std": rng.uniform(0, 1, n)},
        "filter": {"type": "kalman"},
    }
    return config, (root @ root.T + 0.1 * np.eye(n)) * 10 ** rng.uniform(-1, 1)


def worst_ratio(config, cov_max, steps=12):
    """The rule's variance over that with no prior, at the worst step and in the worst direction."""
    ys = np.zeros((steps, len(config["model"]["C"])))
    ruled, flat = (
        np.array([step["cov"] for step in create_filter(each).update_many(ys, details=True).details], dtype=float)
        for each in ({**config, "prior": {"mean": 0, "cov_max": cov_max}}, config)
    )
    known = np.isfinite(flat).all(axis=(1, 2))
    return np.linalg.eigvals(np.linalg.solve(flat[known], ruled[known])).real.max()


def autoregression(seed, steps=30):
    ys = np.random.default_rng(seed).normal(size=steps)
    ys[0] /= np.sqrt(1 - COEFFICIENT**2)
    for k in range(1, steps):
        ys[k] += COEFFICIENT * ys[k - 1]
    return ys


def coefficients(ys, std=1.0, mean=0.0):
    """The AR(1) coefficient after each sample: by the rule, and with no prior."""
    config = {"model": {"type": "autoregression", "order": 1}, "sensor": {"std": std}, "filter": {"type": "kalman"}}
    both = ({**config, "prior": {"mean": mean, "cov_max": COV_MAX}}, config)
    return np.array([create_filter(each).update_many(ys).estimate[:, 0] for each in both])


def prediction_errors(ys, estimates):
    """The mean square of the one-step errors, from the third sample on."""
    return np.mean((ys[2:] - estimates[:, 1:-1] * ys[1:-1]) ** 2, axis=1)
