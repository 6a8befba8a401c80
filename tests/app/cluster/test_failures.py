"""Nodes and replicas die, freeze and return."""

import json
import signal
import time

import pytest

from tests.app.cluster.rig import (
    CONFIG,
    Producer,
    all_advance,
    answered,
    ask,
    assert_one_history,
    assert_one_run,
    history,
    is_ready,
    replicas_on,
)
from tests.nats_nodes import Nodes
from tests.waiting import until


@pytest.fixture
def own_nodes(tmp_path):
    """Not started yet."""
    nodes = Nodes(tmp_path, jetstream="sync_interval: always")
    yield nodes
    nodes.kill()


def test_there_is_one_history_through_kills_and_freezes(own_nodes, tmp_path):
    with replicas_on(own_nodes.start(), tmp_path, name="corridor") as (a, b):
        session = a.create(CONFIG)
        named = [
            Producer(session, order, name, 0.005, patience=1)
            for name, order in zip("pq", [(a, b), (b, a)], strict=True)
        ]
        producers = named + [Producer(session, [replica], None, 0.005) for replica in (a, b)]
        with b.socket(session, "watch?after=0", max_queue=None, ping_interval=None) as watcher:
            all_advance(producers)

            a.kill()
            all_advance(named)

            killed = own_nodes.leader()
            killed.kill()
            a.start()  # during the election
            all_advance(producers)
            killed.start()

            b.process.send_signal(signal.SIGSTOP)
            all_advance(named, 100)
            b.process.send_signal(signal.SIGCONT)
            all_advance(producers)

            deposed = own_nodes.start().leader()  # it wakes believing that it still leads
            deposed.freeze()
            all_advance(producers)
            deposed.thaw()
            all_advance(producers, 100)

            for producer in producers:
                producer.finish()
            estimates = assert_one_history([a, b], session, producers)
            assert [json.loads(watcher.recv(30)) for _ in estimates] == estimates


def test_a_busy_replica_starves_no_other_while_a_node_is_frozen(own_nodes, tmp_path):
    with replicas_on(own_nodes.start(), tmp_path, name="corridor") as (a, b):
        session = a.create(CONFIG)
        places = {"lone": a, "p": b, "q": b, "r": b}
        producers = lone, busy, *_ = [Producer(session, [replica], name, 0.005) for name, replica in places.items()]
        all_advance(producers)
        own_nodes.leader().freeze()
        all_advance(producers)
        lone_before, busy_before = len(lone.answered), len(busy.answered)
        all_advance([busy], 600)
        assert len(lone.answered) - lone_before > (len(busy.answered) - busy_before) / 3
        for producer in producers:
            producer.finish()
        assert_one_history([a, b], session, producers)


def test_replicas_start_before_nats_and_outlast_the_loss_of_its_quorum(own_nodes, tmp_path):
    with replicas_on(own_nodes, tmp_path, "--store-timeout", 0.5, name="corridor", ready=False) as (a, b):
        assert a.http.get("/healthz").status_code == 200
        assert not is_ready(a)
        assert a.http.post("/v1/sessions", json=CONFIG).json()["code"] == "unavailable"
        own_nodes.start()
        until(lambda: is_ready(a) and is_ready(b))
        assert {stream["config"]["num_replicas"] for stream in until(own_nodes.all[0].streams).values()} == {3}

        doubtful, refused = (answered(a, "PUT", f"/v1/sessions/{it}", json=CONFIG)["id"] for it in "dr")
        with a.socket(doubtful) as early, b.socket(refused) as late, b.socket(refused, "stream?producer=p") as named:
            until(lambda: ask(early, 1)["type"] == "estimate")
            leader = own_nodes.leader()
            followers = [node for node in own_nodes.all if node is not leader]
            for node in followers:
                node.freeze()
            early.send("2")  # the leader may take it, and cannot say whether it will last
            until(lambda: not is_ready(a) and not is_ready(b))
            assert ask(late, 3)["code"] == ask(named, {"y": 4, "seq": 1})["code"] == "unavailable"
            assert b.http.get(f"/v1/sessions/{refused}").status_code == 503
            time.sleep(1)
            for node in followers:
                node.thaw()

            assert json.loads(early.recv(60))["step"] == 2
            until(lambda: is_ready(a) and is_ready(b))
            assert ask(named, {"y": 5, "seq": 2})["code"] == "unavailable"
            until(lambda: ask(named, [{"y": 4, "seq": 1}, {"y": 5, "seq": 2}])[1]["type"] == "estimate")

        own_nodes.kill()
        own_nodes.start()
        until(lambda: is_ready(a) and is_ready(b))
        for session, ys in [(doubtful, [[1], [2]]), (refused, [[4], [5]])]:
            assert [estimate["y"] for estimate in history(b, session)] == ys
            assert_one_run(history(a, session))
