"""The Gaussian filters beside their peers: CPU time a sample, interleaved, the best of several rounds."""

import time
from importlib.util import find_spec

import numba
import numpy as np
from filterpy.kalman import IMMEstimator, KalmanFilter
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter as StatsmodelsFilter

from filters import create_filter

ARRAY, CALLS, IMM_CALLS = 20_000, 2_000, 200
SENSOR_STD, DENSITY, DT = 0.5, 0.3, 0.1


def tracking(axes):
    """A, C, Q and R of a position and a velocity on each axis."""
    A = np.kron([[1, DT], [0, 1]], np.eye(axes))
    Q = np.kron([[DT**3 / 3, DT**2 / 2], [DT**2 / 2, DT]], np.eye(axes)) * DENSITY**2
    return A, np.eye(axes, 2 * axes), Q, np.eye(axes) * SENSOR_STD**2


def series(axes, count):
    rng = np.random.default_rng(0)
    A, C, Q, _ = tracking(axes)
    x, ys = np.zeros(2 * axes), rng.normal(0, SENSOR_STD, (count, axes))
    for k, w in enumerate(rng.multivariate_normal(x, Q, count)):
        x = A @ x + w
        ys[k] += C @ x
    return ys


def config(kind, model, axes=2):
    A, C, Q, R = tracking(axes)
    shared = {"sensor": {"cov": R}, "prior": {"mean": 0, "std": 1}, "filter": {"type": kind}, "dt": DT}
    if model == "linear":
        return {**shared, "model": {"type": "linear", "A": A, "C": C}, "disturbance": {"cov": Q}}
    return {**shared, "model": {"type": "velocity", "channels": axes}, "disturbance": {"std": DENSITY}}


def whole_array(settings, ys):
    return lambda: create_filter(settings).update_many(ys), len(ys)


def one_by_one(step, ys):
    def work():
        for y in ys:
            step(y)

    return work, len(ys)


def statsmodels_array(ys):
    A, C, Q, R = tracking(2)
    peer = StatsmodelsFilter(2, 4, design=C, obs_cov=R, transition=A, selection=np.eye(4), state_cov=Q)
    peer.initialize_known(np.zeros(4), np.eye(4))
    peer.bind(np.ascontiguousarray(ys))
    return peer.filter, len(ys)


def filterpy_filter(scale=1):
    peer = KalmanFilter(4, 2)
    peer.F, peer.H, peer.Q, R = tracking(2)
    peer.R = R * scale**2
    return peer


def filterpy_calls(peer, ys):
    def step(y):
        peer.predict()
        peer.update(y)

    return one_by_one(step, ys)


def fast_kalman_calls(ys):
    import kalman

    peer = kalman.LinearKalmanFilter(4, 2)
    peer.F, peer.H, peer.Q, peer.R = (matrix.ravel().tolist() for matrix in tracking(2))
    peer.x, peer.P = [0.0] * 4, np.eye(4).ravel().tolist()
    return one_by_one(peer.update, ys.tolist())


@numba.njit
def bare_kernel(A, C, Q, R, x, P, ys):
    """The textbook recursion, with no checks, bounds or anomaly."""
    n = len(x)
    AP, gain = np.empty((n, n)), np.empty(n)
    for y in ys:
        for i in range(n):
            gain[i] = 0.0
            for j in range(n):
                gain[i] += A[i, j] * x[j]
                AP[i, j] = 0.0
                for k in range(n):
                    AP[i, j] += A[i, k] * P[k, j]
        for i in range(n):
            x[i] = gain[i]
            for j in range(n):
                P[i, j] = Q[i, j]
                for k in range(n):
                    P[i, j] += AP[i, k] * A[j, k]
        for c in range(len(y)):
            residual, variance = y[c], R[c, c]
            for i in range(n):
                gain[i] = 0.0
                for j in range(n):
                    gain[i] += P[i, j] * C[c, j]
                residual -= C[c, i] * x[i]
                variance += C[c, i] * gain[i]
            for i in range(n):
                x[i] += gain[i] * residual / variance
                for j in range(n):
                    P[i, j] -= gain[i] * gain[j] / variance


def jobs():
    ys, wide = series(2, ARRAY), series(20, 500)
    bare = (*tracking(2), np.zeros(4), np.eye(4))
    imm = IMMEstimator([filterpy_filter(), filterpy_filter(10)], np.array([0.9, 0.1]), np.array([[0.9, 0.1]] * 2))
    found = {
        "statsmodels": statsmodels_array(ys),
        "FilterPy": filterpy_calls(filterpy_filter(), ys[:CALLS]),
        "FilterPy's IMM": filterpy_calls(imm, ys[:IMM_CALLS]),
        "bare numba, array": (lambda: bare_kernel(*bare, ys), ARRAY),
        "bare numba, calls": one_by_one(lambda y: bare_kernel(*bare, y), ys[:CALLS, None]),
        "{}, array": whole_array({}, ys[:, 0]),
        "{}, calls": one_by_one(create_filter({}).update, ys[:CALLS, 0].tolist()),
    }
    if find_spec("kalman"):
        found["fast-kalman"] = fast_kalman_calls(ys[:CALLS])
    for model in ("linear", "velocity"):
        found[f"kalman, {model}, array"] = whole_array(config("kalman", model), ys)
        found[f"kalman, {model}, calls"] = one_by_one(create_filter(config("kalman", model)).update, ys[:CALLS])
        found[f"fault-tolerant, {model}, array"] = whole_array(config("fault-tolerant", model), ys)
        found[f"kalman, {model}, 40 states"] = whole_array(config("kalman", model, axes=20), wide)
    return found


def measure(rounds=9):
    """Rows of (work, its µs a sample, peer, the peer's µs, how many times faster it must be or None)."""
    work, best = jobs(), {}
    for _ in range(rounds + 1):
        for name, (job, samples) in work.items():
            start = time.process_time()
            job()
            best[name] = min(best.get(name, np.inf), (time.process_time() - start) / samples * 1e6)
    pairs = [
        (f"{kind}, {model}, {how}", peer, target)
        for kind, how, peer, target in [
            ("kalman", "array", "statsmodels", 2),
            ("kalman", "calls", "FilterPy", 4),
            ("fault-tolerant", "array", "FilterPy's IMM", 100),
        ]
        for model in ("linear", "velocity")
    ]
    pairs += [
        ("kalman, linear, calls", "fast-kalman", None),
        ("kalman, linear, calls", "bare numba, calls", None),
        ("kalman, linear, array", "bare numba, array", None),
        ("kalman, linear, 40 states", "kalman, linear, array", None),
        ("kalman, velocity, 40 states", "kalman, velocity, array", None),
        ("{}, array", "FilterPy's IMM", 50),
        ("{}, calls", "FilterPy", None),
    ]
    return [(name, best[name], peer, best[peer], target) for name, peer, target in pairs if peer in best]


def main():
    print("4 states and 2 channels unless stated; µs of CPU a sample")
    for name, ours, peer, theirs, target in measure():
        verdict = "" if target is None else f"target {target}: {'met' if theirs >= target * ours else 'MISSED'}"
        print(f"{name:32} {ours:7.2f}   {peer:24} {theirs:7.2f}   {theirs / ours:7.3g} times as fast   {verdict}")


if __name__ == "__main__":
    main()
