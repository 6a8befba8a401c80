"""What every registered filter must do. A new one is checked here without a line being added."""

import copy
import typing

import msgspec
import numpy as np
import pytest
from numba.core import event

from app.sessions.compiler import exercise
from filters import SampleError, create_filter, restore_filter
from filters.registry import FilterOptions
from tests.filters.catalogue import CONFIGS, series

FIELDS = ("step", "t", "estimate", "lower", "upper", "bounds", "anomaly", "status", "std", "conflicts", "guaranteed")


@pytest.fixture(params=CONFIGS)
def config(request):
    return CONFIGS[request.param]


def fields(estimates):
    """As text, in which a NaN equals a NaN and every bit counts."""
    return [repr({name: np.asarray(getattr(it, name)).tolist() for name in FIELDS}) for it in estimates]


def one_by_one(f, ys, t, extras, steps, **keys):
    return [f.update(ys[k], t[k], **{key: value[k] for key, value in extras.items()}, **keys) for k in steps]


def assert_sane(result):
    known = ~np.isnan(result.estimate)
    assert not np.isnan(result.lower).any() and not np.isnan(result.upper).any()
    assert (result.lower[known] <= result.estimate[known]).all()
    assert (result.estimate[known] <= result.upper[known]).all()
    assert np.isfinite(result.estimate[known]).all()
    assert (np.isinf(result.lower[~known]) | np.isinf(result.upper[~known])).all(), "a bounded state has an estimate"
    assert not ((result.anomaly < 0) | (result.anomaly > 1)).any()
    assert result.std is None or (result.std >= 0).all()


def test_each_registered_filter_fits_some_model():
    registered = {
        typing.get_args(options.model_fields["type"].annotation)[0] for options in typing.get_args(FilterOptions)
    }
    assert registered == {config["filter"]["type"] for config in CONFIGS.values()}


def test_warming_up_reaches_every_kernel(config):
    exercise(config)
    ys, t, extras = series(config)
    with event.install_recorder("numba:compiler_lock") as recorded:
        create_filter(config).update_many(ys, t, details=True, **extras)
        create_filter(config).update_many(ys, t, **extras)
    assert not recorded.buffer


def test_array_equals_step_by_step(config):
    ys, t, extras = series(config)
    whole, stepped = create_filter(config), create_filter(config)
    expected = one_by_one(stepped, ys, t, extras, range(len(ys)), details=True)
    assert fields(whole.update_many(ys, t, **extras)) == fields(expected)
    assert whole.snapshot() == stepped.snapshot()
    assert msgspec.json.encode([estimate.details for estimate in expected]), "details are plain numbers and lists"


def test_restore_continues_bit_for_bit(config):
    ys, t, extras = series(config)
    expected = create_filter(config).update_many(ys, t, details=True, **extras)
    f, got = create_filter(config), []
    for start in range(0, len(ys), 3):
        f = restore_filter(f.snapshot())
        got += one_by_one(f, ys, t, extras, range(start, start + 3), details=True)
    assert fields(got) == fields(expected)
    assert [repr(estimate.details) for estimate in got] == list(map(repr, expected.details))


def test_a_refused_sample_and_a_forecast_change_nothing(config):
    ys, t, extras = series(config, steps=12)
    f = create_filter(config)
    f.update_many(ys, t, **extras)
    before, good, rest = f.snapshot(), np.zeros(ys.shape[1]), {key: value[0] for key, value in extras.items()}
    later = t[-1] + 1
    for y, when, more in [
        ([0.0] * 7, later, {}),
        (good + np.inf, later, {}),
        (good, t[-1] - 1, {}),
        (good, 1e12, {}),
        (good, later, {"std": -1}),
        (good, later, {"u": [1, 2, 3]}),
    ]:
        with pytest.raises(SampleError):
            f.update(y, when, **rest | more)
    with pytest.raises(SampleError, match="row 2"):
        f.update_many([good] * 3, [later, later + 1, 0], **rest)
    for horizon in (0, 3):
        ahead = f.forecast(horizon)
        assert ahead.anomaly is None and (ahead.lower <= ahead.upper).all()
    assert f.snapshot() == before


def test_input_is_not_modified(config):
    given = (config, *series(config))
    kept = copy.deepcopy(given)
    create_filter(config).update_many(given[1], given[2], **given[3])
    np.testing.assert_equal(given, kept)


def test_bounds_enclose_the_estimate_and_nothing_is_nan(config):
    ys, t, extras = series(config)
    result = create_filter(config).update_many(ys, t, **extras)
    assert_sane(result)
    assert np.isfinite(result.estimate[-1]).all()
    assert np.isnan(result.anomaly[np.isnan(ys).all(axis=1)]).all()
    judged = np.isin(result.status, ["ok", "outlier"])
    assert not np.isnan(result.anomaly[judged]).any()


@pytest.mark.parametrize("seed", range(3))
def test_extreme_numbers_give_no_nan(config, seed):
    ys, t, extras = series(config, seed=seed)
    rng = np.random.default_rng(seed)
    wild = rng.random(ys.shape) < 0.3
    ys[wild] = rng.choice([0, 5e-324, 1e-300, 1e100, -1e160, 1e300, 1.79e308, -1.79e308], wild.sum())
    assert_sane(create_filter(config).update_many(ys, np.cumsum(rng.choice([0, 1e-9, 1, 1e7], len(t))), **extras))
