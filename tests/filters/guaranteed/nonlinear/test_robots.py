import numpy as np
import pytest

from filters import create_filter, restore_filter
from tests.filters.gaussian.extended.robots import recording
from tests.filters.guaranteed.nonlinear.robots import (
    BEARING,
    CAMERA,
    among_landmarks,
    healthy_ranges,
    judged,
    part,
    run,
)

FAR = {"prior": {"lower": [-1000, -1000, -4], "upper": [1000, 1000, 4]}}


def width(drive, result, skip=0):
    """Once it is seen that the guarantee held throughout."""
    misses, mean = judged(drive, result, skip)
    assert misses == 0 and not result.conflicts.any() and set(result.bounds) == {"guaranteed"}
    return mean


def test_the_labyrinth(shared):
    drive = recording(shared, "labyrinth")
    assert width(drive, run(drive)) <= 1.50
    assert width(drive, run(drive, max_sets=1)) < 1.51  # the width of a box filter


def test_the_radio_tag(shared):
    drive = healthy_ranges(shared)
    assert len(drive.t) == 7249 - 40
    assert width(drive, run(drive)) <= 4.5


def test_the_radio_tag_with_its_faulty_ranges(shared):
    drive = recording(shared, "uwb-position")
    result = run(drive, outliers={"max": 5, "window": 40}, max_sets=1)
    flagged = drive.t[np.array(result.status) == "outlier"]
    assert width(drive, result) < 25 and len(flagged) and not np.isin(flagged, healthy_ranges(shared).t).any()


@pytest.mark.parametrize("prior", [{}, {"lower": [-1000, -1000, -30, -30], "upper": [1000, 1000, 30, 30]}])
def test_the_radio_tag_is_found_from_afar_and_after_a_long_gap(shared, prior):
    drive = part(healthy_ranges(shared), np.r_[:200, 3000:3200])
    result = run(drive, {"prior": prior})
    widths = (result.upper - result.lower)[:, :2]
    assert width(drive, result, -50) < 5 and widths[150:200].mean() < 4 and widths[200].max() > 5


@pytest.mark.parametrize(("sensor", "max_sets", "most"), [(BEARING, 8, 1.1), (CAMERA, 8, 0.4), (CAMERA, 1, 0.4)])
def test_bearings_find_position_and_heading_from_afar_and_after_a_long_gap(sensor, max_sets, most):
    drive = among_landmarks(sensor, 500)
    drive.ys[100:400] = np.nan
    result = run(drive, FAR, max_sets=max_sets)
    x, heading = (result.upper - result.lower)[:, [0, 2]].T
    assert x[399] > 50 and heading[399] == pytest.approx(2 * np.pi)
    assert width(drive, result, -50) < most and x[50:100].mean() < most and heading[-50:].mean() < 0.25
    assert ((result.estimate[:, 2] >= 0) & (result.estimate[:, 2] < 2 * np.pi)).all()


@pytest.mark.parametrize("bearing", [-3.14, -1, 0, 2, 3.14])
def test_one_bearing_gives_a_heading_that_was_unknown(bearing):
    prior = {"lower": [0, 0, None], "upper": [0, 0, None]}
    config = among_landmarks(BEARING, 2).config | {"prior": prior, "filter": {"type": "guaranteed", "max_sets": 1}}
    reply = create_filter(config).update(bearing, given=[-5, 0])  # on the cut of atan2
    assert [reply.lower[2], reply.upper[2]] == pytest.approx(np.pi - bearing + np.array([-0.05, 0.05]))


def test_outliers_are_flagged_and_one_too_many_is_a_conflict():
    drive, allowance = among_landmarks(CAMERA, 150), {"max": 1, "window": 10}
    drive.ys[27::20] += 2
    result = run(drive, outliers=allowance, max_sets=2)
    assert width(drive, result) < 0.6
    assert np.flatnonzero(np.array(result.status) == "outlier").tolist() == list(range(27, 150, 20))
    drive.ys[50] += 2
    assert run(drive, outliers=allowance, max_sets=2).conflicts.tolist().index(1) == 50


def kidnapped(sensor):
    """At step 60 it is suddenly on the far side of its circle."""
    drive = part(among_landmarks(sensor, 250), np.r_[:60, 110:250])
    return drive._replace(t=0.2 * np.arange(200))


def test_a_fresh_set_earns_the_guarantee_after_a_conflict():
    drive = kidnapped(CAMERA)
    result = run(drive)
    reset = list(result.status).index("reset")
    assert 60 < reset < 90 and result.conflicts[59] == 0 and result.conflicts[-1] == 1
    assert set(result.bounds[60:reset]) == {"heuristic"} and set(result.bounds[reset:]) == {"guaranteed"}
    assert judged(drive, result, -50) < (0, 0.4)


def test_what_needs_a_prior_is_found_again_after_a_conflict_but_never_guaranteed():
    drive = kidnapped(BEARING)
    result = run(drive)
    assert "reset" in result.status and set(result.bounds[60:]) == {"heuristic"}
    assert np.abs(result.estimate[-50:, :2] - drive.truth[-50:]).max() < 0.7


@pytest.mark.parametrize("config", [{}, {"prior": {}}])
@pytest.mark.parametrize("keys", [{"point": "kalman"}, {"type": "adaptive-guaranteed"}])
def test_the_extended_filter_narrows_the_answer_also_without_a_prior_and_after_a_conflict(keys, config):
    drive = kidnapped(CAMERA)
    plain, result = run(drive, config, max_sets=2), run(drive, config, max_sets=2, **keys)
    assert drive.score(result, 120)[0] < 0.9 * drive.score(plain, 120)[0] and drive.score(result, 120)[1] > 0.95
    assert (result.lower <= result.estimate).all() and (result.estimate <= result.upper).all()
    assert judged(drive, result, 120)[1] < judged(drive, plain, 120)[1] * (1.001 if "point" in keys else 0.7)


@pytest.mark.parametrize("keys", [{"point": "kalman"}, {"outliers": {"max": 1, "window": 7}, "max_sets": 3}])
def test_restoring_at_any_step_goes_on_bit_for_bit(keys):
    drive = part(kidnapped(BEARING), slice(100))
    whole = create_filter(drive.config | {"filter": {"type": "guaranteed", **keys}})
    f, expected = restore_filter(whole.snapshot()), whole.update_many(drive.ys, drive.t, **drive.extras)
    for start in range(0, 100, 3):
        f, some = restore_filter(f.snapshot()), part(drive, slice(start, start + 3))
        result = f.update_many(some.ys, some.t, **some.extras)
        np.testing.assert_array_equal(result.estimate, expected.estimate[start : start + 3])
    assert f.snapshot() == whole.snapshot() and len(f.snapshot()) < 20_000


def test_late_samples_give_the_state_of_delivery_in_order():
    drive, order = among_landmarks(CAMERA, 60), np.arange(60).reshape(-1, 3)[:, [0, 2, 1]].ravel()
    late, config = part(drive, order), {"max_delay": 0.5}
    late.extras["u"][1:] = np.nan
    np.testing.assert_array_equal(run(late, config).upper[2::3], run(drive, config).upper[2::3])


def test_a_forecast_holds_where_the_robot_gets_to():
    drive = among_landmarks(CAMERA, 70)
    f, seen = create_filter(drive.config | {"dt": 0.2, "filter": {"type": "guaranteed"}}), part(drive, slice(50))
    f.update_many(seen.ys, seen.t, **seen.extras)
    ahead = f.forecast(4)
    low, high = np.array(ahead.lower[:2]), np.array(ahead.upper[:2])
    assert ahead.bounds == "guaranteed" and (low < drive.truth[-1]).all() and (drive.truth[-1] < high).all()
    assert (high - low < 3.5).all()
