"""What goes wrong in the field."""

import numpy as np
import pytest
from scipy.signal import lfilter

from filters import ConfigError, create_filter

METHODS = ("auto", "tortuosity", "fixed")
EVERY = [{"method": method, "weighting": weighting} for method in METHODS for weighting in ("window", "exponential")]
every = pytest.mark.parametrize("options", EVERY, ids=lambda options: "-".join(options.values()))
given_or_learned = pytest.mark.parametrize("given", [True, False], ids=["given", "learned"])
REGRESSION = {"type": "regression", "regressors": 2}


def make(options=None, std=None, model=None, **setup):
    config = {"model": model or {"type": "constant"}, "filter": {"type": "adaptive-window", **(options or {})}}
    return create_filter({**config, "sensor": {} if std is None else {"std": std}, **setup})


def noise(count, std, seed=0):
    return np.random.default_rng(seed).normal(0, std, count)


@pytest.mark.parametrize("method", METHODS)
def test_a_vague_prior_loses_no_digits(method):
    found = make({"method": method}, 1, prior={"mean": 0, "cov": 1e17}).update_many([5, 7])
    np.testing.assert_allclose(found.std[:, 0] ** 2, [1, 0.5], rtol=1e-12)
    assert found.estimate[-1, 0] == pytest.approx(6, rel=1e-12)


@every
@given_or_learned
def test_no_prior_pulls_nowhere(options, given):
    ys = 101325 + noise(30, 2)
    found = make(options, 2 if given else None).update_many(ys)
    assert found.estimate[0, 0] == ys[0]
    assert found.status[0] == ("ok" if given else "warmup")
    assert found.anomaly.max() < 0.1


@every
def test_noise_of_zero_works(options):
    found = make(options, 0).update_many([3, 3, 3, 4, 4, 4])
    assert found.lower[2, 0] == found.upper[2, 0] == 3
    assert found.status[3] == "outlier"
    assert np.isfinite(found.upper).all()


@every
def test_partly_missing(options):
    found = make(options, 1, {"type": "constant", "channels": 2}).update_many([[1, 2], [np.nan, 2.5], [np.nan] * 2])
    np.testing.assert_allclose(found.estimate, [[1, 2], [1, 2.25], [1, 2.25]], rtol=1e-3)
    assert list(found.status) == ["ok", "ok", "predicted"]
    assert found[2].anomaly is None


@pytest.mark.parametrize("weighting", ["window", "exponential"])
@given_or_learned
def test_a_step_is_flagged_and_then_followed(weighting, given):
    ys = np.repeat([800.0, 0.0], 50) + noise(100, 2)
    found = make({"weighting": weighting}, 2 if given else None).update_many(ys)
    assert list(found.status[50:55]) == ["outlier"] * 4 + ["reset"]
    assert np.abs(found.estimate[54:]).max() < 3
    assert found.anomaly[55:].max() < 0.5


@pytest.mark.parametrize("step", [2, 3, 4, 6])
def test_a_small_step_is_followed_too(step):
    found = make().update_many(np.repeat([0.0, step], 700) + noise(1400, 1))
    assert np.abs(found.estimate[725:, 0] - step).max() < 1


@given_or_learned
def test_a_junk_first_sample_is_soon_forgotten(given):
    found = make(std=0.1 if given else None).update_many([-127] + [21.0, 21.1, 20.9] * 100)
    assert np.abs(found.estimate[10:] - 21).max() < 0.1
    assert (found.upper - found.lower)[20:].max() < 1
    assert found.anomaly[10:].max() < 0.5


@every
@given_or_learned
def test_a_spike_is_flagged_once(options, given):
    found = make(options, 0.1 if given else None).update_many([0, 0, 0, 1e6, 0])
    assert found.anomaly[3] > 0.99
    assert np.delete(found.anomaly, 3).max() < 0.1
    assert (found.lower[4, 0] <= 0 <= found.upper[4, 0]) and (options["method"] != "auto" or not found.estimate.any())


@pytest.mark.parametrize("spikes", [[1e4], [30], [-50, 1e3, -1e3]])
def test_a_spike_does_not_return_as_a_regressor(spikes):
    ys = lfilter([1], [1, -0.8, 0.3], noise(500, 1))
    clean = make(model={"type": "autoregression", "order": 2}).update_many(ys)
    ys[300 : 300 + len(spikes)] += spikes
    found = make(model={"type": "autoregression", "order": 2}).update_many(ys)
    assert list(np.flatnonzero(found.anomaly > 0.9)) == list(range(300, 300 + len(spikes)))
    np.testing.assert_allclose(found.estimate[300:], clean.estimate[300:], atol=0.1)
    assert ((found.lower[300:] < [0.8, -0.3]) & (found.upper[300:] > [0.8, -0.3])).all()


def test_the_first_window_is_given_up_when_the_nile_drops(shared):
    found = make().update_many(np.loadtxt(shared / "data" / "nile.csv", delimiter=",", skiprows=1)[:, 1])
    assert found.estimate[45:70].mean() == pytest.approx(850, abs=50)


@given_or_learned
def test_a_spike_does_not_outlive_its_window(given):
    def last(ys):
        return make({"method": "fixed", "window": 4}, 1 if given else None).update_many(ys)[-1]

    spiked, fresh = last([2, 1e12, 1, 2, 3, 4]), last([1, 2, 3, 4])
    assert spiked.estimate == fresh.estimate == 2.5
    assert spiked.upper == pytest.approx(fresh.upper)


@every
def test_a_flat_signal_keeps_a_width(options):
    found = make(options).update_many([20.2] * 500 + [20.3] * 100)
    assert (found.lower[499, 0] < 20.15) & (20.25 < found.upper[499, 0] < 20.3)
    assert (found.upper - found.lower).min() > 0.05
    assert found.anomaly[510:].max() < 0.5


def test_a_flickering_converter_stops_alarming():
    counts = np.where(np.arange(900) % 40 == 39, 514, 513)
    assert make().update_many(counts * 5 / 1023).anomaly[150:].max() < 0.5


@every
def test_no_wind_up(options):
    f, x = make(options, model={"type": "regression", "regressors": 1}), 1 + noise(20, 0.3)
    f.update_many(2 * x, x=x)
    idle = f.update_many(np.zeros(20_000), x=np.zeros(20_000))
    np.testing.assert_allclose(idle.estimate, 2)
    assert np.isfinite(idle.upper).all()
    x = 1 + noise(1000, 0.3)
    assert f.update_many(3 * x, x=x).estimate[-1, 0] == pytest.approx(3, rel=1e-3)


@every
def test_a_regressor_that_falls_silent_keeps_its_estimate_but_not_its_bounds(options):
    x = noise((6300, 2), 1)
    x[300:6000, 1] = 0
    found = make(options, model=REGRESSION).update_many(x @ [1, 2] + noise(6300, 0.1, seed=1), x=x)
    assert np.abs(found.estimate[20:] - [1, 2]).max() < 1
    assert found.upper[5999, 1] - found.lower[5999, 1] > 10
    np.testing.assert_allclose(found.upper[-1], [1, 2], atol=0.1)


@every
def test_a_heading_wraps(options):
    found = make(options, 3, {"type": "constant", "period": 360}).update_many([357, 359, 2, 4])
    np.testing.assert_allclose(found.estimate[:, 0], [357, 358, 359.33, 0.5], atol=0.05)
    assert found.lower[-1, 0] < 0
    assert found.anomaly.max() < 0.1


@pytest.mark.parametrize("scale", [1e-60, 1e60])
def test_the_scale_of_the_signal_does_not_matter(scale):
    ys = noise(400, 1).cumsum()
    plain, scaled = make().update_many(ys), make().update_many(ys * scale)
    np.testing.assert_allclose(scaled.upper / scale, plain.upper, rtol=1e-6)


@every
@given_or_learned
def test_extreme_numbers_give_no_nan_and_pass(options, given):
    rng = np.random.default_rng(1)
    values = rng.choice([0, 1, -3, 1e-320, 1e-160, 1e100, -9e149, 1e150, 1e200, -1.79e308], (600, 3))
    std = rng.choice([np.nan, np.nan, 0, 1e-200, 1, 1e150], 600) if given else None
    lengths = {"window": 8} | ({} if options["method"] == "fixed" else {"max_window": 8})
    f = make(options | lengths, model=REGRESSION)
    found = f.update_many(values[:, 0], x=values[:, 1:], std=std, details=True)
    assert (found.lower <= found.upper).all()
    assert ((found.anomaly >= 0) & (found.anomaly <= 1)).all()
    x = noise((8000, 2), 1)
    last = f.update_many(x @ [1, 2] + noise(8000, 0.01, seed=2), x=x)[-1]
    np.testing.assert_allclose([last.lower, last.upper], [[1, 2]] * 2, atol=0.2)


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"model": {"type": "velocity"}}, "model.type"),
        ({"options": {"window": 5, "min_window": 10}}, "filter.window"),
        ({"options": {"min_window": 50, "max_window": 10}}, "filter.min_window"),
        ({"options": {"window": 10**9}}, "filter.window"),
        ({"options": {"method": "fixed", "window": 1}, "model": REGRESSION}, "filter.window"),
        ({"options": {"max_window": 50_000}, "model": {"type": "constant", "channels": 99}}, "filter.max_window"),
        ({"options": {"window_step": 5}}, "filter.window_step"),
        ({"options": {"method": "tortuosity", "shrink_below": 7}}, "filter.shrink_below"),
        ({"model": REGRESSION, "disturbance": {"constant": True}}, "disturbance.constant"),
    ],
)
def test_a_bad_configuration_names_its_field(change, field):
    with pytest.raises(ConfigError) as caught:
        make(**change)
    assert caught.value.errors[0][0] == field


def test_default_lengths_give_way_to_given_ones():
    def lengths(**options):
        return [make(options).config["filter"][key] for key in ("min_window", "window", "max_window")]

    assert lengths() == [6, 150, 600]
    assert lengths(method="tortuosity", max_window=20) == [20, 20, 20]
    assert lengths(min_window=1000) == [1000, 1000, 1000]
