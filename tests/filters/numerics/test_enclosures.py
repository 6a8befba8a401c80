"""Every operation of a tape against mpmath, on random boxes."""

import math

import mpmath
import numpy as np
import pytest

from filters.model.expressions import Recorder
from filters.numerics import affine, tape
from filters.numerics.images import LIBRARY_ERROR
from filters.numerics.jit import bare_kernel
from tests.filters.exact import exactly

OPERATIONS = [
    *("a + b", "a - b", "a * b", "a / b", "a ** b", "-a", "a ** 0.3", "1.7 ** a", "a * 0.1"),
    *(f"a ** {k}" for k in (2, 3, 8, -1, -2, -3)),
    *(f"{name}(a, b)" for name in ("atan2", "hypot", "min", "max")),
    *(f"{name}(a)" for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "tanh", "abs")),
]
COMPOSED = ["a / (1 + a*a) - sin(a*b)", "hypot(a, a) * exp(-abs(b))", "atan2(a - b, cos(a)) + max(a, b, 0.1) ** 1.5"]
LANDMARKS = [0.0, 1.0, -1.0, 2.0, math.pi / 2, math.pi, -math.pi, 1e5 * math.pi, 709.8, 6.7e6]


@bare_kernel
def enclose(nodes, box, forms):
    return affine.enclose(nodes, 0, len(nodes) - 1, box, forms, True)


@bare_kernel
def contract(nodes, box, forms, low, high):
    last = len(nodes) - 1
    return affine.restrict(forms, last, low, high) and affine.contract(nodes, 0, last, box, forms, 2)


@bare_kernel
def in_floats(nodes, point, values):
    tape.evaluate(nodes, 0, len(nodes) - 1, point, values)
    return values[-1, 0]


def recorded(text):
    recorder = Recorder()
    recorder.start({"a": 0, "b": 1})
    recorder.add(text, "test")
    nodes = recorder.tape().nodes
    return nodes, np.full((len(nodes), affine.SLOPES + 2), np.nan)


def random_interval(rng):
    scale = 10 ** rng.choice([0, 0, 0, 0.7, 0.7, rng.uniform(-8, 8), rng.uniform(-300, 300)])
    place = rng.choice(LANDMARKS) if rng.random() < 0.3 else rng.normal() * scale
    width = scale * rng.choice([0, 1, 1, 3, 10 ** rng.uniform(-3, 0), 10 ** rng.uniform(-16, 0)])
    below = rng.choice([0, 1, rng.random()])
    low, high = place - below * width, place + (1 - below) * width
    return -np.inf if rng.random() < 0.03 else low, np.inf if rng.random() < 0.03 else high


def points_in(box, rng):
    """Corners, axes, edges and the inside."""
    low, high = np.clip(box, -1e305, 1e305)
    inside = low + rng.random((12, 2)) * (high - low)
    special = np.array([low, high, np.zeros(2)])[rng.integers(3, size=(12, 2)), [0, 1]]
    return np.clip(np.where(rng.random((12, 2)) < 0.5, inside, special), low, high) + 0.0


def check(text, boxes, seed=0, free=False):
    """Gives how many points were in the domain."""
    (nodes, forms), rng, function, checked = recorded(text), np.random.default_rng(seed), exactly(text), 0
    nodes["value"][nodes["op"] == tape.ATAN2] = free
    for _ in range(boxes):
        box = np.array([random_interval(rng), random_interval(rng)]).T.copy()
        possible = enclose(nodes, box, forms)
        low, high, centre, error, _, _, *slopes = forms[-1].tolist()
        frame, found = [affine.middle(*ends) for ends in box.T.tolist()], []
        for point in points_in(box, rng).tolist():
            if (value := function(a=point[0], b=point[1])) is None:
                continue
            assert possible and not np.isnan(forms[-1]).any(), (box, point)
            value += 2 * mpmath.pi if free and value < low else 0
            assert low <= value <= high, (box, point)
            line = sum(s * (mpmath.mpf(x) - c) / r for s, x, (c, r) in zip(slopes, point, frame, strict=True) if s)
            assert abs(value - centre - line) <= error, (box, point)
            found.append((point, value))
        if found:
            point, value = found[0]
            ends = np.nextafter(float(value), [-np.inf, np.inf])
            assert contract(nodes, cut := box.copy(), forms, *ends), (box, point)
            assert (cut[0] <= point).all() and (point <= cut[1]).all(), (box, point)
        checked += len(found)
    return checked


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workprec(300):
        yield


@pytest.mark.parametrize("text", OPERATIONS + COMPOSED)
def test_the_range_the_affine_form_and_the_contracted_box_hold_every_point(text):
    assert check(text, 150) > 300


def test_an_atan2_that_may_change_its_branch_is_off_by_a_whole_turn_at_most():
    assert check("atan2(a, b)", 400, free=True) > 300


@pytest.mark.parametrize("text", OPERATIONS)
def test_a_small_box_has_an_exact_range_a_line_of_second_order_and_a_tight_preimage(text):
    (nodes, forms), function = recorded(text), exactly(text)
    box = np.array([[0.6, 0.8], [0.601, 0.8 if text == "a ** b" else 0.8001]])  # a power has one slope
    corners = [float(function(a=a, b=b)) for a in box[:, 0] for b in box[:, 1]]
    assert enclose(nodes, box, forms)
    assert forms[-1, :2] == pytest.approx([min(corners), max(corners)], rel=1e-12)
    assert forms[-1, affine.ERROR] < 0.002 * np.ptp(corners)
    if text != "max(a, b)":
        box, value = np.array([[0.1, 0.8], [0.9, 0.8]]), float(function(a=0.6, b=0.8))
        assert enclose(nodes, box, forms) and contract(nodes, box, forms, value - 1e-9, value + 1e-9)
        assert box[:, 0] == pytest.approx([0.6, 0.6], abs=1e-4)


@pytest.mark.parametrize("text", [text for text in OPERATIONS if text[0].isalpha() and "(" in text] + ["a ** b"])
def test_the_maths_library_keeps_within_a_quarter_of_the_error_that_it_is_allowed(text):
    (nodes, _), function, rng = recorded(text), exactly(text), np.random.default_rng(0)
    near = np.nextafter(np.arange(1, 101)[:, None] * [math.pi / 2, 1], np.inf)
    points = np.vstack([rng.uniform(-1, 1, (200, 2)), rng.normal(size=(200, 2)) * 10 ** rng.uniform(-9, 15, (200, 1))])
    for point in np.vstack([points, near, 1 - 10 ** rng.uniform(-16, 0, (50, 2))]):
        value = function(a=point[0], b=point[1])
        if value is not None and 1e-300 < abs(value) < 1e300:
            assert abs(in_floats(nodes, point, np.zeros((len(nodes), 3))) / value - 1) < LIBRARY_ERROR / 4, point


@pytest.mark.parametrize("text", ["sqrt(a)", "log(a)", "asin(a)", "acos(a)", "a ** 0.5", "1 / b", "b ** -2", "log(b)"])
def test_a_box_outside_of_the_domain_is_empty(text):
    nodes, forms = recorded(text)
    assert not enclose(nodes, np.array([[-3.0, 0.0], [-2.0, 0.0]]), forms)
