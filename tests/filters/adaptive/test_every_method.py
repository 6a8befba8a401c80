"""What each adaptive method owes to the guaranteed filter beside it, and what goes wrong in the field."""

import numpy as np
import pytest

from filters import ConfigError, create_filter

METHODS = ("confidence", "residual", "residual-minimax")
MODELS = {
    "constant": {},
    "level": {},
    "velocity": {},
    "acceleration": {},
    "linear": {"A": [[1, 0, 0], [1, 0.5, 0], [0, 0, 0.9]], "C": [[1, 1, 0]]},  # the third is never seen
    "continuous": {"A": [[0, 1], [0, -0.2]], "C": [[1, 0]]},
    "regression": {"regressors": 2},
    "autoregression": {"order": 1},
}
STILL = [("constant", "halving")] + [(kind, method) for kind in ("constant", "level") for method in METHODS]
still = pytest.mark.parametrize(("kind", "method"), STILL)


def make(kind, method, bound=0.5, model=None, **options):
    setup = {"model": {"type": kind, **MODELS[kind], **(model or {})}, "sensor": {"bound": bound}}
    if kind != "constant":
        setup["disturbance"] = {"bound": 0.001}
    chosen = {"type": "adaptive-guaranteed", "method": method} if method else {"type": "guaranteed"}
    return create_filter({**setup, "filter": chosen | options})


def noise(shape, std, seed=0):
    return np.random.default_rng(seed).normal(0, std, shape)


def assert_ordered(found):
    assert (found.lower <= found.upper).all()
    assert not ((found.estimate < found.lower) | (found.estimate > found.upper)).any()
    assert not ((found.lower < found.guaranteed["lower"]) | (found.upper > found.guaranteed["upper"])).any()


@pytest.mark.parametrize(("kind", "method"), [("constant", "halving")] + [(k, m) for k in MODELS for m in METHODS])
def test_it_lies_inside_the_plain_filters_bounds_and_shares_its_conflicts(kind, method):
    ys, extras = noise(120, 0.05), {"x": noise((120, 2), 1, seed=1)} if kind == "regression" else {}
    ys += 5 if kind == "autoregression" else 0  # regressors near zero would say nothing
    ys[40], ys[[20, 42]] = 50, np.nan
    found, plain = (make(kind, choice).update_many(ys, **extras) for choice in (method, None))
    sound = plain.bounds == "guaranteed"
    assert sound[-1] and not sound[40]
    assert_ordered(found)
    for side in ("lower", "upper"):
        np.testing.assert_array_equal(found.guaranteed[side], np.where(sound[:, None], getattr(plain, side), np.nan))
    for field in ("status", "anomaly", "conflicts"):
        np.testing.assert_array_equal(getattr(found, field), getattr(plain, field))
    label = "confidence" if method == "confidence" else "heuristic"
    np.testing.assert_array_equal(found.bounds, np.where(sound, label, "heuristic"))
    assert (found.upper - found.lower)[-30:, 0].mean() < 0.9 * (plain.upper - plain.lower)[-30:, 0].mean()


@still
def test_a_bad_sample_slips_in(kind, method):
    found = make(kind, method).update_many([0, 0, 0.9, -0.2, 0, -0.2, 0, 0, 0, 0])
    reset = list(found.status).index("reset")
    assert set(found.bounds[3:reset]) == {"heuristic"}
    assert found[3].guaranteed is None
    assert found.lower[-1] <= 0 <= found.upper[-1]


@still
@pytest.mark.parametrize("before", [[800.0] * 50, [-127.0]], ids=["step", "junk"])
def test_the_past_is_forgotten_at_a_reset(kind, method, before):
    ys = np.append(before, np.full(100, 21.0)) + noise(len(before) + 100, 0.05)
    found = make(kind, method).update_many(ys)
    assert found.status[len(before)] == "outlier"
    assert np.abs(found.estimate[len(before) + 9 :] - 21).max() < 0.5
    assert found.estimate[-1, 0] == pytest.approx(21, abs=0.05)
    assert np.median((found.upper - found.lower)[-20:]) < 0.4


@still
def test_allowed_outliers_stay_out_of_the_statistics(kind, method):
    ys = noise(150, 0.05)
    ys[15::20] = 1e6
    found = make(kind, method, outliers={"max": 1, "window": 10}).update_many(ys)
    assert not found.conflicts.any()
    assert list(np.flatnonzero(found.anomaly)) == list(range(15, 150, 20))
    assert abs(found.estimate[-1, 0]) < 0.05
    assert np.median((found.upper - found.lower)[-20:]) < 0.4


@still
def test_a_sample_flagged_at_the_very_reset_stays_out_of_the_statistics(kind, method):
    ys = np.append(np.zeros(12), np.full(60, 21.0)) + noise(72, 0.05)
    options = {"outliers": {"max": 1, "window": 10}, "recover_after": 7}
    reset = list(make(kind, method, **options).update_many(ys).status).index("reset")
    ys[reset] = 22.5
    found = make(kind, method, **options).update_many(ys)
    assert (found.status[reset], found.anomaly[reset]) == ("reset", 1)
    ys[reset] = 1e6
    np.testing.assert_array_equal(make(kind, method, **options).update_many(ys).upper, found.upper)


@pytest.mark.parametrize("kind", ["constant", "level"])
@pytest.mark.parametrize("method", ["confidence", "residual-minimax"])
def test_a_window_is_accepted_by_the_methods_that_have_none(kind, method):
    given, plain = (make(kind, method, window=window).update_many(noise(40, 0.05)) for window in (5, None))
    np.testing.assert_array_equal([given.lower, given.upper], [plain.lower, plain.upper])


@still
def test_a_large_offset_and_missing_channels(kind, method):
    ys = 101325 + noise((120, 2), 0.05)
    ys[::3, 0], ys[::6, 1] = np.nan, np.nan
    found = make(kind, method, model={"channels": 2}).update_many(ys)
    assert found.status[6] == "predicted"
    assert not np.nansum(found.anomaly)
    np.testing.assert_allclose(found.estimate[-10:].mean(axis=0), 101325, atol=0.06, rtol=0)
    if (kind, method) != ("level", "confidence"):  # it half believes the last readings, at −1.8 σ and −3.1 σ
        np.testing.assert_allclose(found.estimate[-1], 101325, atol=0.06, rtol=0)


@still
def test_a_heading_wraps(kind, method):
    found = make(kind, method, 10, {"period": 360}).update_many(noise(200, 1) % 360)
    assert_ordered(found)
    assert ((found.estimate >= 0) & (found.estimate < 360)).all()
    assert not found.anomaly.any()
    assert abs((found.estimate[-1, 0] + 180) % 360 - 180) < 1
    assert np.median((found.upper - found.lower)[-50:]) < 5
    north = 360 * (found.estimate > 180)
    assert ((found.guaranteed["lower"] <= north) & (north <= found.guaranteed["upper"])).all()


@pytest.mark.parametrize("method", METHODS)
def test_uneven_time_and_a_long_silence(method):
    f, t = make("velocity", method, 0.01), np.array([0, 1, 2, 10, 10.1, 30, 1e7, 1e7 + 1, 1e7 + 2])
    found = f.update_many(2 * t, t)
    assert ((found.lower[1:, 1] <= 2) & (found.upper[1:, 1] >= 2)).all()
    np.testing.assert_allclose(found.estimate[[5, 8], 1], 2, atol=0.01)
    ahead = f.forecast(1e7)
    assert np.isfinite([ahead.lower, ahead.upper]).all()
    assert ahead.guaranteed["lower"][0] <= ahead.lower[0] <= 2 * ahead.t <= ahead.upper[0]


@pytest.mark.parametrize("method", METHODS)
def test_no_wind_up(method):
    f, x = make("regression", method), noise((100, 2), 1)
    f.update_many(np.zeros(2000), x=np.zeros((2000, 2)))
    np.testing.assert_allclose(f.update_many(x @ [3, 3] + noise(100, 0.05, 1), x=x).estimate[-1], 3, atol=0.1)


@still
@pytest.mark.parametrize("bound", [0, 1, 1e150])
def test_extreme_numbers_give_no_nan(kind, method, bound):
    values = np.random.default_rng(0).choice([0, 1e-320, 1, -1e150, 1e200, -1.79e308, 1.79e308], 20)
    assert_ordered(make(kind, method, bound).update_many(values.repeat(14), details=True))


@pytest.mark.parametrize(
    ("kind", "method", "options", "field"),
    [
        ("level", "halving", {}, "filter.method"),
        ("level", "residual", {"window": 1}, "filter.window"),
        ("constant", "confidence", {"bound": None}, "sensor.bound"),
    ],
)
def test_a_bad_configuration_names_its_field(kind, method, options, field):
    with pytest.raises(ConfigError) as caught:
        make(kind, method, **options)
    assert caught.value.errors[0][0] == field


def held(found, truth):
    return ((found.lower <= truth) & (truth <= found.upper)).mean()


@pytest.mark.parametrize(("kind", "method"), [*STILL, *(("velocity", method) for method in METHODS)])
def test_a_stated_bias_never_averages_away(kind, method):
    config = make(kind, method).config | {"sensor": {"bound": 0.5, "bias": 2, "range": [-9, 9]}}
    ys = 1.9 + noise(300, 0.05)
    ys[100:110] = -9999
    found = create_filter(config).update_many(ys)
    assert_ordered(found)
    assert held(found, 0) > 0.97 and not found.conflicts.any()
    assert np.median((found.upper - found.lower)[-50:, 0]) < 4.5


@pytest.mark.parametrize("std", [None, 0.01])
@pytest.mark.parametrize("jitters", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_wrong_times_are_allowed_for(method, jitters, std):
    config = make("velocity", method).config | {"sensor": {"bound": 0.5, "std": std}, "time_error": 0.1}
    t = np.arange(300.0)
    late = np.random.default_rng(0).uniform(-0.1, 0.1, 300) if jitters else 0.09
    found = create_filter(config).update_many(20 * (t - late) + noise(300, 0.01), t)
    assert held(found, np.column_stack([20 * t, 20 + 0 * t])) > 0.97 and not found.conflicts.any()
