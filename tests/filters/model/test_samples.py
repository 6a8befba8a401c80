"""Time, shapes and snapshots, which are the same for every filter."""

import zlib
from datetime import UTC, datetime
from fractions import Fraction

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from filters import SampleError, SnapshotError, create_filter, restore_filter
from filters.model.clock import Clock
from filters.model.noise import interval
from filters.model.schema import Setup

KALMAN = {"sensor": {"std": 1}, "disturbance": {"std": 1}, "filter": {"type": "kalman"}}
DECIMALS = st.decimals(-(10**10), 10**10, places=9)


def refusal(f, *sample, **extras):
    with pytest.raises(SampleError) as caught:
        f.update(*sample, **extras)
    return caught.value


def test_samples_without_a_time_start_at_zero_and_do_not_drift():
    times = create_filter(KALMAN | {"dt": 0.1}).update_many(np.zeros(100_001)).t
    assert (times[0], times[-1]) == (0, 10_000)


def test_time_that_runs_back_is_refused_and_the_next_sample_is_used():
    f = create_filter(KALMAN)
    f.update_many([1, 1], [10, 11])
    error = refusal(f, 1, 9)
    assert error.code == "out_of_order" and "11.0" in error.message and "on_clock_jump" in error.message
    assert f.update(1, 12).step == 3


def test_milliseconds_among_seconds_are_refused():
    f = create_filter(KALMAN)
    f.update(1, 1.7e9)
    assert refusal(f, 1, 1.7e12).code == "time_gap"
    assert f.update(1, 1.7e9 + 1).step == 2


def test_a_clock_jump_can_restart_the_filter():
    result = create_filter(KALMAN | {"on_clock_jump": "reset"}).update_many([100, 101, 5, 6], [10, 11, 2, 3])
    fresh = create_filter(KALMAN).update_many([5, 6], [2, 3])
    assert result.status[2] == "reset" and result.step[2] == 3
    np.testing.assert_array_equal(result.estimate[2:], fresh.estimate)


def test_a_typed_time_may_equal_an_implied_one():
    f = create_filter(KALMAN | {"dt": 0.1})
    f.update_many([0, 0, 0, 0])  # 3 · 0.1 is 0.30000000000000004
    assert f.update(0, 0.3).t == 0.3


@pytest.mark.parametrize(
    "t",
    [
        "2026-01-31T12:00:00.25Z",
        "2026-01-31 13:30:00.250000000+01:30",
        "2026-01-31t12:00:00.25z",
        datetime(2026, 1, 31, 12, 0, 0, 250_000, UTC),
        np.datetime64("2026-01-31T12:00:00.25"),
    ],
)
def test_spellings_of_one_time(t):
    assert create_filter(KALMAN).update(0, t).t == 1769860800.25
    assert create_filter(KALMAN).update_many([0], [t]).t[0] == 1769860800.25


@pytest.mark.parametrize("t", ["yesterday", "2026-13-01T00:00:00Z", "12.5", True, float("inf"), [1]])
def test_what_is_no_time_is_refused(t):
    assert refusal(create_filter(KALMAN), 0, t).code == "bad_sample"


@given(st.lists(DECIMALS, min_size=2, max_size=2, unique_by=float).map(sorted), st.integers(0, 5))
def test_the_error_of_a_step_covers_the_typed_decimals(pair, implied):
    clock, first = Clock(Setup(dt=0.1, max_gap=1e12)), Fraction(pair[0])
    clock.advance(float(first), None)
    for _ in range(implied):
        clock.advance(None, None)
    second = Fraction(pair[1]) + 1
    _, dt, error = clock.advance(float(second), None)
    assert abs(Fraction(dt) - (second - first - Fraction(implied, 10))) <= Fraction(error)


@given(DECIMALS, DECIMALS.map(abs))
def test_a_bound_around_a_mean_encloses_the_typed_decimals(mean, bound):
    (lower,), (upper,) = interval(np.array([float(mean)]), np.array([float(bound)]))
    assert Fraction(lower) <= Fraction(mean) - Fraction(bound) and Fraction(mean) + Fraction(bound) <= Fraction(upper)


@pytest.mark.parametrize("y", [1, [1], [[1], [2]], np.ones((2, 1)), [1, 2, 3]])
def test_nothing_is_broadcast(y):
    assert refusal(create_filter(KALMAN | {"model": {"channels": 2}}), y).code == "wrong_length"


@pytest.mark.parametrize("extras", [{"x": [1]}, {"u": 1}, {"A": 1}, {"bound": -1}])
def test_a_key_that_does_not_fit_the_model_is_refused(extras):
    assert refusal(create_filter(KALMAN), 1, **extras).code == "bad_sample"


def test_matrices_of_one_sample_last_for_that_step_only():
    model = {"type": "linear", "A": 1, "B": 1, "C": 1}
    f = create_filter(KALMAN | {"model": model, "disturbance": 0, "prior": {"mean": 3, "std": 1}})
    steps = [{}, {"A": 2}, {}, {"u": 1}, {"u": 1, "B": 10}]
    assert [f.update(None, **extras).estimate[0] for extras in steps] == pytest.approx([3, 6, 6, 7, 17])


def test_a_forecast_equals_steps_without_a_measurement():
    f = create_filter(KALMAN | {"model": {"type": "linear", "A": [[1, 1], [0, 0.9]], "C": [1, 0]}})
    last = f.update_many([1, 2, 4])[-1]
    np.testing.assert_allclose(f.forecast(0).upper, last.upper)
    ahead = f.forecast(1500)
    coasted = f.update_many([None] * 1500)[-1]
    np.testing.assert_array_equal([ahead.lower, ahead.upper], [coasted.lower, coasted.upper])
    assert ahead.t == coasted.t
    with pytest.raises(SampleError, match="whole number of steps"):
        f.forecast(1.5)


def test_an_autoregression_waits_for_its_regressors():
    f = create_filter(KALMAN | {"model": {"type": "autoregression", "order": 1}, "disturbance": 0})
    result = f.update_many([8, 4, None, 1, 0.5])
    assert list(result.status[[0, 2, 3]]) == ["warmup", "predicted", "warmup"]
    assert result.estimate[-1, 0] == pytest.approx(0.5)


def test_a_damaged_or_newer_snapshot_is_refused():
    snapshot = create_filter(KALMAN).snapshot()
    with pytest.raises(SnapshotError, match="not a whole snapshot"):
        restore_filter(snapshot[:-5])
    with pytest.raises(SnapshotError, match="upgrade"):
        restore_filter(zlib.compress(msgspec.msgpack.encode({"format": 99})))


def test_an_accuracy_that_could_be_for_steps_or_for_channels_is_refused():
    f = create_filter(KALMAN | {"model": {"channels": 2}})
    with pytest.raises(SampleError, match="a row for each step"):
        f.update_many(np.zeros((2, 2)), std=[0.1, 5])
    assert f.update_many(np.zeros((3, 2)), std=[0.1, 5]).std[0] == pytest.approx([0.1, 5])
