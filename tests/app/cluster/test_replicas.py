"""Any replica serves any session."""

import itertools
import json
import random
import signal
import zlib

import pytest
from websockets.exceptions import ConnectionClosed

from filters import create_filter
from tests.app.cluster.rig import (
    CONFIG,
    MESSAGE_LIMIT,
    Producer,
    all_advance,
    ask,
    assert_one_history,
    history,
    replicas_on,
    send,
)
from tests.waiting import until


def close_code(socket):
    with pytest.raises(ConnectionClosed) as closed:
        socket.recv(30)
    return closed.value.rcvd.code


def test_create_reset_delete_and_recreate_are_seen_by_all(pair):
    a, b = pair
    path = f"/v1/sessions/{a.create(CONFIG, id='plant.line.1')}"
    assert b.http.post("/v1/sessions", json={"id": "plant.line.1"}).status_code == 409
    assert b.http.put(path, json=CONFIG).status_code == 200
    assert "plant.line.1" in [session["id"] for session in b.http.get("/v1/sessions").json()["sessions"]]
    with a.socket("plant.line.1") as stream, a.socket("plant.line.1", "watch?after=9") as watcher:
        assert ask(stream, {"y": 1, "t": 50})["step"] == 1
        assert send(b, "plant.line.1", {"y": 2, "t": 40})["code"] == "out_of_order"
        assert b.http.post(f"{path}/reset").json()["step"] == 1
        again = ask(stream, {"y": 7, "t": 3})
        assert (again["step"], again["estimate"][0]) == (2, 7)
        assert b.http.get(f"{path}/forecast?horizon=0").json()["step"] == 2
        assert b.http.delete(path).status_code == 204
        assert (close_code(stream), close_code(watcher)) == (4504, 4504)
    assert a.http.get(path).status_code == a.http.delete(path).status_code == 404

    for maker, user in (pair, pair[::-1]):  # the user still has the old one in memory
        maker.http.delete(path)
        maker.create(CONFIG, id="plant.line.1")
        assert send(user, "plant.line.1", 5)["step"] == 1
        assert send(maker, "plant.line.1", 5)["step"] == 2


def test_a_watcher_sees_what_another_replica_takes_with_its_details(pair):
    a, b = pair
    session = a.create(CONFIG)
    send(a, session, [{"y": 0}] * 3)
    with b.socket(session, "watch?after=1&details=true") as watcher, a.socket(session) as stream:
        seen = [json.loads(watcher.recv(30)) for _ in range(2)]
        for k in range(60):
            ask(stream, [{"y": k}] * (1 + k % 3 * 20))
        seen += [json.loads(watcher.recv(30)) for _ in range(60 * 21)]
    assert "cov" in seen[-1]["details"]
    assert [{key: one[key] for key in one if key != "details"} for one in seen] == history(a, session)[1:]


def test_a_sample_resent_to_another_replica_is_applied_once(pair):
    a, b = pair
    session = a.create(CONFIG)
    frame = [{"y": k / 7, "seq": k} for k in range(8)]
    with b.socket(session, "stream?producer=p") as stream:
        first = send(a, session, frame[:5], producer="p")
        second = ask(stream, frame)
        assert ask(stream, {"y": 9, "seq": 2})["code"] == "seq_reused"
    assert second[:5] == [reply | {"duplicate": True} for reply in first]
    assert [reply["step"] for reply in second] == list(range(1, 9))


def test_a_replica_catches_up_past_trimmed_history(nodes, tmp_path):
    with replicas_on(nodes, tmp_path, history=2000) as (a, b):
        session, ys = a.create(CONFIG), [k % 13 / 10 for k in range(9002)]
        send(b, session, ys[0])
        send(a, session, [{"y": y} for y in ys[1:-1]])
        until(lambda: len(history(b, session)) < 5000)
        assert len(history(b, session)) >= 2000
        assert send(b, session, ys[-1])["estimate"] == create_filter(CONFIG).update_many(ys).estimate[-1].tolist()


def test_a_frame_past_the_message_limit_is_stored(pair):
    a, b = pair
    rng = random.Random(0)
    session = a.create(model={"type": "constant", "channels": 24}, sensor={"std": 1}, filter={"type": "kalman"})
    frame = [{"y": [rng.random() for _ in range(24)], "seq": k} for k in range(500)]
    replies = send(a, session, frame, producer="p")
    assert len(zlib.compress(json.dumps(replies[:10]).encode())) > MESSAGE_LIMIT
    assert send(b, session, frame, producer="p") == [reply | {"duplicate": True} for reply in replies]


def test_busy_replicas_take_turns(pair):
    session, frame = pair[0].create(CONFIG), json.dumps([{"y": 1}] * 500)
    with pair[0].socket(session, max_queue=None) as one, pair[1].socket(session, max_queue=None) as other:
        for socket in [one, other] * 30:
            socket.send(frame)
        turns = sorted((json.loads(socket.recv(60))[0]["step"], socket is one) for socket in [one, other] * 30)
    changes = sum(before[1] != after[1] for before, after in itertools.pairwise(turns))
    assert changes >= 20  # of 59 at best; left to race, the winner goes on winning


def test_racing_producers_make_one_history(pair):
    session = pair[0].create(CONFIG)
    producers = [Producer(session, [replica], name) for replica in pair for name in (f"p{replica.port}", None)]
    all_advance(producers, 100)
    for producer in producers:
        producer.finish()
    assert not any(producer.refused or producer.unanswered for producer in producers)
    assert_one_history(pair, session, producers)


def test_a_frozen_replica_cannot_write_into_a_recreated_session(pair):
    a, b = pair
    for samples_before in (0, 1):
        session = a.create(CONFIG)
        with b.socket(session) as stale:
            ask(stale, [{"y": 1}] * samples_before)
            b.process.send_signal(signal.SIGSTOP)
            try:
                stale.send("99")
                assert a.http.delete(f"/v1/sessions/{session}").status_code == 204
                a.create(CONFIG, id=session)
            finally:
                b.process.send_signal(signal.SIGCONT)
            assert close_code(stale) == 4504
        send(b, session, 3)
        assert [estimate["y"] for estimate in history(a, session)] == [[3]]


def test_a_patch_gets_its_turn_against_a_busy_replica_and_reaches_it(pair):
    a, b = pair
    session = a.create(CONFIG)
    producer, changed = Producer(session, [a], "p", pause=0.002), CONFIG | {"sensor": {"std": 0.7}}
    all_advance([producer])
    retuned = b.http.patch(f"/v1/sessions/{session}", json={"sensor": {"std": 0.7}}).json()["retuned"]
    all_advance([producer])
    producer.finish()
    assert a.http.get(f"/v1/sessions/{session}").json()["config"]["sensor"] == {"std": 0.7}
    ys, replies = zip(*sorted(producer.answered.items(), key=lambda pair: pair[1]["step"]), strict=True)
    before, after = (create_filter(config).update_many(ys).upper[:, 0].tolist() for config in (CONFIG, changed))
    assert [reply["upper"][0] for reply in replies] == before[:retuned] + after[retuned:]


def test_refusals_at_different_replicas_add_up_to_a_recovery(pair):
    session = pair[0].create(CONFIG)
    replies = [send(pair[k % 2], session, {"y": 1, "t": t}) for k, t in enumerate([1, 2, 3, 1e6, 5, 6, 7, 8])]
    assert [reply.get("code") for reply in replies[3:]] == [None, "out_of_order", "out_of_order", None, None]
    assert (replies[-2]["status"], replies[-1]["step"]) == ("reset", 6)
