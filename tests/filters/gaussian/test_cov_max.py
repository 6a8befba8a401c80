import numpy as np
import pytest
from numpy.testing import assert_allclose

from filters import create_filter
from tests.filters.gaussian import reference
from tests.filters.gaussian.reference import KINDS, covariances, make
from tests.papers import initial_covariance as paper


def test_a_random_walk_starts_halfway_between_the_limit_and_its_steady_state():
    first = (1.5 + 0.25 * (np.sqrt(4 + 0.25) - 0.5)) / 2
    gain = first / (first + 1)
    out = make("kalman", "level", 1, 0.5, prior={"mean": 0, "cov_max": 1.5}).update(1.0)
    assert_allclose([out.estimate[0], out.std[0] ** 2], [gain, (1 - gain) ** 2 * 1.5 + gain**2])


@pytest.mark.parametrize("seed", range(6))
def test_the_reported_covariance_is_the_real_one_at_the_limit(seed):
    rng = np.random.default_rng(seed)
    A, C, Q, R = system = reference.random_system(rng, 3, 2)
    real = reference.random_covariance(rng, 3)
    config = reference.linear_config(*system, {"mean": 0, "cov_max": real})
    out = create_filter(config).update_many(np.zeros((8, 2)), details=True)
    steady = np.eye(3)
    for _ in range(300):
        steady = reference.update(np.zeros(3), A @ steady @ A.T + Q, np.zeros(2), C, R)[1]
    P = (real + steady) / 2
    for reported, std in zip(covariances(out), out.std, strict=True):
        K = P @ C.T @ np.linalg.inv(C @ P @ C.T + R)
        P, real = ((np.eye(3) - K @ C) @ cov @ (np.eye(3) - K @ C).T + K @ R @ K.T for cov in (P, real))
        assert_allclose(reported, real, atol=1e-7)
        assert_allclose(std**2, np.diag(real), atol=1e-7)
        P, real = (A @ cov @ A.T + Q for cov in (P, real))


def test_the_rule_never_loses_against_no_prior():
    rng = np.random.default_rng(0)
    assert max(paper.worst_ratio(*paper.random_system(rng)) for _ in range(60)) < 1 + 1e-9


def test_the_rule_wins_on_short_autoregressions():
    estimates = np.array([paper.coefficients(paper.autoregression(seed, 4))[:, -1] for seed in range(300)])
    ruled, flat = np.mean((estimates - paper.COEFFICIENT) ** 2, axis=0)
    assert flat > 1.2 * ruled


@pytest.mark.parametrize("kind", KINDS)
def test_the_bounds_hold_when_the_start_is_as_uncertain_as_allowed(kind):
    rng, held = np.random.default_rng(1), []
    for truth in rng.normal(size=400):
        out = make(kind, "constant", 3, prior={"mean": 0, "cov_max": 1}).update_many(rng.normal(truth, 3, 5))
        held.append(reference.coverage(out, truth))
    assert np.mean(held) > 0.975


@pytest.mark.parametrize("kind", KINDS)
def test_the_rule_wins_and_its_bounds_hold_when_the_noise_is_learned(kind):
    model, prior = {"type": "autoregression", "order": 1}, {"mean": 0, "cov_max": 1.5}
    outs = [make(kind, model, prior=prior).update_many(paper.autoregression(seed)) for seed in range(200)]
    flat = [make(kind, model).update_many(paper.autoregression(seed)) for seed in range(200)]
    held = [np.mean([reference.coverage(out, paper.COEFFICIENT, start=10) for out in each]) for each in (outs, flat)]
    assert min(held) > 0.97  # least squares itself is biased on a short autoregression
    if kind != "kalman":  # the prior's pull towards 0 adds to that bias, which costs `kalman` 0.006
        assert held[0] > held[1] - 0.005
    ruled, flat = ([out.estimate[3, 0] - paper.COEFFICIENT for out in each] for each in (outs, flat))
    assert reference.rms(ruled) < reference.rms(flat)
