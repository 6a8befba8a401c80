import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from filters import ConfigError, create_filter
from tests.filters.gaussian import reference
from tests.filters.gaussian.reference import covariances, make, rms
from tests.papers import fault_tolerant as landing

ODDS = [
    {"scales": [1, 10]},
    {"scales": [1, 10], "probabilities": [0.8, 0.2]},
    {"scales": [1, 2, 4, 8, 30], "probabilities": [0.6, 0.1, 0.1, 0.1, 0.1]},
    {"scales": [1, 10], "transitions": [[0.9, 0.1], [0.3, 0.7]]},
]


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("odds", ODDS)
def test_without_discarding_or_recovery_it_is_the_published_filter(odds, channels):
    rng = np.random.default_rng(channels)
    system = reference.random_system(rng, 3, channels)
    ys = rng.normal(0, 2, (50, channels)) * rng.choice([1, 1, 1, 15], (50, 1))
    ys[:, :-1][rng.random((50, channels - 1)) < 0.2] = np.nan
    config = reference.linear_config(*system, {"mean": 0, "std": 1}, recover_after=None, **odds)
    out = create_filter(config).update_many(ys, details=True)
    steady = {"probabilities": [0.75, 0.25]} if "transitions" in odds else {}
    x, P, anomaly = zip(*reference.published_bank(system, np.zeros(3), np.eye(3), ys, **odds, **steady), strict=True)
    assert_allclose(out.estimate, x, atol=1e-8)
    assert_allclose(covariances(out), P, atol=1e-8)
    assert_allclose(out.anomaly, anomaly, atol=1e-8)


@pytest.mark.parametrize("name", ["published bank, rate learned", "default bank"])
def test_on_the_landing_a_learned_rate_is_as_good_as_a_told_one(name):
    runs = [landing.simulate(seed) for seed in range(50)]
    errors, _, anomaly, covered = landing.estimate(landing.FILTERS[name], runs)
    told = landing.estimate(landing.FILTERS["published bank, told the rate"], runs)[0]
    assert landing.rms(errors) < 1.02 * landing.rms(told)
    assert covered.mean() > 0.98
    claimed, real = landing.calibration(anomaly, np.array([run[2] for run in runs])).T
    assert_allclose(claimed, real, atol=0.06)


@pytest.mark.parametrize(
    ("model", "noise", "most_error", "most_alarms"),
    [
        ("velocity", (0.1, 1), 1.05, 0.005),
        ("velocity", (), 1.15, 0.03),
        ("level", (), 1.15, 0.03),
        ("level", (None, None, {"recover_after": 6}), 1.15, 0.03),
    ],
)
def test_blocked_radio_ranges_are_flagged_and_left_out(shared, model, noise, most_error, most_alarms):
    t, ys, truth = np.loadtxt(shared / "data" / "uwb-range.csv", delimiter=",", skiprows=1).T
    out, bad = make("fault-tolerant", model, *noise).update_many(ys, t), np.abs(ys - truth) > 1
    assert rms(out.estimate[:, 0] - truth) < most_error * rms((ys - truth)[~bad])
    assert (out.anomaly[bad] > 0.5).all()
    assert (out.anomaly[~bad] > 0.5).mean() <= most_alarms


@pytest.mark.parametrize("noise", [(1, 0.3), (1, None), (None, None)])
@pytest.mark.parametrize("model", ["level", "velocity"])
def test_a_spike_of_any_size_moves_the_estimate_by_less_than_one_sigma(model, noise):
    ys = np.random.default_rng(0).normal(size=102)
    unmoved = make("fault-tolerant", model, *noise).update_many(np.r_[ys[:100], np.nan]).estimate[-1, 0]
    for size in [*np.geomspace(8, 1000, 12), 1e6, -1e20, 1e155, -1.7e308]:
        out = make("fault-tolerant", model, *noise).update_many(np.r_[ys[:100], size, ys[100:]])
        assert abs(out.estimate[100, 0] - unmoved) < 1
        assert list(out.status[100:]) == ["outlier", "ok", "ok"]


@pytest.mark.parametrize("size", [8, 20, 50, 1e4, -1e9])
@pytest.mark.parametrize(
    ("model", "noise"), [("constant", (1,)), ("level", (1, 0.01)), ("velocity", (1, 0.01)), ("level", ())]
)
def test_a_true_step_is_followed_within_ten_samples(model, noise, size):
    truth = np.where(np.arange(260) < 200, 0, size)
    out = make("fault-tolerant", model, *noise).update_many(truth + np.random.default_rng(1).normal(size=260))
    assert out.status[200] == "outlier"
    assert np.abs(out.estimate[209:, 0] - size).max() < 2
    assert (out.anomaly[210:] < 0.5).all()


@pytest.mark.parametrize(("after", "resets"), [(3, [52]), (20, [69]), (None, []), ("never", [])])
@pytest.mark.parametrize(("model", "sensor"), [("constant", 1), ("constant", None), ("level", 1), ("level", None)])
def test_recover_after_counts_the_rejected_samples(model, sensor, after, resets):
    ys = np.random.default_rng(0).normal(np.repeat([0, 800], 50))
    out = make("fault-tolerant", model, sensor, options={"recover_after": after}).update_many(ys)
    assert list(np.flatnonzero(out.status == "reset")) == resets


def test_rejected_samples_that_disagree_are_never_followed():
    rng = np.random.default_rng(2)
    ys = np.r_[rng.normal(size=50), rng.uniform(100, 1e4, 200) * rng.choice([-1, 1], 200), 0]
    out = make("fault-tolerant", "level", 1, 0.01).update_many(ys)
    assert np.abs(out.estimate[20:]).max() < 1
    assert out.status[-1] == "ok"


def test_a_signal_that_outruns_its_model_is_not_locked_out():
    truth = 30 * np.maximum(np.arange(300) - 50, 0)
    out = make("fault-tolerant", "level", 1, 0.01).update_many(truth)
    assert np.abs(out.estimate[:, 0] - truth).max() < 30 * 20


@pytest.mark.parametrize(
    "model", [{"type": "constant", "channels": 2}, {"type": "linear", "A": np.eye(2), "C": np.eye(2)}]
)
def test_independent_channels_are_judged_separately(model):
    f = make("fault-tolerant", model, 1)
    f.update_many(np.zeros((3, 2)))
    out = f.update([1.0, 1e3], details=True)
    assert_allclose(out.estimate, [0.25, 0], atol=0.01)
    assert_allclose(out.details["channel_anomaly"], [0, 1], atol=0.01)
    assert out.anomaly > 0.99


def test_correlated_channels_are_judged_together():
    f = create_filter({"model": {"type": "constant", "channels": 2}, "sensor": {"cov": [[1, 0.99], [0.99, 1]]}})
    f.update_many(np.zeros((50, 2)))
    assert [f.update(y).status for y in ([2, 2], [1, -1], [0, 1e9], [None, 0])] == ["ok", "outlier", "outlier", "ok"]
    assert np.abs(f.update([0, 0]).estimate).max() < 0.1


@pytest.mark.parametrize(("broken", "since"), [(0, 0), (2, 0), (0, 40), (1, 40)])
def test_two_good_sensors_outvote_a_third(broken, since):
    ys = np.random.default_rng(3).normal(size=(120, 3))
    ys[since:, broken] += 500
    out = make("fault-tolerant", {"type": "linear", "A": 1, "C": [[1], [1], [1]]}, 1, 0.1).update_many(ys, details=True)
    assert np.abs(out.estimate[10:]).max() < 1.5
    assert np.argmax(out.details[-1]["channel_anomaly"]) == broken


def test_the_fault_rate_follows_a_change():
    rng = np.random.default_rng(4)
    f = make("fault-tolerant", "constant", 1)
    for rate in (0.02, 0.3, 0.02):
        f.update_many(rng.normal(size=1000) * np.where(rng.random(1000) < rate, 10, 1))
        assert f.update(0.0, details=True).details["fault_rate"] == pytest.approx(rate, abs=0.02 + rate / 10)


@pytest.mark.parametrize("sensor", [1, None])
@pytest.mark.parametrize("coefficients", [[0.8], [0.0, 0.5], [1.2, -0.5, 0.1]])
def test_a_spike_does_no_harm_when_it_returns_as_a_regressor(coefficients, sensor):
    ys = lfilter([1], [1, *np.negative(coefficients)], np.random.default_rng(5).normal(size=400))
    spiked, model = ys.copy(), {"type": "autoregression", "order": len(coefficients)}
    spiked[[50, 200, 201]] = 1e6, -300, -300
    clean, out = (make("fault-tolerant", model, sensor).update_many(series) for series in (ys, spiked))
    assert_allclose(out.estimate[-1], clean.estimate[-1], atol=0.03)
    assert {50, 200} <= set(np.flatnonzero(out.anomaly > 0.5)) <= {50, 200, 201}


@pytest.mark.parametrize("sensor", [0.1, None])
def test_a_regression_follows_a_jump_of_its_coefficients(sensor):
    rng = np.random.default_rng(6)
    x, truth = rng.normal(size=(260, 3)), np.where(np.arange(260)[:, None] < 200, [1, 2, 3], [4, 2, -1])
    ys = (x * truth).sum(axis=1) + rng.normal(0, 0.1, 260)
    out = make("fault-tolerant", {"type": "regression", "regressors": 3}, sensor).update_many(ys, x=x)
    assert_allclose(out.estimate[212:], truth[212:], atol=0.2)


@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({"scales": [1]}, "scales"),
        ({"scales": [1, 2, 3, 4, 5, 6]}, "scales"),
        ({"scales": [2, 10]}, "scales"),
        ({"scales": [1, None, 10]}, "scales"),
        ({"scales": [1, 1e200]}, "scales"),
        ({"probabilities": [0.8, 0.2]}, "probabilities"),
        ({"probabilities": [0.8, 0.2, 0.2]}, "probabilities"),
        ({"probabilities": [1.2, -0.2, 0]}, "probabilities"),
        ({"transitions": []}, "transitions"),
        ({"scales": [1, 10], "transitions": [[1, 0], [0.5, 0.6]]}, "transitions"),
        ({"scales": [1, 10], "transitions": [[1, 0], [1, 0]], "probabilities": [1, 0]}, "transitions"),
        ({"recover_after": 0}, "recover_after"),
        ({"recover_after": "soon"}, "recover_after"),
    ],
)
def test_bad_options_are_refused_by_name(options, field):
    with pytest.raises(ConfigError, match=f"^filter.{field}"):
        create_filter({"filter": options})


def test_the_defaults_are_filled_in_and_a_null_stays():
    filled = {"type": "fault-tolerant", "scales": [1, 10, None], "recover_after": "auto"}
    assert create_filter({}).config["filter"] == create_filter({"sensor": {"std": 1}}).config["filter"] == filled
    for given in ({"disturbance": {"std": 1}}, {"disturbance": 0}, {"model": {"type": "constant"}}):
        assert create_filter(given).config["filter"] == filled | {"recover_after": 6}
    assert create_filter({"filter": {"recover_after": None}}).config["filter"]["recover_after"] is None


def test_a_burst_of_the_largest_floats_is_discarded_like_any_other():
    out = make("fault-tolerant", "velocity", 1, 0.1).update_many([0] * 20 + [1.79e308, -1.79e308, 1.79e308, 0])
    assert list(out.status[20:]) == ["outlier"] * 3 + ["ok"]
    assert_allclose(out.estimate[1:], 0)
