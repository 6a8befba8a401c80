"""Faults that users of other filters have met."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from filters import ConfigError, SampleError, restore_filter
from tests.filters.gaussian.reference import KINDS, make

pytestmark = pytest.mark.parametrize("kind", KINDS)


def test_a_huge_prior_variance_keeps_its_digits(kind):
    out = make(kind, "constant", 1, prior={"mean": 0, "cov": 1e17}).update_many([5, 7])
    tolerance = 1e-12 if kind == "kalman" else 0.03  # the bank allows that 7 is faulty
    assert_allclose(out.std[:, 0] ** 2, [1, 0.5], rtol=2 * tolerance)
    assert_allclose(out.estimate[:, 0], [5, 6], rtol=tolerance)


def test_no_variance_turns_negative(kind):
    out = make(kind, "velocity", 1e-5, 0, prior={"mean": 0, "cov": 1e10}).update_many(np.arange(500.0))
    assert_allclose(out.estimate[2:, 1], 1, rtol=1e-9)
    assert (out.std > 0).all()
    assert_allclose(out.std[-1, 1] ** 2, 12e-10 / (500**3 - 500), rtol=1e-6 if kind == "kalman" else 0.1)


def test_no_prior_pulls_nowhere(kind):
    out = make(kind, "level", 2, 0.1).update_many([101325, 101327, 101324])
    assert (out.estimate[0, 0], out.std[0, 0], out.anomaly[0]) == (101325, 2, 0)
    assert list(out.status) == ["ok"] * 3


@pytest.mark.parametrize("disturbance", [0, 1, None])
def test_a_sensor_without_noise_is_believed(kind, disturbance):
    out = make(kind, "velocity", 0, disturbance).update_many(0.1 * np.arange(200))
    assert_allclose(out.estimate[1:], np.c_[0.1 * np.arange(1, 200), np.full(199, 0.1)])
    assert (out.std[:, 0] < 1e-2).all()
    assert (out.anomaly < 0.5).all()


def test_the_largest_std_works_or_is_refused_by_name(kind):
    with pytest.raises(ConfigError, match=r"sensor\.std"):
        make(kind, "level", 1.79e308)
    out = make(kind, "level", 1e150, 1).update_many([1, 2, 3])
    assert np.isfinite(out.estimate).all()
    assert (out.upper > 1e149).all()


@pytest.mark.parametrize("noise", [(0.1, 0.01), ()])
def test_uneven_time(kind, noise):
    t = np.array([0, 1, 2, 10, 10.1, 30])
    assert_allclose(make(kind, "velocity", *noise).update_many(2 * t, t).estimate[-1], [60, 2])


@pytest.mark.parametrize(
    ("times", "code"), [([10, 11, 9, 12], "out_of_order"), ([1.7e9, 1.7e9 + 1, 1.7e12, 1.7e9 + 2], "time_gap")]
)
def test_a_wrong_time_is_refused_and_the_rest_goes_on(kind, times, code):
    f = make(kind, "velocity", 1, 0)
    f.update_many([0, 1], times[:2])
    with pytest.raises(SampleError) as refusal:
        f.update(99.0, times[2])
    assert refusal.value.code == code
    assert_allclose(f.update(2.0, times[3]).estimate, [2, 1])


@pytest.mark.parametrize("model", ["level", "velocity", "acceleration"])
@pytest.mark.parametrize("noise", [(1, 0.1), ()])
def test_a_long_silence_widens_the_bounds_and_is_soon_over(kind, model, noise):
    rng, f = np.random.default_rng(0), make(kind, model, *noise)
    before = f.update_many(rng.normal(size=100))[-1]
    silent = f.update(None, 1e7)
    assert 10 * before.std[0] < silent.std[0] < np.inf
    out = f.update_many(rng.normal(50, 1, 20), 1e7 + np.arange(20))
    assert np.abs(out.estimate[8:, 0] - 50).max() < 3
    assert out.std[-1, 0] < 2


def test_a_partly_missing_sample_is_partly_used(kind):
    out = make(kind, {"type": "level", "channels": 2}, 1, 0).update_many([[1, 2], [None, 2.5], [None, None]])
    assert_allclose(out.estimate, [[1, 2], [1, 2.25], [1, 2.25]], atol=0.01)
    assert list(out.status) == ["ok", "ok", "predicted"]
    assert np.isnan(out.anomaly[2])


@pytest.mark.parametrize("y", [1, [1], [[1], [2]]])
def test_a_wrong_shape_is_not_broadcast(kind, y):
    with pytest.raises(SampleError):
        make(kind, {"type": "level", "channels": 2}).update(y)


@pytest.mark.parametrize("noise", [(2, 4), (2,), ()])
def test_a_step_is_flagged_and_then_followed(kind, noise):
    out = make(kind, "level", *noise).update_many([800] * 50 + [0] * 50)
    assert out.anomaly[50] > 0.99
    assert np.abs(out.estimate[59:]).max() < 2
    assert (out.anomaly[60:] < 0.5).all()


@pytest.mark.parametrize("noise", [(0.1, 0.1), (0.1,), ()])
def test_a_junk_first_sample_is_left_behind(kind, noise):
    out = make(kind, "level", *noise).update_many([-127] + [21.0, 21.1, 20.9] * 20)
    assert_allclose(out.estimate[15:], 21, atol=0.2)
    assert (out.anomaly[15:] < 0.5).all()


def test_a_likelihood_that_underflows_is_one_anomaly(kind):
    out = make(kind, "constant", 0.1).update_many([0, 0, 0, 1e6, 0])
    assert out.anomaly[3] == pytest.approx(1)
    if kind == "kalman":  # it takes every sample at face value
        assert_allclose(out.estimate[-1], 2e5)
    else:
        assert_allclose(out.estimate, 0, atol=1e-9)
        assert out.anomaly[4] < 0.01


@pytest.mark.parametrize("model", ["constant", "level", "velocity"])
def test_a_flat_signal_has_a_width_and_no_lasting_alarm(kind, model):
    out = make(kind, model).update_many([20.2] * 500 + [20.3] * 100)
    assert (out.upper[:, 0] - out.lower[:, 0] > 0.01).all()
    assert (out.status[20:500] == "ok").all()
    assert (out.anomaly[510:] < 0.5).all()
    assert model == "constant" or out.lower[-1, 0] < 20.3 < out.upper[-1, 0]


@pytest.mark.parametrize("noise", [(0.1,), (0.1, 0.1), ()])
def test_regressors_of_zero_wind_nothing_up(kind, noise):
    x = np.r_[np.zeros(20_000), np.random.default_rng(1).normal(size=50)]
    out = make(kind, {"type": "regression", "regressors": 1}, *noise).update_many(3 * x, x=x)
    assert np.isfinite(out.estimate[20_000:]).all()
    assert_allclose(out.estimate[-1], 3)


@pytest.mark.parametrize("model", ["constant", "level", "velocity"])
@pytest.mark.parametrize("sensor", [3, None])
def test_a_heading_wraps(kind, model, sensor):
    out = make(kind, {"type": model, "period": 360}, sensor).update_many([357, 359, 2, 4])
    heading = out.estimate[:, 0]
    assert ((heading >= 0) & (heading < 360) & (np.abs((heading + 180) % 360 - 180) < 5)).all()
    assert (out.anomaly < 0.5).all()
    assert ((out.lower[:, 0] < heading) & (heading < out.upper[:, 0])).all()


@pytest.mark.parametrize("model", ["level", "velocity"])
def test_a_spinning_heading_is_filtered_like_its_unwrapped_angle(kind, model):
    angle = 7 * np.arange(500) + np.random.default_rng(2).normal(size=500)
    plain = make(kind, model, 1, 5).update_many(angle)
    wrapped = make(kind, {"type": model, "period": 360}, 1, 5).update_many((angle + 180) % 360 - 180)
    assert_allclose(wrapped.estimate[:, 0], plain.estimate[:, 0] % 360, atol=1e-8)


def test_a_restart_in_any_phase_changes_nothing(kind):
    rng = np.random.default_rng(3)
    ys, t = rng.normal(size=60) + np.repeat([0, 100, 100], 20), rng.uniform(0.5, 1, 60).cumsum()
    whole, f = make(kind, "velocity").update_many(ys, t), make(kind, "velocity")
    for k in range(60):
        f = restore_filter(f.snapshot())
        assert np.array_equal(f.update(ys[k], t[k]).upper, whole.upper[k])


@pytest.mark.parametrize("noise", [(1, 1), (0, 0), (1e150, 1e150), (1, None), (None, 1), ()])
@pytest.mark.parametrize(
    "model",
    [
        {"type": "level", "channels": 2},
        {"type": "acceleration", "channels": 2, "period": 360},
        {"type": "continuous", "A": [[0, 1], [1e3, 0]], "C": [[1, 0], [1, 1]]},
        {"type": "linear", "A": [[1e100, 1], [0, 0]], "C": [[1, 1e100], [0, 0]]},
    ],
)
@pytest.mark.parametrize("published", [False, True])
def test_extreme_input_never_gives_nan_bounds(kind, model, noise, published):
    rng = np.random.default_rng(4)
    ys = rng.choice([0, 1, -1, 5e-324, 1e-200, 1e150, 1e200, 1.79e308, -1.79e308, np.nan], (400, 2))
    t = rng.choice([0, 1e-9, 1, 1e8], 400).cumsum()
    options = {"scales": [1, 1e12], "recover_after": None} if published and kind != "kalman" else None
    out = make(kind, model, *noise, options=options).update_many(ys, t)
    estimate = np.nan_to_num(out.estimate, posinf=np.nan, neginf=np.nan)
    assert ((out.lower <= estimate) & (estimate <= out.upper) & (out.std >= 0)).all()
    anomaly = out.anomaly[~np.isnan(ys).all(axis=1)]
    assert ((anomaly >= 0) & (anomaly <= 1)).all()


@pytest.mark.parametrize("noise", [(1, 1), (1, None), ()])
def test_it_recovers_from_the_largest_floats(kind, noise):
    ys = np.r_[[1.79e308, -1.79e308] * 20, np.random.default_rng(5).normal(20, 1, 1000)]
    out = make(kind, "level", *noise).update_many(ys)
    assert_allclose(out.estimate[-1], 20, atol=3)
    assert out.std[-1, 0] < 2
