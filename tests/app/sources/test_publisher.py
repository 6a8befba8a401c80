"""Alarms and Home Assistant's discovery through a real broker. A benchmark runs Home Assistant itself."""

import re

import yaml

from tests.app.sources.brokers import Device, Relay, history, retained, server_for, subscribed
from tests.nats_nodes import Nodes
from tests.servers import ROOT, Server
from tests.waiting import until

LEVEL = {"filter": {"type": "kalman"}, "sensor": {"std": 1}, "disturbance": {"std": 100}, "dt": 1}
HOT = LEVEL | {"alarms": {"hot": {"above": 50}}}


def statuses(device, topic):
    return [it and it["status"] for name, it in device.heard if name == topic]


def wait_for(device, topic, expected):
    until(lambda: len(statuses(device, topic)) >= len(expected))
    assert statuses(device, topic) == expected


def availability(broker):
    return list(retained(broker, "corridor/servers/+").values())


def entities(broker):
    found = retained(broker, "homeassistant/+/corridor/#").values()
    return {(it["device"]["name"], it["name"]): it for it in found}


def send(server, session, *ys):
    assert server.http.post(f"/v1/sessions/{session}/samples", json=[{"y": y} for y in ys]).status_code == 200


def test_alarms_through_patches_outages_and_restarts(broker, tmp_path):
    hot, quiet = "corridor/oven/alarms/hot", "corridor/oven/alarms/no%2Fword%23"
    with Relay(broker.port) as relay, server_for(tmp_path, relay.url, alarms=True) as server:
        with Device(broker.port, "corridor/#") as device:
            server.create(HOT, id="oven")
            wait_for(device, hot, said := ["possible"])
            send(server, "oven", 0)
            wait_for(device, hot, said := [*said, "clear"])
            send(server, "oven", 0, 900, 0, 0)  # a rise that is over within its frame
            wait_for(device, hot, said := [*said, "certain", "clear"])
            assert [it["step"] for topic, it in device.heard if topic == hot] == [0, 1, 3, 4]

            send(server, "oven", 50, 46, 50, 46)
            wait_for(device, hot, said := [*said, "possible"])
            server.kill()
            until(lambda: availability(broker) == ["offline"])
            server.start()  # it neither repeats itself, nor forgets that it was holding
            until(lambda: availability(broker) == ["online"])
            server.http.patch("/v1/sessions/oven", json={"title": "Oven", "alarms": {"no/word#": {"silent": 2}}})
            until(lambda: statuses(device, quiet)[-1:] == ["certain"])
            count = len(statuses(device, quiet))
            send(server, "oven", 46)
            until(lambda: statuses(device, quiet)[count:] == ["clear", "certain"])
            assert statuses(device, hot) == said

            server.http.patch("/v1/sessions/oven", json={"alarms": {"hot": {"above": 51}, "no/word#": None}})
            wait_for(device, hot, said := [*said, "clear"])
            until(lambda: statuses(device, quiet)[-1] == "")

            relay.muted = True  # what is published is lost
            send(server, "oven", 900, 0)
            relay.cut()
            wait_for(device, hot, [*said, "certain", "clear"])

        send(server, "oven", 900)
        until(lambda: retained(broker, hot)[hot]["status"] == "certain")
        broker.stop()
        (tmp_path / "mosquitto.db").unlink()
        broker.start()
        assert until(lambda: retained(broker, hot))[hot]["status"] == "certain"
        server.http.delete("/v1/sessions/oven")
        until(lambda: not retained(broker, "corridor/oven/#"))
    until(lambda: availability(broker) == ["offline"])


def test_devices_follow_their_sessions(broker, tmp_path):
    source = {"topic": "#", "config": HOT | {"unit": "°C"}}
    theirs = {"availability_topic": "corridor/servers/other", "state_topic": "corridor/x/latest", "name": "y"}
    broker.publish("homeassistant/sensor/corridor/x/config", theirs | {"device": {"name": "x"}}, retain=True)
    with server_for(tmp_path, broker.url, source, home_assistant=True) as server:
        until(lambda: subscribed(server))
        server.create(HOT, id="not-from-mqtt")
        broker.publish("Küche", 20.123456)
        broker.publish("hall", 60)
        names = ["value", "value lower bound", "value upper bound", "Bounds", "Fault", "hot"]
        until(lambda: {(title, name) for title in ("Küche", "hall") for name in names} <= entities(broker).keys())
        assert not retained(broker, "corridor/not-from-mqtt/#")
        value = entities(broker)["Küche", "value"]
        assert value["unit_of_measurement"] == "°C"
        latest = until(lambda: retained(broker, value["state_topic"]))[value["state_topic"]]
        assert [latest[key]["value"] for key in ("lower", "estimate", "upper")] == [17.5, 20.1, 22.7]

        with Device(broker.port, "homeassistant/sensor/#") as device:
            until(lambda: len(device.heard) == 9)
            device.publish("homeassistant/status", "online")
            until(lambda: len(device.heard) == 17)

        before = entities(broker)["hall", "value"]
        patch = {"title": "Hall", "unit": "K", "model": {"type": "velocity"}, "alarms": None}
        server.http.patch("/v1/sessions/hall", json=patch)
        after = until(
            lambda: {("Hall", name) for name in [*names[:-1], "rate"]} <= (it := entities(broker)).keys() and it
        )
        assert after["Hall", "rate"]["unit_of_measurement"] == "K/s"
        assert after["Hall", "value"]["unique_id"] == before["unique_id"]
        assert not [key for key in after if key[0] == "hall" or key == ("Hall", "hot")]

        broker.stop()
        server.http.delete("/v1/sessions/hall")
        server.kill()
        broker.start()
        assert ("Hall", "rate") in entities(broker)
        server.start()
        until(lambda: {title for title, _ in entities(broker)} == {"Küche", "x"})
        until(lambda: not retained(broker, "corridor/hall/#"))
        with Device(broker.port, "homeassistant/sensor/#") as late:  # it has missed the removal
            late.publish("homeassistant/status", "online")
            until(lambda: [it for _, it in late.heard].count("") == 7)
        until(lambda: {title for title, _ in entities(broker)} == {"Küche", "x"})
        ids = [it["id"] for it in server.http.get("/v1/sessions").json()["sessions"]]
        assert not [it for it in ids if it.startswith(("corridor", "homeassistant.sensor"))]


def test_one_replica_publishes_what_any_has_stored(broker, tmp_path):
    nats, hot = Nodes(tmp_path, count=1), "corridor/oven/alarms/hot"
    args = ["--store", nats.url, "--store-timeout", 2]
    first, second = (server_for(tmp_path / name, broker.url, args=args, alarms=True) for name in "ab")
    with nats, first, Device(broker.port, "corridor/#") as device:
        until(lambda: "publishing as" in first.log)
        with second:
            second.create(HOT, id="oven")
            wait_for(device, hot, ["possible"])
            send(second, "oven", 0)
            wait_for(device, hot, ["possible", "clear"])
            assert "publishing as" not in second.log
            first.kill()
            send(second, "oven", 900, 0)
            wait_for(device, hot, ["possible", "clear", "certain", "clear"])
            until(lambda: availability(broker) == ["online"])
            nats.kill()
            until(lambda: availability(broker) == ["offline"])
            nats.start()
            until(lambda: availability(broker) == ["online"] and second.http.get("/readyz").status_code == 200)
            assert len(statuses(device, hot)) == 4
            second.http.delete("/v1/sessions/oven")
            until(lambda: not retained(broker, hot))


def test_the_recipe_says_that_a_tank_runs_dry_within_a_day(broker, tmp_path):
    (recipe,) = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/how-to/tank.md").read_text(), re.DOTALL)
    (tmp_path / "tank.yaml").write_text(recipe.replace("mqtt://127.0.0.1:1883", broker.url))
    source, dry, start = yaml.safe_load(recipe)["mqtt"]["sources"][0], "corridor/tank/alarms/dry", 1767225600
    hours = [k / 6 for k in range(6 * 66)]  # 20 L an hour, so 100 L are left after 70 hours
    readings = [
        {"litres": 1500 - 20 * h + 4.9 * (-1) ** (k // 2), "time": start + 3600 * h} for k, h in enumerate(hours)
    ]
    with (
        Server(tmp_path / "data", args=["--config", tmp_path / "tank.yaml"]) as server,
        Device(broker.port, dry) as device,
    ):
        until(lambda: subscribed(server) and device.heard)
        broker.publish(source["topic"], *readings[: 6 * 24])
        until(lambda: statuses(device, dry)[-1] == "clear")
        for sent, count, status in ((6 * 24, 6 * 45, "possible"), (6 * 45, len(readings), "certain")):
            broker.publish(source["topic"], *readings[sent:count])
            history(server, "tank", count)
            until(lambda status=status: statuses(device, dry)[-1] == status)
    assert statuses(device, dry) == ["possible", "clear", "possible", "certain"]
    warning, proof = (it for _, it in device.heard[2:])
    crossing = start + 70 * 3600
    assert warning["t"] + 86400 <= crossing
    assert proof["t"] + proof["earliest"] <= crossing <= proof["t"] + proof["latest"] <= proof["t"] + 86400
