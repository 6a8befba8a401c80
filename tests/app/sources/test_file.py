"""Reading and checking the file, and declaring its sessions."""

import asyncio
import contextlib
import json
import signal
import subprocess
import sys

import pytest

from app import config_files
from app.errors import StartError, Unavailable
from app.sessions.hub import Hub
from app.settings import Settings
from app.sources import plan, startup
from app.stores import open_store
from tests.servers import COMMAND, environment

NOWHERE = "mqtt://127.0.0.1:1"  # these tests never connect
PAIR = {"topic": None, "topics": ["a", "b"], "session": "s"}


def settings_for(folder, content, name="corridor.json"):
    (folder / name).write_text(content if isinstance(content, str) else json.dumps(content))
    return Settings(config=folder / name, data=folder / "data")


def sources(*listed, **access):
    return {"mqtt": {"broker": NOWHERE, "sources": [{"topic": "a"} | it for it in listed or [{}]]} | access}


@contextlib.asynccontextmanager
async def hub_for(settings):
    store = await open_store(settings)
    try:
        yield Hub(store, settings)
    finally:
        await store.close()


async def declare(folder, content):
    """The ids that are stored afterwards."""
    settings = settings_for(folder, content)
    async with hub_for(settings) as hub, startup.running(plan.load(settings), hub):
        return await hub.store.ids("", 100)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ([], "must be a section"),
        ({"sesions": []}, "sesions: unknown key; did you mean 'sessions'"),
        ({"sessions": {"a": {}}}, "sessions: must be a list"),
        ({"sessions": [{}]}, "sessions.0.id: is missing"),
        ({"sessions": [{"id": "a"}, {"id": "a"}]}, "sessions.1: session 'a' is already declared at sessions.0"),
        ({"sessions": [{"id": "a", "filter": {"type": "guaranteed"}}]}, "sessions.0.sensor.bound: is missing"),
        ({"sessions": [{"id": "a", "model": {"channels": 99}}]}, "sessions.0.model: has 99 states"),
        ({"mqtt": {"sources": [{"topic": "a"}]}}, "mqtt.broker: is missing"),
        ({"mqtt": [sources()["mqtt"], {"broker": NOWHERE}]}, "mqtt.1.sources: is missing"),
        (sources(prefix="a/#", alarms=True), "mqtt.prefix: must be the start of a topic"),
        (sources(prefix="site"), "mqtt.prefix: has no use without"),
        ({"mqtt": {"broker": NOWHERE, "home_assistant": True}}, "mqtt.sources: is missing"),
        ({"mqtt": [{"broker": NOWHERE, "alarms": True}] * 2}, "mqtt.1.prefix: is that of an earlier entry"),
        (sources(broker="http://127.0.0.1"), "mqtt.broker: must look like"),
        (sources(broker="127.0.0.1:99999"), "mqtt.broker: must look like"),
        (sources(broker="mqtt://me:hunter2@127.0.0.1"), "mqtt.broker: must hold no credentials"),
        (sources(password="hunter2"), "mqtt.username: is missing"),
        (sources(password=["hunter2"]), "mqtt.password: must be text"),
        (sources(password="${NO_SUCH_VARIABLE}"), "mqtt.password: the environment variable NO_SUCH_VARIABLE"),
        (sources(username="me", password_file="absent"), "mqtt.password_file: cannot be read (No such file"),
        (sources(ca_file="ca.pem"), "mqtt.broker: must start with mqtts://"),
        (sources(broker="mqtts://127.0.0.1", ca_file="corridor.json"), "mqtt.ca_file: cannot be read"),
        (sources(broker="mqtts://127.0.0.1", cert_file="absent"), "mqtt.cert_file: cannot be read"),
        (sources({"topic": "a/#/b"}), "mqtt.sources.0.topic: a wildcard must be"),
        (sources({"topic": "a+"}), "mqtt.sources.0.topic: a wildcard must be"),
        (sources({"topic": "$share/g/a"}), "mqtt.sources.0.topic: a shared subscription"),
        (sources({"topic": "a/+", "session": "one"}), "mqtt.sources.0.session: needs {match} or {topic}"),
        (sources({"session": "{match}"}), "mqtt.sources.0.session: has {match}, but"),
        (sources({"session": "a b"}), "mqtt.sources.0.session: use 1 to 64"),
        (sources({"publish": "a/+"}), "mqtt.sources.0.publish: cannot have a wildcard"),
        (sources({"publish": "{topic}"}), "mqtt.sources.0.publish: is the sensor's own topic"),
        (sources({"publish": "{id}"}), "mqtt.sources.0.publish: may hold only"),
        (sources({"topic": None}), "mqtt.sources.0.topic: is missing"),
        (sources({"topics": ["b", "c"]}), "mqtt.sources.0.topic: cannot stand beside topics"),
        (sources({"y": [None]}), "mqtt.sources.0.y: may hold null only"),
        (sources(PAIR | {"session": "{topic}"}), "mqtt.sources.0.session: must be a name"),
        (sources(PAIR | {"topics": ["a/+", "b"]}), "mqtt.sources.0.topics: must all have the same wildcards"),
        (sources(PAIR | {"topics": ["a", "a"]}), "mqtt.sources.0.topics: 'a' and 'a' overlap"),
        (sources(PAIR | {"y": ["p", "q", "r"]}), "mqtt.sources.0.y: must be one path for all topics, or 2"),
        (sources(PAIR | {"y": "v", "seq": "n"}), "mqtt.sources.0.seq: cannot stand beside topics"),
        (sources(PAIR | {"config": {"dt": 1}}), "mqtt.sources.0.topics: each message is a sample"),
        (sources(PAIR | {"config": {"model": {}}}), "mqtt.sources.0.topics: has 2 topics, but the model has 1"),
        (sources({"t": "time"}), "mqtt.sources.0.y: is missing"),
        (sources({"retained": True}), "mqtt.sources.0.retained: must be 'first' or 'ignore'"),
        (sources({"topic": "+", "y": ["a", "b"]}), "mqtt.sources.0.y: has 2 paths, but the model has 1"),
        (sources({"topic": "+", "config": {"sensor": {"sdt": 1}}}), "mqtt.sources.0.config.sensor.sdt: unknown key"),
        (sources({"config": {}}) | {"sessions": [{"id": "a"}]}, "mqtt.sources.0.config: session 'a' is already"),
        (sources({"y": "p"}, {"y": "q"}), "mqtt.sources.1.session: would mix"),
        (sources({"topic": "a/#"}, {"topic": "+/b"}), "mqtt.sources.1.session: would mix"),
        (sources(*({"topic": f"{it}/+", "session": "{match}"} for it in "ab")), "mqtt.sources.1.session: would mix"),
        (sources({"client_id": "x"}, {"topic": "b", "client_id": "x"}), "mqtt.sources.1.client_id: is also that of"),
        (
            {"mqtt": [sources({"client_id": "x", "session": "s"}, broker=f"{NOWHERE}{k}")["mqtt"] for k in "01"]},
            "mqtt.1.sources.0.client_id: is also that of",
        ),
    ],
)
def test_a_fault_is_named_by_its_field(tmp_path, content, expected):
    with pytest.raises(StartError) as caught:
        plan.load(settings_for(tmp_path, content))
    assert f"corridor.json: {expected}" in str(caught.value)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("a.ini", "", "must end in .yaml"),
        ("a.yaml", "mqtt:\n  password: *hunter2", "not valid YAML at line 2"),
        ("a.yaml", "mqtt: !!python/name:os.getcwd", "not valid YAML at line 1"),
        ("a.yaml", "mqtt:\n  password: !!int hunter2", "not valid YAML"),
        ("a.yaml", "sessions: []\nsessions: []", "'sessions' appears twice"),
        ("a.yaml", "sessions: &a\n- id: a\n  sensor: {std: *a}", "sessions.0.sensor.std"),
        ("a.json", '{"mqtt": [], "mqtt": []}', "'mqtt' appears twice"),
        ("a.json", '{"password": hunter2}', "line 1 column 14"),
        ("a.toml", "password = hunter2", "line 1, column 12"),
    ],
)
def test_bad_syntax_is_placed_but_not_quoted(tmp_path, name, text, expected):
    with pytest.raises(StartError, match=expected) as caught:
        plan.load(settings_for(tmp_path, text, name))
    assert "hunter2" not in str(caught.value)


def test_yaml_reads_values_as_they_look(tmp_path):
    text = "\ufeffbase: &b {std: 1e-3}\nmore: {<<: *b, y: [off, no, 007, 12:30, 2026-01-31, -5, .5, true, ~]}"
    more = config_files.read(settings_for(tmp_path, text, "a.yml").config)["more"]
    assert more == {"std": 0.001, "y": ["off", "no", "007", "12:30", "2026-01-31", -5, 0.5, True, None]}


async def test_an_entry_that_does_not_fit_its_session_stops_the_start_and_nothing_is_created(tmp_path):
    assert await declare(tmp_path, {"sessions": [{"id": "old"}]}) == ["old"]
    assert await declare(tmp_path, {"sessions": [{"id": "old", "dt": 1}]}) == ["old"]
    with pytest.raises(StartError, match=r"sessions\.1\.model: has 2 channels, but the session has 1"):
        await declare(tmp_path, {"sessions": [{"id": "new"}, {"id": "old", "model": {"channels": 2}}]})
    with pytest.raises(StartError, match=r"mqtt\.sources\.0\.y: has 2 paths"):
        await declare(tmp_path, sources({"session": "old", "y": ["a", "b"]}) | {"sessions": [{"id": "new"}]})
    with pytest.raises(StartError, match=r"mqtt\.sources\.0\.y: has 2 paths"):
        await declare(tmp_path, sources({"y": ["a", "b"]}) | {"sessions": [{"id": "new"}]})
    assert await declare(tmp_path, {}) == ["old"]


async def test_a_change_that_shows_only_when_the_store_is_back_stops_the_server(tmp_path, monkeypatch):
    await declare(tmp_path, {"sessions": [{"id": "old"}]})
    settings = settings_for(tmp_path, {"sessions": [{"id": "old", "model": {"channels": 2}}]})
    stopped = asyncio.Event()
    monkeypatch.setattr(signal, "raise_signal", lambda number: stopped.set())

    async def down(session_id):
        raise Unavailable("no leader")

    async with hub_for(settings) as hub:
        hub.store.find = down
        with pytest.raises(StartError, match="but the session has 1"):
            async with startup.running(plan.load(settings), hub):
                del hub.store.find
                await asyncio.wait_for(stopped.wait(), 30)


def test_the_command_fails_plainly_without_touching_the_data(tmp_path):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "serve", "--config", "absent.json"]
    done = subprocess.run(command, env=environment(), cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.endswith("corridor: absent.json: cannot be read (No such file or directory)\n")
    assert list(tmp_path.iterdir()) == []
    assert "paho" not in done.stderr
