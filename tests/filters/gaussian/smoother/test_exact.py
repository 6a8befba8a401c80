"""The Kalman smoother against statsmodels and least squares."""

import numpy as np
import pytest
from scipy.linalg import expm
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from filters import create_filter, smooth
from filters.gaussian.smoother import method
from tests.filters.gaussian.extended.robots import with_bearings

KALMAN = {"filter": {"type": "kalman"}}


@pytest.fixture(autouse=True, params=[16, 8192], ids=["pieces", "whole"])
def length(request, monkeypatch):
    monkeypatch.setattr(method, "_LONGEST", request.param)


def assert_agrees(found, ys, prior, **matrices):
    """The matrices are statsmodels', with time last."""
    n = found.estimate.shape[1]
    peer = KalmanSmoother(ys.shape[1], n, tolerance=0)
    peer.bind(np.ascontiguousarray(ys))
    for name, matrix in {"selection": np.eye(n), **matrices}.items():
        peer[name] = matrix
    peer.initialize_diffuse() if prior is None else peer.initialize_known(*prior)
    expected = peer.smooth()
    np.testing.assert_allclose(found.estimate, expected.smoothed_state.T, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(found.std**2, expected.smoothed_state_cov.diagonal(), rtol=1e-9, atol=1e-9)


@pytest.mark.filterwarnings("ignore:The univariate filtering approach")
@pytest.mark.parametrize("has_prior", [True, False], ids=["prior", "none"])
@pytest.mark.parametrize("seed", range(5))
def test_random_systems_with_inputs_correlations_and_missing_channels(seed, has_prior):
    rng, n, m, steps = np.random.default_rng(seed), 1 + seed, 1 + seed % 3, 80
    A, B, C = 0.95 * np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=(n, 1)), rng.normal(size=(m, n))
    G, root = rng.normal(size=(n, max(n - 1, 1))), rng.normal(size=(m, m))
    R, u, ys = root @ root.T + np.eye(m), rng.normal(size=(steps, 1)), rng.normal(size=(steps, m))
    ys[rng.random(ys.shape) < 0.25] = np.nan
    config = {"model": {"type": "linear", "A": A, "B": B, "G": G, "C": C}, "sensor": {"cov": R}, **KALMAN}
    config |= {"disturbance": {"std": 1}} | ({"prior": {"mean": 1, "std": 2}} if has_prior else {})
    matrices = {
        "transition": A,
        "design": C,
        "obs_cov": R,
        "state_cov": G @ G.T,
        "state_intercept": B @ np.roll(u, -1).T,
    }
    assert_agrees(smooth(config, ys, u=u), ys, (np.ones(n), 4 * np.eye(n)) if has_prior else None, **matrices)


def test_uneven_time_and_each_samples_own_accuracy():
    rng = np.random.default_rng(0)
    dt, ys, std = rng.choice([0, 0.25, 2], 60), rng.normal(size=(60, 2)), rng.uniform(0.5, 2, (60, 2))
    ys[rng.random(ys.shape) < 0.2] = np.nan
    config = {"model": {"type": "velocity", "channels": 2}, "disturbance": {"std": 0.5}, **KALMAN}
    A = np.dstack([expm(np.eye(4, k=2) * it) for it in dt])
    Q = np.dstack([np.kron([[it**3 / 3, it**2 / 2], [it**2 / 2, it]], np.eye(2)) / 4 for it in dt])
    R = np.dstack([np.diag(it**2) for it in std])
    known, vague, unknown = (
        smooth(config | {"prior": prior}, ys, dt.cumsum() - dt, std=std)
        for prior in ({"mean": 0, "std": 10}, {"mean": 0, "std": 1e7}, {})
    )
    assert_agrees(known, ys, (np.zeros(4), 100 * np.eye(4)), transition=A, state_cov=Q, design=np.eye(2, 4), obs_cov=R)
    # While A changes, statsmodels' diffuse start is not the limit of a vague prior, so the limit itself is the judge.
    np.testing.assert_allclose(unknown.upper, vague.upper, atol=1e-9)


def test_a_singular_transition_that_each_sample_brings():
    rng = np.random.default_rng(0)
    A, ys = rng.normal(0, 0.6, (50, 2, 2)) * [1, 0], rng.normal(size=(50, 1))
    config = {"model": {"type": "linear", "A": np.eye(2), "C": [1, 1], "G": [1, 0]}, "sensor": {"std": 1}, **KALMAN}
    found = smooth(config | {"disturbance": {"std": 1}, "prior": {"mean": 0, "std": [1, 0]}}, ys, A=A)
    matrices = {"transition": np.dstack(np.roll(A, -1, axis=0)), "state_cov": np.diag([1, 0])}
    assert_agrees(found, ys, (np.zeros(2), np.diag([1.0, 0])), design=np.ones((1, 2)), obs_cov=np.eye(1), **matrices)


def test_a_regression_is_least_squares_in_every_row_and_its_bias_is_the_filters():
    rng = np.random.default_rng(0)
    x, ys = rng.normal(size=(70, 3)), rng.normal(size=70)
    config = {"model": {"type": "regression", "regressors": 3}, "sensor": {"std": 1, "bias": 0.5}, **KALMAN}
    found, last = smooth(config, ys, x=x), create_filter(config).update_many(ys, x=x)[-1]
    np.testing.assert_allclose(found.estimate, np.tile(np.linalg.lstsq(x, ys)[0], (70, 1)), atol=1e-12)
    np.testing.assert_allclose(found.upper, np.tile(last.upper, (70, 1)), atol=1e-12)


def test_what_no_sample_shows_stays_unknown():
    model = {"type": "linear", "A": [[1, 0, 0], [0, 0.9, 0], [0, 0, 0.9]], "C": [1, 0.3, 0.7]}
    found = smooth({"model": model, "sensor": {"std": 1}, "disturbance": {"std": 0.1}, **KALMAN}, np.ones(50))
    assert np.isfinite(found.std[:, 0]).all() and np.isnan(found.estimate[:, 1:]).all()


def test_a_heading_is_smoothed_as_if_it_were_unwrapped():
    ys = 20 * np.arange(100) + np.random.default_rng(0).normal(0, 5, 100)
    config = {"sensor": {"std": 5}, "disturbance": {"std": 1}, **KALMAN}
    plain, found = (
        smooth(config | {"model": {"type": "velocity", **more}}, y)
        for more, y in [({}, ys), ({"period": 360}, ys % 360)]
    )
    np.testing.assert_allclose(found.estimate[:, 0], plain.estimate[:, 0] % 360, atol=1e-9)
    np.testing.assert_allclose(found.upper - found.estimate, plain.upper - plain.estimate, atol=1e-9)


def test_a_robot_with_bearings_gains_from_hindsight():
    drive = with_bearings(300)
    error, held = drive.score(smooth(drive.config | KALMAN, drive.ys, drive.t, **drive.extras))
    assert error < 0.8 * drive.score(drive.run(**KALMAN))[0] and held > 0.97
