"""A running session takes another configuration."""

import zlib

import numpy as np
import pytest

from app.errors import ServiceError, TooNew, Unavailable
from app.sessions import retune
from app.stores.base import Record
from filters import ConfigError, create_filter
from tests.app.sessions.rig import BOUNDED, KALMAN, config_of, numbered, outcomes
from tests.filters.catalogue import CONFIGS, as_samples, series


async def assert_as_unbroken(rig, config, samples, done):
    replies = await rig.send(samples[done:])
    f = create_filter(config)
    steps = [f.update(**{key: value for key, value in it.items() if key != "seq"}) for it in samples][done:]
    uppers = np.array([step.upper for step in steps])
    np.testing.assert_array_equal(
        np.array([reply["upper"] for reply in replies], float), np.where(np.isfinite(uppers), uppers, np.nan)
    )
    assert [(reply["t"], reply["status"]) for reply in replies] == [(step.t, step.status) for step in steps]


@pytest.mark.parametrize("name", list(CONFIGS)[::4])
async def test_a_retuned_filter_stands_where_it_would_have_from_the_start(rig, name):
    config, samples = CONFIGS[name], as_samples(*series(CONFIGS[name]))
    await rig.hub.create(config | {"id": "s"})
    first = await rig.send(samples[:30], "p")
    noise = {"std": 0.3, "bound": 0.7}
    patch = {"sensors": {it: own | noise for it, own in config["sensors"].items()}} if "sensors" in config else None
    await rig.hub.patch("s", patch := patch or {"sensor": noise})
    rig.restart()
    assert await rig.send(samples[:30], "p") == [reply | {"duplicate": True} for reply in first]
    await assert_as_unbroken(rig, config | patch, samples, 30)


async def test_the_model_may_change_and_only_samples_since_a_reset_count(rig):
    await rig.hub.create(KALMAN)
    await rig.send([{"y": 500, "t": 100}])
    await (await rig.hub.get("s")).reset()
    samples = [{"y": 2 * k} for k in range(9)]
    await rig.send(samples[:6])
    info = await (await rig.hub.patch("s", {"model": {"type": "velocity"}})).describe()
    assert (len(info.names), info.latest, info.step, info.retuned) == (2, None, 7, 7) and info.age is not None
    await assert_as_unbroken(rig, KALMAN | {"model": {"type": "velocity"}}, samples, 6)


async def test_no_guarantee_rests_on_a_withdrawn_bound(rig):
    await rig.hub.create(BOUNDED | {"disturbance": 0})
    assert (await rig.send([{"y": 0.4}] * 5))[-1]["lower"][0] > 0
    await rig.hub.patch("s", {"sensor": {"bound": 0.5}})
    (reply,) = await rig.send([{"y": 0.4}])
    assert reply["bounds"] == "guaranteed" and [*reply["lower"], *reply["upper"]] == pytest.approx([-0.1, 0.9])


async def test_a_prior_is_not_applied_to_a_later_sample_but_returns_with_a_reset(rig, monkeypatch):
    monkeypatch.setattr(retune, "MOST_SAMPLES", 3)
    await rig.hub.create(BOUNDED | {"sensor": {"bound": 50}, "prior": {"lower": 0, "upper": 0}})
    await rig.send([{"y": k} for k in range(20)])  # the truth, which rises as fast as it may
    await rig.hub.patch("s", {"sensor": {"bound": 60}})
    await rig.hub.patch("s", {"title": "Still without it"})
    rig.restart()
    (reply,) = await rig.send([{"y": 20}])
    assert reply["bounds"] == "guaranteed" and reply["lower"][0] <= 20 <= reply["upper"][0]
    await (await rig.hub.get("s")).reset()
    assert (await rig.send([{"y": 20}]))[0]["upper"] == pytest.approx([0])


@pytest.mark.parametrize("measures", ["x**2", "3 * x"], ids=["curved", "hidden"])
async def test_a_filter_that_needs_a_prior_starts_from_an_old_reply(rig, monkeypatch, measures):
    monkeypatch.setattr(retune, "MOST_SAMPLES", 5)
    model = {"type": "continuous", "A": [[0, 0], [0, 0]], "names": ["x", "unseen"]}
    config = {"id": "s", "model": model, "sensors": {"a": {"measures": measures, "std": 0.1}}}
    await rig.hub.create(
        config | {"disturbance": {"std": 0.1}, "prior": {"mean": [1, 0], "std": 0.1}, "filter": {"type": "kalman"}}
    )
    await rig.send([{"y": 9}] * 30)
    await rig.hub.patch("s", {"sensors": {"a": {"std": 0.2}}})
    (reply,) = await rig.send([{"y": None}])
    assert reply["estimate"] == pytest.approx([3, 0], abs=0.01) and None not in reply["upper"]


@pytest.mark.parametrize("repeats", [(), (17,)], ids=["given once", "given again"])
async def test_a_rerun_keeps_the_input_that_was_given_before_it(rig, monkeypatch, repeats):
    monkeypatch.setattr(retune, "MOST_SAMPLES", 5)
    model = {"inputs": ["v"], "next": {"x": "x + dt*v"}}
    config = {"id": "s", "model": model, "sensors": {"a": {"measures": "x", "bound": 5}}}
    await rig.hub.create(config | {"filter": {"type": "guaranteed"}})
    await rig.send([{"y": k} | ({"u": 1} if k in (0, *repeats) else {}) for k in range(20)])
    await rig.hub.patch("s", {"sensors": {"a": {"bound": 4}}})
    (reply,) = await rig.send([{"y": None}])
    assert reply["bounds"] == "guaranteed" and reply["lower"] + reply["upper"] == pytest.approx([16, 24])


async def test_time_goes_on_under_another_dt_or_clock(rig):
    await rig.hub.create(KALMAN | {"model": {"type": "velocity"}})
    await rig.send([{"y": k} for k in range(50)])
    await rig.hub.patch("s", {"dt": 0.5})
    (reply,) = await rig.send([{"y": 50}])
    assert (reply["t"], reply["estimate"][1]) == (49.5, pytest.approx(2))
    await rig.hub.patch("s", {"clock": "server"})
    (arrived,) = await rig.send([{"y": 50}])
    await rig.hub.patch("s", {"clock": None})
    assert (await rig.send([{"y": 50}]))[0]["t"] == arrived["t"] + 0.5 > 1e9


async def test_samples_that_do_not_fit_the_new_model_are_left_out(rig):
    await rig.hub.create(KALMAN | {"model": {"type": "linear", "A": 1, "B": 1, "C": 1}})
    await rig.send([{"y": 5, "u": 0}] * 4)
    await rig.hub.patch("s", {"model": None})
    assert (await rig.send([{"y": None}]))[0]["estimate"] == [5]
    await rig.hub.patch("s", {"model": {"type": "regression", "regressors": 1}})
    assert (await rig.send([{"y": 6, "x": 2}]))[0]["estimate"] == pytest.approx([3])


async def test_a_title_leaves_the_filter_untouched_and_outlasts_the_history(rig):
    rig.restart(history=5)
    config, samples = KALMAN | {"disturbance": 0}, numbered(*range(90))
    await rig.hub.create(config)
    for sample in samples[:40]:
        (last,) = await rig.send([sample])
    info = await (await rig.hub.patch("s", {"title": "Küche", "unit": "°C"})).describe()
    assert (info.retuned, list(info.latest.estimate)) == (None, last["estimate"])
    for sample in samples[40:80]:
        await rig.send([sample])
    rig.restart()
    assert (await config_of(rig))["title"] == "Küche"
    await assert_as_unbroken(rig, config, samples, 80)


async def test_a_change_is_found_in_the_log_if_no_snapshot_has_it(rig):
    await rig.hub.create(KALMAN)
    rig.store.fault = "snapshots"
    await rig.hub.patch("s", {"unit": "m"})
    await rig.send(numbered(1))
    await rig.hub.patch("s", {"sensor": {"std": 3}})
    await rig.send(numbered(2))
    rig.restart()
    assert (await config_of(rig))["sensor"] == {"std": 3}
    await assert_as_unbroken(rig, KALMAN | {"sensor": {"std": 3}}, numbered(1, 2, 3), 2)


@pytest.mark.parametrize(
    ("patch", "expected"),
    [
        ({"model": {"channels": 2}}, "model: has 2 channels, but the session has 1"),
        ({"id": "other"}, "id: cannot change"),
        ({"sensor": {"cov": 1}}, "give either std or cov"),
        ({"filter": {"type": "kalman"}}, "filter.scales: unknown key.*a null in the patch removes it"),
        ({"unit": ["m", "s"]}, "unit: has 2 values"),
        ({"unit": 3}, "^unit: give text"),
        ([], "must be a JSON object"),
    ],
)
async def test_a_refused_patch_changes_nothing(rig, patch, expected):
    origin, _ = await rig.hub.create(KALMAN | {"filter": {"scales": [1, 5]}})
    with pytest.raises(ConfigError, match=expected):
        await rig.hub.patch("s", patch)
    await rig.hub.patch("s", {"sensor": {"std": 1}})  # nor does one that says nothing new
    assert await rig.store.last(origin) is None


async def test_a_patch_that_is_not_stored_does_not_happen(rig):
    await rig.hub.create(KALMAN)
    await rig.send(numbered(1))
    rig.store.fault = "before"
    with pytest.raises(Unavailable):
        await rig.hub.patch("s", {"sensor": {"std": 9}})
    rig.store.fault = None
    await assert_as_unbroken(rig, KALMAN, numbered(1, 2), 1)


async def test_a_put_matches_the_first_configuration_and_the_current_one(rig):
    await rig.hub.create({"id": "s", "max_gap": 10**30})
    for confidence in (0.8, 0.9):
        await rig.hub.patch("s", {"confidence": confidence})
    for config in ({}, {"dt": 1}, {"confidence": 0.9}):
        await rig.hub.create(config | {"id": "s", "max_gap": 1e30}, exist_ok=True)
    with pytest.raises(ServiceError, match="another confidence"):
        await rig.hub.create({"id": "s", "max_gap": 1e30, "confidence": 0.8}, exist_ok=True)
    assert (await config_of(rig))["confidence"] == 0.9


@pytest.mark.parametrize("body", [b"\x03anything", b"\x02\x91\xa6future"], ids=["format", "kind"])
@pytest.mark.parametrize("place", ["log", "snapshot"])
async def test_what_a_newer_release_stored_says_upgrade(rig, place, body):
    origin, _ = await rig.hub.create(KALMAN)
    await rig.send(numbered(1))
    data = zlib.crc32(body).to_bytes(4) + body
    if place == "log":
        await rig.store.append(origin, Record(2, 1, data))
    else:
        await rig.store.save_snapshot(origin, Record(1, 1, data), 0)
    rig.restart()
    with pytest.raises(TooNew, match="upgrade Corridor") as caught:
        await rig.hub.get("s")
    assert "damaged" not in f"{caught.value} {caught.value.code}"


@pytest.mark.parametrize("size", [1, 2, 3, 100])
async def test_a_clock_recovers_alike_in_any_frames_through_restarts_and_resending(rig, size):
    await rig.hub.create(KALMAN)
    samples = [{"y": k % 5, "t": 1e7 if k == 60 else k, "seq": k} for k in range(70)]
    replies = []
    for start in range(0, 70, size):
        frame = samples[start : start + size]
        replies += await rig.send(frame, "p")
        rig.restart()
        if replies[-1]["type"] == "error":
            assert await rig.send(frame[-1:], "p") == replies[-1:]
    assert outcomes(replies[60:]) == [61, "out_of_order", "out_of_order", *range(62, 69)]
    assert replies[63]["status"] == "reset"
    after = [{key: it[key] for key in "yt"} for it in samples[63:]] + [{"y": 1, "t": 99}]
    await assert_as_unbroken(rig, KALMAN, after, 7)


async def test_named_sensors_and_late_samples_are_echoed_and_replayed(rig):
    sensors = {"a": {"measures": "x", "std": 1}, "b": {"measures": "2 * x", "std": 1}}
    config = {"id": "s", "model": {"type": "continuous", "A": 0, "names": ["x"]}, "sensors": sensors, "max_delay": 5}
    config |= {"disturbance": {"std": 1}, "filter": {"type": "kalman"}}
    await rig.hub.create(config)
    samples = [{"y": 1, "t": t, "sensor": "a"} for t in (1, 4, 2, 5)]
    replies = await rig.send(samples[:3])
    assert [(it["sensor"], it["t"], it.get("late")) for it in replies] == [("a", 1, None), ("a", 4, None), ("a", 4, 2)]
    await rig.hub.patch("s", {"disturbance": {"std": 2}})
    rig.restart()
    await assert_as_unbroken(rig, config | {"disturbance": {"std": 2}}, samples, 3)
    assert (await rig.hub.describe("s")).latest.sensor == "a"


LAGGING = BOUNDED | {"model": {"type": "continuous", "A": 0, "B": 1, "C": 1}, "disturbance": 0, "max_delay": 50}


async def test_the_samples_of_a_removed_sensor_still_move_the_state(rig):
    own = {"measures": "x", "bound": 0.1}
    config = LAGGING | {"model": LAGGING["model"] | {"names": ["x"]}, "sensors": {"a": own, "b": own}}
    await rig.hub.create({key: value for key, value in config.items() if key != "sensor"})
    samples = [{"y": 0, "t": 0, "sensor": "a"}, {"y": 9, "t": 9, "u": 1, "sensor": "b"}]
    await rig.send([*samples, {"y": 4, "t": 4, "sensor": "a"}])
    await rig.hub.patch("s", {"sensors": {"b": None, "c": own}})
    (reply,) = await rig.send([{"y": 5, "t": 5, "sensor": "c"}])
    assert reply["bounds"] == "guaranteed" and reply["estimate"] == pytest.approx([9]) and reply["late"] == 4


@pytest.mark.parametrize("kept", [1, 3])
async def test_a_filter_that_began_midway_takes_no_sample_from_before_that(rig, monkeypatch, kept):
    """The truth is t until 10, and stays there."""
    monkeypatch.setattr(retune, "MOST_SAMPLES", kept)
    await rig.hub.create(LAGGING)
    await rig.send([{"y": 0, "t": 0}, {"y": 10, "t": 10, "u": 1}, {"y": 3, "t": 3}, {"y": 10, "t": 20, "u": 0}])
    await rig.send([{"y": 4, "t": 4}])
    await rig.hub.patch("s", {"sensor": {"bound": 0.2}})
    rig.restart()
    late, reply = await rig.send([{"y": 5, "t": 5}, {"y": 10, "t": 21}])
    assert late["code"] == "out_of_order"
    assert (reply["bounds"], reply["conflicts"], reply["estimate"]) == ("guaranteed", 0, pytest.approx([10]))


async def test_a_long_history_counts_with_its_latest_samples(rig):
    await rig.hub.create(KALMAN | {"disturbance": 0})
    await rig.send([{"y": 7}] * 2500)
    await rig.send([{"y": 1}] * retune.MOST_SAMPLES)
    await rig.hub.patch("s", {"sensor": {"std": 2}})
    (reply,) = await rig.send([{"y": None}])
    assert [reply["t"], *reply["estimate"], *reply["std"]] == pytest.approx([12_500, 1, 2 / 100])


async def test_a_guarantee_does_not_rest_on_an_old_reply(rig, monkeypatch):
    monkeypatch.setattr(retune, "MOST_SAMPLES", 5)
    model, sensors = {"type": "constant", "names": ["x"]}, {"a": {"measures": "x**2", "bound": 0.01}}
    config = {"id": "s", "model": model, "sensors": sensors, "filter": {"type": "guaranteed"}}
    await rig.hub.create(config | {"prior": {"lower": 0, "upper": 9}})
    assert (await rig.send([{"y": 9}] * 30))[-1]["upper"][0] < 3.1
    await rig.hub.patch("s", {"sensors": {"a": {"bound": 7}}})
    (reply,) = await rig.send([{"y": 9}])
    assert reply["bounds"] != "guaranteed" or (reply["upper"][0] or np.inf) >= 4
