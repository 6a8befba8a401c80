import numpy as np
import pytest

from filters import ConfigError, create_filter
from tests.filters.catalogue import CONFIGS

TWO = {"type": "level", "channels": 2}


@pytest.mark.parametrize(
    ("config", "field", "cure"),
    [
        ({"modle": {}}, "modle", "did you mean 'model'"),
        ({"sensor": {"stdev": 1}}, "sensor.stdev", "did you mean 'std'"),
        ({"filter": {"type": "kalmann"}}, "filter.type", "did you mean 'kalman'"),
        ({"filter": {"recover_afer": 3}}, "filter.recover_afer", "did you mean 'recover_after'"),
        ({"model": {"type": "velocty"}}, "model.type", "did you mean 'velocity'"),
        ({"model": {"A": 1, "C": 1}}, "model.type", "'linear' or 'continuous'"),
        ({"model": {"type": "linear", "A": [[1, 0, 0], [0, 1, 0]], "C": [1, 0]}}, "model.A", "must be 2 × 2"),
        ({"model": {"type": "linear", "A": [[1, 0], [0]], "C": [1, 0]}}, "model.A", "equally long rows"),
        ({"model": {"type": "linear", "A": np.eye(2), "C": [[1, 0, 0]]}}, "model.C", "a column for each state"),
        ({"model": {"type": "linear", "A": 1}}, "model.C", "is missing"),
        ({"model": {"names": ["a", "b"]}}, "model.names", "give 1"),
        ({"model": TWO, "sensor": {"cov": [[1, 2], [2, 1]]}}, "sensor.cov", "positive semidefinite"),
        ({"model": TWO, "sensor": {"cov": [[1, 0.5], [0, 1]]}}, "sensor.cov", "symmetric"),
        ({"model": TWO, "sensor": {"cov": [[1e12, 2], [2, 1e-12]]}}, "sensor.cov", "positive semidefinite"),
        ({"model": TWO, "sensor": {"std": [1, 2, 3]}}, "sensor.std", "one for each channel"),
        ({"sensor": {"std": -1}}, "sensor.std", "0 or more"),
        ({"sensor": {"std": 1.79e308}}, "sensor.std", "too large"),
        ({"sensor": {"std": float("nan")}}, "sensor.std", "finite number"),
        ({"sensor": {"std": "1.5"}}, "sensor.std", "finite number"),
        ({"sensor": {"std": True}}, "sensor.std", "finite number"),
        ({"sensor": {"std": 1, "cov": 1}}, "sensor.cov", "not both"),
        ({"sensor": {"lower": -1}}, "sensor.upper", "both lower and upper"),
        ({"sensor": {"lower": 1, "upper": -1}}, "sensor.lower", "swap"),
        ({"model": {"type": "constant"}, "filter": {"type": "guaranteed"}}, "sensor.bound", "bound"),
        ({"sensor": {"bound": 1}, "filter": {"type": "guaranteed"}}, "disturbance.bound", "bound"),
        ({"model": {"type": "constant"}, "disturbance": {"std": 1}}, "disturbance.std", "'level'"),
        ({"prior": {"mean": 1}}, "prior.std", "is missing"),
        ({"confidence": 1}, "confidence", "less than 1"),
        ({"id": ".."}, "id", "not only dots"),
        ({"id": "a\n"}, "id", "characters"),
    ],
)
def test_an_error_names_the_field_and_the_cure(config, field, cure):
    with pytest.raises(ConfigError) as caught:
        create_filter(config)
    assert cure in dict(caught.value.errors)[field]


def test_the_empty_configuration_is_a_level_under_the_bank():
    config = create_filter({}).config
    assert (config["model"]["type"], config["filter"]["type"], config["confidence"]) == (
        "level",
        "fault-tolerant",
        0.99,
    )


@pytest.mark.parametrize("config", [*CONFIGS.values(), {"filter": {"recover_after": None}}], ids=[*CONFIGS, "null"])
def test_filling_in_the_defaults_changes_nothing(config):
    f = create_filter(config)
    assert create_filter(f.config).snapshot() == f.snapshot()
    assert config["filter"].items() <= f.config["filter"].items()


def test_states_are_named_after_their_channels():
    config = {"model": {"type": "velocity", "channels": 2, "names": ["x", "y"]}, "disturbance": {"constant": True}}
    assert create_filter(config).names == ("x", "y", "x_rate", "y_rate", "disturbance1", "disturbance2")
