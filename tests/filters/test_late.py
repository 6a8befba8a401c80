"""Late samples, against delivery in order."""

import numpy as np
import pytest

from filters import SampleError, create_filter, restore_filter
from filters.model.delays import MOST_BEHIND

NOISE = {"sensor": {"std": 0.1, "bound": 0.4}, "disturbance": {"std": 0.5, "bound": 2}}
CART = {"model": {"type": "continuous", "A": [[0, 1], [0, -0.1]], "B": [0, 1], "G": [0, 1], "C": [1, 0]}, **NOISE}
SWING = {
    "model": {
        "next": {"angle": "angle + dt*rate", "rate": "rate + dt*(push + w - sin(angle))"},
        "inputs": ["push"],
        "disturbances": ["w"],
    },
    "sensors": {"sideways": {"measures": "2*sin(angle)", **NOISE["sensor"]}},
    "disturbance": NOISE["disturbance"],
    "prior": {"mean": 0, "std": 0.5, "lower": -1, "upper": 1},
}
CONFIGS = {
    "default": {},
    "kalman": CART | {"filter": {"type": "kalman"}},
    "bank": CART,
    "equations": SWING,
    "guaranteed": CART | {"filter": {"type": "guaranteed"}},
    "outliers": CART | {"filter": {"type": "guaranteed", "outliers": {"max": 1, "window": 10}}},
    "adaptive": CART | {"filter": {"type": "adaptive-guaranteed"}},
}


def deliveries(has_input, steps=80):
    """Samples in their order of arrival. Some share a time, and the first to arrive is not the first."""
    rng = np.random.default_rng(1)
    t = np.cumsum(rng.choice([0, 0.1, 0.25], steps)) + 1e6
    delay = np.where(rng.random(steps) < 0.3, rng.uniform(0, 1, steps), 0)
    t[0], delay[:2] = t[1] - 0.1, [0.5, 0]
    y, newest = np.sin(t) + rng.uniform(-0.3, 0.3, steps) + 30 * (np.arange(steps) % 25 == 20), -np.inf
    for k in np.argsort(t + delay, kind="stable"):
        yield {"y": y[k], "t": t[k]} | ({"u": rng.normal(0, 0.1)} if has_input and t[k] >= newest else {})
        newest = max(newest, t[k])


def in_order(config, samples):
    """The reply to each sample, by its place in `samples`, and then the last reply."""
    f, replies = create_filter(config), {}
    for k in sorted(range(len(samples)), key=lambda k: samples[k]["t"]):
        sample = samples[k]
        if "model" in config and "u" not in sample:
            ends = [it for it in samples if "u" in it and it["t"] > sample["t"]]
            sample = sample | {"u": min(ends, key=lambda it: it["t"])["u"]}
        replies[k] = last = f.update(**sample)
    return replies, last


@pytest.mark.parametrize("name", CONFIGS)
def test_each_reply_is_that_of_delivery_in_order_through_restores(name):
    config = CONFIGS[name]
    samples, f, late = list(deliveries("model" in config)), create_filter(config | {"max_delay": 1}), 0
    for k, sample in enumerate(samples):
        f = restore_filter(f.snapshot()) if k % 7 == 0 else f
        found = f.update(**sample)
        assert (found.step, found.t) == (k + 1, max(it["t"] for it in samples[: k + 1]))
        assert (found.late or 0) == found.t - sample["t"]
        if found.late or k == len(samples) - 1:
            own, newest = in_order(config, samples[: k + 1])
            assert (found.status, found.anomaly, found.bounds) == (own[k].status, own[k].anomaly, newest.bounds)
            for field in ("estimate", "lower", "upper"):
                np.testing.assert_array_equal(getattr(found, field), getattr(newest, field))
            late += 1
    assert late > 10


def test_a_series_is_taken_as_its_samples_are():
    samples = list(deliveries(has_input=True))
    whole, stepped = (create_filter(CART | {"max_delay": 1}) for _ in range(2))
    ys, t, u = ([sample.get(key, np.nan) for sample in samples] for key in ("y", "t", "u"))
    found, expected = whole.update_many(ys, t, u=u), [stepped.update(**sample) for sample in samples]
    np.testing.assert_array_equal(found.estimate, [it.estimate for it in expected])
    np.testing.assert_array_equal(found.late, [it.late or np.nan for it in expected])
    assert whole.snapshot() == stepped.snapshot()


def test_what_is_refused():
    f = create_filter(CART | {"max_delay": 0.3})
    f.update_many([0, 0], [0, 1.0])
    before = f.snapshot()
    with pytest.raises(SampleError, match="max_delay") as refusal:
        f.update(0, 0.69)
    assert refusal.value.code == "out_of_order"
    with pytest.raises(SampleError, match="cannot bring a u"):
        f.update(0, 0.9, u=1)
    assert f.snapshot() == before
    assert f.update(0, 0.7).late == pytest.approx(0.3)


def test_memory_is_bounded_whatever_the_rate():
    f, count = create_filter(CART | {"max_delay": 1e6, "filter": {"type": "kalman"}}), 4 * MOST_BEHIND
    ys = np.random.default_rng(0).normal(size=count)
    f.update_many(ys[: count // 2], np.arange(count // 2))
    size = len(f.snapshot())
    f.update_many(ys[count // 2 :], np.arange(count // 2, count))
    assert len(f.snapshot()) < 1.1 * size
    assert f.update(0.0, count - MOST_BEHIND // 2).late == MOST_BEHIND // 2 - 1
    with pytest.raises(SampleError, match="behind over"):
        f.update(0.0, count - MOST_BEHIND - 2)
