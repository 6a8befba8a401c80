"""Alarms, against the exact reachable set and against forecasts."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import linprog

from filters import ConfigError, create_filter, restore_filter
from filters.engine import Engine

GUARANTEED = {"type": "guaranteed"}
FINE = 2000  # cells of the exact answers


def random_system(rng, n, continuous):
    """Stable or slightly unstable, oscillating or not, with an input and a lopsided disturbance."""
    A = rng.normal(0, 1, (n, n)) * (rng.random((n, n)) < 0.8)
    if continuous:
        A -= np.eye(n) * (np.linalg.eigvals(A).real.max() + rng.uniform(-0.1, 0.5))
    else:
        A *= rng.uniform(0.7, 1.02) / max(np.abs(np.linalg.eigvals(A)).max(), 0.3)
    return A, rng.normal(0, 1, (n, 1)), rng.normal(0, 0.1, (n, 1)), rng.normal(0, 1, (1, n))


def exact_bounds(A, B, G, C, y, u, w, within, continuous):
    """Of the first state on a fine grid, from the box ±1 cut by one measurement. Each is reached by some trajectory."""
    n, cells = len(A), FINE if continuous else within
    step = (
        expm(np.block([[A, B, G], [np.zeros((2, n + 2))]]) * within / cells)[:n] if continuous else np.hstack([A, B, G])
    )
    strip = {"A_ub": np.vstack([C, -C]), "b_ub": [y + 0.1, 0.1 - y], "bounds": (-1, 1)}
    turns = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    aims = np.column_stack([np.cos(turns), np.sin(turns), np.cos(3 * turns), np.sin(2 * turns)])[:, :n]
    aims = np.vstack([aims, *(sign * C + 1e-3 * aims[::4] for sign in (1, -1))])
    corners = np.array([linprog(aim, **strip).x for aim in aims])
    d, driven, bounds = np.eye(n)[0], np.zeros(2), []
    for _ in range(cells + 1):
        bounds.append(np.array([(corners @ d).min(), (corners @ d).max()]) + driven)
        driven = driven + d @ step[:, n] * u + np.sort(d @ step[:, n + 1] * w)
        d = d @ step[:, :n]
    return np.linspace(0, within, cells + 1), *np.transpose(bounds)


def first(times, happens):
    return times[happens.argmax()] if happens.any() else None


@pytest.mark.parametrize("continuous", [True, False])
@pytest.mark.parametrize("n", [1, 2, 4])
def test_guaranteed_alarms_are_proofs_and_are_tight(n, continuous):
    rng, seen = np.random.default_rng(n), set()
    for _ in range(12):
        (A, B, G, C), u, w = random_system(rng, n, continuous), rng.normal(0, 2), np.array([-0.5, 1.0])
        within, y = rng.uniform(1, 20) if continuous else int(rng.integers(1, 60)), (C @ rng.uniform(-1, 1, n)).item()
        times, low, high = exact_bounds(A, B, G, C, y, u, w, within, continuous)
        limits = rng.uniform(low.min() - 0.3, high.max() + 0.3, 8).tolist()
        alarms = {
            f"{side}{i}": {side: it, "within": within} for i, it in enumerate(limits) for side in ("above", "below")
        }
        config = {
            "model": {"type": "continuous" if continuous else "linear", "A": A, "B": B, "G": G, "C": C},
            "sensor": {"bound": 0.1},
            "disturbance": {"lower": w[0], "upper": w[1]},
            "prior": {"lower": -1, "upper": 1},
        }
        for name, found in (
            create_filter(config | {"alarms": alarms, "filter": GUARANTEED}).update(y, u=u).alarms.items()
        ):
            limit = limits[int(name[5:])]
            reached, passed = (high >= limit, low > limit) if "above" in name else (low <= limit, high < limit)
            earliest, latest = first(times, reached), first(times, passed)
            seen.add(found["status"])
            if earliest is not None:
                assert found["status"] != "clear" and found["earliest"] <= earliest
            if found["status"] == "certain":
                assert latest <= found["latest"] + continuous * within / FINE
            if n <= 2:
                assert found["status"] == ("clear" if earliest is None else "possible" if latest is None else "certain")
                assert [found["earliest"], found["latest"]] == pytest.approx([earliest, latest], abs=0.02 * within)
    assert seen == {"clear", "possible", "certain"}


def test_a_crossing_between_samples_and_between_cells_is_seen():
    """A pendulum's peak of 1 + 1e-6 lasts 3 ms."""
    swing = {"type": "continuous", "A": [[0, 1], [-1, 0]], "C": [1, 0]}
    start = {"lower": [0, 1 + 1e-6], "upper": [0, 1 + 1e-6]}
    alarms = {"peak": {"above": 1, "within": 3}, "far": {"above": 1.001, "within": 100}}
    config = {"model": swing, "sensor": {"bound": 1}, "disturbance": 0, "prior": start, "alarms": alarms}
    found = create_filter(config | {"filter": GUARANTEED}).update(0.0).alarms
    assert found["peak"]["status"] != "clear" and 1.5 < found["peak"]["earliest"] < np.pi / 2
    assert found["far"] == {"status": "clear", "earliest": None, "latest": None}


def test_a_stiff_model_far_from_zero_looks_a_day_ahead():
    """A probe with a lag of 2 s in an oven that cools from 600 K to 300 K with a time constant of 10 h."""
    oven = {"type": "continuous", "A": [[-0.5, 0.5], [0, -1 / 36000]], "B": [0, 1 / 36000], "C": [1, 0]}
    start = {"lower": 599.9, "upper": 600.1}
    config = {"model": oven, "sensor": {"bound": 1}, "disturbance": 0, "prior": start, "filter": GUARANTEED}
    found = create_filter(config | {"alarms": {"cool": {"below": 400, "within": 86400}}}).update(600.0, u=300).alarms
    crossing = 36000 * np.log(3) + 2
    assert crossing - 900 < found["cool"]["earliest"] < crossing < found["cool"]["latest"] < crossing + 900


TANK = {
    "model": {"type": "velocity", "names": ["level"]},
    "sensor": {"std": 0.05, "bound": 0.2},
    "disturbance": {"std": 1e-4, "bound": 1e-5},
    "alarms": {"dry": {"of": "level", "below": 10, "within": 300}, "quiet": {"silent": 600}},
}
STEPPED = TANK | {
    "model": {"type": "linear", "A": [[1, 10], [0, 1]], "G": [0, 1], "C": [1, 0], "names": ["level", "rate"]}
}
STEPPED["alarms"] = {"dry": {"below": 10, "within": 30}}


@pytest.mark.parametrize("kind", ["kalman", "fault-tolerant", "guaranteed", "adaptive-guaranteed"])
@pytest.mark.parametrize("tank", [TANK, STEPPED], ids=["continuous", "discrete"])
def test_an_alarm_says_what_the_forecast_does(kind, tank):
    t = np.arange(0, 1100, 10)
    ys = 20 - 0.01 * t + np.random.default_rng(0).uniform(-0.1, 0.1, len(t))
    config = tank | {"filter": {"type": kind}}
    f, within = create_filter(config), tank["alarms"]["dry"]["within"]
    assert f.update(None, 0).alarms == {"dry": {"status": "possible", "earliest": 0.0, "latest": None}}
    whole = restore_filter(f.snapshot()).update_many(ys, t)
    for k, (y, when) in enumerate(zip(ys, t, strict=True)):
        dry = f.update(y, when).alarms["dry"]
        assert dry == whole[k].alarms["dry"]
        if k % 5 == 0 and k:
            ahead = np.linspace(0, within, 31)
            low, high = np.array([(it.lower[0], it.upper[0]) for it in map(f.forecast, ahead)]).T
            expected = [first(ahead, low <= 10), first(ahead, high < 10)]
            assert [dry["earliest"], dry["latest"]] == pytest.approx(expected, abs=0.045 * within)
    assert whole.alarms["dry"]["status"][[40, 85, -1]].tolist() == ["clear", "certain", "certain"]
    assert whole[-1].alarms["dry"]["latest"] == 0 and f.forecast(1).alarms is None
    np.testing.assert_array_equal(
        whole.upper, create_filter(config | {"alarms": None}).update_many([None, *ys], [0, *t]).upper[1:]
    )


@pytest.mark.parametrize("kind", ["guaranteed", "adaptive-guaranteed"])
def test_nothing_is_clear_or_certain_beyond_the_domain_of_the_equations(kind):
    """The level is below zero at the fourth step, and the fifth takes its root."""
    alarms = {"soon": {"below": -5, "within": 4}, "later": {"below": -5, "within": 50}}
    config = {
        "model": {"type": "equations", "next": {"h": "h - dt*(1 + sqrt(h)/100)"}},
        "sensors": {"gauge": {"measures": "h", "bound": 0.1}},
    }
    soon, later = create_filter(config | {"alarms": alarms, "filter": {"type": kind}}).update(3.5).alarms.values()
    assert soon["status"] == "clear" and later == {"status": "possible", "earliest": 5, "latest": None}


@pytest.mark.parametrize("kind", ["fault-tolerant", "adaptive-guaranteed"])
@pytest.mark.parametrize(("model", "state"), [("level", 0), ("velocity", 0), ("velocity", 1)])
@pytest.mark.parametrize(("disturbance", "precision"), [({"std": 0.05}, 1 / 128), ({}, 1 / 32)])
def test_a_search_times_a_crossing_as_the_forecast_does(kind, model, state, disturbance, precision):
    """With learned noise and rounded readings, for limits that the forecast reaches at known times."""
    config = {"model": {"type": model}, "sensor": {"bound": 0.6}, "disturbance": disturbance | {"bound": 0.1}}
    f, ys = create_filter(config | {"filter": {"type": kind}}), np.random.default_rng(0).normal(20, 0.1, 60).round(1)
    f.update_many(ys)
    for t in (0.3, 6, 23, 59):
        ahead, name = f.forecast(t), f.names[state]
        limits = {"above": ahead.upper[state], "below": ahead.lower[state]}
        alarms = {side: {"of": name, side: value, "within": 60} for side, value in limits.items()}
        for found in create_filter(f.config | {"alarms": alarms}).update_many(ys)[-1].alarms.values():
            assert found["earliest"] == pytest.approx(t, abs=60 * precision) and found["earliest"] < 1.02 * t


def test_a_late_sample_is_judged_with_the_newest_input():
    cart = {"model": {"type": "continuous", "A": 0, "B": 1, "C": 1}, "sensor": {"bound": 0.1}, "disturbance": 0}
    f = create_filter(cart | {"filter": GUARANTEED, "max_delay": 5, "alarms": {"end": {"above": 12, "within": 10}}})
    f.update_many([0, 0, 2], [0, 1, 2], u=[0, 0, 2])
    assert f.update(0.0, 0.5).alarms["end"]["latest"] == pytest.approx(5.05, abs=0.1)


@pytest.mark.parametrize(
    ("config", "alarm", "field", "words"),
    [
        ({}, {}, "alarms.a", "one of below, above and silent"),
        ({}, {"below": 1, "above": 2}, "alarms.a", "one of below, above and silent"),
        ({}, {"silent": 5, "within": 2}, "alarms.a", "takes no"),
        ({}, {"below": 1, "of": "valeu"}, "alarms.a.of", "did you mean 'value'"),
        ({}, {"below": 1, "within": -1}, "alarms.a.within", "greater than"),
        ({"model": {"period": 360}}, {"below": 1}, "alarms.a.of", "period"),
        (STEPPED, {"below": 1, "within": 1.5}, "alarms.a.within", "whole number"),
        (STEPPED, {"below": 1, "within": 10_001}, "alarms.a.within", "10000"),
    ],
)
def test_a_wrong_alarm_is_refused(config, alarm, field, words):
    with pytest.raises(ConfigError) as refusal:
        create_filter(config | {"alarms": {"a": alarm}})
    assert refusal.value.errors[0][0] == field and words in refusal.value.errors[0][1]


@pytest.mark.parametrize("prior", [{}, {"lower": -99, "upper": 99}])
@pytest.mark.parametrize("point", ["center", "kalman"])
def test_a_bias_brings_a_crossing_nearer_and_puts_its_proof_off(point, prior):
    """Readings of 0 and 10 within 1 leave the lines from −1 + 1.2 t to 1 + 0.8 t, each of them ± 3."""
    config = {"model": {"type": "velocity"}, "sensor": {"bound": 1, "bias": 3}, "disturbance": 0, "prior": prior}
    config |= {"alarms": {"high": {"above": 32, "within": 50}}, "filter": GUARANTEED | {"point": point}}
    found = create_filter(config).update_many([0, 10], [0, 10])[-1].alarms["high"]
    assert 14.5 <= found["earliest"] <= 15 and 32.5 <= found["latest"] <= 33


@pytest.mark.parametrize(
    ("A", "start", "within"),
    [
        ([[-0.1, 1], [0, -0.2]], [0, 10], 3600),  # a pulse that is over long before a sixteenth of the time
        ([[0, 1, 0], [0, 0, 1], [0, 0, 0]], [0, 10, -1], 3600),  # a throw that peaks at 10 s
        ([[0, 1, 0], [0, 0, 1], [0, 0, 0]], [0, 10, -1], 45.7),
        ([[0, 1, 0], [0, 0, 1], [0, 0, 0]], [0, 10, -1], 10.35),
    ],
)
def test_a_forecasts_brief_peak_is_seen(A, start, within):
    times = np.linspace(0, 10.3, 1031)
    truth = np.array([(expm(np.array(A) * t) @ start)[0] for t in times])
    limits = {"under": truth.max() - 0.01, "over": truth.max() + 0.01}
    config = {
        "model": {"type": "continuous", "A": A, "C": np.eye(1, len(A))},
        "sensor": {"std": 1},
        "disturbance": 0,
        "prior": {"mean": start, "std": 1e-9},
        "filter": {"type": "kalman"},
        "alarms": {name: {"above": value, "within": within} for name, value in limits.items()},
    }
    alarms = create_filter(config).update(None).alarms
    assert Engine(config).alarms() == alarms  # as a session's document has them before any reply
    under, over = alarms.values()
    assert (under["status"], over["status"]) == ("certain", "clear")
    assert under["earliest"] <= first(times, truth > limits["under"]) <= under["latest"] + 0.01 < 10.4
