import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.datasets import nile
from statsmodels.tsa.statespace.structural import UnobservedComponents

from filters import SampleError, create_filter, fit_noise
from tests.filters.gaussian.extended.robots import with_bearings

NILE = nile.load().data["volume"].to_numpy()
KALMAN = {"filter": {"type": "kalman"}}


def stds(config):
    return np.array([config["sensor"]["std"], config["disturbance"]["std"]])


@pytest.mark.parametrize("config", [{}, KALMAN, {"model": {"type": "linear", "A": 1, "C": 1}}])
def test_the_nile_gives_the_published_variances(config):
    fitted = fit_noise(config, NILE)
    assert_allclose(stds(fitted) ** 2, [15099, 1469.1], rtol=1e-3)
    assert "sensor" not in config
    assert create_filter(fitted).update(1120.0).status == "ok"


def test_the_fit_is_in_the_units_of_the_series():
    fitted = fit_noise({}, NILE * 1e-9, np.arange(100) * 1e4)
    assert_allclose(stds(fitted) ** 2, [15099e-18, 1469.1e-22], rtol=1e-3)


def test_it_agrees_with_statsmodels_on_a_series_with_gaps():
    rng = np.random.default_rng(0)
    ys = np.where(rng.random(400) < 0.2, np.nan, rng.normal(0, 0.1, 400).cumsum().cumsum() + rng.normal(size=400))
    peer = UnobservedComponents(ys, "smooth trend", use_exact_diffuse=True).fit(disp=False)
    model = {"type": "linear", "A": [[1, 1], [0, 1]], "G": [0, 1], "C": [1, 0]}
    assert_allclose(stds(fit_noise({"model": model, **KALMAN}, ys)) ** 2, peer.params, rtol=0.01)


def test_channels_of_different_sizes_are_fitted_in_uneven_time():
    rng = np.random.default_rng(1)
    dt, sensor, disturbance = rng.exponential(0.1, (1500, 1)), [1e-3, 50], [1e-2, 20]
    ys = rng.normal(rng.normal(0, np.sqrt(dt) * disturbance).cumsum(axis=0), sensor)
    assert_allclose(stds(fit_noise({"model": {"channels": 2}}, ys, dt.cumsum())), [sensor, disturbance], rtol=0.25)


def test_spikes_and_a_step_are_left_out_for_the_bank_alone():
    rng = np.random.default_rng(2)
    ys = rng.normal(0, 0.3, 1000).cumsum() + rng.normal(size=1000) + 500 * (np.arange(1000) > 600)
    ys[rng.choice(1000, 30)] = -9999
    assert_allclose(stds(fit_noise({}, ys)), [1, 0.3], rtol=0.15)
    assert fit_noise(KALMAN, ys)["sensor"]["std"] > 100


def test_what_is_given_is_kept():
    fitted = fit_noise({"sensor": {"cov": 15099, "bound": 500}, "disturbance": {"bound": 200}}, NILE)
    assert fitted["sensor"] == {"cov": 15099, "bound": 500}
    assert fitted["disturbance"] == {"bound": 200, "std": pytest.approx(1469.1**0.5, rel=1e-3)}
    assert fit_noise({"disturbance": 0}, NILE) == {
        "disturbance": 0,
        "sensor": {"std": pytest.approx(NILE.std(ddof=1), rel=1e-4)},
    }


def test_a_regression_gets_the_certified_residual_std(shared):
    y, x = np.loadtxt(shared / "data" / "Norris.dat", skiprows=60).T
    fitted = fit_noise({"model": {"type": "regression", "regressors": 2}, **KALMAN}, y, x=np.c_[np.ones(len(x)), x])
    assert fitted["sensor"]["std"] == pytest.approx(0.884796396144373, rel=1e-4)
    assert "disturbance" not in fitted


@pytest.mark.parametrize(("ys", "cause"), [([], "0 values"), ([1, 2], "2 values"), ([3.0] * 50, "never changes")])
def test_a_series_that_cannot_tell_is_refused(ys, cause):
    with pytest.raises(SampleError, match=cause):
        fit_noise({}, ys)


@pytest.mark.parametrize("kind", ["kalman", "fault-tolerant"])
def test_equations_and_a_sensor_that_bends(kind):
    drive = with_bearings(1000, correlation=0)
    camera = {key: value for key, value in drive.config["sensors"]["camera"].items() if key != "cov"}
    config = drive.config | {"sensors": {"camera": camera}, "disturbance": {}, "filter": {"type": kind}}
    fitted = fit_noise(config, drive.ys, drive.t, **drive.extras)
    assert fitted["sensors"]["camera"]["std"] == pytest.approx([0.1, 0.02], rel=0.1)
    assert fitted["disturbance"]["std"][::2] == pytest.approx([0.1, 0.05], rel=0.25)
    assert "sensor" not in fitted and create_filter(fitted)


def test_only_the_sensors_without_a_std_are_fitted_and_late_samples_count_at_their_own_time():
    rng, t, is_late = np.random.default_rng(0), np.arange(1000.0), np.arange(1000) % 2 == 1
    ys = rng.normal(0, 1, 1000).cumsum() + rng.normal(0, np.where(is_late, 2, 0.5))
    sensors = {"near": {"measures": "value", "std": 0.5}, "far": {"measures": "value"}}
    config, names = (
        {"sensors": sensors, "max_delay": 20, "filter": {"type": "kalman"}},
        np.where(is_late, "far", "near"),
    )
    order = np.argsort(t + 10 * is_late)
    fitted = fit_noise(config, ys[order], t[order], sensor=names[order])
    assert fitted == fit_noise(config, ys, t, sensor=names)
    assert fitted["sensors"] == {
        "near": sensors["near"],
        "far": {"measures": "value", "std": pytest.approx(2, rel=0.1)},
    }
