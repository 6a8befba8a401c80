"""The units and the rounding of what Home Assistant is shown."""

import pytest

from app.labels import units
from app.sources.home_assistant import _rounded
from filters.config import parse_config
from filters.engine import Engine


@pytest.mark.parametrize(
    ("config", "expected"),
    [
        ({"model": {"type": "acceleration"}, "unit": "m"}, ["m", "m/s", "m/s²"]),
        ({"model": {"type": "velocity", "channels": 2}, "unit": ["m", "°"]}, ["m", "°", "m/s", "°/s"]),
        ({"model": {"type": "velocity"}}, [None, None]),
        ({"model": {"type": "linear", "A": [[1, 0], [0, 1]], "C": [[0, 1], [2, 0]]}, "unit": "V"}, [None, "V"]),
        ({"model": {"type": "continuous", "A": 0, "C": 1}, "unit": "V"}, ["V"]),
        ({"model": {"type": "regression", "regressors": 2}, "unit": "V"}, [None, None]),
        ({"model": {"type": "velocity"}, "sensors": {"a": {"measures": "rate"}}, "unit": "kn"}, [None, "kn"]),
    ],
)
def test_a_state_has_a_unit_only_where_that_is_known(config, expected):
    parsed = parse_config(config)
    assert units(Engine(parsed).names, parsed.filled()) == expected


@pytest.mark.parametrize("middle", [0.0, -21.456789, 1e-200, 3e149, 1234567.891])
@pytest.mark.parametrize("part", [1e-15, 1e-3, 7.7])
def test_rounded_bounds_still_hold(middle, part):
    half = part * (abs(middle) or 1)
    estimate, lower, upper = _rounded(middle, middle - half, middle + half)
    assert lower <= middle - half and middle + half <= upper and lower <= estimate <= upper
    assert upper - lower <= 2.6 * half
