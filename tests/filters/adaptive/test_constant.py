"""The confidence sequence and halving."""

import numpy as np
import pytest
from scipy import optimize
from scipy.signal import lfilter

from filters import create_filter
from tests.filters.adaptive import constant_signal as paper


def make(sensor=None, model=None, setup=None, **options):
    config = {"model": {"type": "constant", **(model or {})}, "sensor": sensor or {"bound": 1}, **(setup or {})}
    return create_filter({**config, "filter": {"type": "adaptive-guaranteed", **options}})


def many_runs(ys, **arguments):
    """Each column of `ys` is a run."""
    return make(model={"channels": ys.shape[1]}, **arguments).update_many(ys)


def held_throughout(found, truth):
    return ((found.lower <= truth) & (truth <= found.upper)).all(axis=0)


@pytest.mark.parametrize("variance", paper.PUBLISHED_KALMAN)
def test_the_kalman_rows_of_the_papers_tables(variance):
    np.testing.assert_allclose(paper.kalman_shares(variance), paper.PUBLISHED_KALMAN[variance], atol=0.011)


def test_the_bound_is_where_the_mixtures_likelihood_ratio_reaches_one_over_alpha():
    ys = np.random.default_rng(1).normal(3, 0.1, 60)
    assert np.corrcoef(ys[1:], ys[:-1])[0, 1] < 0.1

    def log_ratio(mean, n=60, c=10):
        squares, total = np.sum((ys - mean) ** 2), np.sum(ys - mean)
        return (np.log(c / (n + c)) + n * np.log(squares / (squares - total**2 / (n + c)))) / 2

    last = make(setup={"confidence": 0.95}).update_many(ys)[-1]
    assert last.bounds == "confidence"
    assert last.estimate[0] == pytest.approx(ys.mean())
    assert last.upper[0] == pytest.approx(optimize.brentq(lambda mean: log_ratio(mean) - np.log(20), ys.mean(), 4))


@pytest.mark.parametrize("confidence", [0.9, 0.99])
def test_it_holds_at_all_steps_at_once(confidence):
    rng = np.random.default_rng(1)
    found = (many_runs(rng.normal(0.3, 0.1, (500, 100)), setup={"confidence": confidence}) for _ in range(20))
    assert np.mean([held_throughout(one, 0.3) for one in found]) >= confidence


def test_it_is_fifteen_times_narrower_when_the_bound_is_ten_sigma():
    last = many_runs(np.random.default_rng(2).normal(0, 0.1, (100, 100)))[-1]
    assert ((last.guaranteed["upper"] - last.guaranteed["lower"]) / (last.upper - last.lower)).min() >= 15


@pytest.mark.parametrize("method", ["confidence", "residual", "residual-minimax"])
def test_a_flat_signal_keeps_a_width(method):
    found = make({"bound": 0.5}, method=method).update_many([20.2] * 500 + [20.3])
    assert (found.upper - found.lower).min() > 0.01
    assert not found.anomaly.any()


@pytest.mark.parametrize("std", [0.005, 0.02, 0.04, 0.1])
def test_rounding_to_tenths_does_not_break_the_confidence(std):
    rng = np.random.default_rng(3)
    truth = rng.uniform(20, 21, 100)
    found = many_runs((truth + rng.normal(0, std, (2000, 100))).round(1))
    assert held_throughout(found, truth).mean() >= 0.98


@pytest.mark.parametrize("mean", [0.0, 0.2])
def test_lopsided_limits_allow_for_either_mean_unless_one_is_given(mean):
    ys, limits = 5 + np.random.default_rng(4).normal(mean, 0.02, 300), {"lower": -0.2, "upper": 0.6}
    in_doubt, told = (make(sensor).update_many(ys) for sensor in (limits, {**limits, "mean": mean}))
    assert held_throughout(in_doubt, 5) and held_throughout(told, 5)
    assert told.upper[-1] - told.lower[-1] < 0.01


def test_a_sequence_that_misses_the_guaranteed_set_gives_way_to_it():
    last = make().update_many([0.9, 0.91] * 100 + [-0.99])[-1]
    assert (last.lower, last.upper) == (last.guaranteed["lower"], last.guaranteed["upper"])


def test_halving_gives_the_papers_cells():
    """Its draw has window means just under 0.5, and no error that would rule a half out after the first window."""
    cells = paper.halving_cells(np.tile([0.55, 0.44], 50))
    np.testing.assert_array_equal(50 * np.diff(cells)[:, 0], [25, 12.5, 6.25, 3.125, 1.5625])
    assert cells[-1].tolist() == [0.46875, 0.5]


def test_halving_splits_the_survivor_at_once_and_starts_again_when_it_is_wrong():
    f = make({"bound": 0.25}, setup={"prior": {"lower": 0, "upper": 8}}, method="halving", window=2)
    cells = [f.update(y, details=True).details["cells"][0] for y in (2.6, 2.6, 2.2)]
    assert cells[:2] == [[2, 3], [2.5, 3]]
    assert cells[2] == pytest.approx([2.35, 2.45])


def test_halving_is_labelled_heuristic_and_often_wrong():
    rng = np.random.default_rng(5)
    truth = rng.uniform(-1, 1, 100)
    found = many_runs(truth + rng.normal(0, 1 / 3, (100, 100)).clip(-1, 1), method="halving")
    assert set(found.bounds) == {"heuristic"}
    assert 0.1 < held_throughout(found, truth).mean() < 0.6


@pytest.mark.parametrize("share", [0.5, 0.8])
def test_errors_that_follow_one_another_count_for_fewer_samples(share):
    white = np.random.default_rng(6).normal(0, 0.1, (600, 250))
    found = many_runs(lfilter([np.sqrt(1 - share**2)], [1, -share], white, axis=0)[100:])
    assert held_throughout(found, 0).mean() >= 0.92
    assert np.median(found.upper[-1] - found.lower[-1]) < 0.15


def test_a_given_resolution_takes_the_place_of_the_smallest_change():
    ys = [20.0] * 400 + [20.01, 20.0, 19.99] * 5
    assert held_throughout(make({"bound": 0.1, "resolution": 0.5}).update_many(ys), 20.24)
