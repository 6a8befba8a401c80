"""The guaranteed smoother, against the truth and against a linear programme over the whole recording."""

from dataclasses import replace

import numpy as np
import pytest

from filters import create_filter, smooth
from filters.guaranteed.smoother import method
from tests.filters.guaranteed.bounded_systems import System, chain, dense, reference_systems
from tests.filters.guaranteed.configs import guaranteed, holds
from tests.filters.guaranteed.hostile_runs import hostile_run, smoothing_misses
from tests.filters.guaranteed.nonlinear import random_runs
from tests.filters.guaranteed.widths import smoothed_ratio


@pytest.fixture
def short_pieces(monkeypatch):
    monkeypatch.setattr(method, "_MARGINS", (8, 8))
    monkeypatch.setattr(method, "_LONGEST", 16)


def both(config, *series, **extras):
    return create_filter(config).update_many(*series, **extras), smooth(config, *series, **extras)


def widths(result):
    return result.upper - result.lower


def test_hostile_runs_never_miss(short_pieces):
    narrowed = []
    for seed in range(60):
        run = hostile_run(seed, 50, most_states=4)
        filtered, smoothed = both(run.config, **run.columns)
        assert smoothing_misses(run, smoothed) == 0, f"seed {seed}"
        assert (filtered.lower <= smoothed.lower).all() and (smoothed.upper <= filtered.upper).all(), f"seed {seed}"
        narrowed.append((widths(smoothed) < 0.9 * widths(filtered)).any())
    assert np.mean(narrowed) > 0.7


@pytest.mark.parametrize("name", reference_systems())
def test_the_reference_systems(name):
    assert 1 - 1e-6 <= smoothed_ratio(reference_systems()[name], 300, [0, 110, 190]) <= 1.1


SYSTEMS = {
    "no prior": (replace(chain(3, 1.0).sampled(), x0=None), 80, 1.02),
    "a vague prior": (replace(chain(3, 1.0).sampled(), x0=1e9), 80, 1.02),
    "a memory longer than any window": (replace(chain(3, 0.0).sampled(), x0=None), 1200, 1.05),
    "unstable": (dense(3, 1, 1, 0.05, seed=4, radius=1.03), 150, 1.05),
    "continuous": (chain(2, 1.0), 60, 1.05),
    "one state": (System(np.array([[-0.9]]), np.eye(1), np.array([[2.0]]), 0.05, 0.5), 80, 1 + 1e-6),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_first_rows_are_nearly_exact_too(name):
    system, steps, most = SYSTEMS[name]
    assert 1 - 1e-6 <= smoothed_ratio(system, steps, [0, 1, steps // 2]) <= most


@pytest.mark.parametrize("model", ["level", "velocity"])
@pytest.mark.parametrize("at", [30, 31, 32, 33, 36])
def test_nothing_crosses_a_conflict(model, at, short_pieces):
    config, ys = guaranteed(model, 0.5, 0.01), np.random.default_rng(0).uniform(-0.5, 0.5, 90)
    after = np.arange(90) >= at
    (filtered, up), down = both(config, ys + 9 * after), smooth(config, ys - 9 * after)
    assert holds(up[:at], 0) and widths(up)[0, 0] < 0.8 * widths(filtered)[0, 0]
    np.testing.assert_array_equal(up.upper[:at], down.upper[:at])
    open_rows, reset = filtered.bounds == "heuristic", np.flatnonzero(up.status == "reset").item()
    np.testing.assert_array_equal(up.upper[open_rows], filtered.upper[open_rows])
    assert up.lower[reset, 0] <= 9 <= up.upper[reset, 0] and widths(up)[reset, 0] < widths(filtered)[reset, 0]


def test_the_samples_that_lead_to_a_conflict_narrow_nothing():
    """The step at 20 is too high for the model, but only the sample at 22 shows that."""
    ys = np.array([0.0] * 20 + [0.9, 0.9, 1.4] + [1.0] * 10)
    filtered, smoothed = both(guaranteed("level", 0.5, 0.05), ys)
    assert filtered.conflicts[21:23].tolist() == [0, 1]
    assert holds(smoothed[:20], 0) and not holds(smooth(guaranteed("level", 0.5, 0.05), ys[:22])[:20], 0)


def test_outliers_narrow_nothing_but_the_bounds_around_them_do():
    ys = np.random.default_rng(0).uniform(-0.5, 0.5, 60)
    ys[5::10] = [0.9, -0.8, 30, 0.7, -0.9, 0.8]
    filtered, smoothed = both(guaranteed("level", 0.5, 0.01, outliers={"max": 1, "window": 10}), ys)
    assert holds(smoothed, 0) and np.isfinite(widths(smoothed)).all() and smoothed.status[25] == "outlier"
    assert widths(smoothed)[3:].mean() < 0.9 * widths(filtered)[3:].mean()


def test_a_bias_never_averages_away():
    config = guaranteed("constant") | {"sensor": {"bound": 0.5, "bias": 0.2}}
    first = smooth(config, [0.2, 0.7, -0.3])[0]
    assert [first.lower[0], first.upper[0]] == pytest.approx([0, 0.4], abs=1e-9)


def test_a_heading_is_narrowed_across_north(short_pieces):
    truth = 340 + 2.0 * np.arange(400)
    ys = (truth + np.random.default_rng(0).uniform(-10, 10, 400)) % 360
    filtered, smoothed = both(guaranteed({"type": "level", "period": 360}, 10, 2), ys)
    assert ((truth[:, None] - smoothed.lower) % 360 <= widths(smoothed)).all()
    assert ((smoothed.estimate >= 0) & (smoothed.estimate < 360)).all()
    assert widths(smoothed).mean() < 0.9 * widths(filtered).mean()


def test_kalmans_point_stays_inside_and_the_warm_up_gets_bounds():
    ys = 0.3 * np.arange(60) + np.random.default_rng(0).uniform(-0.5, 0.5, 60)
    filtered, smoothed = both(guaranteed("velocity", 0.5, 0.01, point="kalman"), ys)
    np.testing.assert_array_equal(smoothed.estimate[1:], filtered.estimate.clip(smoothed.lower, smoothed.upper)[1:])
    assert (filtered.status[0], smoothed.status[0]) == ("warmup", "ok") and 0 < smoothed.lower[0, 1] <= 0.3


@pytest.mark.parametrize("model", ["level", "velocity"])
def test_a_late_sample_counts_at_its_own_time(model):
    config, order = guaranteed(model, 0.5, 0.01), [0, 1, 2, 4, 5, 3, 6, 7]
    ys = np.array([-0.4, 0, 0, 0.5, -0.4, 0, 0, 0])
    late, in_order = smooth(config | {"max_delay": 5}, ys[order], order), smooth(config, ys)
    np.testing.assert_allclose(late.lower[:3], in_order.lower[:3], atol=1e-3)


def test_random_nonlinear_runs_never_miss(short_pieces):
    narrowed = []
    for seed in range(24):
        run = random_runs.nonlinear_run(seed, 50)
        filtered, smoothed = both(run.config, **run.columns)
        assert random_runs.misses(run, smoothed) == 0 and (widths(smoothed) <= widths(filtered) + 1e-9).all(), seed
        narrowed.append((widths(smoothed) < 0.9 * widths(filtered)).any())
    assert np.mean(narrowed) > 0.7


@pytest.mark.parametrize("period", [None, 360])
@pytest.mark.parametrize("step", [0, 9])
def test_a_level_in_disguise_is_narrowed_as_the_level_is(period, step, short_pieces):
    """With a step it has a conflict, and with a period it passes north."""
    ys = 358 + 0.05 * np.arange(80) + np.random.default_rng(0).uniform(-0.5, 0.5, 80) + step * (np.arange(80) > 50)
    ys, t = ys % (period or np.inf), np.repeat(np.arange(40), 2)
    plain = guaranteed({"type": "level", "period": period}, 0.5, 0.2)
    model = {
        "type": "equations",
        "next": {"x": "x + dt*w"},
        "disturbances": ["w"],
        "period": {"x": period} if period else {},
    }
    disguised = plain | {"model": model, "sensor": {}, "sensors": {"s": {"measures": "x", "bound": 0.5}}}
    (filtered, smoothed), expected = both(disguised, ys, t), smooth(plain, ys, t)
    np.testing.assert_allclose([smoothed.lower, smoothed.upper], [expected.lower, expected.upper], atol=1e-3)
    assert widths(smoothed).mean() < 0.9 * widths(filtered).mean() and filtered.conflicts[-1] == bool(step)
