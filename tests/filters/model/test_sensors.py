"""Named sensors whose expressions are linear, against the same system as matrices."""

import numpy as np
import pandas as pd
import pytest

from filters import ConfigError, SampleError, create_filter

DISTURBANCE = {"std": 0.3, "bound": 1}
NAMED = {
    "model": {"type": "velocity", "channels": 2, "names": ["x", "y"]},
    "sensors": {
        "fix": {"measures": ["x", "y"], "std": [0.5, 0.4], "bound": 2},
        "wheel": {"measures": "(x_rate + y_rate) / 2", "std": 0.1, "bound": 0.4, "range": [-50, 50]},
    },
    "disturbance": DISTURBANCE,
}
MATRICES = {
    "model": {
        "type": "continuous",
        "A": np.eye(4, k=2),
        "G": np.eye(4, 2, k=-2),
        "C": [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0.5, 0.5]],
    },
    "sensor": {"std": [0.5, 0.4, 0.1], "bound": [2, 2, 0.4], "range": [[-1e9, 1e9], [-1e9, 1e9], [-50, 50]]},
    "disturbance": DISTURBANCE,
}


def drive(steps=40):
    """Times, sensors, each sensor's own y, and the same as three channels."""
    rng = np.random.default_rng(0)
    t = np.cumsum(rng.uniform(0, 0.5, steps))
    wide = np.column_stack([t, 2 * t, np.full(steps, 1.5)]) + rng.uniform(-0.3, 0.3, (steps, 3))
    is_fix = np.arange(steps) % 3 == 0
    wide[is_fix, 2], wide[~is_fix, :2], wide[20, 2] = np.nan, np.nan, -9999
    own = [row[:2].tolist() if fix else row[2] for row, fix in zip(wide, is_fix, strict=True)]
    return t, np.where(is_fix, "fix", "wheel"), own, wide


@pytest.mark.parametrize("kind", ["kalman", "fault-tolerant", "guaranteed", "adaptive-guaranteed"])
def test_linear_sensors_lose_nothing_against_matrices(kind):
    t, sensors, own, wide = drive()
    expected = create_filter(MATRICES | {"filter": {"type": kind}}).update_many(wide, t)
    whole, stepped = (create_filter(NAMED | {"filter": {"type": kind}}) for _ in range(2))
    found = whole.update_many(own, t, sensor=sensors)
    for name in ("estimate", "lower", "upper", "status", "bounds"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))
    assert found.sensor.tolist() == sensors.tolist() and found[20].cause == "range"
    assert [stepped.update(y, when, sensor=name).sensor for y, when, name in zip(own, t, sensors, strict=True)] == list(
        sensors
    )
    assert stepped.snapshot() == whole.snapshot()


@pytest.mark.parametrize("kind", ["kalman", "guaranteed"])
def test_a_constant_term_and_a_factor_convert_the_reading(kind):
    sensors = {"fahrenheit": {"measures": "celsius * 9/5 + 32", "std": 0.9, "bound": 1.8}}
    f = create_filter(
        {"model": {"type": "constant", "names": ["celsius"]}, "sensors": sensors, "filter": {"type": kind}}
    )
    step = f.update(212.0)
    assert step.sensor == "fahrenheit" and step.estimate[0] == pytest.approx(100)
    if kind == "guaranteed":
        assert 99 - 1e-9 < step.lower[0] <= 99 and 101 <= step.upper[0] < 101 + 1e-9
    else:
        assert step.std[0] == pytest.approx(0.5)


def test_a_sample_brings_the_accuracy_of_its_own_channels():
    named, plain = (create_filter(config | {"filter": {"type": "kalman"}}) for config in (NAMED, MATRICES))
    expected = plain.update([1, 2, None], 0, std=[3, 4, None]).std
    np.testing.assert_array_equal(named.update([1, 2], 0, sensor="fix", std=[3, 4]).std, expected)
    assert named.update(None, 1).sensor is None


@pytest.mark.parametrize(
    ("y", "extras", "words"),
    [
        (1.0, {}, "name one of: fix, wheel"),
        (1.0, {"sensor": "whel"}, "did you mean 'wheel'"),
        (1.0, {"sensor": "fix"}, "1 of 2 values"),
        (1.0, {"sensor": "wheel", "given": [1]}, "given has 1 of 0"),
        (1.0, {"sensor": 3}, "no sensor"),
    ],
)
def test_a_wrong_sample_is_refused(y, extras, words):
    f = create_filter(NAMED)
    before = f.snapshot()
    with pytest.raises(SampleError, match=words):
        f.update(y, 1, **extras)
    assert f.snapshot() == before


def test_a_series_with_too_many_values_for_a_sensor_is_refused():
    with pytest.raises(SampleError, match="row 1: 'wheel' takes 1"):
        create_filter(NAMED).update_many([[1, 2], [1, 2]], sensor=["fix", "wheel"])
    with pytest.raises(SampleError, match="'sensors'"):
        create_filter({}).update(1.0, sensor="fix")


GAUGE = {"sensors": {"gauge": {"measures": "x"}}}


@pytest.mark.parametrize(
    ("config", "field", "words"),
    [
        (NAMED | {"sensor": {"std": 1}}, "sensor", "not both"),
        ({"sensors": {}}, "sensors", "at least 1"),
        ({"sensors": {"a": {}}}, "sensors.a.measures", "missing"),
        ({"sensors": {"a": {"measures": 3}}}, "sensors.a.measures", "as text"),
        ({"sensors": {"a": {"measures": "value", "sdt": 1}}}, "sensors.a.sdt", "did you mean 'std'"),
        ({"sensors": {"a": {"measures": "value", "period": -1}}}, "sensors.a.period", "positive"),
        ({"sensors": {"a": {"measures": "value", "period": [1, 2]}}}, "sensors.a.period", "one for each channel"),
        ({"sensors": {"a": {"measures": "value", "given": ["value"]}}}, "sensors.a.given", "meaning already"),
        ({"model": {"names": ["tank level"]}} | GAUGE, "model.names", "cannot stand in an expression"),
        ({"model": {"type": "regression", "regressors": 1}} | GAUGE, "sensors", "'given'"),
        ({"model": {"type": "linear", "A": 1}}, "model.C", "missing"),
        ({"model": {"next": {"x": "x"}}}, "sensors", '"measures": "x"'),
        ({"model": {"next": {"x": "x + w"}}} | GAUGE, "model.next.x", "'w' is not known"),
        ({"model": {"next": {"x": "x"}, "period": {"z": 1}}} | GAUGE, "model.period", "no state"),
        ({"model": {"next": {"x": "x"}, "inputs": ["dt"]}} | GAUGE, "model.inputs", "meaning already"),
        ({"model": {"next": {"x": "x"}}, "disturbance": {"std": 1}} | GAUGE, "disturbance.std", "model.disturbances"),
        ({"model": {"next": {"x": "x"}}, "max_delay": 1} | GAUGE, "max_delay", "use dt"),
        ({"model": {"next": {"x": "x"}}, "filter": {"type": "adaptive-window"}} | GAUGE, "filter", "no equations"),
    ],
)
def test_a_wrong_configuration_names_its_field(config, field, words):
    with pytest.raises(ConfigError) as refusal:
        create_filter(config)
    assert refusal.value.errors[0][0] == field and words in refusal.value.errors[0][1]


MIXED = {
    "model": {"type": "velocity", "names": ["p", "v"]},
    "sensors": {
        "a": {"measures": "p", "std": 1},
        "b": {"measures": ["p", "v"], "std": 1},
        "near": {"measures": "p - z", "given": ["z"], "std": 1},
        "far": {"measures": "p - z - k", "given": ["z", "k"], "std": 1},
    },
    "disturbance": {"std": 1},
    "prior": {"mean": 0, "std": 9},
    "filter": {"type": "kalman"},
}


@pytest.mark.parametrize(
    "columns",
    [
        {"y": np.array([1.0, 2, 4]), "sensor": ["a"] * 3},
        {"y": pd.Series([1, [2, 1], None]), "sensor": pd.Series(["a", "b", np.nan])},
        {"y": [1, [2, 1], [3, 1]], "sensor": ["a", "b", "b"], "std": [None, [2, 3], 0.5]},
        {"y": [1, 2, 3], "sensor": ["a", "near", "near"], "given": [None, 1, 2]},
        {"y": [1, 2, None], "sensor": ["near", "far", "far"], "given": [1, [1, 2], [np.nan, np.nan]]},
    ],
)
def test_a_series_takes_whatever_its_samples_would_one_by_one(columns):
    f, extras = create_filter(MIXED), {key: column for key, column in columns.items() if key != "y"}
    steps = [f.update(**dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)]
    whole = create_filter(MIXED).update_many(columns["y"], **extras)
    np.testing.assert_array_equal(whole.upper, [step.upper for step in steps])


@pytest.mark.parametrize(("y", "given"), [(b"1", [1, 2]), ({1: 2}, [1, 2]), (1, [1, [2]]), ([1, 2, 3], [1, 2])])
def test_a_series_refuses_what_is_no_row_of_numbers(y, given):
    with pytest.raises(SampleError):
        create_filter(MIXED).update_many([y, 1, 1], sensor="far", given=[given, [1, 2], [1, 2]])
