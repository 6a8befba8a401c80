"""What real sensors do, under the default configuration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from filters import create_filter
from tests.filters.gaussian.reference import coverage, make, rms

THREE = {"type": "continuous", "A": 0, "C": [[1], [1], [1]]}


@pytest.fixture(params=range(3))
def g(request):
    """Standard Gaussian noise of any shape."""
    return np.random.default_rng(request.param).standard_normal


def run(ys, t=None, **config):
    return create_filter(config).update_many(ys, t)


def flagged(out):
    return out.anomaly > 0.5


def holds(out, value):
    return (out.lower[:, 0] <= value) & (value <= out.upper[:, 0])


def widths(out):
    return (out.upper - out.lower)[:, 0]


def test_coarse_steps_near_zero_are_ordinary(g):
    for ys in (np.round(0.6 * g(2000)) * 0.33, np.tile([4, 4, 4, 4, 4.5], 200)):
        assert flagged(run(ys)).mean() < 0.01


@pytest.mark.parametrize(("scale", "offset"), [(1, 24), (1, -1e4), (1e-6, 0), (9 / 5, 32), (-1e9, 3)])
def test_no_verdict_depends_on_the_unit_or_on_where_zero_is(g, scale, offset):
    ys = np.r_[np.zeros(20), np.round(0.6 * g(300)) * 0.33, 30 + g(300), np.full(40, 30.2), np.repeat(g(40), 5)]
    ys[[100, 400]] += 25
    plain, other = run(ys), run(scale * ys + offset)
    assert_array_equal(other.status, plain.status)
    assert_allclose(other.anomaly, plain.anomaly, atol=1e-3)


def test_one_odd_reading_does_not_change_the_resolution(g):
    ys = np.round(20 + 0.05 * g(2000), 1)
    ys[500] = 20.01
    assert flagged(run(ys))[500:].mean() < 0.01


def test_a_sensor_that_is_polled_faster_than_it_updates(g):
    ys = np.round(20 + g(400), 2)
    out = run(np.repeat(ys, 5))
    by_update = widths(out).reshape(-1, 5)[20:]
    assert flagged(out).mean() < 0.02
    assert (by_update[:, -1] >= 0.999 * by_update[:, 0]).mean() > 0.98
    assert np.median(by_update) > 0.9 * np.median(widths(run(ys))[20:])
    assert coverage(out, 20, start=100) > 0.97


def test_a_load_that_switches_is_at_most_one_sample_late(g):
    truth = np.tile(np.repeat([0, 100], 20), 10)
    late = np.abs(run(truth + g(400)).estimate[:, 0] - truth) > 5
    assert not late.reshape(-1, 20)[3:, 1:].any()


@pytest.mark.parametrize(("idle", "running"), [(0, 10), (1, 1), (0.5, 30)])
def test_short_real_pulses_are_learned(g, idle, running):
    truth = np.tile([0] * 12 + [2000] * 3, 20)
    ys = truth + g(300) * np.where(truth, running, idle)
    out = run(ys)
    error = np.abs(out.estimate[:, 0] - truth).reshape(-1, 15)[4:]
    assert error[:, 13:].max() < 150 and error[:, 1:12].max() < 150
    # Three readings cannot show that the noise grows with the load, so then they are taken for the signal.
    inside = holds(out, truth) | (holds(out, ys) & (running > idle))
    assert inside.reshape(-1, 15)[4:, 13:].mean() > 0.9


def test_frequent_pulses_of_any_height_are_learned(g):
    truth = np.outer(np.tile([2000, 700, 3100, 1200], 5), [0] * 12 + [1] * 3).ravel()
    error = np.abs(run(truth + g(300)).estimate[:, 0] - truth).reshape(-1, 15)
    assert error[6:, 13:].max() < 150


def test_rare_pulses_of_one_height_are_learned(g):
    truth = np.tile([0] * 297 + [2000] * 3, 8)
    error = np.abs(run(truth + g(2400)).estimate[:, 0] - truth).reshape(-1, 300)
    assert error[4:, -1].max() < 150


def test_rare_bursts_of_unlike_sizes_stay_faults(g):
    faults = np.outer([40, 90, -60, 25, 150, -35], [0] * 297 + [1] * 3).ravel()
    out = run(faults + g(1800))
    assert flagged(out)[faults != 0].all()
    assert np.abs(out.estimate[20:]).max() < 2


def test_where_spikes_are_common_two_in_a_row_are_no_move():
    rng = np.random.default_rng(1)
    truth = rng.normal(0, 0.1, (100, 1000)).cumsum(axis=1)
    series = rng.normal(truth, np.where(rng.random(truth.shape) < 0.1, 30, 1))
    errors = np.array([run(ys).estimate[:, 0] for ys in series]) - truth
    assert (np.abs(errors[:, 100:]) > 5).sum() < 10  # of some 900 spikes that follow another


def test_the_bounds_of_a_first_step_hold_both_levels(g):
    out = run(np.repeat([800, 0], 50) + 2 * g(100))
    assert holds(out, 800)[50:54].all() and holds(out, 0)[51:].mean() > 0.95
    assert out.anomaly[50] > 0.9 and 0.05 < out.anomaly[51] < 0.99
    assert np.abs(out.estimate[54:]).max() < 6
    assert list(out.status[50:]).count("reset") == 1
    assert widths(out)[60:].max() < 20


def test_a_ramp_starts(g):
    truth = np.r_[np.zeros(200), np.arange(1, 101)]
    out = run(truth + 0.01 * g(300))
    assert flagged(out).sum() <= 3
    assert np.abs(out.estimate[:, 0] - truth)[205:].max() < 0.1


def test_a_smooth_signal_is_filtered(g):
    truth = 10 * np.sin(np.arange(2000) / 10)
    assert rms((run(truth + g(2000)).estimate[:, 0] - truth)[20:]) < 0.8


def test_a_sensor_that_reports_only_on_change():
    watts = [150.2, 149.1, 151, 150.4, 148.9, 150.7, 149.6, 151.2, 150, 149.4, 150.8, 149.9, 2, 0, 150.3]
    out = run(watts, [*range(0, 130, 10), 7200, 20000])
    assert_allclose(out.estimate[-2:, 0], [0, 150.3], atol=2)


def test_the_last_of_several_dips_does_not_slip_through():
    text = "63 63 81 65 63 63 62 63 61 63 63 61 62 62 61 61 61 62 61 62 63 62 91 64 66 63 59 77 60 62 63 59 61 66 78"
    out = run(-np.array(text.split(), float))
    assert out.status[-1] == "outlier"
    assert out.estimate[-1, 0] == pytest.approx(-62, abs=2)


STICKING = [{}, {"sensor": {"std": 1}}, {"sensor": {"std": 1}, "disturbance": {"std": 0.05}}]
STICKING += [{"model": {"type": "velocity"}}, {"model": {"type": "constant"}}, {"filter": {"type": "kalman"}}]


@pytest.mark.parametrize("config", STICKING)
@pytest.mark.parametrize("decimals", [1, 9])
def test_a_frozen_sensor_is_stuck(g, config, decimals):
    ys = np.round(20 + g(600), decimals)
    ys[200:500] = 20.3
    out = run(ys, **config)
    assert set(out.cause[214:500]) == {"stuck"}
    assert widths(out)[200:500].min() > 0.9 * widths(out)[180:201].min()
    assert "stuck" not in {*out.cause[:200], *out.cause[500:]}
    assert flagged(out)[500:].mean() < 0.03


def test_the_published_bank_knows_nothing_of_stuck_sensors(g):
    f = make(sensor=1, disturbance=0.05, options={"scales": [1, 10], "recover_after": None})
    assert set(f.update_many(np.r_[g(200), np.full(100, 0.3)]).status[200:]) == {"ok"}


@pytest.mark.parametrize("config", STICKING[:3])
def test_a_sensor_that_rests_is_not_stuck(g, config):
    quiet = np.round(np.r_[20.4 + 0.3 * g(200), np.full(300, 20)])
    switched_off = np.r_[100 + g(200), np.zeros(300)]
    halved = np.r_[g(50), 100 + g(200), np.full(300, 50)]
    nights = np.maximum(50 * np.sin(np.arange(1500) / 80) + g(1500), 0)
    for ys in (quiet, switched_off, halved, nights):
        out = run(ys, **config)
        assert "stuck" not in out.cause
    assert abs(run(switched_off, **config).estimate[210:]).max() < 1


def test_a_code_for_no_reading_is_never_followed(g):
    ys = 20 + 0.1 * g(200)
    ys[100:110] = -9999
    out = run(ys, sensor={"range": [-40, 125]})
    assert_allclose(out.estimate[10:], 20, atol=0.3)
    assert set(out.cause[100:110]) == {"range"} and out.status[110] == "ok"


@pytest.mark.parametrize("noise", [(0.1, 0.01), (0.1, None), (None, None)])
@pytest.mark.parametrize("fault", ["freezes", "drifts", "jumps"])
@pytest.mark.parametrize("broken", range(3))
def test_two_sensors_outvote_a_third(g, broken, fault, noise):
    truth = 20 + np.sin(np.arange(1000) / 100)
    ys = truth[:, None] + 0.1 * g((1000, 3))
    after = ys[300:, broken]
    after[:] = {"freezes": after[0], "drifts": after + np.arange(700) / 350, "jumps": after + 1}[fault]
    f = make(model=THREE, sensor=noise[0], disturbance=noise[1])
    out, last = f.update_many(ys[:-50]), f.update_many(ys[-50:], details=True)
    assert rms((out.estimate[:, 0] - truth[:-50])[20:]) < 0.08
    named = np.mean([np.array(step["channel_anomaly"]) > 0.5 for step in last.details], axis=0)
    assert_allclose(named, np.arange(3) == broken, atol=0.1)


def test_redundant_sensors_follow_a_step_that_most_of_them_see(g):
    truth = np.repeat([0.0, 5], 100)
    ys = truth[:, None] + 0.1 * g((200, 3))
    ys[100:, 0] -= 5
    assert_allclose(run(ys, model=THREE).estimate[103:, 0], 5, atol=0.3)


def test_an_exact_sensor_is_believed():
    assert_allclose(make("kalman", sensor=0).update_many(np.arange(1, 7)).estimate[:, 0], np.arange(1, 7))


@pytest.mark.parametrize("model", ["level", "velocity", "acceleration"])
@pytest.mark.parametrize("seed", range(8))
def test_frequent_spikes_do_not_lock_a_step_out(model, seed):
    rng, k = np.random.default_rng(seed), np.arange(600)
    spikes = (rng.random(600) < 0.02) * rng.choice([-1, 1], 600) * rng.uniform(8, 30, 600)
    truth = 1e6 * (k // 100 % 2)
    out = run(truth + rng.normal(size=600) + spikes, model={"type": model})
    assert np.abs(out.estimate[:, 0] - truth)[k % 100 > 20].max() < 100
