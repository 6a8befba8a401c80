import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm
from statsmodels.datasets import nile
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from filters import create_filter
from tests.filters.gaussian import reference
from tests.filters.gaussian.reference import KINDS, covariances, linear_config, make, random_system


def test_the_nile_gives_the_published_states():
    f = make("kalman", "level", 15099**0.5, 1469.1**0.5, prior={"mean": 0, "cov": 1e6})
    out = f.update_many(nile.load().data["volume"])
    assert_allclose(out.estimate[[0, -1], 0], [1103.34065938, 798.37029261], rtol=1e-9)
    assert_allclose(out.std[[0, -1], 0] ** 2, [14874.41126432, 4032.15794181], rtol=1e-9)
    assert_allclose(out.upper - out.estimate, norm.ppf(0.995) * out.std)


@pytest.mark.parametrize("seed", range(12))
def test_it_agrees_with_statsmodels_with_missing_and_correlated_channels(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 7), rng.integers(1, 5)
    A, C, Q, R = random_system(rng, n, m)
    R = R if seed % 2 else np.diag(np.diag(R))
    ys = np.where(rng.random((60, m)) < 0.3, np.nan, rng.normal(0, 3, (60, m)))
    mean, cov = rng.normal(size=n), reference.random_covariance(rng, n)
    peer = KalmanFilter(m, n, design=C, obs_cov=R, transition=A, selection=np.eye(n), state_cov=Q, tolerance=0)
    peer.initialize_known(mean, cov)
    peer.bind(ys.copy())
    expected = peer.filter()
    out = create_filter(linear_config(A, C, Q, R, {"mean": mean, "cov": cov})).update_many(ys, details=True)
    assert_allclose(out.estimate, expected.filtered_state.T, atol=1e-9)
    assert_allclose(covariances(out), expected.filtered_state_cov.transpose(2, 0, 1), atol=1e-9)
    assert_allclose([step["log_likelihood"] or 0 for step in out.details], expected.llf_obs, atol=1e-9)
    innovations = np.array([step["innovation"] for step in out.details], dtype=float)
    assert_allclose(innovations, ys - expected.predicted_state.T[:-1] @ C.T, atol=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_no_prior_is_the_limit_of_a_huge_one(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 6), rng.integers(1, 3)
    system = random_system(rng, n, m)
    if seed % 3 == 0:  # the last state is never seen
        system[0][:-1, -1] = system[1][:, -1] = 0
    std = [None if seed % 2 or rng.random() < 0.5 else 2.0 for _ in range(n)]
    ys = rng.normal(size=(8, m))
    out = create_filter(linear_config(*system, {"mean": 0, "std": std})).update_many(ys)
    x, variances = np.array(list(reference.with_huge_prior(system, ys, [(s or np.inf) ** 2 for s in std]))).swapaxes(
        0, 1
    )
    unknown = variances > 1e15
    assert_allclose(out.estimate, np.where(unknown, np.nan, x), rtol=1e-7, atol=1e-9)
    assert_allclose(out.std**2, np.where(unknown, np.inf, variances), rtol=1e-7)
    assert ((out.status == "warmup") == unknown.any(axis=1))[out.anomaly < 0.5].all()


@pytest.mark.parametrize("seed", range(6))
def test_a_continuous_model_is_stepped_exactly_with_inputs_offsets_and_own_std(seed):
    rng = np.random.default_rng(seed)
    A, B, G, C = rng.normal(size=(3, 3)) - np.eye(3), *rng.normal(size=(2, 3, 2)), rng.normal(size=(2, 3))
    W, R, w_mean, v_mean = *(reference.random_covariance(rng, 2) for _ in range(2)), *rng.normal(size=(2, 2))
    f = create_filter(
        {
            "model": {"type": "continuous", "A": A, "B": B, "G": G, "C": C},
            "sensor": {"cov": R, "mean": v_mean},
            "disturbance": {"cov": W, "mean": w_mean},
            "prior": {"mean": 0, "std": 1},
            "filter": {"type": "kalman"},
        }
    )
    x, P, t = np.zeros(3), np.eye(3), 0.0
    for dt in [0, 1e-6, 0.1, 0.1, 0, 2.5, 0.7, 0.01]:
        y, u, std = rng.normal(size=2), rng.normal(size=2), rng.uniform(0.1, 2, 2)
        Ad, Bd, Qd = reference.exact_step(A, np.c_[B, G], G @ W @ G.T, dt)
        resized = std / np.sqrt(np.diag(R))
        x, P = Ad @ x + Bd @ np.r_[u, w_mean], Ad @ P @ Ad.T + Qd
        x, P, _ = reference.update(x, P, y - v_mean, C, R * np.outer(resized, resized))
        out = f.update(y, t := t + dt, u=u, std=std, details=True)
        assert_allclose(out.estimate, x, atol=1e-7)
        assert_allclose(out.details["cov"], P, atol=1e-7)


@pytest.mark.parametrize("coupling", [0, 0.5])
def test_the_axes_of_a_kinematic_model_are_laid_out_by_derivative(coupling):
    rng = np.random.default_rng(1)
    W, R = np.array([[1, coupling], [coupling, 4]]), np.diag([0.25, 9])
    model, prior = {"type": "acceleration", "channels": 2}, {"mean": np.arange(6), "std": np.arange(1, 7)}
    config = {"model": model, "sensor": {"cov": R}, "disturbance": {"cov": W}, "prior": prior}
    f = create_filter({**config, "filter": {"type": "kalman"}})
    x, P, t, G = np.arange(6.0), np.diag(np.arange(1, 7.0) ** 2), 0.0, np.eye(6, 2, k=-4)
    for dt in [0, 0.3, 5, 1e-3, 1]:
        A, _, Q = reference.exact_step(np.eye(6, k=2), G, G @ W @ G.T, dt)
        y = rng.normal(size=2)
        x, P, _ = reference.update(A @ x, A @ P @ A.T + Q, y, np.eye(2, 6), R)
        out = f.update(y, t := t + dt, details=True)
        assert_allclose(out.estimate, x, atol=1e-9)
        assert_allclose(out.details["cov"], P, atol=1e-9)


def test_a_sample_brings_its_own_matrices_for_one_step():
    rng = np.random.default_rng(2)
    usual = {"A": np.eye(2), "B": np.ones((2, 1)), "G": np.ones((2, 1)), "C": np.ones((1, 2))}
    noise = {"sensor": {"std": 1}, "disturbance": {"std": 2, "mean": 0.5}, "prior": {"mean": 0, "std": 1}}
    f = create_filter({"model": {"type": "linear", **usual}, **noise, "filter": {"type": "kalman"}})
    x, P = np.zeros(2), np.eye(2)
    for k in range(20):
        own = {key: rng.normal(size=value.shape) for key, value in usual.items() if rng.random() < 0.4}
        A, B, G, C = {**usual, **own}.values()
        y, u = rng.normal(size=(2, 1))
        if k:
            x, P = A @ x + B @ u + G[:, 0] * 0.5, A @ P @ A.T + 4 * G @ G.T
        x, P, _ = reference.update(x, P, y, C, np.eye(1))
        assert_allclose(f.update(y, u=u, **own).estimate, x, atol=1e-9)


def test_a_stiff_model_settles_over_a_long_gap():
    model = {"type": "continuous", "A": [[-1e4, 0], [0, -1e-2]], "C": [[1, 1]]}
    f = make("kalman", model, 1, 3, prior={"mean": 5, "std": 1})
    f.update(None, 0.0)
    out = f.update(None, 1e7)
    assert_allclose(out.estimate, 0, atol=1e-12)
    assert_allclose(out.std**2, [9 / 2e4, 9 / 2e-2], rtol=1e-8)


def test_a_discrete_disturbance_with_only_bounds_is_uniform_between_them():
    model, prior = {"type": "linear", "A": 1, "C": 1}, {"mean": 0, "std": 0}
    f = create_filter({"model": model, "sensor": {"std": 1}, "disturbance": {"lower": -1, "upper": 5}, "prior": prior})
    out = f.update_many([np.nan, np.nan])
    assert_allclose([out.estimate[1, 0], out.std[1, 0] ** 2], [2, 3])


@pytest.mark.parametrize("kind", KINDS)
def test_a_constant_disturbance_is_estimated(kind):
    config = {"model": {"type": "velocity"}, "sensor": {"std": 0.1}, "disturbance": {"constant": True}}
    out = create_filter({**config, "filter": {"type": kind}}).update_many(-4.9 * np.arange(10) ** 2)
    assert_allclose(out.estimate[-1], [-4.9 * 81, -9.8 * 9, -9.8])


@pytest.mark.parametrize("sensor", [None, 1.0])
@pytest.mark.parametrize(("name", "count"), [("Norris", 2), ("Longley", 7)])
def test_regression_gives_the_certified_coefficients(shared, name, count, sensor):
    lines = (shared / "data" / f"{name}.dat").read_text().splitlines()
    certified = [float(line.split()[1]) for line in lines[30 : 30 + count]]
    data = np.loadtxt(lines[60:])
    f = make("kalman", {"type": "regression", "regressors": count}, sensor)
    out = f.update_many(data[:, 0], x=np.c_[np.ones(len(data)), data[:, 1:]])
    assert_allclose(out.estimate[-1], certified, rtol=1e-10)


def test_a_mean_far_from_zero_keeps_its_spread(shared):
    lines = (shared / "data" / "NumAcc4.dat").read_text().splitlines()
    out = make("kalman", "constant").update_many(np.loadtxt(lines[-1001:]), details=True)
    assert_allclose(out.estimate[-1], 10000000.2, rtol=1e-14)
    assert_allclose(out.details[-1]["sensor_std"], 0.1, rtol=0.01)


@pytest.mark.parametrize("kind", KINDS)
def test_collinear_regressors_stay_unknown_and_spare_the_others(kind):
    a, b = np.random.default_rng(3).normal(size=(2, 200))
    out = make(kind, {"type": "regression", "regressors": 3}, 0.1).update_many(a + 2 * b, x=np.c_[a, 0.3 * a, b])
    assert_allclose(out.estimate[-1], [np.nan, np.nan, 2])


def test_the_anomaly_is_the_banks_and_does_not_change_the_estimate():
    plain, bank = (make(kind, "constant", 1, prior={"mean": 0, "std": 1}).update(5.0) for kind in KINDS)
    assert plain.anomaly == bank.anomaly > 0.5
    assert plain.estimate[0] == 2.5


@pytest.mark.parametrize("kind", KINDS)
def test_a_forecast_follows_the_model_and_widens(kind):
    f = make(kind, "velocity", 0.1, 0.2)
    last = f.update_many(2 * np.arange(30.0), details=True)[-1]
    ahead, reach = f.forecast(10), np.array([1, 10])
    assert_allclose(ahead.estimate, [78, 2])
    assert_allclose(ahead.std[0] ** 2, reach @ last.details["cov"] @ reach + 0.04 * 1000 / 3)
