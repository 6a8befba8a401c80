"""The smoother of the bank, and of learned noise, against the truth."""

import runpy

import numpy as np
import pytest

from filters import create_filter, smooth
from filters.gaussian.smoother import method
from tests.filters.gaussian.extended.robots import recording

K = np.arange(600)
GIVEN = {"sensor": {"std": 1}, "disturbance": {"std": 0.05}}
CONFIGS = {
    "learned": {},
    "given": GIVEN,
    "velocity": {"model": {"type": "velocity"}, "sensor": {"std": 1}, "disturbance": {"std": 0.005}},
    "equations": {
        "model": {"next": {"x": "x + w"}, "disturbances": ["w"]},
        "sensors": {"gauge": {"measures": "x + sin(x) / 100", "std": 1}},
        "disturbance": GIVEN["disturbance"],
        "prior": {"mean": 0, "std": 10},
    },
}


def noisy(truth, seed=0):
    return truth + np.random.default_rng(seed).normal(size=np.shape(truth)).clip(-3.2, 3.2)


def held(result, truth):
    return ((result.lower[:, 0] <= truth) & (truth <= result.upper[:, 0])).mean()


@pytest.mark.parametrize("size", [10, 1e6])
@pytest.mark.parametrize("name", CONFIGS)
def test_a_step_has_no_lag_and_a_spike_is_none(name, size, monkeypatch):
    monkeypatch.setattr(method, "_LONGEST", 199)  # so that a step falls next to the end of a piece
    truth, spikes = size * (K // 100 % 2), [0, 150, 250, 251, 252, 403, 599]
    ys = noisy(truth)
    ys[spikes] += 3 * size
    result = smooth(CONFIGS[name], ys)
    assert np.flatnonzero(result.status == "outlier").tolist() == spikes
    assert np.abs(result.estimate[:, 0] - truth).max() < 1 and held(result, truth) > 0.97


def test_a_bank_that_never_recovers_takes_no_step():
    result = smooth(GIVEN | {"filter": {"recover_after": None, "scales": [1, None]}}, noisy(100 * (K > 500)))
    assert (result.status[501:] == "outlier").all() and np.abs(result.estimate).max() < 1


def test_a_step_that_takes_several_samples_keeps_them():
    truth = np.interp(K, [299, 300, 301, 302], [0, 100, 400, 500])
    result = smooth(GIVEN, noisy(truth))
    assert np.abs(result.estimate[:, 0] - truth).max() < 3 and "outlier" not in result.status


def test_only_the_axis_that_stepped_does_and_a_broken_twin_is_outvoted():
    truth = np.column_stack([20 * (K > 300), 0 * K])
    result = smooth(GIVEN | {"model": {"channels": 2}}, noisy(truth))
    assert np.abs(result.estimate - truth).max() < 1 and result.std[300, 0] > 1.3 * result.std[300, 1]
    three = GIVEN | {"model": {"type": "continuous", "A": 0, "C": [[1], [1], [1]]}}
    assert np.abs(smooth(three, noisy(np.outer(K > 200, [0, 0, 30]))).estimate).max() < 0.5


def test_a_spike_in_an_autoregression_does_not_return_as_a_regressor():
    ys = noisy(np.zeros(600))
    for k in range(1, 600):
        ys[k] += 0.8 * ys[k - 1]
    ys[100::100] += 100
    result = smooth({"model": {"type": "autoregression", "order": 1}, "sensor": {"std": 1}}, ys)
    assert result.estimate[0, 0] == pytest.approx(0.8, abs=0.06)
    assert np.flatnonzero(result.status == "outlier").tolist() == [100, 200, 300, 400, 500]


@pytest.mark.parametrize("kind", ["kalman", "fault-tolerant"])
@pytest.mark.parametrize("drift", [0.1, 1])
def test_learning_costs_little_against_known_noise(kind, drift):
    truth = np.random.default_rng(1).normal(0, drift, 3000).cumsum()
    told = {"sensor": {"std": 1}, "disturbance": {"std": drift}, "filter": {"type": "kalman"}}
    learned, best = (smooth(config, noisy(truth)) for config in ({"filter": {"type": kind}}, told))
    assert np.std(learned.estimate[:, 0] - truth) < 1.1 * np.std(best.estimate[:, 0] - truth)
    assert held(learned, truth) > 0.98


def test_no_unit_or_rate_is_assumed():
    ys, t = noisy(10 * np.sin(K / 30)), K + np.sin(K) / 3
    expected = smooth({}, ys, t)
    for unit, second in ((1e-9, 1e4), (1e9, 1e-3)):
        np.testing.assert_allclose(smooth({}, ys * unit, t * second).upper / unit, expected.upper, atol=0.01)


def test_a_constant_has_students_bounds():
    ys = np.array([9.8, 10.3, 10.1, 9.6, 10.2])
    result = smooth({"model": {"type": "constant"}, "filter": {"type": "kalman"}}, ys)
    np.testing.assert_allclose(result.upper[:, 0] - ys.mean(), 4.604 * ys.std(ddof=1) / 5**0.5, rtol=0.02)


def test_real_recordings_with_no_setting(shared):
    scoring = runpy.run_path(str(shared / "score_sensors.py"))

    def run(y):
        found = smooth({}, y)
        return found.estimate[:, 0], found.lower[:, 0], found.upper[:, 0], found.anomaly

    recordings = {name: y for name, y in scoring["recordings"]().items() if name in scoring["SMOOTH"]}
    mean, worst = scoring["table"](run, recordings, scoring["SMOOTH"])
    assert max(mean["error"], mean["spiked"]) < 0.45 and worst["held"] > 0.97 and mean["flagged"] < 0.01


def test_a_real_robot_gains_and_its_cold_start_is_mended(shared):
    drive = recording(shared, "labyrinth")
    config = drive.config | {"prior": next(drive.cold_starts(20))}
    assert drive.score(smooth(config, drive.ys, drive.t, **drive.extras))[0] < 0.07
    assert drive.score(create_filter(config).update_many(drive.ys, drive.t, **drive.extras))[0] > 0.1


@pytest.mark.parametrize("name", ["labyrinth", "uwb-position"])
def test_the_bounds_hold_on_real_robots_whose_errors_are_slow(shared, name):
    drive = recording(shared, name)
    assert drive.score(smooth(drive.config, drive.ys, drive.t, **drive.extras))[1] > 0.98


def test_rounding_that_no_noise_dithers_never_averages_away():
    truth = 20 + K / 100
    for sensor in ({}, {"std": 0.01, "resolution": 1}):
        assert held(smooth({"sensor": sensor}, truth.round()), truth) == 1


def test_a_short_burst_that_the_filter_follows_is_a_fault_once_it_has_returned():
    ys = noisy(np.zeros(600))
    ys[300:305] += 50
    assert create_filter({}).update_many(ys).estimate.max() > 40
    result = smooth({}, ys)
    assert np.flatnonzero(result.status == "outlier").tolist() == list(range(300, 305))


def test_too_few_samples_to_learn_from_claim_nothing(monkeypatch):
    config = {"prior": {"mean": 0, "std": 1}}
    np.testing.assert_array_equal(smooth(config, [1, 50]).upper, create_filter(config).update_many([1, 50]).upper)
    monkeypatch.setattr(method, "_LONGEST", 100)
    ys = noisy(noisy(np.zeros(600), seed=1).cumsum())
    ys[100:500] = np.nan
    assert smooth({}, ys).std[300, 0] > 5  # a walk of unit steps that is held at both ends has 10
