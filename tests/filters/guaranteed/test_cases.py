"""What goes wrong in the field, and the keys of the filter."""

import numpy as np
import pandas as pd
import pytest
from numba.core import event

from app.sessions.compiler import exercise
from filters import ConfigError, create_filter
from tests.filters.guaranteed.configs import guaranteed, holds

MOVING = ["level", "velocity", "acceleration"]


def test_uneven_time():
    t = np.array([0, 1, 2, 10, 10.1, 30])
    last = create_filter(guaranteed("velocity", 0.1, 0)).update_many(2 * t, t)[-1]
    assert [last.lower[1], last.upper[1]] == pytest.approx([59.8 / 30, 60.2 / 30])


def test_two_samples_at_one_time_measure_one_state():
    last = create_filter(guaranteed("level", 0.5, 100)).update_many([0, 0.6], [5, 5])[-1]
    assert [last.lower[0], last.upper[0]] == pytest.approx([0.1, 0.5])


@pytest.mark.parametrize("model", MOVING)
def test_a_long_silence_gives_wide_bounds_and_is_soon_forgotten(model):
    result = create_filter(guaranteed(model, 0.5, 0.1)).update_many(np.zeros(40), np.r_[0:20, 1e7 + np.arange(20)])
    assert holds(result, 0) and np.isfinite(result.upper[2:]).all() and not result.conflicts.any()
    assert result.upper[29] == pytest.approx(result.upper[19], rel=0.05)


@pytest.mark.parametrize("model", MOVING)
@pytest.mark.parametrize("outliers", [None, {"max": 1, "window": 8}])
@pytest.mark.parametrize("at", [0, 10])
@pytest.mark.parametrize("junk", [9.9e37, -1.79e308])
def test_an_absurd_sample_passes(model, outliers, at, junk):
    ys = np.zeros(45)
    ys[at] = junk
    result = create_filter(guaranteed(model, 0.5, 0.1, outliers=outliers)).update_many(ys)
    assert holds(result if outliers else result[-1], 0)
    assert result.bounds[-1] == "guaranteed" and (result.upper[-1] < 5).all()


@pytest.mark.parametrize("model", MOVING)
def test_a_perfect_sensor(model):
    result = create_filter(guaranteed(model, 0, 0.1)).update_many(np.round(0.1 * np.arange(40), 1))
    assert not result.conflicts.any() and (result.upper - result.lower)[:, 0].max() < 1e-14


def test_partly_missing():
    f = create_filter(guaranteed({"type": "level", "channels": 2}, 0.5, 0.1))
    result = f.update_many([[1, 2], [np.nan, 2.5], [np.nan, np.nan]])
    assert result.lower == pytest.approx(np.array([[0.5, 1.5], [0.4, 2], [0.3, 1.9]]))
    assert list(result.status) == ["ok", "ok", "predicted"] and result[2].anomaly is None


def test_a_samples_own_bound():
    assert create_filter(guaranteed("constant")).update(3, bound=0.01).upper[0] == pytest.approx(3.01)


def test_wind_up():
    x = np.r_[np.zeros(20_000), 1, 2]
    last = create_filter(guaranteed({"type": "regression", "regressors": 1}, 0.1)).update_many(3 * x, x=x)[-1]
    assert [last.lower[0], last.upper[0]] == pytest.approx([2.95, 3.05])


def test_regressors_that_stay_collinear_for_long():
    x = np.array([[1.0, 1]] * 60 + [[1, -1]])
    result = create_filter(guaranteed({"type": "regression", "regressors": 2}, 0.1)).update_many(x @ [3, 1], x=x)
    assert np.isnan(result.estimate[:-1]).all() and result.upper[-1] == pytest.approx([3.1, 1.1])


def test_autoregression():
    result = create_filter(guaranteed({"type": "autoregression", "order": 2}, 0.01)).update_many(np.cos(np.r_[0:20]))
    assert holds(result, [2 * np.cos(1), -1]) and (result.upper - result.lower)[-1].max() < 0.04


def test_a_constant_disturbance_is_estimated():
    config = guaranteed("velocity") | {"disturbance": {"bound": 0.1, "constant": True}}
    result = create_filter(config).update_many(0.025 * np.arange(30.0) ** 2)
    assert holds(result[-1], [21.025, 1.45, 0.05]) and result.upper[-1, 2] < 0.06


def test_a_forecast_widens_by_the_worst_disturbance():
    f = create_filter(guaranteed("velocity", 0.5, 0.2, prior=([-1, 1], [1, 2])))
    f.update(0)
    ahead = f.forecast(10)
    assert ahead.lower == pytest.approx([-0.5, -1]) and ahead.upper == pytest.approx([30.5, 4])
    assert ahead.bounds == "guaranteed"


@pytest.mark.parametrize("point", ["center", "kalman"])
def test_a_heading_wraps(point):
    turning = 357 + 2.5 * np.arange(400)
    ys = (turning + np.random.default_rng(0).uniform(-1, 1, 400)) % 360
    result = create_filter(guaranteed({"type": "level", "period": 360}, 1, 3, point=point)).update_many(ys)
    assert not result.anomaly.any() and (result.estimate >= 0).all() and (result.estimate < 360).all()
    assert ((turning - result.lower[:, 0]) % 360 <= (result.upper - result.lower)[:, 0]).all()
    assert holds(result, result.estimate) and (result.upper - result.lower).max() < 2.001


def test_a_heading_that_may_have_turned_either_way_keeps_both():
    result = create_filter(guaranteed({"type": "level", "period": 360}, 10, 1)).update_many([0, 180], [0, 165])
    assert [result.lower[1, 0], result.upper[1, 0]] == pytest.approx([170, 190])


@pytest.mark.parametrize(("prior", "y"), [((350, None), 350.5), ((350, None), 10), ((None, 0), 90)])
def test_a_limit_on_one_side_of_a_heading_rules_none_out(prior, y):
    """A heading of 349.7 is also one of 709.7."""
    last = create_filter(guaranteed({"type": "constant", "period": 360}, 1, prior=prior)).update(y)
    assert last.bounds == "guaranteed" and [*last.lower, *last.upper] == pytest.approx([y - 1, y + 1])


def test_the_kalman_point_is_kalmans_estimate_kept_inside():
    config = guaranteed("velocity", point="kalman")
    config |= {"sensor": {"bound": 0.5, "std": 0.3}, "disturbance": {"bound": 0.01, "std": 0.01}}
    ys = np.random.default_rng(0).uniform(-0.5, 0.5, 200)
    result, free = create_filter(config).update_many(ys), create_filter(config | {"filter": {"type": "kalman"}})
    estimates = free.update_many(ys).estimate
    np.testing.assert_array_equal(result.estimate, np.clip(estimates, result.lower, result.upper))
    assert (result.estimate[1:] != estimates[1:]).any()


def test_the_kalman_point_needs_only_bounds_and_ignores_what_the_set_rejects():
    ys = [0.2, 0, 0.1, 90, 90, 90, 90, 90.2, 90.4]
    result = create_filter(guaranteed("constant", 1, point="kalman", recover_after=2)).update_many(ys)
    assert result.estimate[:, 0] == pytest.approx([0.2, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 90.2, 90.3])


@pytest.mark.parametrize("point", ["center", "kalman"])
@pytest.mark.parametrize("outliers", [None, {"max": 1, "window": 6}])
def test_nothing_compiles_late_in_a_stream_with_joining_and_resets(outliers, point):
    config = guaranteed({"type": "linear", "A": np.eye(3), "C": np.eye(3)}, 0.5, 0.01, outliers=outliers, point=point)
    exercise(config)
    f, ys = create_filter(config), np.random.default_rng(0).uniform(-0.4, 0.4, (90, 3))
    ys[70:] += 50
    with event.install_recorder("numba:compiler_lock") as recorded:
        statuses = [f.update(y, A=[[0.9, 0.1, 0], [0, 0.9, 0.1], [0.1, 0, 0.9]]).status for y in ys]
    assert not recorded.buffer and statuses.count("reset") == 1


HEADING = {"type": "level", "period": 360}
REFUSED = [
    (guaranteed("constant") | {"sensor": {"std": 1}}, "sensor.bound"),
    (guaranteed("level"), "disturbance.bound"),
    (guaranteed({"type": "linear", "A": 1, "C": 1}) | {"disturbance": {"std": 1}}, "disturbance.bound"),
    (guaranteed("constant", outliers={"max": 3, "window": 3}), "filter.outliers.window"),
    (guaranteed("constant", recover_after=0), "filter.recover_after"),
    (guaranteed(HEADING | {"type": "velocity"}, 1, 1), "model.period"),
    (guaranteed(HEADING, 1, 1, outliers={"max": 1, "window": 9}), "filter.outliers"),
    (guaranteed({"type": "regression", "regressors": 33}), "model"),
]


@pytest.mark.parametrize(("config", "field"), REFUSED)
def test_what_cannot_be_guaranteed_is_refused(config, field):
    with pytest.raises(ConfigError) as refusal:
        create_filter(config)
    assert refusal.value.errors[0][0] == field


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
@pytest.mark.parametrize("form", [list, pd.DatetimeIndex])
def test_nanosecond_stamps_read_as_their_text_does(form, zone):
    stamps = [pd.Timestamp(ns, tz=zone) for ns in (1800000000000000233, 1800000000001001605)]
    assert holds(
        create_filter(guaranteed("velocity", 1e-6, 0)).update_many([0, 1.001372], form(stamps))[-1], [1.001372, 1000]
    )
    counts = np.sort(np.random.default_rng(0).integers(1.7e18, 1.8e18, 200)).tolist()
    result = create_filter(guaranteed("constant")).update_many(
        np.zeros(200), form([pd.Timestamp(ns, tz=zone) for ns in counts])
    )
    assert result.t.tolist() == [ns / 10**9 for ns in counts]
