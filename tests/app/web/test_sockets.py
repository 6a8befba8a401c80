import asyncio
import json

import numpy as np
import pytest
from statsmodels.datasets import nile
from websockets.asyncio.client import connect

from filters import create_filter
from tests.app.web.talk import KALMAN, ask, closing, hear, problem


def test_the_first_exchange_of_the_manual(server):
    session = server.create(model={"type": "constant"}, sensor={"bound": 0.5}, filter={"type": "guaranteed"})
    with server.socket(session) as socket:
        reply = ask(socket, {"y": 10.25})
    (lower,), (upper,) = reply.pop("lower"), reply.pop("upper")
    assert 9.75 - 1e-13 < lower <= 9.75 and 10.75 <= upper < 10.75 + 1e-13
    assert reply == {
        "type": "estimate",
        "step": 1,
        "t": 0.0,
        "status": "ok",
        "estimate": [10.25],
        "bounds": "guaranteed",
        "anomaly": 0.0,
        "conflicts": 0,
    }


def test_the_nile_gives_the_published_states(server):
    noise = {"sensor": {"cov": 15099}, "disturbance": {"cov": 1469.1}, "prior": {"mean": 0, "cov": 1e6}}
    with server.socket(server.create(KALMAN | noise), "stream?details=true") as socket:
        replies = [ask(socket, {"y": flow, "t": year}) for year, flow in nile.load().data.to_numpy().tolist()]
    states = [(reply["estimate"][0], reply["details"]["cov"][0][0]) for reply in (replies[0], replies[-1])]
    np.testing.assert_allclose(states, [(1103.34065938, 14874.41126432), (798.37029261, 4032.15794181)], rtol=1e-9)


def test_one_frame_out_for_each_frame_in_whatever_it_holds(server):
    frames = [
        "1",
        b'{"y": 2, "seq": 5}',
        "nonsense",
        "[]",
        '[{"y": 3}, {"y": [1, 2]}, {"y": null}]',
        b"\xff",
        '[{"y": 4}]',
    ]
    with server.socket(server.create(KALMAN)) as socket:
        for frame in frames:
            socket.send(frame)
        one, two, bad, empty, mixed, binary, single = (hear(socket) for _ in frames)
    assert (one["step"], two["seq"], bad["code"], empty, binary["code"]) == (1, 5, "bad_json", [], "bad_json")
    assert [reply.get("status") or reply["code"] for reply in mixed] == ["ok", "wrong_length", "predicted"]
    assert mixed[2]["anomaly"] is None and "seq" not in one
    assert single[0]["estimate"] == create_filter(KALMAN).update_many([1, 2, 3, None, 4]).estimate[-1].tolist()


def test_what_is_not_known_yet_is_null(server):
    with server.socket(server.create(KALMAN, model={"type": "velocity"})) as socket:
        reply = ask(socket, 7)
    assert (reply["status"], reply["estimate"], reply["upper"][1], reply["std"]) == (
        "warmup",
        [7, None],
        None,
        [1, None],
    )


async def test_watchers_get_every_estimate_once_while_producers_race(server):
    url = f"{server.ws_url}/v1/sessions/{server.create(KALMAN)}"

    async def produce(offset):
        async with connect(f"{url}/stream", proxy=None) as socket:
            for k in range(200):
                await socket.send(json.dumps([{"y": offset + k}] * (1 + k % 3)))
            return [reply for _ in range(200) for reply in json.loads(await socket.recv())]

    async def watch(after):
        async with connect(f"{url}/watch?after={after}", proxy=None) as socket:
            return [json.loads(await socket.recv()) for _ in range(798 - after)]

    early, late, first, second = await asyncio.gather(watch(0), watch(300), produce(0), produce(1000))
    assert late == early[300:] == (await watch(0))[300:]
    expected = create_filter(KALMAN).update_many([estimate.pop("y") for estimate in early])
    assert early == sorted(first + second, key=lambda reply: reply["step"])
    assert [estimate["estimate"] for estimate in early] == expected.estimate.tolist()


def test_a_watcher_starts_from_now_and_may_ask_for_details(server):
    session = server.create(KALMAN)
    with server.socket(session) as stream:
        ask(stream, 1)
        with server.socket(session, "watch?details=true") as watcher:
            assert "details" not in ask(stream, 2)
            seen = hear(watcher)
    assert (seen["step"], seen["y"]) == (2, [2]) and "cov" in seen["details"]


def test_samples_sent_just_before_leaving_still_count(server):
    session = server.create(KALMAN)
    with server.socket(session, "watch") as watcher:
        with server.socket(session, max_queue=None) as socket:
            for k in range(300):
                socket.send(str(k))
        assert [hear(watcher)["y"] for _ in range(300)] == [[k] for k in range(300)]


@pytest.mark.parametrize("kind", ["stream", "watch"])
def test_a_missing_or_deleted_session_says_stop(server, kind):
    with server.socket("missing", kind) as socket:
        assert closing(socket).code == 4504
    session = server.create(KALMAN)
    with server.socket(session, kind) as socket:
        server.http.delete(f"/v1/sessions/{session}")
        assert closing(socket).code == 4504


@pytest.mark.parametrize(("tail", "named"), [("watch?after=soon", "after"), ("stream?producr=p", "'producer'")])
def test_a_bad_query_names_its_parameter(server, tail, named):
    with server.socket(server.create(KALMAN), tail) as socket:
        close = closing(socket)
    assert close.code == 4500 and named in close.reason


def test_a_misspelt_parameter_is_refused_and_a_foreign_one_is_not(server):
    url = f"/v1/sessions/{server.create(KALMAN)}"
    assert "'producer'" in problem(server.http.post(f"{url}/samples?Producer=p", json=1), 422)["detail"]
    assert "'limit'" in problem(server.http.get(f"{url}/estimates?limt=1"), 422)["detail"]
    assert server.http.post(f"{url}/samples?_=17&utm_source=x", json=1).json()["step"] == 1


def test_a_long_frame_gets_the_replies_that_its_samples_would_get_alone(server):
    config = {"sensor": {"bound": 1}, "model": {"type": "constant"}, "filter": {"type": "adaptive-guaranteed"}}
    samples = [{"y": 9 if k == 40 else None if k % 7 == 3 else k % 3 / 2, "seq": k} for k in range(1100)]
    for settings in (config, KALMAN):
        with server.socket(server.create(settings)) as whole, server.socket(server.create(settings)) as single:
            assert ask(whole, samples) == [ask(single, sample) for sample in samples]
