import itertools

import numpy as np
import pytest

from filters import create_filter
from tests.filters.guaranteed.bounded_systems import chain, masses
from tests.filters.guaranteed.configs import guaranteed
from tests.filters.guaranteed.history_lp import HistoryLP
from tests.filters.guaranteed.widths import outlier_ratio


def union_hull(system, ys, most, window):
    """The exact hull: over every allowed choice of faulty samples."""
    programme, hulls = HistoryLP(system, len(ys)), []
    for count in range(most * -(-len(ys) // window) + 1):
        for faulty in itertools.combinations(range(len(ys)), count):
            if all(last - first >= window for first, last in zip(faulty, faulty[most:], strict=False)):
                programme.measure(np.where(np.isin(np.arange(len(ys)), faulty)[:, None], np.nan, ys))
                hulls.append(programme.hull(len(ys) - 1))
    return np.nanmin(hulls, axis=(0, 1)), np.nanmax(hulls, axis=(0, 1))


@pytest.mark.parametrize(("n", "most", "window"), [(1, 1, 4), (2, 1, 5), (3, 1, 6), (1, 2, 7), (2, 2, 9)])
@pytest.mark.parametrize("size", [0.6, 30])
def test_the_bounds_hold_every_allowed_explanation(n, most, window, size):
    system = chain(n, 1.0, dt=0.3).sampled()
    states, ys = system.simulate(11, np.random.default_rng(n))
    ys[2::window] = states[2::window, :1] + size
    last = create_filter(system.config(outliers={"max": most, "window": window})).update_many(ys)[-1]
    low, high = union_hull(system, ys, most, window)
    assert (last.lower <= low + 1e-7).all() and (last.upper >= high - 1e-7).all()
    assert (last.upper - last.lower <= 1.5 * (high - low)).all()
    assert (last.bounds, last.conflicts) == ("guaranteed", 0)


@pytest.mark.parametrize("system", [chain(2, 1.0), chain(3, 1.0), masses(2, 0.5)])
def test_one_outlier_in_ten_costs_little(system):
    assert 1 < outlier_ratio(system.sampled(), 200) <= 2.5


def constant(ys, most=1, window=4, channels=1):
    config = guaranteed({"type": "constant", "channels": channels}, outliers={"max": most, "window": window})
    return create_filter(config).update_many(ys)


def test_only_a_sample_that_must_be_faulty_is_flagged():
    result = constant([0, 0, 0, 0, 7, 0, 0, 0, 0.9, 0])
    assert list(result.anomaly) == [0, 0, 0, 0, 1, 0, 0, 0, 0, 0] and result.status[4] == "outlier"
    assert not result.conflicts.any() and result.lower[-1, 0] <= -0.5  # 0.9 fits, but may be faulty all the same


def test_no_sample_is_believed_by_itself():
    result = constant([-127, 21, 21])
    assert (result.estimate[0, 0], result.upper[0, 0], result.status[0]) == (-127, np.inf, "warmup")
    assert result.lower[1:, 0] == pytest.approx([-127.5, 20.5]) and result.upper[1:, 0] == pytest.approx([21.5] * 2)


@pytest.mark.parametrize("window", [4, 100])
@pytest.mark.parametrize("apart", [-1, 0])
def test_an_outlier_beyond_the_allowance_is_a_conflict(window, apart):
    """The second is in another channel, and so in another block."""
    ys = np.zeros((window + 6, 2))
    ys[5, 0] = ys[5 + window + apart, 1] = 9
    result = constant(ys, window=window, channels=2)
    assert (result.conflicts[-1], result.bounds[-1]) == ((1, "heuristic") if apart else (0, "guaranteed"))


def test_a_burst_within_the_allowance():
    result = constant([0] * 10 + [5] * 4 + [0] * 10, most=4, window=12)
    assert result.anomaly.sum() == 4 and not result.conflicts.any()
    assert result.upper[4:, 0] == pytest.approx([0.5] * 20)


def test_none_allowed_is_the_plain_filter():
    assert list(constant([0, 7], most=0).conflicts) == [0, 1]
