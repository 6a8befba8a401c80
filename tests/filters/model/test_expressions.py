"""The tape against mpmath, and what the parser says of bad text."""

import mpmath
import numpy as np
import pytest

from filters import ConfigError, create_filter
from filters.model.expressions import Recorder, period
from filters.numerics import tape

EXPRESSIONS = [
    "x + 2*y - 0.1/x",
    "-x**2 + x*x*y + y**-3 + x**0 + +x**1",
    "x**y + 2**x + y**0.5",
    "sqrt(x) * exp(-y) / log(1 + x)",
    "sin(x*y) + cos(x*y) - tan(x)",
    "asin(x) - 2*acos(y) + atan(x/y) + tanh(3*x)",
    "atan2(y - 0.5, x - 0.5) * hypot(x, y, 1e-1)",
    "abs(x - y) + min(x, y, .5) * max(x, 2*y) / pi",
]
PRECISE = vars(mpmath) | {"abs": abs, "min": min, "max": max, "hypot": lambda *parts: mpmath.norm(parts)}


def recorded(text):
    recorder = Recorder()
    recorder.start({"x": 0, "y": 1})
    recorder.add(text, "field")
    return recorder


@pytest.mark.parametrize("text", EXPRESSIONS)
def test_values_and_gradients(text):
    nodes, ((first, result),) = recorded(text).tape()
    values, gradient = np.empty((len(nodes), 4)), np.empty(2)

    def precise(x, y):
        return eval(text, PRECISE, {"x": x, "y": y})

    for point in np.random.default_rng(0).uniform(0.05, 0.95, (10, 2)):
        tape.evaluate(nodes, first, result, point, values)
        tape.differentiate(nodes, first, result, values, gradient)
        at = tuple(map(mpmath.mpf, point))
        assert values[result, 0] == pytest.approx(float(precise(*at)), rel=1e-12)
        slopes = [float(mpmath.diff(precise, at, order)) for order in ((1, 0), (0, 1))]
        assert gradient == pytest.approx(slopes, rel=1e-9)


@pytest.mark.parametrize(
    ("text", "form"),
    [
        ("x", "1 0 0"),
        ("(x - y/3) * 0.1 + 2", "1/10 -1/30 2"),
        ("-(2*3) * (y + 1e-3)", "0 -6 -3/500"),
        ("x * y", None),
        ("pi * x", None),
        ("x / 0", None),
        ("1 / x", None),
    ],
)
def test_linear_forms_are_exact(text, form):
    found = recorded(text).linear(2)
    assert (found and " ".join(map(str, found))) == form


def test_a_period_is_the_nearest_float():
    with mpmath.workdps(50):
        assert period("2*pi/3", "period") == float(2 * mpmath.pi / 3)
    assert period(0.1, "period") == 0.1


def test_a_period_may_hold_whole_powers():
    assert period("2**12", "period") == 4096 and period("360*10**-3", "period") == 0.36
    for given in ["pi**2", "0**-1", "((9**999)**999)**999"]:
        with pytest.raises(ConfigError, match="period"):
            period(given, "period")


@pytest.mark.parametrize(
    ("text", "place", "cure"),
    [
        ("value + vlaue", 9, "did you mean 'value'"),
        ("value^2", 1, "with **"),
        ("2 value", 3, "product with *"),
        ("sqrt(value", 5, "close each bracket"),
        ("1 + sine(value)", 5, "did you mean 'sin'"),
        ("value(2)", 1, "product with *"),
        ("atan2(value)", 1, "takes 2 arguments"),
        ("sqrt", 1, "brackets"),
        ("1e200 * value", 1, "too large"),
        ("0x10 * value", 1, "no decimal"),
        ("value * 1j", 9, "no decimal"),
        ("value # + 1", 7, "not understood"),
        ("value if value else 0", 1, "not understood"),
        ("__import__('os').getpid()", 1, "not understood"),
        ("value.real", 1, "not understood"),
        ("dt * value", 1, "not known here"),
        ("", 1, "does not parse"),
        ("-" * 150 + "value", 102, "simplify"),
    ],
)
def test_an_error_names_the_expression_the_place_and_the_cure(text, place, cure):
    with pytest.raises(ConfigError) as refusal:
        create_filter({"sensors": {"gauge": {"measures": text}}})
    ((field, message),) = refusal.value.errors
    assert field == "sensors.gauge.measures"
    assert f"in {text!a}, at character {place}:" in message and cure in message


@pytest.mark.parametrize(
    "text", ["(" * 400 + "value" + ")" * 400, "value+" * 400 + "1", "value\0", "\ud800", "-" * 990]
)
def test_text_that_is_too_long_or_deep_is_refused(text):
    with pytest.raises(ConfigError, match=r"sensors\.gauge\.measures"):
        create_filter({"sensors": {"gauge": {"measures": text}}})
