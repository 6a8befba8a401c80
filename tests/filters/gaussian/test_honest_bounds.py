"""Where the likelihood alone would learn too small a noise, the bounds must still hold."""

import numpy as np
import pytest
from scipy.signal import lfilter

from filters import create_filter, smooth

BEACONS = {"sensors": {"radio": {"measures": "value + place", "given": ["place"]}}}
WAYS = {"filter": lambda config, ys, **extras: create_filter(config).update_many(ys, **extras), "smoother": smooth}


def held(result, truth):
    return ((result.lower[:, 0] <= truth) & (truth <= result.upper[:, 0]))[20:].mean()


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("extended", [False, True])
@pytest.mark.parametrize(("step", "stated"), [(0, 0.3), (0.1, 0.3), (0.3, 0.3), (0, 3)])
def test_a_generous_disturbance_does_not_take_the_noise_to_zero(way, extended, step, stated):
    rng, config = np.random.default_rng(0), {"disturbance": {"std": stated}} | (BEACONS if extended else {})
    extras = {"given": np.zeros((300, 1))} if extended else {}
    walks = rng.normal(0, step, (5, 300)).cumsum(axis=1)
    assert np.mean([held(WAYS[way](config, rng.normal(walk, 0.2), **extras), walk) for walk in walks]) > 0.975


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("memory", [0, 0.8])
def test_the_bounds_allow_for_errors_that_follow_one_another(way, memory):
    """Each of four beacons, which are read in turn, has an AR(1) error of its own."""
    rng, places = np.random.default_rng(0), np.tile([0.0, 3, 5, 9], 1000)
    shares, squares = [], []
    for truth in rng.normal(0, 0.02, (5, 4000)).cumsum(axis=1):
        ys = truth + places + lfilter([1], [1, 0, 0, 0, -memory], rng.normal(size=4000))
        result = WAYS[way](BEACONS | {"disturbance": {"std": 0.02}}, ys, given=places[:, None])
        shares.append(held(result, truth))
        squares.append(((result.estimate[:, 0] - truth) / result.std[:, 0])[20:] ** 2)
    assert np.mean(shares) > 0.96  # bounds for independent errors hold some 70 %
    assert np.mean(squares) > 0.7  # and they are no wider than it takes


def test_the_covariance_is_widened_with_the_std():
    ys = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=500))
    result = create_filter(BEACONS | {"disturbance": {"std": 0.01}}).update_many(ys, given=0, details=True)
    assert result.details[-1]["cov"][0][0] == pytest.approx(result.std[-1, 0] ** 2)


@pytest.mark.parametrize("way", WAYS)
def test_the_distance_between_beacons_is_no_resolution(way):
    """Two of them are equally far, so that their readings are sometimes equal."""
    rng, places = np.random.default_rng(0), np.tile([0.0, 0, 2, 4, 2], 200)
    ys = rng.normal(places, 0.01).round(3)
    result = WAYS[way](BEACONS | {"disturbance": {"std": 0.001}}, ys, given=places[:, None])
    assert result.std[50:].max() < 0.006


def test_a_spike_that_kalman_takes_is_no_slow_error():
    ys, config = np.random.default_rng(0).normal(size=1000), {"disturbance": {"std": 0.1}, "filter": {"type": "kalman"}}
    usual = smooth(config, ys).std[800, 0]
    ys[100] = 1e4
    assert smooth(config, ys).std[800, 0] == pytest.approx(usual, rel=0.05)
