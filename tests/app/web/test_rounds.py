"""A round must answer and store just what the sockets' own tasks would."""

import asyncio
import json
import random

import pytest

from app.sessions.hub import Hub
from app.settings import Settings
from app.stores.sqlite import SQLiteStore
from app.web.rounds import Rounds, Stream
from app.web.stream import answer_all
from tests.app.sessions.rig import KALMAN
from tests.app.web.links import Link

SOCKETS = [("a", "p", False), ("b", "p", True), ("c", None, False), ("c", None, False), ("d", "p", False)]


class Store(SQLiteStore):
    """Always under load, or never. It counts the records that rounds store, and fails a share of their writes."""

    is_loaded, failing, in_rounds = False, 0, 0

    def takes_together(self, count):
        return self.is_loaded

    def append_together(self, appends):
        if len(appends) > 1 and random.Random(appends[0][1].number).random() < self.failing:
            return False
        self.in_rounds += len(appends) * (len(appends) > 1)
        return super().append_together(appends)


def traffic(seed):
    """What each socket sends in each turn of the loop: mostly a sample, among all that a round must leave alone."""
    rng, turns = random.Random(seed), []
    for k in range(1, 150):
        usual = {"y": round(rng.gauss(0, 1), 3), "t": k, "seq": k}
        odd = [
            [],
            [[usual]],
            [usual, usual],
            ["y"],
            [usual | {"t": -1}],
            [usual | {"seq": k - 1}],
            [usual | {"y": [1, 2]}],
        ]
        leap = [usual | {"t": 1.7e9 + k}] if k > 120 else [usual]
        turns.append([rng.choice(odd) if rng.random() < 0.15 else leap for _ in SOCKETS])
        turns[-1][3] = [] if turns[-1][2] != [usual] else [usual]  # on the same session, in either order
    return turns


async def served(folder, turns, **habits):
    """The replies on each socket, the histories after a crash, and the records that rounds stored."""
    store = Store(folder)
    vars(store).update(habits)
    hub, rounds, links = Hub(store, Settings(history=40)), Rounds(store), []
    for name, producer, details in SOCKETS:
        await hub.create(KALMAN | {"id": name, "on_clock_jump": "recover"}, exist_ok=True)
        rest = await hub.get(name), producer, details
        links.append(await Link.open(lambda channel, rest=rest: answer_all(Stream(channel, *rest), rounds)))
    heard = [[] for _ in links]
    for turn in turns:
        for link, frames in zip(links, turn, strict=True):
            link.send(*map(json.dumps, frames))
        for link, frames, replies in zip(links, turn, heard, strict=True):
            replies += map(json.loads, await link.receive(len(frames)))
    for link in links:
        await link.close()
    heard[2:4] = [sorted(heard[2] + heard[3], key=json.dumps)]
    crashed = Hub(store, Settings())
    states = []
    for name in "abcd":
        async with (await crashed.get(name)).current() as engine:
            states.append((engine.step, engine.details(), engine.refused_times))
    await store.close()
    return heard, states, store.in_rounds


@pytest.mark.parametrize("failing", [0, 0.2])
async def test_rounds_change_no_reply_and_no_state(tmp_path, failing, monkeypatch):
    monkeypatch.setattr("app.sessions.lanes._LIGHT", 10.0)  # however busy the machine is
    monkeypatch.setattr("app.sessions.lanes._LONGEST_ON_LOOP", 1e3)
    turns = traffic(seed=1)
    *alone, none = await served(tmp_path / "alone", turns)
    *together, many = await served(tmp_path / "together", turns, is_loaded=True, failing=failing)
    assert together == alone
    assert none == 0 and many > 100
    codes = {
        reply.get("code") or reply["status"] for replies in alone[0] for reply in replies if isinstance(reply, dict)
    }
    assert codes >= {"ok", "reset", "out_of_order", "time_gap", "seq_reused", "wrong_length", "bad_sample"}


async def test_a_fault_in_one_filter_ends_only_its_session(tmp_path, monkeypatch):
    monkeypatch.setattr("app.sessions.lanes._LIGHT", 10.0)
    store = Store(tmp_path)
    store.is_loaded = True
    hub, rounds, links, faults = Hub(store, Settings()), Rounds(store), [], []
    for name in "abc":
        session = await hub.get((await hub.create(KALMAN | {"id": name}))[0].id)
        links.append(await Link.open(lambda channel, it=session: answer_all(Stream(channel, it, None, False), rounds)))
        for _ in range(3):
            links[-1].send("1")
            await links[-1].receive(1)
    async with (await hub.get("b")).current() as engine:
        engine.run_one = None
    asyncio.get_running_loop().set_exception_handler(lambda loop, context: faults.append(context["exception"]))
    for link in links:
        link.send("2")
    assert [json.loads((await links[k].receive(1))[0])["step"] for k in (0, 2)] == [4, 4]
    assert [type(fault) for fault in faults] == [TypeError] and (await hub.get("b")).step == 3
    for link in links:
        await link.close()
    await store.close()
