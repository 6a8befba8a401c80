"""The Kalman cut and the two residual rules."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

from filters import create_filter
from tests.filters.adaptive import coverage
from tests.filters.adaptive import spacecraft as paper

A, C = np.array([[0.9, 0.2], [-0.1, 0.8]]), np.array([[1.0, 0.5]])
SETUP = {
    "model": {"type": "linear", "A": A, "C": C},
    "sensor": {"bound": 0.6},
    "disturbance": {"bound": 0.03},
    "prior": {"lower": -3, "upper": 3},
}


def series(steps, seed=0):
    rng, states = np.random.default_rng(seed), [np.array([1.0, -1.0])]
    while len(states) < steps:
        states.append(A @ states[-1] + rng.uniform(-0.03, 0.03, 2))
    return np.array(states), (states @ C.T)[:, 0] + rng.normal(0, 0.1, steps)


def published_limits(ys, method, window):
    """The paper's rules, on FilterPy's filter with each limit taken for 3σ."""
    peer, residuals, limits = KalmanFilter(2, 1), [], []
    peer.F, peer.H, peer.Q, peer.R = A, C, 0.01**2 * np.eye(2), 0.2**2
    for k, y in enumerate(ys):
        if k:
            peer.predict()
        peer.update(y)
        new, kept = y - (C @ peer.x).item(), residuals[-(window or 0) :]
        middle, reach = 0, np.inf
        if method == "residual-minimax":
            middle, reach = new, 3 * np.sqrt(C @ peer.P @ C.T).item()
        elif k >= 10:
            middle, std = np.mean(kept), np.std(kept, ddof=1)
            reach = {0: 2 * std, 1: 3 * std}.get(int(abs(new - middle) / std), np.inf)
        residuals.append(new)
        limits.append([max(middle - reach, -0.6), min(middle + reach, 0.6)])
    return np.array(limits)


@pytest.mark.parametrize(("method", "window"), [("residual", None), ("residual", 15), ("residual-minimax", None)])
def test_the_set_is_the_guaranteed_one_under_the_published_limits(method, window):
    _, ys = series(40)
    options = {"type": "adaptive-guaranteed", "method": method, "window": window}
    found = create_filter({**SETUP, "filter": options}).update_many(ys, details=True)
    limits = published_limits(ys, method, window)
    np.testing.assert_allclose([step["error_limits"][0] for step in found.details], limits, atol=1e-9)
    plain = create_filter({**SETUP, "filter": {"type": "guaranteed"}})
    narrowed = plain.update_many(ys - limits.mean(axis=1), bound=np.diff(limits)[:, 0] / 2)
    np.testing.assert_allclose([found.lower, found.upper], [narrowed.lower, narrowed.upper], atol=1e-6)


def test_a_narrow_set_that_empties_starts_again_without_a_conflict():
    ys = np.random.default_rng(0).normal(0, 0.01, 400) + np.repeat([0, 0.5], 200) * np.tile([1, 0.98], 200)
    options = {"type": "adaptive-guaranteed", "method": "residual", "window": 10}
    config = {"model": {"type": "constant"}, "sensor": {"bound": 1}, "filter": options}
    found = create_filter(config).update_many(ys)
    widths = (found.upper - found.lower)[:, 0]
    assert (widths[1:] > 10 * widths[:-1]).any()
    assert not found.conflicts.any()
    assert set(found.status) == {"ok"}


def test_the_spacecraft_sets_are_narrower_and_mostly_right():
    rng = np.random.default_rng(0)
    flights = [paper.simulate(20, rng) for _ in range(60)]
    for method in paper.METHODS:
        width, held = paper.compare(method, flights)
        assert width[-1] < 0.75
        assert held[-1] > 0.9


def test_the_kalman_cut_is_narrow_and_holds_at_its_level():
    width, held = coverage.measure("confidence", *coverage.CASES["velocity, σ = 1/10"], runs=100)
    assert width < 0.2
    assert held.mean() > 0.98


def test_the_kalman_cut_learns_how_little_of_a_discrete_bound_is_used():
    config = {**SETUP, "disturbance": {"bound": 1}, "filter": {"type": "adaptive-guaranteed"}}
    held, widths = [], []
    for seed in range(30):
        truth, ys = series(300, seed)
        found = create_filter(config).update_many(ys)
        held.append((found.lower <= truth) & (truth <= found.upper))
        widths.append(found.upper[-1] - found.lower[-1])
    assert np.mean(held) > 0.97
    assert np.mean(widths) < 0.5


def test_given_noise_makes_the_cut_kalmans_own():
    setup = {"model": {"type": "level"}, "sensor": {"bound": 9, "std": 0.1}, "disturbance": {"bound": 9, "std": 0.2}}
    cut, kalman = (
        create_filter({**setup, "filter": {"type": kind}}).update_many(series(50)[1])
        for kind in ("adaptive-guaranteed", "kalman")
    )
    np.testing.assert_array_equal([cut.estimate, cut.lower, cut.upper], [kalman.estimate, kalman.lower, kalman.upper])


@pytest.mark.parametrize("mean", [0.0, 0.2])
def test_lopsided_limits_allow_for_either_mean(mean):
    setup = {"model": {"type": "level"}, "sensor": {"lower": -0.4, "upper": 0.8}, "disturbance": {"bound": 0.01}}
    ys = 5 + np.random.default_rng(1).normal(mean, 0.02, 300)
    found = create_filter({**setup, "filter": {"type": "adaptive-guaranteed"}}).update_many(ys)
    assert ((found.lower <= 5) & (found.upper >= 5)).mean() > 0.98
    assert found.upper[-1] - found.lower[-1] < 0.25


def test_the_spacecraft_example_draws_its_plot(tmp_path, capsys):
    runpy.run_path(Path(__file__).parents[3] / "examples" / "spacecraft.py")["main"](tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert "disturbance  truth 2.00000e-04" in capsys.readouterr().out


@pytest.mark.parametrize("errors", ["errors of ± 0.3", "rounded to 0.5"])
@pytest.mark.parametrize("model", ["level", "velocity"])
def test_the_kalman_cut_holds_under_noise_that_is_not_gaussian(model, errors):
    width, held = coverage.measure("confidence", *coverage.CASES[f"{model}, {errors}"], runs=40)
    assert held.mean(axis=(0, 1)).min() >= 0.97 and width < 0.7
