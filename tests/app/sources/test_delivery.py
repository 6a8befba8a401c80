"""Each message is applied once and in order, whatever fails. Real servers, and a real broker."""

import contextlib
import json
import sqlite3
import time

import psutil

from app.stores.folder import back_up
from filters import create_filter
from tests.app.sources.brokers import Device, Mosquitto, Relay, history, messages, server_for, subscribed, values
from tests.ports import free_port
from tests.servers import Server
from tests.waiting import until

KALMAN = {"dt": 1, "sensor": {"std": 1}, "disturbance": {"std": 0.1}, "filter": {"type": "kalman"}}
PLAIN = {"topic": "plain", "config": KALMAN}
COUNTED = {"topic": "counted", "y": "v", "seq": "n", "config": KALMAN}


def test_what_was_stored_but_not_acknowledged_is_not_applied_again(broker, tmp_path):
    with Relay(broker.port) as relay, server_for(tmp_path, relay.url, PLAIN, COUNTED) as server:
        until(lambda: subscribed(server) == 2)
        relay.muted = True
        broker.publish("plain", 7, 7, 7, 8)  # equal readings are no repeats
        broker.publish("counted", *({"v": 7, "n": n} for n in range(4)))
        history(server, "plain", 4), history(server, "counted", 4)
        server.kill()
        relay.cut()
        broker.publish("plain", 8, 7)
        broker.publish("counted", {"v": 7, "n": 3}, {"v": 9, "n": 4})
        server.start()
        assert values(server, "plain", 6) == [7, 7, 7, 8, 8, 7]
        assert [it["seq"] for it in history(server, "counted", 5)] == [0, 1, 2, 3, 4]
        until(lambda: messages(server, "duplicate") == 9 and relay.acknowledgements == 12)

        relay.muted = True  # and now only the connection fails
        broker.publish("plain", 1, 1)
        history(server, "plain", 8)
        relay.cut()
        broker.publish("plain", 2)
        assert values(server, "plain", 9)[6:] == [1, 1, 2]
        until(lambda: messages(server, "duplicate") == 11)


def test_a_killed_server_gives_the_estimates_of_an_unbroken_run(broker, tmp_path):
    ys = [float(k * k % 17) for k in range(3000)]
    with server_for(tmp_path, broker.url, PLAIN) as server:
        until(lambda: subscribed(server))
        assert server.stop() == 0
        broker.publish("plain", *ys)
        back_up(server.data_dir, tmp_path / "copy")  # a restored server gets what waited for the first
        server.data_dir = tmp_path / "copy"
        server.start()
        history(server, "plain", 1)
        server.kill()
        found = history(server.start(), "plain", len(ys))
    assert [it["y"][0] for it in found] == ys
    assert [it["estimate"] for it in found] == create_filter(KALMAN).update_many(ys).estimate.tolist()


def test_messages_wait_in_order_while_the_store_is_down_and_a_flood_waits_at_the_broker(broker, tmp_path):
    sources = PLAIN | {"publish": "out"}, PLAIN | {"topic": "flood"}
    with server_for(tmp_path, broker.url, *sources) as server, Device(broker.port, "out") as device:
        until(lambda: subscribed(server) == 2)
        with locked(server):
            device.publish("plain", 1, 2)
            device.publish("plain", 3, qos=0)
            device.publish("plain", 4)
            until(lambda: "messages wait for the store" in server.log)
            assert device.heard == []
        assert values(server, "plain", 4) == [1, 2, 3, 4]
        until(lambda: [it["step"] for _, it in device.heard] == [1, 2, 3, 4])

        before = psutil.Process(server.process.pid).memory_info().rss
        with locked(server):
            device.publish("flood", *(f"{k}{' ' * 200_000}" for k in range(500)), qos=0)  # 100 MB
            time.sleep(0.5)
            assert psutil.Process(server.process.pid).memory_info().rss - before < 30e6
        assert values(server, "flood", 500) == list(range(500))

        with locked(server):
            device.publish("plain", 5, 5)
            time.sleep(0.2)
            assert server.stop() == 0
        device.publish("plain", 6)
        assert values(server.start(), "plain", 7) == [1, 2, 3, 4, 5, 5, 6]


def test_a_broker_that_is_down_or_restarts_and_a_retained_message(broker, tmp_path):
    broker.publish("plain", 21.5, retain=True)
    broker.stop()
    ignoring = {"topic": "plain", "session": "fresh", "retained": "ignore", "config": KALMAN}
    with server_for(tmp_path, broker.url, PLAIN, ignoring) as server:
        until(lambda: "not connected, and trying again" in server.log)
        assert server.http.get("/readyz").status_code == 200
        broker.start()
        assert values(server, "plain", 1) == [21.5]
        until(lambda: messages(server, "retained") == 1)
        for _ in range(2):
            broker.stop()
            until(lambda: not subscribed(server))
            goal = messages(server, "retained") + 2  # or more, if an acknowledgement was still on its way
            broker.start()
            until(lambda goal=goal: subscribed(server) == 2 and messages(server, "retained") >= goal)
        server.stop()
        broker.publish("plain", 22, retain=True)  # comes twice: as queued, and as retained
        broker.stop()
        broker.start()
        server.start()
        until(lambda: subscribed(server) == 2 and messages(server, "retained") >= 2)
        broker.publish("plain", 22, retain=True)  # live, so a new reading
        assert values(server, "plain", 3) == [21.5, 22, 22]
        assert values(server, "fresh", 2) == [22, 22]


def test_a_broker_that_hangs_up_on_estimates_grants_qos_0_or_forgets(program, tmp_path):
    port = free_port()
    more = f"listener {port} 127.0.0.1\nallow_anonymous true\nmax_qos 0\nretain_available false\n"
    file = tmp_path / "corridor.json"
    refused = PLAIN | {"publish": "out", "publish_retained": True}
    with Mosquitto(program("mosquitto"), tmp_path, more) as broker:
        brokers = {broker.url: refused, f"127.0.0.1:{port}": COUNTED}
        file.write_text(json.dumps({"mqtt": [{"broker": url, "sources": [it]} for url, it in brokers.items()]}))
        with Server(tmp_path / "data", args=["--config", file]) as server:
            until(lambda: subscribed(server) == 2)
            until(lambda: server.log.count("grants only QoS 0") == 1)
            broker.publish("plain", *range(50))  # more than the broker has in flight
            assert values(server, "plain", 50) == list(range(50))
            assert "forgotten" not in server.log
            broker.stop()
            (tmp_path / "mosquitto.db").unlink()
            broker.start()
            until(lambda: server.log.count("the broker has forgotten this client") == 2)
            server.stop()
            server.start()
            until(lambda: subscribed(server) == 2)
            assert "forgotten" not in server.log
            server.stop()
            broker.stop()
            (tmp_path / "mosquitto.db").unlink()
            broker.start()
            server.start()
            until(lambda: server.log.count("the broker has forgotten this client") == 2)


def test_several_topics_feed_the_channels_of_one_session(broker, tmp_path):
    rooms = {"topics": ["+/warmth", "+/damp"], "session": "{match}", "y": [None, "percent"], "publish": "out/{match}"}
    broker.publish("Küche/warmth", 20, retain=True)
    broker.publish("Küche/damp", {"percent": 50}, retain=True)
    with server_for(tmp_path, broker.url, rooms, {"topics": ["x", "y"], "session": "spot"}) as server:
        (session,) = until(lambda: [it["id"] for it in listed(server) if it["step"] == 2])
        with Device(broker.port, "out/+") as device:
            for topic, payload in [("damp", {"percent": 51}), ("warmth", [1, 2]), ("warmth", "nan"), ("warmth", 21)]:
                device.publish(f"Küche/{topic}", payload)
            until(lambda: [it["step"] for _, it in device.heard][-3:] == [3, 4, 5])
        assert {topic for topic, _ in device.heard} == {"out/Küche"} and "feeds one channel" in server.log
        broker.stop()
        broker.start()
        until(lambda: messages(server, "retained") >= 2)
        ys = [it["y"] for it in history(server, session, 5)]
        assert [20, None] in ys[:2] and [None, 50] in ys[:2] and ys[2:] == [[None, 51], None, [21, None]]
        assert [it["channels"] for it in listed(server)] == [2, 2]
        assert server.http.put(f"/v1/sessions/{session}", json={"model": {"channels": 2}, "clock": "server"}).is_success
        retuned = server.http.patch(f"/v1/sessions/{session}", json={"sensor": {"std": 1}})
        assert retuned.json()["config"]["title"] == "Küche" != session


def listed(server):
    return server.http.get("/v1/sessions").json()["sessions"]


@contextlib.contextmanager
def locked(server):
    with contextlib.closing(sqlite3.connect(server.data_dir / "corridor.db", isolation_level=None)) as db:
        db.execute("BEGIN IMMEDIATE")
        yield


def test_a_changed_wildcard_retunes_its_silent_sessions_and_an_unchanged_one_undoes_no_patch(broker, tmp_path):
    def std(room):
        return server.http.get(f"/v1/sessions/room.{room}").json()["config"]["sensor"]["std"]

    with server_for(tmp_path, broker.url, {"topic": "room/+", "config": KALMAN}) as server:
        until(lambda: subscribed(server))
        server.create(KALMAN, id="room.own")
        broker.publish("room/a", 1)
        history(server, "room.a", 1)
        server.http.patch("/v1/sessions/room.a", json={"sensor": {"std": 2}})
        server.stop()
        broker.publish("room/a", 2)
        history(server.start(), "room.a", 2)
        assert std("a") == 2
    with server_for(tmp_path, broker.url, {"topic": "room/+", "config": KALMAN | {"sensor": {"std": 3}}}) as server:
        until(lambda: std("a") == 3)
        broker.publish("room/own", 1)
        assert values(server, "room.own", 1) == [1] and std("own") == 1
