import numpy as np
import pytest

from filters import ConfigError, create_filter, restore_filter
from tests.filters.guaranteed.configs import guaranteed, holds


def test_a_bad_sample_that_slipped_in_is_left_behind():
    result = create_filter(guaranteed("constant")).update_many([0, 0, 0.9, -0.2, 0, -0.2, 0, 0, 0, 0])
    assert list(result.bounds) == ["guaranteed"] * 3 + ["heuristic"] * 5 + ["guaranteed"] * 2
    assert list(result.status) == ["ok"] * 3 + ["outlier", "ok", "outlier", "ok", "ok", "reset", "ok"]
    assert list(result.anomaly) == [0, 0, 0, 1, 0, 1, 0, 0, 0, 0]
    assert list(result.conflicts) == [0] * 3 + [1] * 7
    assert result.lower[2:8, 0] == pytest.approx([0.4] * 6)
    assert [result.lower[-1, 0], result.upper[-1, 0]] == pytest.approx([-0.5, 0.3])


@pytest.mark.parametrize("model", ["level", "velocity", "acceleration"])
def test_the_fresh_set_is_that_of_a_new_filter_from_the_next_sample(model):
    config = guaranteed(model, 2, 0.01, recover_after=6)
    ys = np.repeat([800.0, 0], 50) + np.random.default_rng(0).uniform(-2, 2, 100)
    result = create_filter(config | {"prior": {"lower": -1000, "upper": 1000}}).update_many(ys)
    assert list(result.status[49:58]) == ["ok", *["outlier"] * 6, "reset", "ok"]
    np.testing.assert_array_equal(result.upper[56:], create_filter(config).update_many(ys[51:]).upper[5:])
    lost = create_filter(config | {"prior": {"lower": -1000, "upper": 1000}}).update_many([*ys[:50], *[np.nan] * 6])
    np.testing.assert_array_equal(result.upper[:56], lost.upper)


def test_a_conflict_of_the_fresh_set_starts_it_again_and_gaps_do_not_count():
    result = create_filter(guaranteed("constant", recover_after=2)).update_many([0, 9, 9, 0, 0, np.nan, 0, 0, 0])
    assert list(result.conflicts) == [0, 1, 1, 2, 2, 2, 2, 2, 2]
    assert list(result.status) == ["ok", "outlier", "outlier", "ok", "ok", "predicted", "ok", "ok", "reset"]
    assert list(result.bounds[1:-1]) == ["heuristic"] * 7


def test_a_junk_first_sample_stops_alarming():
    result = create_filter(guaranteed("level", 0.2, 0.01)).update_many([-127] + [21.0, 21.1, 20.9] * 5)
    assert not result.anomaly[6:].any() and result.bounds[-1] == "guaranteed"
    assert result.estimate[-1, 0] == pytest.approx(21, abs=0.1)


def test_a_conflict_in_one_channel_sets_the_whole_sample_aside():
    result = create_filter(guaranteed({"type": "constant", "channels": 2})).update_many([[0, 0], [0.8, 7]])
    assert result.lower[1] == pytest.approx([-0.5, -0.5]) and result.status[1] == "outlier"


def test_a_sample_may_contradict_the_prior():
    estimate = create_filter(guaranteed("velocity", 0.5, 1, prior=(-1, 1))).update(5)
    assert (estimate.status, estimate.bounds, estimate.conflicts) == ("outlier", "heuristic", 1)


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize(("excess", "conflicts"), [(0, 0), (1e-5, 1)])
def test_a_contradiction_inside_the_hull_is_found(n, excess, conflicts):
    """The sum of the coefficients is within 0.1 of 1, which their box does not show."""
    f = create_filter(guaranteed({"type": "regression", "regressors": n}, 0.1, prior=(-5, 5)))
    assert f.update_many([1, 1.2 + excess], x=np.ones((2, n))).conflicts[-1] == conflicts


def test_the_bounds_of_a_constant_disturbance_outlive_a_conflict():
    config = guaranteed("level", recover_after=1) | {"disturbance": {"bound": 0.1, "constant": True}}
    last = create_filter(config).update_many([0, 50, 50, 50, 50, 50])[-1]
    assert last.status == "reset" and last.upper == pytest.approx([50.5, 0.1])


CHAIN = {"type": "linear", "A": np.eye(5) + np.eye(5, k=1), "C": np.eye(1, 5)}
JUNK = {
    "five states": guaranteed(CHAIN, 0.1),
    "five disturbed states": guaranteed(CHAIN, 0.1, 0.01),
    "an allowance": guaranteed("velocity", 0.1, 0.1, outliers={"max": 3, "window": 20}),
    "a large allowance": guaranteed("velocity", 0.1, 0.1, outliers={"max": 6, "window": 20}),
    "wrong times": guaranteed("velocity", 0.1, 0.1, recover_after=1) | {"time_error": 0.001},
}


@pytest.mark.parametrize("name", JUNK)
def test_junk_never_earns_the_label_back(name):
    result = create_filter(JUNK[name]).update_many(np.random.default_rng(0).uniform(-1000, 1000, 300))
    assert result.conflicts[-1] and set(result.bounds[result.conflicts > 0]) == {"heuristic"}


@pytest.mark.parametrize(("model", "states"), [("level", 1), ("velocity", 2), ("acceleration", 3), (CHAIN, 5)])
@pytest.mark.parametrize("faults", [0, 2])
def test_the_label_returns_three_tests_after_the_state_and_the_allowance(model, states, faults):
    config = guaranteed(model, 0.1, 0.001, recover_after=1, outliers={"max": faults, "window": 30})
    result = create_filter(config).update_many(np.repeat([0.0, 1e4], 20))
    assert list(result.status).index("reset") - result.conflicts.argmax() == states + faults + 3


def test_each_channel_that_was_read_is_tested():
    ys = np.zeros((30, 2))
    ys[3:, 0], ys[np.arange(30) % 4 > 0, 1] = 9, np.nan
    result = create_filter(guaranteed({"type": "constant", "channels": 2})).update_many(ys)
    assert list(result.status).index("reset") == 16


def test_a_reading_that_could_not_have_failed_is_no_test():
    config = guaranteed("level", 0.5, 1, recover_after=1) | {"sensor": {"bound": 0.5, "range": [0, 100]}}
    result = create_filter(config).update_many([0, *[50] * 9], [0, 1, 2, 100, 200, 300, 400, 401, 402, 403])
    assert list(result.bounds) == ["guaranteed", *["heuristic"] * 8, "guaranteed"]


@pytest.mark.parametrize("kind", ["guaranteed", "adaptive-guaranteed"])
@pytest.mark.parametrize("never", [None, "never"])
def test_the_label_may_wait_for_an_operator_even_through_a_clock_jump(kind, never):
    f = create_filter(guaranteed("constant", type=kind, recover_after=never) | {"on_clock_jump": "reset"})
    f.update_many([0, 9, 0])
    result = restore_filter(f.snapshot()).update_many(np.zeros(40), np.r_[3:23, 0:20])
    assert set(result.bounds) == {"heuristic"} and set(result.conflicts) == {1}
    assert f.config["filter"]["recover_after"] is None


def test_another_word_for_recover_after_is_told_the_cure():
    with pytest.raises(ConfigError, match="a number of samples, or 'never'"):
        create_filter(guaranteed("constant", recover_after="auto"))


@pytest.mark.parametrize("options", [{}, {"point": "kalman"}, {"type": "adaptive-guaranteed", "method": "residual"}])
def test_a_prior_does_not_outlive_a_clock_jump(options):
    config = guaranteed("velocity", 0.001, 1, **options) | {"on_clock_jump": "reset"}
    t = np.array([0, 1, 2, 3, 4, 3.999, 5, 6])
    result = create_filter(config | {"prior": {"lower": [None, 0], "upper": [None, 0]}}).update_many(t**2 / 2, t)
    anew = create_filter(config).update_many(t[5:] ** 2 / 2, t[5:])
    np.testing.assert_array_equal([result.estimate[5:], result.upper[5:]], [anew.estimate, anew.upper])
    assert list(result.bounds[5:]) == list(anew.bounds) and result.upper[5, 1] == np.inf


def test_a_set_that_has_lost_its_prior_is_heuristic_until_it_bounds_a_state():
    config = guaranteed("velocity", 0.1, 0.1, (-9, 9)) | {"on_clock_jump": "reset", "time_error": 0.01}
    result = create_filter(config).update_many(np.zeros(5), [5, 6, 0, 1, 2])
    assert list(result.bounds) == ["guaranteed", "guaranteed", "heuristic", "guaranteed", "guaranteed"]


def autoregression(order, **options):
    return create_filter(guaranteed({"type": "autoregression", "order": order}, 0.1, **options))


def test_a_fault_spoils_each_equation_that_it_enters():
    assert holds(autoregression(1, outliers={"max": 1, "window": 10}).update_many([1, -1, 0.25]), 0.5)


def test_a_fresh_set_takes_no_regressor_from_before_its_start():
    result = autoregression(1).update_many([8, 4, 2, 1, 0.5, 0.25, 0.125, 100, 0.03, 0.02, 0.01, 0.01, 0.01, 0.01])
    assert holds(result, 0.5) and list(result.status[7:10]) == ["outlier", "warmup", "ok"]
    assert result.bounds[-1] == "guaranteed"


@pytest.mark.parametrize("point", ["center", "kalman"])
def test_one_fault_in_an_autoregression_counts_once(point):
    ys = 9 * np.cos(np.arange(90))
    ys[[30, 50, 70]] += 100
    result = autoregression(2, outliers={"max": 1, "window": 20}, point=point).update_many(ys)
    assert holds(result, [2 * np.cos(1), -1]) and not result.conflicts.any()
    assert list(np.flatnonzero(result.status == "outlier")) == [30, 50, 70]
    assert (result.upper - result.lower)[-1].max() < 0.1
    assert result.estimate[-1] == pytest.approx([2 * np.cos(1), -1], abs=1e-6 if point == "kalman" else 0.01)
    ys[80] += 100
    assert autoregression(2, outliers={"max": 1, "window": 20}).update_many(ys).conflicts.argmax() == 80
