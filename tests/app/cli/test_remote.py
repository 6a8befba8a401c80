"""`send`, `watch` and `demo`, against real servers."""

import itertools
import json
import signal
import socket
import time

import pytest

from app.cli import simulation
from filters import create_filter
from tests.app.cli.commands import corridor, next_line, replies, start, write
from tests.servers import Server

KALMAN = {"model": {"type": "constant"}, "sensor": {"std": 1}, "filter": {"type": "kalman"}}


def stored(server, session):
    return server.http.get(f"/v1/sessions/{session}/estimates?limit=10000").json()["estimates"]


def test_send_creates_the_session_and_matches_run(server, tmp_path):
    path = write(tmp_path, "t;a;b\n" + "".join(f"{k};{k % 7},5;{k % 3 or ''}\n" for k in range(1500)))
    columns = ["--column", "a", "--column", "b"]
    result = corridor("send", path, "--session", "cli-two", *columns, env={"CORRIDOR_URL": server.url})
    assert "created session cli-two" in result.stderr and "1,500 samples" in result.stderr
    offline = replies(corridor("run", path, *columns))
    assert [it["estimate"] for it in stored(server, "cli-two")] == [it["estimate"] for it in offline]


def test_send_names_the_refused_line_and_goes_on(server, tmp_path):
    path = write(tmp_path, "t,y\n10,1\n11,2\n9,3\n12,6\n")
    flags = ["--session", "cli-back", "--url", server.url, "--config", KALMAN]
    result = corridor("send", path, *flags, "--format", "csv", "--strict", status=3)
    assert "line 4 was refused (out_of_order)" in result.stderr
    assert result.stdout == server.http.get("/v1/sessions/cli-back/estimates?format=csv").text
    assert stored(server, "cli-back")[-1]["estimate"] == pytest.approx([3])


def test_a_producer_name_sends_only_what_is_new(server, tmp_path):
    flags = ["--session", "cli-grow", "--url", server.url, "--producer", "log"]
    corridor("send", write(tmp_path, "1\n2\n"), *flags)
    assert "2 stored before" in corridor("send", write(tmp_path, "1\n2\n3\n"), *flags).stderr
    assert [it["y"] for it in stored(server, "cli-grow")] == [[1], [2], [3]]


def test_recorded_speed(server, tmp_path):
    server.create(id="cli-pace")
    began = time.monotonic()
    path = write(tmp_path, "t,y\n100,1\n103,2\n106,3\n")
    corridor("send", path, "--session", "cli-pace", "--url", server.url, "--speed", 10)
    assert time.monotonic() - began >= 0.6


def test_send_changes_nothing_when_it_does_not_fit(server, tmp_path):
    path, flags = write(tmp_path, "a,b\n1,2\n"), ["--url", server.url, "--session"]
    assert "--column" in corridor("send", path, *flags, "cli-none", status=2).stderr
    bad = ["--column", "a", "--config", '{"sensor": {"std": -1}}']
    assert "sensor.std" in corridor("send", path, *flags, "cli-none", *bad, status=2).stderr
    assert server.http.get("/v1/sessions/cli-none").status_code == 404
    server.create(id="cli-taken")
    assert "exists" in corridor("send", path, *flags, "cli-taken", "--column=a", "--config", KALMAN, status=2).stderr
    assert "1 channel" in corridor("send", path, *flags, "cli-taken", "--column=a", "--column=b", status=2).stderr
    assert stored(server, "cli-taken") == []


def test_standard_input_is_followed_and_watched(server):
    server.create(KALMAN, id="cli-live")
    with (
        start("watch", "cli-live", "--url", server.url) as watcher,
        start("send", "-", "--session", "cli-live", "--url", server.url, "--column", "kg") as sender,
    ):
        try:
            assert "watching" in next_line(watcher.stderr)
            for line, mean in ((b"kg:5 temp:20\r\n", 5), (b"kg:7 temp:21\r\n", 6)):
                sender.stdin.write(line)
                assert json.loads(next_line(watcher.stdout))["estimate"] == pytest.approx([mean])
            sender.stdin.close()
            assert sender.wait(30) == 0
        finally:
            watcher.send_signal(signal.SIGINT)
        assert (watcher.wait(30), watcher.stderr.read()) == (0, b"")


def test_watch_replays_history(server):
    server.create(KALMAN, id="cli-past")
    server.http.post("/v1/sessions/cli-past/samples", json=[{"y": 1}, {"y": 3}, {"y": None}])
    flags = ["cli-past", "--url", server.url, "--after", 1, "--count", 2]
    assert replies(corridor("watch", *flags)) == stored(server, "cli-past")[1:]
    assert "predicted" in corridor("watch", *flags, "--format", "table").stdout.splitlines()[2]
    assert "no session 'cli-absent'" in corridor("watch", "cli-absent", "--url", server.url, status=1).stderr


def test_an_absent_server_and_a_bad_address():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}"
        assert "corridor serve" in corridor("demo", "--url", url, "--wait", 0.1, status=1).stderr
    assert "--url" in corridor("watch", "x", "--url", "ftp://127.0.0.1", status=2).stderr


def test_demo_goes_on_where_it_stopped(server):
    for _ in range(2):
        result = corridor(
            "demo", "--url", server.url, "--session", "cli-demo", "--count", 100, "--rate", 5000, "--seed", 1
        )
        assert "sent 100 samples" in result.stderr
    assert {"ok", "outlier"} <= {it["status"] for it in stored(server, "cli-demo")}
    assert len(stored(server, "cli-demo")) == 200


def test_demo_waits_for_its_server_and_needs_its_token(tmp_path):
    token = "a-token-that-is-long-enough-0123456789"
    late = Server(tmp_path, env={"CORRIDOR_TOKEN": token})
    with start("demo", "--url", late.url, "--format", "jsonl", settings=late.env) as demo:
        try:
            next_line(demo.stderr)
            assert "trying again" in next_line(demo.stderr)
            with late:
                assert json.loads(next_line(demo.stdout))["step"] == 1
                assert "CORRIDOR_TOKEN" in corridor("watch", "demo", "--url", late.url, status=1).stderr
                late.http.delete("/v1/sessions/demo")
                while json.loads(next_line(demo.stdout))["step"] != 1:
                    pass
        finally:
            demo.terminate()
        assert demo.wait(30) == 0


def test_the_simulated_sensor_keeps_the_bounds_that_its_configuration_states():
    running, faults = create_filter(simulation.config_for("guaranteed")), 0
    for t, reading in itertools.islice(simulation.readings(1.7e9, 0.1, seed=3), 3000):
        step = running.update(reading.y, t)
        assert step.bounds == "guaranteed" and step.lower[0] <= reading.truth <= step.upper[0]
        faults += reading.faulty
    assert faults > 50
