"""Textbook filters, written the plain way, and random systems to try them on."""

import mpmath
import numpy as np
from scipy.linalg import expm
from scipy.special import softmax
from scipy.stats import multivariate_normal

from filters import create_filter

KINDS = ("kalman", "fault-tolerant")


def make(kind="fault-tolerant", model="level", sensor=None, disturbance=None, options=None, **rest):
    """A filter. `sensor` and `disturbance` are their std, or None to leave them out."""
    noise = {key: {"std": std} for key, std in (("sensor", sensor), ("disturbance", disturbance)) if std is not None}
    model = {"type": model} if isinstance(model, str) else model
    return create_filter({"model": model, "filter": {"type": kind, **(options or {})}, **noise, **rest})


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def coverage(out, truth, start=0):
    return ((out.lower[:, 0] <= truth) & (truth <= out.upper[:, 0]))[start:].mean()


def covariances(out):
    return np.array([step["cov"] for step in out.details], dtype=float)


def random_covariance(rng, size):
    root = rng.normal(size=(size, size))
    return root @ root.T + 0.1 * np.eye(size)


def random_system(rng, n, m):
    """A, C, Q and R."""
    A = rng.normal(size=(n, n))
    A *= 0.95 / np.abs(np.linalg.eigvals(A)).max()
    return A, rng.normal(size=(m, n)), random_covariance(rng, n), random_covariance(rng, m)


def linear_config(A, C, Q, R, prior=None, **options):
    noise = {"sensor": {"cov": R}, "disturbance": {"cov": Q}, "prior": prior or {}}
    return {"model": {"type": "linear", "A": A, "C": C}, **noise, "filter": options or {"type": "kalman"}}


def update(x, P, y, C, R):
    """The state, its covariance and the log density of y, from the channels that are present."""
    seen = ~np.isnan(y)
    if not seen.any():
        return x, P, 0.0
    C, R, residual = C[seen], R[np.ix_(seen, seen)], (y - C @ x)[seen]
    S = C @ P @ C.T + R
    K = np.linalg.solve(S, C @ P).T
    return x + K @ residual, P - K @ S @ K.T, multivariate_normal.logpdf(residual, cov=S)


def exact_step(A, B, Q, dt):
    """The discrete A, B and Q of a continuous model, by block exponentials."""
    n, p = B.shape
    moved = expm(np.block([[A, B], [np.zeros((p, n + p))]]) * dt)
    both = expm(np.block([[-A, Q], [np.zeros((n, n)), A.T]]) * dt)
    return moved[:n, :n], moved[:n, n:], both[n:, n:].T @ both[:n, n:]


def published_bank(system, x, P, ys, scales, probabilities=None, transitions=None):
    """Volovyk's filter. Yields the state, its covariance and the anomaly."""
    A, C, Q, R = system
    q = (np.arange(50) + 0.5) / 50
    grid = np.ones(50)
    for y in ys:
        chances = np.array([q @ grid, (1 - q) @ grid]) if probabilities is None else probabilities
        xs, Ps, logs = map(np.array, zip(*(update(x, P, y, C, scale**2 * R) for scale in scales), strict=True))
        weights = softmax(np.log(chances) + logs)
        x = weights @ xs
        P = sum(w * (Pi + np.outer(xi - x, xi - x)) for w, xi, Pi in zip(weights, xs, Ps, strict=True))
        yield x, P, 1 - weights[0]
        densities = softmax(logs)
        grid *= q * densities[0] + (1 - q) * densities[-1]
        probabilities = probabilities if transitions is None else weights @ transitions
        x, P = A @ x, A @ P @ A.T + Q


def with_huge_prior(system, ys, variances):
    """Kalman's filter in 120 digits, with 1e40 for an infinite prior variance. Yields the state and its variances."""
    with mpmath.workdps(120):
        A, C, Q, R = (mpmath.matrix(matrix.tolist()) for matrix in system)
        x, P = mpmath.zeros(A.rows, 1), mpmath.diag(np.minimum(variances, 1e40).tolist())
        for y in ys:
            K = P * C.T * (C * P * C.T + R) ** -1
            x, P = x + K * (mpmath.matrix(y.tolist()) - C * x), P - K * C * P
            yield [float(value) for value in x], [float(P[i, i]) for i in range(A.rows)]
            x, P = A * x, A * P * A.T + Q
