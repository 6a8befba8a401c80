import numpy as np
import pytest

from filters import create_filter
from tests.filters.guaranteed.configs import guaranteed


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
    config = guaranteed(model, 2, 0.01, recover_after=4)
    ys = np.repeat([800.0, 0], 50) + np.random.default_rng(0).uniform(-2, 2, 100)
    result = create_filter(config | {"prior": {"lower": -1000, "upper": 1000}}).update_many(ys)
    assert list(result.status[49:56]) == ["ok", "outlier", "outlier", "outlier", "outlier", "reset", "ok"]
    np.testing.assert_array_equal(result.upper[54:], create_filter(config).update_many(ys[51:]).upper[3:])
    lost = create_filter(config | {"prior": {"lower": -1000, "upper": 1000}}).update_many([*ys[:50], *[np.nan] * 4])
    np.testing.assert_array_equal(result.upper[:54], lost.upper)


def test_a_conflict_of_the_fresh_set_starts_it_again_and_gaps_do_not_count():
    result = create_filter(guaranteed("constant", recover_after=2)).update_many([0, 9, 9, 0, 0, np.nan, 0])
    assert list(result.conflicts) == [0, 1, 1, 2, 2, 2, 2]
    assert list(result.status) == ["ok", "outlier", "outlier", "ok", "ok", "predicted", "reset"]
    assert list(result.bounds[1:-1]) == ["heuristic"] * 5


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
    last = create_filter(config).update_many([0, 50, 50])[-1]
    assert last.status == "reset" and last.upper == pytest.approx([50.5, 0.1])
