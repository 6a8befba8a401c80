"""One and two states, against sets in exact rationals."""

import math
import runpy
from fractions import Fraction

import numpy as np
import pytest

from filters import create_filter
from tests.filters.guaranteed.configs import guaranteed
from tests.servers import ROOT


def as_typed(value):
    return Fraction(repr(float(value)))


def assert_encloses(estimate, lows, highs, slack):
    for lower, upper, low, high in zip(estimate.lower, estimate.upper, lows, highs, strict=True):
        assert 0 <= low - as_typed(lower) <= slack and Fraction(lower) <= low
        assert 0 <= as_typed(upper) - high <= slack and Fraction(upper) >= high


@pytest.mark.parametrize("offset", [0, 1e7, -3e-5])
@pytest.mark.parametrize("model", ["constant", "level"])
def test_interval_is_the_exact_one_but_for_rounding(model, offset):
    rng, rate = np.random.default_rng(1), Fraction("0.03") if model == "level" else 0
    config = guaranteed(model, disturbance=float(rate)) | {"sensor": {"lower": -0.3, "upper": 0.7}}
    f, t, low, high = create_filter(config), Fraction(0), -math.inf, math.inf
    for _ in range(200):
        dt, y = Fraction(int(rng.integers(0, 20)), 10), offset + round(rng.uniform(-0.29, 0.69), 3)
        t += dt
        low = max(low - rate * dt, as_typed(y) - Fraction("0.7"))
        high = min(high + rate * dt, as_typed(y) + Fraction("0.3"))
        assert_encloses(f.update(y, float(t)), [low], [high], 200 * math.ulp(1 + abs(offset)))


def test_intervals_that_only_touch_do_not_conflict():
    result = create_filter(guaranteed("constant", 0.1)).update_many([0.1, 0.3])
    assert result.conflicts[-1] == 0
    assert_encloses(result[1], [Fraction("0.2")], [Fraction("0.2")], 1e-15)


def convex_hull(points):
    def half(ordered):
        chain = []
        for x, y in ordered:
            while len(chain) > 1:
                (ax, ay), (bx, by) = chain[-2:]
                if (bx - ax) * (y - ay) > (by - ay) * (x - ax):
                    break
                chain.pop()
            chain.append((x, y))
        return chain[:-1]

    ordered = sorted(set(points))
    return half(ordered) + half(ordered[::-1]) or ordered


def clip(polygon, normal, limit):
    kept = []
    for a, b in zip(polygon, polygon[1:] + polygon[:1], strict=True):
        over_a, over_b = (normal @ point - limit for point in (a, b))
        kept += [a] * (over_a <= 0)
        if over_a * over_b < 0:
            kept.append(tuple(p + (q - p) * over_a / (over_a - over_b) for p, q in zip(a, b, strict=True)))
    return kept


DYNAMICS = {
    "shear": [[1, 0.1], [0, 1]],
    "rotation": [[0.6, -0.8], [0.8, 0.6]],
    "reflection": [[0.2, 1.1], [0.9, -0.3]],
    "singular": [[0.6, 0.3], [0.4, 0.2]],
    "nilpotent": [[0, 1], [0, 0]],
    "unstable": [[1.3, 0.2], [0, 1.1]],
}


@pytest.mark.parametrize("w", [0, 0.2])
@pytest.mark.parametrize("dynamics", DYNAMICS)
def test_polygon_is_the_exact_one(dynamics, w):
    rng, exact = np.random.default_rng(2), np.vectorize(as_typed, [object])
    model = {"type": "linear", "A": DYNAMICS[dynamics], "C": [[1, -0.4]], "G": [[0.3], [1]], "B": [[1], [0.5]]}
    f = create_filter(guaranteed(model, 0.25, w, prior=(-1, 1)))
    A, C, G, B = exact(model["A"]), exact(model["C"])[0], exact(model["G"])[:, 0] * as_typed(w), exact(model["B"])[:, 0]
    x, polygon = exact([0.3, -0.5]), [(-1, -1), (1, -1), (1, 1), (-1, 1)]
    for k in range(20):
        u = round(rng.normal(), 2)
        if k:
            x = A @ x + B * as_typed(u) + G * int(rng.integers(-1, 2))
            polygon = convex_hull([tuple(A @ p + B * as_typed(u) + G * s) for p in polygon for s in (-1, 1)])
        y = round(float(C @ x) + rng.uniform(-0.24, 0.24), 3)
        polygon = clip(clip(polygon, C, as_typed(y) + Fraction(1, 4)), -C, Fraction(1, 4) - as_typed(y))
        estimate, corners = f.update(y, u=u, details=True), np.array(polygon, object)
        slack = 1e-5 * float(np.ptp(corners, axis=0).max()) + 1e-11
        assert_encloses(estimate, corners.min(axis=0), corners.max(axis=0), slack)
        directions = rng.normal(size=(2, 20))
        reach = (np.array(estimate.details["vertices"]) @ directions).max(axis=0)
        assert reach == pytest.approx((corners.astype(float) @ directions).max(axis=0), abs=10 * slack)


def test_independent_blocks_give_what_each_gives_alone():
    ys = np.random.default_rng(3).uniform(-0.3, 0.3, (60, 3))
    ys[::7, 1] = np.nan
    whole = create_filter(guaranteed({"type": "velocity", "channels": 3}, [0.3, 0.4, 0.5], 0.2)).update_many(ys)
    for channel, bound in enumerate([0.3, 0.4, 0.5]):
        alone = create_filter(guaranteed("velocity", bound, 0.2)).update_many(ys[:, channel])
        np.testing.assert_array_equal(whole.upper[:, channel::3], alone.upper)


def test_a_samples_matrices_may_tie_blocks_together():
    f = create_filter(guaranteed({"type": "linear", "A": np.eye(3), "C": np.eye(3)}, 0.1))
    f.update([1, 2, 3])
    f.update(None, A=[[1, 1, 0], [0, 1, 0], [0, 0, 1]])
    estimate = f.update([3.15, None, None])  # x1 + x2 ≥ 3.05 and x1 ≤ 1.1, so x2 ≥ 1.95
    assert estimate.lower == pytest.approx([3.05, 1.95, 2.9]) and estimate.upper == pytest.approx([3.2, 2.1, 3.1])


def test_the_example_draws_the_set(tmp_path):
    runpy.run_path(ROOT / "examples" / "moving_set.py")["main"](tmp_path / "set.png")
    assert (tmp_path / "set.png").read_bytes().startswith(b"\x89PNG")
