import numpy as np
import pytest
from scipy.signal import lfilter

from filters import ConfigError, SampleError, create_filter
from filters.calibration import motion, sensor
from filters.calibration.fit import Recording, calibrate, score

T = np.arange(600.0) / 2
TRUTH = 5 * np.sin(T / 20)[:, None]


def noise(seed, channels=1):
    return np.random.default_rng(seed).uniform(-0.1, 0.1, (len(T), channels))


def fitted(config, ys, truth=TRUTH, margin=0.5, **extras):
    return calibrate(config, Recording(ys, truth, T, extras), margin)


def test_the_limits_are_the_worst_that_was_seen_and_the_margin():
    errors = 2 + noise(0)
    errors[[100, 101, 400]] = 9
    result = fitted({"model": {"type": "velocity"}}, TRUTH + errors, margin=0.25)
    config, healthy = result.fit.config, errors[errors < 9]
    assert abs(config["sensor"]["mean"] - 2) <= config["sensor"]["bias"] < 0.02
    assert config["sensor"]["std"] == pytest.approx(0.1 / np.sqrt(3), rel=0.05)
    assert 1 <= config["sensor"]["bound"] / (1.25 * np.abs(healthy - healthy.mean()).max()) < 1.01
    assert config["disturbance"]["bound"] == pytest.approx(1.25 * 5 / 20**2, rel=0.01)
    assert config["filter"]["outliers"] == {"max": 3, "window": 12}
    assert np.flatnonzero(result.fit.faulty).tolist() == [100, 101, 400]
    assert result.fitted == 400 and result.trial.steps == [200] and not result.trial.labels["guaranteed"].misses


def test_the_trial_has_not_seen_its_part():
    errors = noise(1) + 0.5 * (T > 250)[:, None] * np.linspace(-4, 1, len(T))[:, None].clip(0)
    result = fitted({"model": {"type": "level"}}, TRUTH + errors)
    assert result.trial.labels["guaranteed"].misses > 0
    whole = score(result.fit.config, Recording(TRUTH + errors, TRUTH, T, {}))
    assert whole.labels["guaranteed"].widths.count == [600] and not whole.labels["guaranteed"].misses


def test_what_is_given_is_kept_and_the_rest_makes_up_for_it():
    given = {
        "model": {"type": "level"},
        "sensor": {"mean": 0},
        "disturbance": {"bound": 7},
        "filter": {"point": "center"},
    }
    config = fitted(given, TRUTH + 2 + noise(2)).fit.config
    assert (
        config["sensor"]["mean"] == 0 and 2 < config["sensor"]["bias"] < 2.03 and config["disturbance"] == {"bound": 7}
    )


def test_a_statistical_filter_gets_the_error_that_wanders_as_its_bias():
    slow = lfilter([0.2 * np.sqrt(1 - 0.95**2)], [1, -0.95], np.random.default_rng(3).normal(size=(len(T), 1)), axis=0)
    given = {"model": {"type": "velocity"}, "filter": {"type": "kalman"}}
    config = fitted(given, TRUTH + slow + noise(3)).fit.config
    assert 0.35 < config["sensor"]["bias"] < 0.7 and config["sensor"]["std"] < 0.1 and "bound" not in config["sensor"]
    assert fitted(given, TRUTH + noise(3)).fit.config["sensor"]["bias"] < 0.02


def test_a_heading_and_several_channels():
    truth = np.column_stack([3 * T, 350 - T]) % 360
    given = {"model": {"type": "level", "channels": 2, "period": 360}}
    result = fitted(given, (truth + noise(4, 2) * [1, 10]) % 360, truth)
    assert result.fit.config["sensor"]["bound"] == pytest.approx([0.15, 1.5], rel=0.1)
    assert result.fit.config["disturbance"]["bound"] == pytest.approx([4.5, 1.5], rel=0.01)
    assert not result.trial.labels["guaranteed"].misses.any() and (result.trial.errors.rms < [0.2, 2]).all()


def test_a_model_of_matrices_gets_the_least_disturbance_that_explains_the_reference():
    w = noise(5) * 3
    truth = lfilter([1], [1, -0.9], w, axis=0)
    result = fitted({"model": {"type": "linear", "A": 0.9, "C": 1}}, truth + noise(6), truth)
    assert result.fit.motion == pytest.approx([np.abs(w).max()], rel=0.02)


@pytest.mark.parametrize("count", [30, 300, 3000])
def test_healthy_errors_are_seldom_taken_for_faults(count):
    random = np.random.default_rng(count)
    runs = [random.normal(size=count) for _ in range(100)]
    assert sum(sensor.faults_among(errors, errors).any() for errors in runs) <= 15
    coarse = np.round(0.3 * random.normal(size=3000))
    assert not sensor.faults_among(coarse, 20 + coarse).any()


def test_a_derivative_is_exact_for_a_polynomial_at_uneven_times():
    t = np.sort(np.random.default_rng(7).uniform(0, 10, 20))
    assert motion.largest_derivative(t, -2 * t**3 + t, 3, None) == pytest.approx(12)


def test_what_cannot_be_calibrated_says_why():
    with pytest.raises(SampleError, match="30 or more"):
        fitted({}, TRUTH + noise(8), np.where(T[:, None] < 10, TRUTH, np.nan))
    with pytest.raises(ConfigError, match="measures it directly"):
        fitted({"model": {"type": "autoregression", "order": 1}}, TRUTH + noise(8))


def test_a_score_counts_as_a_plain_loop_does():
    config, ys = {"sensor": {"std": 0.02}, "disturbance": {"std": 0.2}, "filter": {"type": "kalman"}}, TRUTH + noise(9)
    truth = np.where(T[:, None] % 5 == 0, np.nan, TRUTH)
    result, running = score(config, Recording(ys, truth, T, {})), create_filter(config)
    steps = [(running.update(y, t), x) for y, t, x in zip(ys, T, truth[:, 0], strict=True)]
    steps = [(it, x) for it, x in steps if x == x]
    widths, misses = result.labels["confidence"]
    assert misses == sum(not it.lower[0] <= x <= it.upper[0] for it, x in steps) > 100
    assert widths.mean == pytest.approx(np.mean([it.upper - it.lower for it, _ in steps]))
    assert result.errors.rms**2 == pytest.approx(np.mean([(it.estimate - x) ** 2 for it, x in steps]))
