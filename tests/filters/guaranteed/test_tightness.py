"""Hull widths, against a linear programme over the whole history."""

from dataclasses import replace

import numpy as np
import pytest

from filters import create_filter
from tests.filters.guaranteed.bounded_systems import (
    System,
    chain,
    dense,
    masses,
    random_system,
    reference_systems,
    rotation,
)
from tests.filters.guaranteed.configs import guaranteed
from tests.filters.guaranteed.history_lp import exact_hull
from tests.filters.guaranteed.widths import target, width_ratio

SYSTEMS = {
    "rotation": rotation(0.3, 0.002),
    "weak": masses(2, 0.01).sampled(),
    "undisturbed": masses(2, 0.0, damping=0).sampled(),
    "unstable": dense(4, 2, 2, 0.01, seed=4, radius=1.02),
    "long memory": random_system(64),
    "continuous oscillator": masses(1, 0.5, dt=2.0),
    "continuous acceleration": chain(3, 1.0, v=0.05, dt=1.0),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_hull_is_nearly_exact(name):
    system = SYSTEMS[name]
    assert 1 - 1e-6 <= width_ratio(system, [30, 50] if system.dt else [100, 140]) <= target(system)


def test_many_continuous_disturbances_leave_room_for_the_past():
    assert 1 <= width_ratio(random_system(109), [20, 28]) <= 1.05


def test_the_reference_systems():
    for name, system in reference_systems().items():
        assert 1 - 1e-6 <= width_ratio(system, [100, 130]) <= target(system), name


def test_modes_that_die_out_do_not_take_the_others_with_them():
    mixing = np.random.default_rng(0).normal(size=(4, 4))
    modes = np.array([[1, 0.1, 0, 0], [0, 1, 0, 0], [0, 0, 0.9, 0], [0, 0, 0, 0.3]])
    system = System(mixing @ modes @ np.linalg.inv(mixing), np.eye(4), np.eye(2, 4), 0.0, 0.3)
    assert width_ratio(system, [100, 200, 300, 500]) <= 1.05


@pytest.mark.parametrize("n", [2, 3, 4])
def test_with_no_prior_bounds_come_as_soon_as_they_exist_and_are_exact(n):
    system = replace(chain(n, 1.0).sampled(), x0=None)
    _, ys = system.simulate(12, np.random.default_rng(n))
    ys[1] = np.nan
    result = create_filter(system.config()).update_many(ys + 1e7)
    assert np.isinf(result.upper[:n, 1:]).all() and list(result.status[n - 1 : n + 1]) != ["ok", "ok"]
    assert result.estimate[:2, 0] == pytest.approx(1e7 + ys[0, 0], abs=1e-6)
    for k in range(n, 12):
        exact = np.diff(exact_hull(system, ys[: k + 1]), axis=0)[0]
        assert result.upper[k] - result.lower[k] == pytest.approx(exact, rel=0.005)


def test_regression():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 4))
    ys = x @ [1, -2, 0, 300] + rng.uniform(-0.5, 0.5, 400)
    result = create_filter(guaranteed({"type": "regression", "regressors": 4})).update_many(ys, x=x)
    for k in (3, 20, 399):
        system = System(np.eye(4), np.eye(4), x[: k + 1, None], 0.0, 0.5, None)
        assert [result.lower[k], result.upper[k]] == pytest.approx(exact_hull(system, ys[: k + 1, None]), abs=1e-5)


def test_a_rare_channel_still_starts_the_bounds():
    """A biased accelerometer at every step, and a position at every fiftieth."""
    A, C = np.diag([1.0, 1, 0], k=1), [[1, 0, 0, 0], [0, 0, 1, 1]]
    config = guaranteed({"type": "continuous", "A": A, "G": [[0], [0], [1], [0]], "C": C}, 0.1, 0.1) | {"dt": 0.02}
    ys = np.zeros((101, 2))
    ys[np.arange(101) % 50 > 0, 0] = np.nan
    result = create_filter(config).update_many(ys)
    assert np.isinf(result.upper[99, 1:]).all()
    assert (result.lower[100] < 0).all() and (result.upper[100] > 0).all() and (result.upper[100] < 2).all()


def test_a_state_that_no_channel_sees_leaves_the_others_exact():
    system = replace(chain(3, 1.0).sampled(), C=np.array([[0.0, 1, 0]]), x0=None)
    _, ys = system.simulate(60, np.random.default_rng(0))
    last = create_filter(system.config()).update_many(ys)[-1]
    seen = System(system.A[1:, 1:], system.G[1:], system.C[:, 1:], 1.0, 0.5, None)
    assert np.isnan(last.estimate[0]) and last.upper[0] == np.inf
    assert (last.upper - last.lower)[1:] == pytest.approx(np.diff(exact_hull(seen, ys), axis=0)[0], rel=0.02)


def test_states_that_get_bounds_first_do_not_hold_back_the_others():
    """The sum and the difference of two positions fix both at each step, and their rates only over two."""
    system = replace(masses(2, 0.5).sampled(), C=np.array([[1.0, 1, 0, 0], [1, -1, 0, 0]]), x0=None)
    _, ys = system.simulate(6, np.random.default_rng(0))
    result = create_filter(system.config()).update_many(ys)
    for k in (1, 5):
        assert (result.upper - result.lower)[k] == pytest.approx(np.diff(exact_hull(system, ys[: k + 1]).T)[:, 0], 0.01)


@pytest.mark.parametrize("kind", ["velocity", "acceleration"])
def test_pairs_of_samples_at_one_time_start_the_bounds_under_outliers(kind):
    config = guaranteed({"type": kind}, 0.5, 1, outliers={"max": 1, "window": 6})
    result = create_filter(config).update_many(np.zeros(6), [0, 0, 1, 1, 2, 2])
    assert (result.lower[-1] < 0).all() and (result.upper[-1] > 0).all() and (result.upper[-1] < 4).all()


def test_a_prior_on_the_position_alone_counts_from_the_first_sample():
    config = guaranteed({"type": "velocity"}, 0.5, 0, prior=([0, None], [0.25, None]))
    last = create_filter(config).update_many([np.nan, 2])[-1]
    assert [last.lower[1], last.upper[1]] == pytest.approx([1.25, 2.5])
