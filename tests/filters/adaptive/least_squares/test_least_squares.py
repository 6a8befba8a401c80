"""The fits, against NIST's certified values and against NumPy and statsmodels."""

import re

import numpy as np
import pytest
import statsmodels.api as sm

from filters import create_filter, restore_filter

WEIGHTINGS = ("window", "exponential")


def regression(n, setup=None, **options):
    model = {"type": "regression", "regressors": n}
    return create_filter({"model": model, "filter": {"type": "adaptive-window", **options}, **(setup or {})})


def sample(count, n, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(count, n))
    return x, x @ np.arange(1, n + 1) + rng.normal(size=count)


@pytest.mark.parametrize("method", ["fixed", "tortuosity", "auto"])
@pytest.mark.parametrize("name", ["Norris", "Longley"])
def test_certified_coefficients_and_their_deviations(shared, name, method):
    text = (shared / "data" / f"{name}.dat").read_text()
    certified = np.array(re.findall(r"^\s+B\d\s+(\S+)\s+(\S+)\s*$", text, re.MULTILINE), dtype=float)
    data = np.loadtxt(text.splitlines()[60:])
    x = np.column_stack([np.ones(len(data)), data[:, 1:]])
    last = regression(x.shape[1], method=method).update_many(data[:, 0], x=x)[-1]
    np.testing.assert_allclose(last.estimate, certified[:, 0], rtol=1e-9)
    np.testing.assert_allclose(last.std, certified[:, 1], rtol=1e-7)


def test_certified_mean_and_deviation_at_a_large_offset(shared):
    ys = np.loadtxt((shared / "data" / "NumAcc4.dat").read_text().split()[-1001:])
    config = {"model": {"type": "constant"}, "filter": {"type": "adaptive-window", "method": "fixed", "window": 1001}}
    last = create_filter(config).update_many(ys, details=True)[-1]
    assert last.estimate[0] == pytest.approx(10000000.2, abs=1e-7)
    assert last.details["sensor_std"] == pytest.approx([0.1], rel=1e-6)


@pytest.mark.parametrize(("n", "window"), [(1, 1), (1, 7), (2, 2), (2, 37), (5, 150)])
def test_every_step_is_a_fresh_weighted_fit(n, window):
    x, y = sample(500, n)
    std = np.random.default_rng(1).uniform(0.5, 3, len(y))
    found = regression(n, method="fixed", window=window).update_many(y, x=x, std=std).estimate
    for k in range(n, len(y) + 1):
        part = slice(max(k - window, 0), k)
        fresh = np.linalg.lstsq(x[part] / std[part, None], y[part] / std[part])[0]
        np.testing.assert_allclose(found[k - 1], fresh, rtol=1e-8)


def test_exponential_weights():
    x, y = sample(300, 3)
    root = np.sqrt((39 / 41) ** np.arange(300)[::-1])
    last = regression(3, method="fixed", window=40, weighting="exponential").update_many(y, x=x)[-1]
    np.testing.assert_allclose(last.estimate, np.linalg.lstsq(x * root[:, None], y * root)[0], rtol=1e-10)


def test_bounds_and_covariance_are_those_of_ordinary_least_squares():
    x, y = sample(25, 3)
    last = regression(3, {"confidence": 0.9}, method="fixed").update_many(y, x=x, details=True)[-1]
    peer = sm.OLS(y, x).fit()
    np.testing.assert_allclose(np.column_stack([last.lower, last.upper]), peer.conf_int(0.1), rtol=1e-9)
    np.testing.assert_allclose(last.details["cov"], peer.cov_params(), rtol=1e-9)
    assert last.details["window"] == 25


def test_a_prior_counts_until_the_window_has_passed_it():
    x, y = sample(21, 2)
    mean, cov = np.array([0.5, 2.5]), np.array([[0.2, 0.1], [0.1, 0.3]])
    setup = {"prior": {"mean": mean, "cov": cov}, "sensor": {"std": 2, "mean": 10}}
    f = regression(2, setup, method="fixed", window=20)
    np.testing.assert_allclose(f.forecast(0).std, np.sqrt(np.diag(cov)))
    found = f.update_many(y + 10, x=x)
    for k in (1, 20):
        posterior = np.linalg.inv(np.linalg.inv(cov) + x[:k].T @ x[:k] / 4)
        np.testing.assert_allclose(
            found.estimate[k - 1], posterior @ (np.linalg.solve(cov, mean) + x[:k].T @ y[:k] / 4)
        )
        np.testing.assert_allclose(found.std[k - 1], np.sqrt(np.diag(posterior)))
    np.testing.assert_allclose(found.estimate[20], np.linalg.lstsq(x[1:], y[1:])[0])


def test_a_prior_may_fix_one_coefficient_and_leave_another_free():
    x, y = sample(50, 2)
    last = regression(2, {"prior": {"mean": [1.5, 0], "std": [0, None]}}).update_many(y, x=x)[-1]
    np.testing.assert_allclose(last.estimate, [1.5, x[:, 1] @ (y - 1.5 * x[:, 0]) / (x[:, 1] @ x[:, 1])])


@pytest.mark.parametrize("weighting", WEIGHTINGS)
def test_collinear_regressors_leave_only_their_own_coefficients_unknown(weighting):
    x, y = sample(900, 2)
    x = np.column_stack([x[:, 0], 0.3 * x[:, 0], x[:, 1]])
    found = regression(3, weighting=weighting).update_many(y, x=x)
    assert np.isnan(found.estimate[:, :2]).all()
    assert np.isinf(found.upper[:, :2]).all()
    assert found.lower[-1, 2] < 2 < found.upper[-1, 2] < 2.5


def test_autoregression_fits_the_lagged_series():
    rng, y = np.random.default_rng(2), np.zeros(140)
    for k in range(2, len(y)):
        y[k] = 0.5 * y[k - 1] - 0.3 * y[k - 2] + rng.normal()
    config = {"model": {"type": "autoregression", "order": 2}, "filter": {"type": "adaptive-window"}}
    found = create_filter(config).update_many(y[2:])
    np.testing.assert_allclose(found.estimate[-1], sm.tsa.AutoReg(y[2:], 2, trend="n").fit().params)
    assert set(found.status[:4]) == {"warmup"}


@pytest.mark.parametrize("method", ["fixed", "tortuosity", "auto"])
def test_channels_are_filtered_apart(method):
    rng = np.random.default_rng(3)
    ys = rng.normal(size=(700, 2)) + np.outer(np.arange(700), [0, 0.2])
    ys[rng.random(ys.shape) < 0.1] = np.nan

    def run(ys, channels):
        model = {"type": "constant", "channels": channels}
        return create_filter({"model": model, "filter": {"type": "adaptive-window", "method": method}}).update_many(ys)

    both, apart = run(ys, 2), [run(column, 1) for column in ys.T]
    np.testing.assert_array_equal(both.upper, np.hstack([one.upper for one in apart]))
    np.testing.assert_array_equal(both.anomaly, np.fmax(*(one.anomaly for one in apart)))


@pytest.mark.parametrize("weighting", WEIGHTINGS)
@pytest.mark.parametrize("method", ["fixed", "tortuosity", "auto"])
@pytest.mark.parametrize("sensor", [{}, {"std": 1}])
def test_steady_coefficients_are_covered_without_false_alarms(method, weighting, sensor):
    x, y = sample(8000, 2, seed=4)
    found = regression(2, {"sensor": sensor}, method=method, weighting=weighting, window=40).update_many(y, x=x)
    assert ((found.lower <= [1, 2]) & (found.upper >= [1, 2])).mean() > 0.985
    assert np.median(found.upper - found.lower) < 2 * 2.58 / np.sqrt(40) * 1.2
    assert (found.anomaly > 0.5).mean() < 0.002


@pytest.mark.parametrize("weighting", WEIGHTINGS)
def test_a_stated_drift_widens_bounds_and_forecasts(weighting):
    rng = np.random.default_rng(5)
    truth, x = rng.normal(0, 0.05, 8000).cumsum(), rng.normal(size=8000)
    f = regression(1, {"disturbance": {"std": 0.05}}, method="fixed", window=40, weighting=weighting)
    found = f.update_many(truth * x + rng.normal(size=8000), x=x)
    assert np.mean((found.estimate[50:, 0] - truth[50:]) ** 2) == pytest.approx(np.mean(found.std[50:] ** 2), rel=0.4)
    assert f.forecast(0).std == found.std[-1]
    assert f.forecast(100).std ** 2 == pytest.approx(found.std[-1] ** 2 + 100 * 0.05**2)


@pytest.mark.parametrize("weighting", WEIGHTINGS)
@pytest.mark.parametrize("prior", [{}, {"prior": {"mean": 0, "std": 0.3}}])
def test_the_bounds_widen_by_what_an_offset_does_to_each_coefficient(weighting, prior):
    x, y = sample(120, 3)
    x += [1, -2, 0]
    std = np.linspace(0.5, 2, len(y))

    def run(y, **sensor):
        running = regression(3, {"sensor": sensor, **prior}, method="fixed", window=30, weighting=weighting)
        return running.update_many(y, x=x, std=std)[3:]  # from when there are bounds

    plain, shifted, biased = run(y), run(y + 0.7), run(y, bias=0.7)
    assert (biased.estimate == plain.estimate).all() and (biased.std == plain.std).all()
    assert biased.upper - plain.upper == pytest.approx(np.abs(shifted.estimate - plain.estimate), abs=1e-9)
    assert plain.lower - biased.lower == pytest.approx(biased.upper - plain.upper)


@pytest.mark.parametrize("weighting", WEIGHTINGS)
@pytest.mark.parametrize("method", ["fixed", "tortuosity", "auto"])
def test_a_bias_falls_on_the_intercept_alone_through_a_reset_and_a_snapshot(method, weighting):
    x, y = sample(700, 2)
    x[:, 0], y = 1, 2 * x[:, 1] + 0.1 * (y - x @ [1, 2]) + 50 * (np.arange(len(y)) > 400)
    running = regression(2, {"sensor": {"bias": 5}}, method=method, weighting=weighting)
    running.update_many(y[:300], x=x[:300])
    biased = restore_filter(running.snapshot()).update_many(y[300:], x=x[300:])
    plain = regression(2, method=method, weighting=weighting).update_many(y, x=x)
    assert biased.upper - plain.upper[300:] == pytest.approx(np.tile([5, 0], (400, 1)), abs=1e-6)


@pytest.mark.parametrize("sensor", [{}, {"std": 0.01}])
def test_a_given_resolution_does_not_average_away(sensor):
    config = {"model": {"type": "constant", "channels": 2}, "filter": {"type": "adaptive-window"}}
    config["sensor"] = sensor | {"resolution": [0.5, 0.001], "bias": [0, 2]}
    last = create_filter(config).update_many(np.full((300, 2), 20.5))[-1]
    assert 1 < last.std[0] / (0.5 / np.sqrt(12)) < 1.05 and last.lower[0] < 20.25 < 20.75 < last.upper[0]
    assert last.std[1] < 0.01 / 3 and last.upper[1] - 20.5 == pytest.approx(2, abs=0.01)
