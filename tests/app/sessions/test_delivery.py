"""A reply means stored, and resending is safe."""

import asyncio
import contextlib
import json
import random

import pytest

from app.errors import NoSession, Unavailable
from app.sessions.watch import follow
from filters import create_filter
from tests.app.sessions.rig import KALMAN, numbered, outcomes
from tests.filters.catalogue import CONFIGS, as_samples, series


@pytest.fixture(autouse=True)
async def session(rig):
    await rig.hub.create(KALMAN)


async def test_a_resent_sample_gets_its_original_reply_also_after_a_restart(rig):
    first = await rig.send(numbered(1, 2, 3), "p", details=True)
    rig.restart()
    again = await rig.send(numbered(2, 3, 4), "p", details=True)
    assert again[:2] == [reply | {"duplicate": True} for reply in first[1:]]
    assert again[2]["step"] == 4 and "duplicate" not in again[2]


async def test_a_repeat_within_one_frame_is_applied_once(rig):
    assert outcomes(await rig.send(numbered(1, 1, 2), "p")) == [1, 1, 2]


async def test_seq_only_counts_for_a_named_producer_and_for_each_apart(rig):
    assert outcomes(await rig.send(numbered(1, 1))) == [1, 2]
    assert outcomes(await rig.send(numbered(1), "p") + await rig.send(numbered(1), "q")) == [3, 4]


async def test_other_content_under_an_old_seq_is_refused(rig):
    await rig.send(numbered(1, 5), "p")
    assert outcomes(await rig.send([{"y": 9, "seq": 1}, *numbered(3)], "p")) == ["seq_reused", "seq_expired"]


async def test_a_refused_sample_does_not_use_up_its_seq(rig):
    assert outcomes(await rig.send([{"y": [1, 2], "seq": 1}, *numbered(1)], "p")) == ["wrong_length", 1]


async def test_the_last_ten_thousand_replies_are_kept_and_older_ones_expire(rig):
    for start in range(0, 6500, 130):
        for producer in "pq":
            await rig.send(numbered(*range(3 * start, 3 * start + 390, 3)), producer)
    rig.restart()
    kept = await rig.send(numbered(*range(3 * 1560, 3 * 6500, 3)), "p")
    assert all(reply["duplicate"] for reply in kept) and kept[0]["step"] == 3121
    assert outcomes(await rig.send(numbered(0), "p")) == ["seq_expired"]


async def test_nothing_overtakes_a_sample_that_could_not_be_stored(rig):
    await rig.send(numbered(1), "p")
    rig.store.fault = "before"
    assert outcomes(await rig.send(numbered(2, 3), "p")) == ["unavailable"] * 2
    rig.store.fault = None
    assert outcomes(await rig.send(numbered(4, 1), "p")) == ["unavailable", 1]
    assert outcomes(await rig.send(numbered(9), "other")) == [2]
    assert outcomes(await rig.send(numbered(2, 4, 3, 4, 5), "p")) == [3, "unavailable", 4, 5, 6]


async def test_a_sample_without_a_seq_is_known_again_by_its_content(rig):
    rig.store.fault = "before"
    assert outcomes(await rig.send([{"y": 1}, {"y": 2}], "p") + await rig.send([{"y": 7}])) == ["unavailable"] * 3
    rig.store.fault = None
    (held,) = await rig.send([{"y": 3}], "p")
    assert held["code"] == "unavailable" and '{"y":1.0}' in held["message"]
    assert outcomes(await rig.send([{"y": 8}])) == [1]
    assert outcomes(await rig.send([{"y": 1}, {"y": 2}, {"y": 3}], "p")) == [2, 3, 4]


async def test_a_reset_goes_back_to_the_prior_but_keeps_step_and_seq(rig):
    samples = [{"y": k, "t": 100 + k, "seq": k} for k in range(5)]
    first = await rig.send(samples, "p")
    await (await rig.hub.get("s")).reset()
    rig.restart()
    assert (await rig.send(samples[-1:], "p"))[0]["duplicate"]
    assert await rig.send(samples, "q") == [reply | {"step": reply["step"] + 5} for reply in first]


async def test_a_reset_that_is_not_stored_does_not_happen(rig):
    await rig.send([{"y": 1, "t": 100}])
    rig.store.fault = "before"
    with pytest.raises(Unavailable):
        await (await rig.hub.get("s")).reset()
    rig.store.fault = None
    assert outcomes(await rig.send([{"y": 1, "t": 0}])) == ["out_of_order"]


async def test_the_server_clock_is_replayed_as_it_was(rig):
    await rig.hub.create(KALMAN | {"id": "clock", "clock": "server"})
    sent = [(await rig.send([{"y": y}], session="clock"))[0] for y in (1, 2)]
    rig.restart()
    sent += await rig.send([{"y": 3}], session="clock")
    expected = create_filter(KALMAN).update_many([1, 2, 3], [reply["t"] for reply in sent])
    assert sent[0]["t"] > 1.7e9 and sent[-1]["estimate"] == expected.estimate[-1].tolist()


async def test_only_a_long_silent_producer_gives_way_to_a_new_one(rig):
    rig.restart(max_producers=2)
    replies = [(await rig.send(numbered(1), producer))[0] for producer in "abc"]
    assert outcomes(replies) == [1, 2, "too_many_producers"] and "max_producers" in replies[2]["message"]
    rig.restart(max_producers=2, producer_timeout=0)
    assert outcomes(await rig.send(numbered(1), "c") + await rig.send(numbered(1), "b")) == [3, 2]
    assert list((await rig.hub.get("s")).producers) == ["b", "c"]


async def test_an_idle_session_leaves_memory_and_comes_back(rig):
    rig.restart(idle_timeout=0)
    await rig.send(numbered(1, 2), "p")
    before = await rig.hub.get("s")
    await rig.hub.sweep()
    assert await rig.hub.get("s") is not before
    assert outcomes(await rig.send(numbered(2, 3), "p")) == [2, 3]


async def test_a_watcher_is_told_of_a_gap_and_of_the_end(rig):
    rig.restart(history=10)
    for seq in range(50):
        await rig.send(numbered(seq))
    async with contextlib.aclosing(follow(await rig.hub.get("s"), 0, details=False)) as batches:
        gap, *estimates = map(json.loads, await anext(batches))
        assert (gap["type"], gap["after"], gap["first"]) == ("gap", 0, 41)
        assert outcomes(estimates) == list(range(41, 51))
        waiting = asyncio.ensure_future(anext(batches))
        await rig.hub.delete("s")
        with pytest.raises(NoSession):
            await waiting


@pytest.mark.parametrize("seed", range(40))
async def test_any_run_of_faults_and_restarts_equals_an_unbroken_run(rig, seed):
    rng = random.Random(seed)
    config = rng.choice(list(CONFIGS.values()))
    samples = as_samples(*series(config, seed=seed))
    for name in ("unbroken", "broken"):
        await rig.hub.create(config | {"id": name})
    expected = await rig.send(samples, session="unbroken")
    answered, sent = {}, 0
    while len(answered) < len(samples):
        rig.store.fault = rng.choice([None, None, None, "before", "after", "snapshots"])
        lacking = next(k for k in range(len(samples)) if k + 1 not in answered)
        if rng.random() < 0.15:
            rig.restart(history=rng.choice([20, 10_000]))
            sent = lacking  # what was in flight ends with the connection
        # The producer either runs ahead, as far as the history can answer, or goes back to before what it lacks.
        start = sent if rng.random() < 0.4 and sent < lacking + 10 else max(lacking - rng.randrange(3), 0)
        batch = samples[start : start + rng.randrange(1, 8)]
        sent = start + len(batch)
        for reply in await rig.send(batch, "p", session="broken"):
            if reply["type"] == "error":
                assert reply["code"] == "unavailable"
            else:
                reply.pop("duplicate", None)
                assert reply == expected[reply["seq"] - 1]
                answered[reply["seq"]] = reply
    assert (await rig.hub.describe("broken")).step == len(samples)


@pytest.mark.parametrize(
    "flaw", [{}, {"t": -1}, {"t": None}, {"seq": 3}, {"seq": None}, {"y": [1, 2]}, {"y": "x"}, {"std": 9}]
)
@pytest.mark.parametrize("config", [KALMAN, CONFIGS["guaranteed-center-velocity"]], ids=["kalman", "guaranteed"])
async def test_a_long_frame_equals_its_samples_sent_singly(rig, config, flaw):
    samples = [{"y": None if k % 9 == 8 else k % 3 / 10, "t": 1.7e9 + k / 10, "seq": k} for k in range(120)]
    samples[60] |= flaw
    for name in ("whole", "singly"):
        await rig.hub.create(config | {"id": name})
    singly = [(await rig.send([sample], "p", session="singly"))[0] for sample in samples]
    assert await rig.send(samples, "p", session="whole") == singly
    rig.restart()
    assert await rig.send([{"y": 0}], session="whole") == await rig.send([{"y": 0}], session="singly")
