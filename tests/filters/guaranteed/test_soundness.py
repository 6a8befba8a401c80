from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import trapezoid
from scipy.linalg import expm

from filters import create_filter, restore_filter
from tests.filters.guaranteed.bounded_systems import dense, random_system
from tests.filters.guaranteed.configs import guaranteed
from tests.filters.guaranteed.history_lp import exact_hull
from tests.filters.guaranteed.hostile_runs import false_conflicts, hostile_run, misses


@pytest.mark.parametrize("first", range(0, 120, 20))
def test_hostile_runs_never_miss_or_conflict(first):
    finite = []
    for seed in range(first, first + 20):
        run = hostile_run(seed, 70, most_states=4)
        result = create_filter(run.config).update_many(**run.columns)
        assert (misses(run, result), false_conflicts(run, result)) == (0, 0), f"seed {seed}"
        finite.append(np.isfinite(result.upper - result.lower)[-1].all())
    assert np.mean(finite) >= 0.9


def test_the_check_for_misses_sees_one_float():
    run = hostile_run(0, 10, most_states=1)
    result = create_filter(run.config).update_many(**run.columns)
    result.upper[3] = np.nextafter(float(run.states[3][0]), -np.inf)
    assert misses(run, result) == 1


def test_twelve_states():
    system = dense(12, 4, 3, 0.05, seed=5)
    states, ys = system.simulate(45, np.random.default_rng(0))
    result = create_filter(system.config() | {"prior": {}}).update_many(ys)
    assert np.isinf(result.upper[1]).all() and np.isfinite(result.upper[2:]).all()
    assert (result.lower <= states).all() and (states <= result.upper).all()


FLOWS = {
    "decay": ([[-0.7]], [[2.0]]),
    "oscillator": ([[0, 1], [-4, -0.1]], [[0], [1]]),
    "stiff": ([[-300, 250], [0.5, -1]], [[1, 0], [-0.2, 1]]),
    "jerk": ([[0, 1, 0], [0, 0, 1], [0, 0, 0]], [[0], [-1], [1]]),
    "badly scaled": ([[-0.1, 1e6, 0], [-1e-6, -0.2, 1e-6], [0, 0, 0.1]], [[0], [1e-6], [1]]),
}


@pytest.mark.parametrize("dt", [0.01, 0.4, 3.0])
@pytest.mark.parametrize("flow", FLOWS)
def test_a_prediction_holds_the_worst_disturbance_between_samples(flow, dt):
    """From a known state, a state's reach is the integral of the size of its impulse response."""
    A, G = (np.array(matrix, float) for matrix in FLOWS[flow])
    f = create_filter(guaranteed({"type": "continuous", "A": A, "G": G, "C": np.eye(1, len(A))}, 1e-9, 1, (0, 0)))
    tick, responses = expm(A * dt / 20_000), [G]
    for _ in range(20_000):
        responses.append(tick @ responses[-1])
    reach = trapezoid(np.abs(responses).sum(axis=2), dx=dt / 20_000, axis=0)
    ratio = f.update_many([np.nan] * 2, [0, dt]).upper[1] / reach
    assert (ratio > 1 - 2e-6).all() and (ratio < 1.05).all()


@pytest.mark.parametrize(("n", "steps"), [(2, 100_000), (3, 5_000)])
def test_an_unobserved_rotation_does_not_grow(n, steps):
    turn = np.random.default_rng(n).normal(size=(n, n))
    A = expm(turn - turn.T)
    f = create_filter(guaranteed({"type": "linear", "A": A, "C": np.eye(1, n)}, prior=(-1, 1)))
    reach = np.abs(np.linalg.matrix_power(A, steps - 1)).sum(axis=1)
    assert f.update_many(np.full(steps, np.nan)).upper[-1] == pytest.approx(reach, rel=1e-8)


@pytest.mark.parametrize("outliers", [None, {"max": 1, "window": 8}])
def test_restoring_at_any_step_of_a_long_memory_goes_on_bit_for_bit(outliers):
    system = dense(4, 1, 1, 0.002, seed=1)
    _, ys = system.simulate(150, np.random.default_rng(0))
    config = system.config(outliers=outliers) | {"prior": {}}
    whole, f = create_filter(config).update_many(ys), create_filter(config)
    for start in range(0, 150, 7):
        f = restore_filter(f.snapshot())
        np.testing.assert_array_equal(f.update_many(ys[start : start + 7]).upper, whole.upper[start : start + 7])
    assert len(f.snapshot()) < 50_000


def test_restoring_just_after_a_first_sample_that_shrank_the_prior():
    system = dense(4, 3, 1, 0.002, seed=1)
    for seed in range(10):
        _, ys = system.simulate(8, np.random.default_rng(seed))
        f = create_filter(system.config())
        f.update(ys[0])
        twin = restore_filter(f.snapshot())
        np.testing.assert_array_equal(twin.update_many(ys[1:]).upper, f.update_many(ys[1:]).upper)


@pytest.mark.parametrize("system", [dense(4, 3, 1, 0.05, seed=29), dense(5, 1, 2, 0.0, seed=3)])
def test_what_is_left_in_the_solvers_scratch_has_no_effect(system):
    _, ys = system.simulate(90, np.random.default_rng(0))
    f = create_filter(system.config())
    horizon, uppers = f._engine.method._set.partition.blocks[0].set, []
    for y in ys:
        for scratch in (horizon._work, horizon._inverse, horizon._sums, horizon._table, horizon._columns):
            scratch[:] = np.nan
        horizon._table_stamp = -1.0
        uppers.append(f.update(y).upper)
    np.testing.assert_array_equal(uppers, create_filter(system.config()).update_many(ys).upper)


@pytest.mark.parametrize("seed", [107, 115, 129])
def test_a_solver_that_hurries_holds_the_truth_and_still_finds_conflicts(seed):
    """The errors sit on their limits. Then one sample lies just outside of what the exact set allows."""
    system, rng = random_system(seed), np.random.default_rng(0)
    states, _ = system.simulate(120, rng)
    ys = states @ system.C.T + 0.999999 * system.v * rng.choice([-1, 1], (120, 1))
    f = create_filter(system.config())
    result = f.update_many(ys)
    assert (result.lower <= states).all() and (states <= result.upper).all() and not result.conflicts.any()
    seen = replace(system.sampled(4), C=np.eye(1, len(system.A)))
    basis = np.vstack([system.C, np.eye(len(system.A))[1:]])  # the first state becomes the measured value
    seen = replace(seen, A=basis @ seen.A @ np.linalg.inv(basis), G=basis @ seen.G, x0=100.0)
    low, high = exact_hull(seen, np.vstack([ys, [np.nan]]))[:, 0]
    assert f.update(high + system.v + 0.1 * (high - low)).status == "outlier"
