"""The files of docs/reference/mqtt.md, with the messages in the table under each; TLS, credentials and wildcards."""

import json
import re
import subprocess
import time

import pytest
import yaml

from app import config_files
from tests.app.sources.brokers import Device, Mosquitto, history, messages, subscribed, values
from tests.certificates import self_signed
from tests.ports import free_port
from tests.servers import ROOT, Server
from tests.waiting import until

PASSWORD = "correct-horse"
EXAMPLES = [
    (kind, text, [row.strip("|` ").split("` | `") for row in table.splitlines()[2:]])
    for kind, text, table in re.findall(
        r"```(yaml|toml)\n(.*?)```\n\n((?:\|[^\n]*\n)+)", (ROOT / "docs/reference/mqtt.md").read_text(), re.DOTALL
    )
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory, program):
    """With a certificate for the broker, which is its own authority, and one for a client."""
    folder = tmp_path_factory.mktemp("mqtt")
    for name in ("ca", "client"):
        self_signed(program("openssl"), folder, name, "DNS:localhost")
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", folder / "users", "corridor", PASSWORD], check=True)
    return folder


@pytest.fixture(scope="module")
def broker(folder, program):
    tls, mutual = free_port(), free_port()
    keys = f"certfile {folder}/ca.pem\nkeyfile {folder}/ca.key\n"
    more = (
        f"listener {tls} 127.0.0.1\n{keys}password_file {folder}/users\n"
        f"listener {mutual} 127.0.0.1\n{keys}cafile {folder}/client.pem\n"
        "require_certificate true\nallow_anonymous true\n"
    )
    with Mosquitto(program("mosquitto"), folder, more) as running:
        running.tls, running.mutual = tls, mutual
        yield running


@pytest.fixture(scope="module")
def served(folder, broker):
    """One server for all of it, since starting one takes seconds."""
    whole = {"sessions": [], "mqtt": []}
    for kind, text, _ in EXAMPLES:
        (folder / f"part.{kind}").write_text(
            text.replace(":1883", f":{broker.port}").replace(":8883", f":{broker.tls}")
        )
        part = config_files.read(folder / f"part.{kind}")
        whole["sessions"] += part.get("sessions", [])
        whole["mqtt"].append(part["mqtt"])
    (folder / "secret").write_text(PASSWORD + "\n")
    trusting = {"broker": f"mqtts://localhost:{broker.tls}", "username": "corridor", "ca_file": "ca.pem"}
    others = {
        "from-file": trusting | {"password_file": "secret"},
        "mutual": trusting
        | {"broker": f"mqtts://localhost:{broker.mutual}", "cert_file": "client.pem", "key_file": "client.key"},
        "wrong-password": trusting | {"password": "wrong-horse"},
        "wrong-authority": trusting | {"password": PASSWORD, "ca_file": "client.pem"},
        "wrong-name": trusting | {"password": PASSWORD, "broker": f"mqtts://127.0.0.1:{broker.tls}"},
    }
    whole["mqtt"] += [access | {"sources": [{"topic": topic}]} for topic, access in others.items()]
    loop = {"topic": "loop/#", "publish": "{topic}/out", "publish_retained": True, "config": {"confidence": 0.9}}
    whole["mqtt"].append({"broker": broker.url, "sources": [loop]})
    (folder / "whole.yaml").write_text(yaml.safe_dump(whole))
    env = {"MQTT_PASSWORD": PASSWORD, "CORRIDOR_CONFIG": folder / "whole.yaml", "CORRIDOR_LOG_LEVEL": "debug"}
    with Server(folder / "data", env) as server:
        until(lambda: subscribed(server) == sum(len(it["sources"]) for it in whole["mqtt"]) - 3)
        yield server


def test_every_example_does_what_its_table_says(served, broker):
    assert len(EXAMPLES) == (ROOT / "docs/reference/mqtt.md").read_text().count("```") / 2
    with Device(broker.port, "boiler/estimate") as device:
        for topic, payload, session, y in (row for _, _, rows in EXAMPLES for row in rows):
            device.publish(topic, payload)
            assert history(served, session, 1)[0]["y"] == json.loads(y)
        ((_, estimate),) = until(lambda: device.heard)
    assert estimate | {"y": [61.5]} == history(served, "boiler", 1)[0]
    assert estimate["t"] == pytest.approx(time.time(), abs=600)
    assert [(it["t"], it["seq"]) for it in history(served, "rover.range", 1)] == [(15.25, 7)]
    for session, title in {"boiler": "boiler/temperature", "attic-temperature": "attic"}.items():
        assert served.http.get(f"/v1/sessions/{session}").json()["config"]["title"] == title
    assert history(served, "scale", 1)[0]["lower"] == pytest.approx([9.75])


def test_credentials_and_certificates(served, broker):
    for topic in ("from-file", "mutual"):
        broker.publish(topic, *(f"{k}{' ' * 9000}" for k in range(30)))
        assert values(served, topic, 30) == list(range(30))
    for topic, cause in {"password": "Not authorized", "authority": "verify failed", "name": "mismatch"}.items():
        until(lambda pattern=f"'wrong-{topic}'.*not connected.*{cause}": re.search(pattern, served.log))
        assert served.log.count(f"'wrong-{topic}'") == 1
    assert "horse" not in served.log


def test_estimates_under_the_wildcard_do_not_come_back_as_samples(served, broker):
    ignored = messages(served, "ignored")
    broker.publish("loop/a", 1, 2)
    until(lambda: messages(served, "ignored") == ignored + 2)
    assert served.http.get("/v1/sessions/loop.a.out").status_code == 404
    with Device(broker.port, "loop/a/out") as latecomer:
        assert until(lambda: latecomer.heard)[0][1]["step"] == 2


def test_bad_messages_are_counted_and_hold_nothing_up(served, broker):
    refused = messages(served, "refused")
    bad = ["warm", b"\xff\xfe", "{", [1, 2], "1e200", "[" * 50_000, " " * (2 << 20), {"y": 1, "t": 0}] * 4
    broker.publish("loop/b", 1, *bad, "unavailable", "nan", "None", "", 2)
    assert values(served, "loop.b", 6) == [1, None, None, None, None, 2]
    assert messages(served, "refused") == refused + len(bad)
    assert served.log.count("'warm' is not a number") == 1


def test_a_device_that_restarts_its_count_goes_on(served, broker):
    sent = [(1, 1), (2, 2), (2, 2), (3, 3), (0, 4), (1, 5), (0, 4), (2, 6), (1, 7), (2, 8)]
    broker.publish("loop/c", *({"seq": seq, "y": y} for seq, y in sent))
    assert values(served, "loop.c", 8) == [1, 2, 3, 4, 5, 6, 7, 8]


def test_a_session_keeps_its_configuration_until_it_is_deleted(served, broker):
    served.create(id="loop.d", confidence=0.8)
    broker.publish("loop/d", 1)
    assert values(served, "loop.d", 1) == [1]
    assert "session 'loop.d' keeps its stored confidence" in served.log
    served.http.delete("/v1/sessions/loop.d")
    broker.publish("loop/d", 2)
    assert values(served, "loop.d", 1) == [2]
    assert served.http.get("/v1/sessions/loop.d").json()["config"]["confidence"] == 0.9


def test_one_wrong_stamp_locks_no_topic_out(served, broker):
    broker.publish("loop/e", *({"y": k, "t": 1e6 if k == 3 else k} for k in range(8)))
    assert values(served, "loop.e", 6) == [0, 1, 2, 3, 6, 7]
