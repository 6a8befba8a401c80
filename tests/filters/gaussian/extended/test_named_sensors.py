"""Sensors that are judged by themselves, domains, periods and priors."""

import numpy as np
import pytest

from filters import ConfigError, create_filter, smooth

KINDS = ["kalman", "fault-tolerant"]
NTC = "10000*exp(3950*(1/(value + 273.15) - 1/298.15))"


def ohms(celsius):
    return 10000 * np.exp(3950 * (1 / (celsius + 273.15) - 1 / 298.15))


def test_linear_equations_are_the_linear_filter_and_need_no_prior():
    noise = {"disturbance": {"std": 0.3, "mean": 0.1}, "filter": {"type": "kalman"}}
    model = {"next": {"a": "a + b/2 + u", "b": "0.9*b + w"}, "inputs": ["u"], "disturbances": ["w"]}
    matrices = {"type": "linear", "A": [[1, 0.5], [0, 0.9]], "B": [1, 0], "G": [0, 1], "C": [np.pi, 0]}
    ys, u = np.random.default_rng(0).normal(size=(2, 50))
    keys = {"std": 0.5, "bias": 0.2}
    found = create_filter({"model": model, "sensors": {"s": {"measures": "pi*a", **keys}}, **noise}).update_many(
        ys, u=u
    )
    expected = create_filter({"model": matrices, "sensor": keys, **noise}).update_many(ys, u=u)
    for name in ("estimate", "lower", "upper", "anomaly"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-12)


def test_each_sensor_has_its_own_noise_correlation_and_fault_rate():
    rng, steps, cov = np.random.default_rng(0), 3000, [[1, 0.8], [0.8, 1]]
    sensors = {
        "pair": {"measures": ["x", "y"], "cov": cov},
        "sum": {"measures": "x + y"},
        "x": {"measures": "x", "std": 1},
    }
    f = create_filter({"model": {"channels": 2, "names": ["x", "y"]}, "sensors": sensors, "disturbance": {"std": 0.05}})
    truth, which = rng.normal(0, 0.05, (steps, 2)).cumsum(axis=0), np.arange(steps) % 3
    faulty = (which == 0) & (rng.random(steps) < 0.3) & (np.arange(steps) > 30)
    ys = truth + rng.multivariate_normal([0, 0], cov, steps) + faulty[:, None] * rng.normal(0, 100, (steps, 2))
    ys[which == 1, 0], ys[which > 0, 1] = (truth.sum(axis=1) + rng.normal(0, 0.2, steps))[which == 1], np.nan
    result = f.update_many(ys, sensor=np.array(list(sensors))[which], details=True)
    pair, total, alone = (details["fault_rate"] for details in result.details[-3:])
    assert 0.2 < pair < 0.4 and total < 0.03 and alone < 0.03
    assert result.details[-1]["sensor_std"] == pytest.approx([1, 1, 0.2, 1], rel=0.15)
    assert ((result.status == "outlier") == faulty).mean() > 0.99
    assert ((result.lower <= truth) & (truth <= result.upper))[30:].mean() > 0.975


@pytest.mark.parametrize("kind", KINDS)
def test_a_compass_beside_a_gyro_crosses_north(kind):
    sensors = {"compass": {"measures": "value", "std": 2}, "gyro": {"measures": "rate", "std": 0.1}}
    config = {"model": {"type": "velocity", "period": 360}, "sensors": sensors, "disturbance": {"std": 0.01}}
    t = np.arange(200.0)
    truth = 300 + 7 * t
    ys = np.where(t % 2, 7.0, (truth + 180) % 360 - 180) + np.random.default_rng(0).normal(0, np.where(t % 2, 0.1, 2))
    result = create_filter(config | {"filter": {"type": kind}}).update_many(
        ys, t, sensor=np.where(t % 2, "gyro", "compass")
    )
    assert np.abs((result.estimate[20:, 0] - truth[20:] + 180) % 360 - 180).max() < 2
    assert (result.estimate[:, 0] >= 0).all() and (result.estimate[:, 0] < 360).all()


@pytest.mark.parametrize("celsius", [-30, 25, 120])
def test_the_bank_finds_a_thermistor_far_from_its_prior(celsius):
    sensor = {"measures": NTC, "std": 0.002 * ohms(celsius)}
    f = create_filter({"sensors": {"ntc": sensor}, "disturbance": {"std": 0.01}, "prior": {"mean": 25, "std": 30}})
    result = f.update_many(np.full(10, ohms(celsius)))
    assert result.estimate[-1, 0] == pytest.approx(celsius, abs=0.02)


@pytest.mark.parametrize("drift", [0.003, 0.3])
@pytest.mark.parametrize("kind", KINDS)
def test_learning_costs_little_against_known_noise(kind, drift):
    rng = np.random.default_rng(1)
    truth = 25 + rng.normal(0, drift, 2000).cumsum()
    ys, config = ohms(truth) + rng.normal(0, 40, 2000), {"prior": {"mean": 20, "std": 10}, "filter": {"type": kind}}
    learned = create_filter(config | {"sensors": {"ntc": {"measures": NTC}}}).update_many(ys)
    told = {"sensors": {"ntc": {"measures": NTC, "std": 40}}, "disturbance": {"std": drift}}
    errors = [
        np.std(it.estimate[200:, 0] - truth[200:]) for it in (learned, create_filter(config | told).update_many(ys))
    ]
    assert errors[0] < 1.25 * errors[1] and learned.status[0] == "warmup"
    assert ((learned.lower[:, 0] <= truth) & (truth <= learned.upper[:, 0])).mean() > 0.97


def test_learned_noise_follows_a_sensor_that_changes():
    rng, stds = np.random.default_rng(0), np.repeat([1, 100, 0.01], 400)
    f = create_filter({"sensors": {"ntc": {"measures": NTC}}, "disturbance": 0, "prior": {"mean": 20, "std": 10}})
    result = f.update_many(ohms(25) + rng.normal(0, stds), details=True)
    assert [result.details[k]["sensor_std"][0] for k in (399, 799)] == pytest.approx([1, 100], rel=0.25)
    assert result.details[-1]["sensor_std"][0] < 1 and (result.status == "outlier").sum() < 30


@pytest.mark.parametrize("kind", KINDS)
def test_a_tank_that_runs_dry_leaves_the_domain_of_its_root_and_fills_again(kind):
    model = {"next": {"h": "h + dt*(inflow + w - 0.2*sqrt(h))"}, "inputs": ["inflow"], "disturbances": ["w"]}
    config = {"model": model, "sensors": {"gauge": {"measures": "h", "std": 0.02}}, "disturbance": {"std": 0.01}}
    inflow, truth = np.repeat([0, 0.2], 60), [1.0]
    for u in inflow[1:]:
        truth.append(max(truth[-1] + u - 0.2 * np.sqrt(truth[-1]), 0))
    ys = truth + np.random.default_rng(0).normal(0, 0.02, 120)
    result = create_filter(config | {"prior": {"mean": 1, "std": 0.1}, "filter": {"type": kind}}).update_many(
        ys, u=inflow
    )
    assert (result.estimate < 0).any() and np.abs(result.estimate[:, 0] - truth).max() < 0.08


@pytest.mark.parametrize("kind", KINDS)
def test_a_prior_outside_the_domain_and_a_sample_that_has_none(kind):
    sensors = {"s": {"measures": "log(value) + sqrt(k)", "given": ["k"], "std": 0.01}}
    config = {
        "sensors": sensors,
        "disturbance": {"std": 0.05},
        "prior": {"mean": -1, "std": 2},
        "filter": {"type": kind},
    }
    f = create_filter(config)
    before = f.update_many(np.full(20, np.log(3)), given=[0])[-1]
    after = f.update(1.0, given=[-1])
    assert before.estimate[0] == pytest.approx(3, abs=0.01) and after.estimate[0] == before.estimate[0]
    assert (after.status, after.anomaly) == ("outlier", 1)


def test_a_step_that_the_equations_do_not_define_claims_no_confidence():
    model = {"next": {"x": "x + log(u)"}, "inputs": ["u"]}
    f = create_filter({"model": model, "sensors": {"s": {"measures": "x", "std": 1}}})
    result = f.update_many([5, None, None], u=[1, -1, np.e])
    assert result.estimate[:, 0].tolist() == [5, 5, 6] and result.bounds.tolist() == ["confidence", *["heuristic"] * 2]
    assert np.isinf(result.upper[1:]).all() and f.update(6.0, u=1).bounds == "confidence"


def test_a_forecast_that_leaves_the_domain_claims_nothing():
    config = {"model": {"next": {"x": "x + dt*log(x)"}}, "sensors": {"s": {"measures": "x", "std": 0.001}}}
    f = create_filter(config | {"prior": {"mean": 0.9, "std": 0.1}})
    f.update(0.9)
    near, far = f.forecast(2), f.forecast(9.5)
    assert near.bounds == "confidence" and near.upper[0] - near.lower[0] < 0.1
    assert far.bounds == "heuristic" and np.isfinite(far.estimate[0]) and np.isinf([far.lower, far.upper]).all()


def test_only_the_states_that_bend_need_a_prior():
    model = {"next": {"x": "x + dt*v*cos(th)", "th": "th"}, "inputs": ["v"]}
    config = {"model": model, "sensors": {"s": {"measures": "2*x/pi", "std": 1}}}
    with pytest.raises(ConfigError, match=r"prior: is needed for 'th', .*prior\.mean"):
        create_filter(config)
    assert create_filter(config | {"prior": {"mean": 0, "std": [None, 1]}}).update(2).estimate[0] == pytest.approx(
        np.pi
    )
    step = create_filter(config | {"prior": {"lower": [None, 1], "upper": [None, 2]}}).update(2)
    assert (step.estimate[1], step.std[1]) == pytest.approx((1.5, 12**-0.5))


def test_a_sensor_that_freezes_is_stuck_and_the_other_goes_on():
    rng, truth = np.random.default_rng(0), 25 + np.sin(np.arange(400) / 60)
    sensors = {"ntc": {"measures": NTC, "std": 40}, "probe": {"measures": "value", "std": 0.1}}
    config = {"sensors": sensors, "disturbance": {"std": 0.03}, "prior": {"mean": 25, "std": 5}}
    ys = np.where(np.arange(400) % 2, truth + rng.normal(0, 0.1, 400), ohms(truth) + rng.normal(0, 40, 400))
    ys[200::2], names = ys[198], np.resize(list(sensors), 400)
    for result in (create_filter(config).update_many(ys, sensor=names), smooth(config, ys, sensor=names)):
        assert set(result.cause[230::2]) == {"stuck"} and set(result.status[231::2]) == {"ok"}
        assert np.abs(result.estimate[:, 0] - truth)[230:].max() < 0.3


@pytest.mark.parametrize("noise", [{"std": 1}, {}], ids=["given", "learned"])
def test_rounding_that_no_noise_dithers_never_averages_away(noise):
    sensors = {"ntc": {"measures": NTC, "resolution": 100, **noise}}
    config = {"model": {"type": "constant"}, "sensors": sensors, "prior": {"mean": 20, "std": 5}}
    ys = np.full(500, np.round(ohms(25.1), -2))
    for last in (create_filter(config).update_many(ys)[-1], smooth(config, ys)[0]):
        assert last.lower[0] < 25.1 < last.upper[0] < 25.2


def test_a_flicker_of_the_last_digit_is_no_spike():
    ys = np.round(ohms(25.09) + np.random.default_rng(0).normal(0, 7, 2000), -2)
    result = create_filter({"sensors": {"ntc": {"measures": NTC}}, "prior": {"mean": 20, "std": 5}}).update_many(ys)
    assert len(set(ys)) == 2 and (result.status == "outlier").sum() <= 3


@pytest.mark.parametrize("kind", KINDS)
def test_linear_sensors_may_mix_given_and_learned_noise(kind):
    rng, is_rough = np.random.default_rng(0), np.arange(2000) % 4 > 0
    truth = rng.normal(0, 0.05, 2000).cumsum()
    ys = np.where(is_rough, 2 * truth + rng.normal(0, 3, 2000), truth + rng.normal(0, 0.2, 2000))
    sensors = {"fine": {"measures": "value", "std": 0.2}, "rough": {"measures": "2*value"}}
    config, names = {"sensors": sensors, "filter": {"type": kind}}, np.where(is_rough, "rough", "fine")
    filtered = create_filter(config).update_many(ys, sensor=names, details=True)
    assert filtered.details[-1]["sensor_std"] == pytest.approx([0.2, 3], rel=0.2)
    for result, limit in ((filtered, 0.18), (smooth(config, ys, sensor=names), 0.12)):
        assert np.std((result.estimate[:, 0] - truth)[100:]) < limit
        assert ((result.lower[:, 0] <= truth) & (truth <= result.upper[:, 0])).mean() > 0.97
