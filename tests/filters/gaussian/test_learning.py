import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from filters import create_filter
from tests.filters.gaussian.reference import KINDS, coverage, make, rms


def walk(seed, step, count=1500):
    """A random walk, and its readings with a std of 1."""
    rng = np.random.default_rng(seed)
    truth = rng.normal(0, step, count).cumsum()
    return truth, truth + rng.normal(size=count)


def learned(f):
    return f.update(None, details=True).details


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("given", ["nothing", "sensor", "disturbance"])
@pytest.mark.parametrize("step", [0.1, 0.5, 2])
def test_learned_noise_is_nearly_as_good_as_known_noise(kind, given, step):
    found = []
    for seed in range(8):
        truth, ys = walk(seed, step)
        f = make(kind, "level", 1 if given == "sensor" else None, step if given == "disturbance" else None)
        out, best = f.update_many(ys), make("kalman", "level", 1, step).update_many(ys)
        ratio = rms((out.estimate[:, 0] - truth)[100:]) / rms((best.estimate[:, 0] - truth)[100:])
        noise = learned(f)
        found.append([ratio, coverage(out, truth), *noise["sensor_std"], *noise.get("disturbance_std", [step])])
    ratio, covered, sensor, disturbance = np.mean(found, axis=0)
    assert ratio < 1.06
    assert covered > 0.975
    assert_allclose([sensor, disturbance], [1, step], rtol=0.2)


@pytest.mark.parametrize("model", ["constant", "level", "velocity", "acceleration"])
@pytest.mark.parametrize(("scale", "dt"), [(1e-12, 1), (1e15, 1), (1, 1e-6), (1e-3, 86400)])
def test_no_unit_or_sample_rate_is_assumed(model, scale, dt):
    ys = walk(0, 0.3 * (model != "constant"), 300)[1]
    usual, other = make(model=model).update_many(ys), make(model=model, dt=dt).update_many(ys * scale)
    assert_allclose(other.estimate[20:, 0] / scale, usual.estimate[20:, 0], atol=0.02)
    assert_allclose(other.std[20:, 0] / scale, usual.std[20:, 0], rtol=0.05)


@pytest.mark.parametrize("kind", KINDS)
def test_it_warms_up_with_an_estimate_but_no_bounds(kind):
    out = make(kind).update_many(101325 + walk(0, 0.1, 20)[1])
    assert list(out.status) == ["warmup"] * 8 + ["ok"] * 12
    assert_allclose(out.estimate, 101325, atol=3)
    assert np.isinf(out.upper[:8]).all()
    assert np.isfinite(out.upper[8:]).all()


def test_a_constant_gets_students_interval():
    ys = np.random.default_rng(0).normal(size=20)
    out = make("kalman", "constant").update_many(ys)
    assert_allclose(out.upper[-1] - ys.mean(), stats.sem(ys) * stats.t.ppf(0.995, 19), rtol=0.02)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [20, 1e6])
def test_outliers_do_not_inflate_the_noise(kind, size):
    for seed in range(10):
        rng, ys = np.random.default_rng(seed + 100), walk(seed, 0.1, 600)[1]
        f = make(kind)
        f.update_many(ys + size * rng.normal(size=600) * (rng.random(600) < 0.1))
        assert learned(f)["sensor_std"][0] == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("model", ["constant", "level", "velocity"])
@pytest.mark.parametrize("where", range(6))
def test_a_spike_during_the_warm_up_is_soon_forgotten(model, where):
    ys = np.random.default_rng(where).normal(size=40)
    ys[where] = 1e5
    out = make(model=model).update_many(ys)
    assert np.abs(out.estimate[25:, 0]).max() < 2
    assert out.std[-1, 0] < 1


@pytest.mark.parametrize("factor", [1e-3, 0.1, 10, 1e3])
def test_a_change_of_the_noise_is_learned(factor):
    rng, f = np.random.default_rng(1), make()
    f.update_many(rng.normal(size=500))
    out = f.update_many(rng.normal(0, factor, 200))
    assert learned(f)["sensor_std"][0] == pytest.approx(factor, rel=0.3)
    assert (out.anomaly[30:] > 0.5).mean() < 0.02


@pytest.mark.parametrize("quantum", [0.0625, 0.1, 1])
@pytest.mark.parametrize("dither", [0, 0.15])
def test_a_quantised_signal_neither_alarms_nor_overclaims(quantum, dither):
    truth = 21 + quantum * (0.3 + 2 * np.sin(np.arange(3000) / 300))
    ys = quantum * np.round(truth / quantum + np.random.default_rng(2).normal(0, dither, 3000))
    out = make().update_many(ys)
    assert (out.anomaly > 0.5).mean() < 0.005
    assert coverage(out, truth, start=100) > 0.97
    assert np.median(out.std) < quantum


def test_a_known_sensor_may_watch_a_signal_that_moves_far_more():
    truth, ys = walk(3, 1e4)
    out = make(sensor=1).update_many(ys)
    assert np.median(np.abs(out.estimate[:, 0] - truth)) < 2
    assert (out.anomaly > 0.5).mean() < 0.005


def test_samples_with_their_own_std_need_no_configured_one():
    rng, truth = np.random.default_rng(4), walk(5, 0.2)[0]
    std = rng.choice([0.3, 3], len(truth))
    ys = rng.normal(truth, std)
    out, best = (f.update_many(ys, std=std) for f in (make(), make("kalman", "level", 1, 0.2)))
    assert out.std[0, 0] == pytest.approx(std[0])
    assert rms(out.estimate[:, 0] - truth) < 1.06 * rms(best.estimate[:, 0] - truth)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "model",
    [
        {"type": "level", "channels": 2},
        {"type": "continuous", "A": np.zeros((2, 2)), "C": np.eye(2)},
        {"type": "linear", "A": np.eye(2), "C": np.eye(2)},
    ],
)
def test_each_channel_has_its_own_scale(kind, model):
    step, scales = 0.2 * (model["type"] != "linear"), np.array([1e-4, 1e5])
    truth, ys = np.stack([walk(6, step), walk(7, step)], axis=2) * scales
    f = make(kind, model)
    out = f.update_many(ys)
    assert_allclose(learned(f)["sensor_std"], scales, rtol=0.2)
    assert (np.abs(out.estimate - truth) < 3 * out.std).mean() > 0.97
    assert (out.std[-1] < 0.6 * scales).all()


@pytest.mark.parametrize("kind", KINDS)
def test_two_sensors_of_one_state_are_told_apart(kind):
    truth, rng = walk(8, 0.1)[0], np.random.default_rng(9)
    f = make(kind, {"type": "continuous", "A": 0, "C": [[1], [1]]})
    out = f.update_many(truth[:, None] + rng.normal(0, [5, 0.5], (len(truth), 2)))
    assert_allclose(learned(f)["sensor_std"], [5, 0.5], rtol=0.2)
    assert coverage(out, truth) > 0.97


def test_uneven_time_and_lost_samples_do_not_mislead_it():
    rng = np.random.default_rng(10)
    t = np.r_[0, 1e4 + rng.exponential(0.01, 3000).cumsum()]
    truth = rng.normal(0, 2 * np.sqrt(np.diff(t, prepend=0))).cumsum()
    f = make()
    out = f.update_many(np.where(rng.random(len(t)) < 0.3, np.nan, rng.normal(truth, 0.5)), t)
    noise = f.update(None, t[-1], details=True).details
    assert_allclose(noise["sensor_std"] + noise["disturbance_std"], [0.5, 2], rtol=0.25)
    assert coverage(out, truth) > 0.975


@pytest.mark.parametrize("kind", KINDS)
def test_a_prior_is_weighed_against_the_noise_once_that_is_known(kind):
    ys = np.random.default_rng(11).normal(500, 0.1, 30)
    tight = make(kind, "constant", prior={"mean": 500, "std": 0.001}).update_many(ys)
    loose = make(kind, "constant", prior={"mean": 0, "std": 1000}).update_many(ys)
    assert_allclose([tight.estimate[-1, 0], tight.std[-1, 0]], [500, 0.001], atol=3e-4)
    assert_allclose(loose.estimate, 500, atol=0.3)
    assert abs(loose.estimate[-1, 0] - ys.mean()) < stats.sem(ys) * 1.5
    assert loose.std[-1, 0] == pytest.approx(stats.sem(ys), rel=0.3)


def test_the_motes_event_is_flagged_at_its_onset(shared):
    *_, temperature, label = np.loadtxt(shared / "data" / "mote-with-event.txt", skiprows=1).T
    alarms, onset = create_filter({}).update_many(temperature).anomaly > 0.5, label.argmax()
    assert alarms[onset - 1 : onset + 1].any()  # the temperature leaves its course one reading before the label
    assert alarms[:onset].mean() < 0.01


@pytest.mark.parametrize("kind", KINDS)
def test_nothing_is_forecast_before_the_disturbance_has_shown(kind):
    f = make(kind, sensor=1)
    assert f.update(5.0).std[0] == pytest.approx(1)
    assert f.forecast(100).std[0] == np.inf


@pytest.mark.parametrize("kind", KINDS)
def test_the_first_samples_of_coupled_channels_are_not_overweighted(kind):
    rng, model = np.random.default_rng(12), {"type": "linear", "A": [[1, 0.01], [0, 1]], "C": np.eye(2)}
    truth = np.c_[0.01 * np.arange(60), np.ones(60)]
    outs = [make(kind, model).update_many(rng.normal(truth, [0.02, 1])) for _ in range(200)]
    assert np.mean([((out.lower <= truth) & (truth <= out.upper))[10:] for out in outs]) > 0.98


def test_an_idle_meter_that_switches_on_and_off_is_followed():
    truth = np.repeat([0, 1500, 0, 1500], 200)
    out = make().update_many(truth + np.random.default_rng(13).normal(0, 5, 800).round(1) * (truth > 0))
    settled = np.arange(800) % 200 >= 10
    assert np.abs(out.estimate[:, 0] - truth)[settled].max() < 20
    assert (out.anomaly[settled] > 0.5).mean() < 0.01


def test_learned_noise_does_not_explain_a_step_away_when_recovery_is_off():
    ys = np.random.default_rng(14).normal(size=200) + np.repeat([0, 1000], 100)
    out = make(options={"recover_after": None}).update_many(ys)
    assert (out.status[100:] == "outlier").all()


def test_a_sensor_that_breaks_is_outvoted_under_learned_noise():
    truth, rng = walk(15, 0.1, 400)[0], np.random.default_rng(16)
    ys = truth[:, None] + rng.normal(size=(400, 3))
    ys[100:, 1] += 500
    out = make(model={"type": "continuous", "A": 0, "C": [[1], [1], [1]]}).update_many(ys)
    assert np.abs(out.estimate[20:, 0] - truth[20:]).max() < 1.5
    assert (out.status[100:] == "outlier").all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("slope", [0.7, 1, 2, 4])
def test_a_steady_trend_does_not_mask_the_sensors_noise(kind, slope):
    truth, f = slope * np.arange(2000), make(kind)
    out = f.update_many(np.random.default_rng(17).normal(truth))
    assert coverage(out, truth) > 0.97
    assert learned(f)["sensor_std"][0] == pytest.approx(1, abs=0.35)


def test_the_wild_first_fits_of_a_wide_regression_are_not_taken_for_junk():
    rng, model = np.random.default_rng(18), {"type": "regression", "regressors": 40}
    for _ in range(10):
        out = make(model=model).update_many(rng.normal(size=70), x=rng.normal(size=(70, 40)))
        assert "reset" not in out.status


@pytest.mark.parametrize("seen", [True, False])
def test_a_correlated_prior_under_learned_noise_gives_bayes_answer(seen):
    rng, prior = np.random.default_rng(19), {"mean": [1, 2, 3], "cov": [[1, 0.5, 0.2], [0.5, 1, 0], [0.2, 0, 1]]}
    x, model = rng.normal(size=(11 if seen else 200, 3)) * [1, 1, seen], {"type": "regression", "regressors": 3}
    ys = rng.normal(x @ [0, 2, 4], 2)
    out = make("kalman", model, prior=prior).update_many(ys, x=x, details=True)
    told = make("kalman", model, out.details[-1]["sensor_std"], prior=prior).update_many(ys, x=x)
    # Not exactly: the bank that learns doubts each sample a little, and an unseen state costs the first three.
    assert (np.abs(out.estimate - told.estimate) < (0.05 if seen else 0.5) * told.std)[-1].all()
    assert_allclose(out.std[-1], told.std[-1], rtol=0.03)


@pytest.mark.parametrize("spike", [1e3, 1e6, 1e200])
@pytest.mark.parametrize("sensor", [{"std": 0.1}, {}])
def test_a_spike_during_the_warm_up_is_discarded_whole(sensor, spike):
    out = create_filter({"sensor": sensor}).update_many([0.1, -0.1, 0, 0.1, spike, 0])
    assert out.anomaly[4] > 0.99 and out.estimate[4] == pytest.approx(out.estimate[3], abs=0.01)
    assert not 10 < out.std[4, 0] < np.inf
