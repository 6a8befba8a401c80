"""The extended filters against FilterPy, and against the true tracks of real robots."""

import numpy as np
import pytest

from filters import create_filter
from tests.filters.gaussian.extended.robots import filterpy_run, recording, with_bearings

KALMAN = {"type": "kalman"}
LIMITS = {"labyrinth": 0.082, "uwb-position": 0.27}


def assert_agrees(drive):
    found, (means, covs) = drive.run(filter=KALMAN), filterpy_run(drive)
    np.testing.assert_allclose(found.estimate[:, :2], means[:, :2], atol=1e-9)
    np.testing.assert_allclose(np.exp(1j * found.estimate[:, 2]), np.exp(1j * means[:, 2]), atol=1e-9)
    np.testing.assert_allclose(found.std**2, covs.diagonal(axis1=1, axis2=2), rtol=1e-8)
    assert ((found.estimate[:, 2] >= 0) & (found.estimate[:, 2] < 2 * np.pi)).all()


def test_kalman_agrees_with_filterpy_on_correlated_ranges_and_bearings():
    assert_agrees(with_bearings())


def test_kalman_agrees_with_filterpy_on_a_real_robot(shared):
    assert_agrees(recording(shared, "labyrinth"))


@pytest.mark.parametrize("name", LIMITS)
def test_the_bank_on_the_raw_recordings(shared, name):
    drive = recording(shared, name)
    error, held = drive.score(result := drive.run())
    assert error <= LIMITS[name] and held >= 0.97 and "reset" not in result.status


@pytest.mark.parametrize("name", LIMITS)
@pytest.mark.parametrize(("reach", "std"), [(3, None), (20, 0.1), (1000, None)], ids=["near", "wrong", "far"])
def test_every_cold_start_converges(shared, name, reach, std):
    drive = recording(shared, name)
    for prior in drive.cold_starts(reach, std):
        assert drive.score(drive.run(prior=prior), skip=300)[0] <= LIMITS[name]


@pytest.mark.parametrize("name", LIMITS)
def test_noise_that_is_not_given_is_learned(shared, name):
    drive = recording(shared, name)
    error, held = drive.score(drive.run(**drive.without_noise()))
    assert error <= LIMITS[name] and held > 0.95


def test_a_kidnapped_robot_is_found_again_unless_that_is_ruled_out():
    first, second = with_bearings(200), with_bearings(200, seed=1)
    later = {"t": first.t[-1] + second.t, **second.extras}
    for options, found in (({}, True), ({"recover_after": None}, False)):
        f = create_filter(first.config | {"filter": options})
        f.update_many(first.ys, first.t, **first.extras)
        result = f.update_many(second.ys, **later)
        assert ("reset" in result.status[:15]) == found
        assert (second.score(result, skip=20)[0] < 0.15) == found


def test_a_burst_of_junk_is_not_followed():
    drive = with_bearings()
    drive.ys[300:340] = np.random.default_rng(0).uniform([0, -3], [30, 3], (40, 2))
    result = drive.run()
    assert (result.status[300:340] == "outlier").mean() > 0.9 and "reset" not in result.status
    assert drive.score(result)[1] > 0.97


def test_a_forecast_steps_at_dt_with_the_last_input():
    drive = with_bearings(50)
    f, twin = (create_filter(drive.config | {"dt": 0.25}) for _ in range(2))
    for each in (f, twin):
        each.update_many(drive.ys, drive.t, **drive.extras)
    stepped, ahead = twin.update_many([None] * 8, drive.t[-1] + 0.25 * np.arange(1, 9))[-1], f.forecast(2)
    np.testing.assert_allclose([ahead.estimate, ahead.upper], [stepped.estimate, stepped.upper], rtol=1e-9)
    assert np.hypot(*(ahead.estimate - f.forecast(0).estimate)[:2]) == pytest.approx(5 * np.sin(0.4), rel=0.01)
