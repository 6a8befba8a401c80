"""`sensor.bias` and `sensor.resolution`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from filters import create_filter
from tests.filters.gaussian.reference import KINDS, coverage, linear_config, random_system


def configured(kind, model, sensor, **rest):
    return create_filter({"model": {"type": model}, "sensor": sensor, "filter": {"type": kind}, **rest})


@pytest.mark.parametrize("prior", [None, {"mean": 0, "cov_max": 4}])
def test_the_bounds_widen_by_the_most_that_a_bias_can_do(prior):
    """Kalman's filter is linear, so that is what adding each channel's bias to its readings does."""
    rng, bias = np.random.default_rng(0), np.array([0.5, 2.0])
    config = linear_config(*random_system(rng, 3, 2), prior)
    ys = np.where(rng.random((40, 2)) < 0.2, np.nan, rng.normal(size=(40, 2)))
    plain = create_filter(config).update_many(ys)
    moved = [create_filter(config).update_many(ys + offset).estimate - plain.estimate for offset in np.diag(bias)]
    out = create_filter(config | {"sensor": config["sensor"] | {"bias": bias}}).update_many(ys)
    assert_allclose([out.estimate, out.std], [plain.estimate, plain.std])
    assert_allclose((out.upper[5:] - plain.upper[5:]), np.abs(moved).sum(axis=0)[5:], atol=1e-9)
    assert_allclose((plain.lower[5:] - out.lower[5:]), np.abs(moved).sum(axis=0)[5:], atol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("std", [{"std": 0.1}, {}])
@pytest.mark.parametrize("model", ["constant", "level", "velocity"])
def test_a_bias_never_averages_away_and_costs_a_rate_nothing(kind, model, std):
    ys = np.random.default_rng(1).normal(20.9, 0.1, 1000)
    ys[500] += 50 * (kind != "kalman")
    plain, out = (configured(kind, model, std | bias).update_many(ys) for bias in ({}, {"bias": 1}))
    assert coverage(out, 20) == 1 and coverage(plain, 20, start=20) == 0
    assert_allclose(out.upper[20:] - plain.upper[20:], np.tile([1, 0][: out.upper.shape[1]], (980, 1)), atol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("std", [{"std": 0.01}, {}])
def test_the_bounds_of_a_coarse_sensor_keep_half_a_step(kind, std):
    f = configured(kind, "constant", std | {"resolution": 5})
    out = f.update_many([20.0] * 300 + [25.0] + [20.0] * 10)
    assert coverage(out, 22.4) == 1
    assert (out.upper - out.lower)[-1, 0] < 10
    assert out.status[300] == "ok"
