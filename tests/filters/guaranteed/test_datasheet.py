"""Bias, resolution, range and wrong times."""

from dataclasses import replace

import numpy as np
import pytest

from filters import ConfigError, create_filter, restore_filter
from tests.filters.guaranteed.bounded_systems import System, chain, masses
from tests.filters.guaranteed.configs import guaranteed, holds
from tests.filters.guaranteed.history_lp import exact_hull


def with_sensor(config, **keys):
    return config | {"sensor": config["sensor"] | keys}


def widths(result):
    return result.upper - result.lower


@pytest.mark.parametrize("prior", [None, (-1000, 1000)])
@pytest.mark.parametrize("w", [0, 0.01, 1])
def test_a_rate_does_not_pay_for_a_bias(w, prior):
    states, ys = chain(2, w, v=0.1).simulate(400, np.random.default_rng(0))
    config = guaranteed("velocity", 0.1, w, prior) | {"dt": 0.1}
    plain, biased = (
        create_filter(config).update_many(ys),
        create_filter(with_sensor(config, bias=5)).update_many(ys + 5),
    )
    assert holds(biased, states) and not biased.conflicts.any()
    assert (widths(biased)[1:, 1] / widths(plain)[1:, 1]).max() <= 1.05
    assert widths(biased)[:, 0] == pytest.approx(widths(plain)[:, 0] + 10, rel=1e-3)


def test_a_known_start_calibrates_the_bias():
    f = create_filter(with_sensor(guaranteed("level", 0.1, 1, prior=(20, 20)), bias=5))
    last = f.update_many([23, 23.5], details=True)[-1]
    assert [last.lower[0], last.upper[0]] == pytest.approx([20.3, 20.7])
    assert np.ravel(last.details["vertices"]) == pytest.approx([20.3, 20.7])


def test_a_bias_is_as_tight_as_a_state_for_it():
    system = masses(1, 0.05).sampled()
    states, ys = system.simulate(80, np.random.default_rng(0))
    last = create_filter(with_sensor(system.config(), bias=1)).update_many(ys + 0.7)[-1]
    A = np.block([[system.A, np.zeros((2, 1))], [0, 0, 1]])
    low, high = exact_hull(System(A, np.vstack([system.G, [0]]), np.array([[1, 0, 1]]), 0.05, 0.2), ys + 0.7)
    assert holds(last, states[-1]) and widths(last) == pytest.approx((high - low)[:2], rel=0.02)


def test_the_corners_of_a_biased_set_are_those_of_the_plain_one_drawn_out():
    config, ys = guaranteed("velocity", 0.1, 0.2), [0, 1, 2.1]
    plain, biased = (
        np.array(create_filter(it).update_many(ys, details=True).details[-1]["vertices"])
        for it in (config, with_sensor(config, bias=2))
    )
    ways = np.random.default_rng(0).normal(size=(2, 30))
    assert (biased @ ways).max(axis=0) == pytest.approx((plain @ ways).max(axis=0) + 2 * np.abs(ways[0]))


@pytest.mark.parametrize("model", ["constant", {"type": "level", "period": 360}, {"type": "linear", "A": 1, "C": 1}])
def test_a_bias_is_no_room_for_a_jump(model):
    result = create_filter(with_sensor(guaranteed(model, 0.1, 0), bias=5)).update_many([10, 10, 11])
    assert [result.lower[1, 0], result.upper[1, 0]] == pytest.approx([4.9, 15.1]) and result.conflicts[-1] == 1


def test_half_of_the_resolution_is_added_to_any_bound():
    f = create_filter(with_sensor(guaranteed({"type": "constant", "channels": 2}, 0), resolution=[1, 0]))
    assert f.update([3, 3], bound=[0.25, None]).upper == pytest.approx([3.75, 3])


def test_an_autoregression_allows_for_rounded_regressors():
    ys = np.round(1000 * 0.9 ** np.arange(60))
    config = with_sensor(guaranteed({"type": "autoregression", "order": 1}, 0), resolution=1)
    result = create_filter(config).update_many(ys)
    assert holds(result, 0.9) and not result.conflicts.any() and widths(result)[-1] < 0.002


@pytest.mark.parametrize("outliers", [None, {"max": 1, "window": 20}])
def test_a_reading_out_of_range_costs_neither_the_label_nor_the_allowance(outliers):
    config = with_sensor(guaranteed("level", 0.2, 0.01, outliers=outliers), range=[-40, 125])
    result = create_filter(config).update_many([20] * 5 + [-9999] * 10 + [20])
    assert list(result.cause[4:]) == ["", *["range"] * 10, ""]
    assert set(result.bounds) == {"guaranteed"} and holds(result, 20) and widths(result)[-1] < 1


def test_a_wrong_time_adds_to_a_level_what_it_can_move_meanwhile():
    assert create_filter(guaranteed("level", 0.1, 2) | {"time_error": 0.25}).update(3).upper[0] == pytest.approx(3.6)


@pytest.mark.parametrize("outliers", [None, {"max": 1, "window": 10}])
@pytest.mark.parametrize(("dt", "offset"), [(1, 0), (0.02, 1e7)])
@pytest.mark.parametrize("model", ["velocity", "acceleration"])
def test_wrong_times_need_no_prior_even_where_they_exceed_the_interval(model, dt, offset, outliers):
    t = dt * np.arange(250)
    ys = offset + 30 * (t + np.random.default_rng(0).choice([-0.05, 0.05], len(t)))
    config = guaranteed(model, 0.01, 0.1, outliers=outliers)
    result = create_filter(config | {"time_error": 0.05}).update_many(ys, t)
    truth = np.column_stack([offset + 30 * t, 30 + 0 * t, 0 * t])[:, : result.lower.shape[1]]
    assert holds(result, truth) and not result.anomaly.any()
    assert widths(result)[-1, 0] < (12 if outliers else 4)  # one reading alone leaves 3.02
    assert create_filter(config).update_many(ys, t).conflicts[-1]


def test_a_wrong_time_costs_what_the_state_moves_and_not_what_it_is():
    """A body at 300 K that cools towards a room at 299 K."""
    config = guaranteed({"type": "continuous", "A": -0.01, "G": 0.01, "C": 1}, 0.01) | {"time_error": 0.5}
    t = np.arange(20.0)
    result = create_filter(config | {"disturbance": {"mean": 299, "bound": 0}}).update_many(299 + np.exp(-0.01 * t), t)
    assert holds(result[-1], 299 + np.exp(-0.19)) and widths(result)[-1] < 0.05


def test_a_swayed_set_is_restored_bit_for_bit():
    config = with_sensor(guaranteed("velocity", 0.1, 0.1, (-99, 99)), bias=1) | {"time_error": 0.3}
    ys = np.r_[0:20, 60:100]
    whole, f = create_filter(config).update_many(ys), create_filter(config)
    for k, y in enumerate(ys):
        f = restore_filter(f.snapshot())
        np.testing.assert_array_equal(f.update(y).upper, whole.upper[k])
    assert whole.conflicts[-1] == 1 and whole.bounds[-1] == "guaranteed"


def test_where_wrong_times_cannot_be_allowed_for_the_error_says_why():
    fast = masses(1, 0.5).config() | {"time_error": 0.5}
    create_filter(fast)
    with pytest.raises(ConfigError, match=r"time_error.*prior.*x1, x2"):
        create_filter(replace(masses(1, 0.5), x0=None).config() | {"time_error": 0.5})
    with pytest.raises(ConfigError, match=r"time_error.*model\.B"):
        create_filter(fast | {"model": fast["model"] | {"B": [0, 1]}})
