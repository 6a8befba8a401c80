"""What every smoother must do, and the frame around them."""

import numpy as np
import pandas as pd
import pytest
from numba.core import event

from app.sessions.compiler import exercise
from filters import ConfigError, create_filter, smooth, smoothing
from filters.engine import Engine
from filters.gaussian.smoother import method
from tests.filters.catalogue import CONFIGS, series
from tests.filters.test_common import assert_sane
from tests.filters.test_late import CART, SWING, deliveries

KALMAN = CART | {"filter": {"type": "kalman"}}


def has_smoother(config):
    try:
        smoothing.Smoothing(Engine(config), spills=False)
    except ConfigError:
        return False
    return True


@pytest.fixture(params=[name for name, config in CONFIGS.items() if has_smoother(config)])
def config(request):
    return CONFIGS[request.param]


def assert_same(found, expected):
    for name in ("estimate", "lower", "upper"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-7, atol=1e-9)


def test_every_row_is_known_and_warming_up_reaches_every_kernel(config):
    exercise(config, smoothing=True)
    ys, t, extras = series(config)
    with event.install_recorder("numba:compiler_lock") as recorded:
        result = smooth(config, ys, t, **extras)
    assert not recorded.buffer
    assert_sane(result)
    assert np.isfinite(result.estimate).all() and result.t.tolist() == t.tolist()
    assert (result.status[np.isnan(ys).all(axis=1)] == "predicted").all()


@pytest.mark.parametrize("steps", [0, 1, 2, 3, 5])
def test_a_short_series(config, steps):
    ys, t, extras = series(config)
    result = smooth(config, ys[:steps], t[:steps], **{key: value[:steps] for key, value in extras.items()})
    assert len(result) == steps
    assert_sane(result)


@pytest.mark.parametrize("seed", range(2))
def test_extreme_numbers_give_no_nan(config, seed):
    ys, t, extras = series(config, seed=seed)
    rng = np.random.default_rng(seed)
    wild = rng.random(ys.shape) < 0.3
    ys[wild] = rng.choice([0, 5e-324, 1e-300, 1e100, -1e160, 1e300, 1.79e308, -1.79e308], wild.sum())
    assert_sane(smooth(config, ys, np.cumsum(rng.choice([0, 1e-9, 1, 1e7], len(t))), **extras))


def test_a_filter_without_one_says_so():
    with pytest.raises(ConfigError, match="'adaptive-window' has no smoother; use 'kalman'"):
        smooth({"model": {"type": "constant"}, "filter": {"type": "adaptive-window"}}, [1, 2, 3])


def test_nothing_crosses_a_jump_of_the_clock():
    ys, t = np.random.default_rng(0).normal(size=60), np.arange(60.0) % 25
    config = KALMAN | {"on_clock_jump": "reset", "prior": {"mean": 0, "std": 1}}
    found = smooth(config, ys, t)
    for part in (slice(25), slice(25, 50), slice(50, 60)):
        assert_same(found[part], smooth(config, ys[part], t[part]))
    assert np.flatnonzero(found.status == "reset").tolist() == [25, 50]


def test_a_reading_out_of_range_is_missing_but_for_its_status():
    ys = np.random.default_rng(0).normal(0, 0.1, 30)
    ys[10:20] = 99
    found = smooth(KALMAN | {"sensor": {"std": 0.1, "range": [-5, 5]}}, ys)
    assert_same(found, smooth(KALMAN, np.where(ys > 5, np.nan, ys)))
    assert set(found.cause[10:20]) == {"range"} and (found.anomaly[10:20] == 1).all()


@pytest.mark.parametrize("config", [KALMAN, SWING | {"filter": {"type": "kalman"}}], ids=["matrices", "equations"])
def test_late_samples_count_at_their_own_time(config, monkeypatch):
    monkeypatch.setattr(smoothing, "MOST_BEHIND", 20)
    monkeypatch.setattr(method, "_LONGEST", 32)
    samples = list(deliveries(has_input=True, steps=200))
    ys, t, u = (np.array([it.get(key, np.nan) for it in samples]) for key in ("y", "t", "u"))
    ys[ys > 10] = np.nan
    found, order = smooth(config | {"max_delay": 1}, ys, t, u=u), np.argsort(t, kind="stable")
    held = [u[k] if u[k] == u[k] else u[np.flatnonzero((t > t[k]) & (u == u))[0]] for k in order]
    expected = smooth(config, ys[order], t[order], u=held)
    at_the_newest_time = expected[expected.t.searchsorted(found.t)]
    tolerance = 1e-9 if config is KALMAN else 0.01  # the tangents start along another path
    np.testing.assert_allclose(found.upper, at_the_newest_time.upper, atol=tolerance)
    np.testing.assert_allclose(found.anomaly[order], expected.anomaly, atol=0.1)
    np.testing.assert_array_equal(found.late, create_filter(config | {"max_delay": 1}).update_many(ys, t, u=u).late)


def test_named_sensors_are_their_matrices_and_keep_their_names():
    ys, names = np.random.default_rng(0).normal(size=40), np.resize(["place", "speed", "speed"], 40)
    sensors = {"place": {"measures": "x1", "std": 1}, "speed": {"measures": "x2", "std": 2}}
    found = smooth(
        {key: KALMAN[key] for key in ("model", "disturbance", "filter")} | {"sensors": sensors}, ys, sensor=names
    )
    matrices = KALMAN | {"model": CART["model"] | {"C": np.eye(2)}, "sensor": {"std": [1, 2]}}
    assert_same(found, smooth(matrices, np.where(names[:, None] == list(sensors), ys[:, None], np.nan)))
    assert found.sensor.tolist() == names.tolist()


def test_a_time_index_gives_the_times_and_indexes_the_result():
    seconds, ys = np.array([0, 1, 2, 60, 61.5]), [1, 2, 1, 5, 6]
    index = pd.Timestamp("2026-03-01", tz="Europe/Oslo") + pd.to_timedelta(seconds, "s")
    found = smooth(KALMAN, pd.Series(ys, index))
    assert_same(found, smooth(KALMAN, ys, seconds))
    assert found.to_pandas().index.equals(index)
