"""What a running session offers over the routes: patches, gauges, long forecasts and alarms."""

import contextlib
import csv
import signal
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from corridor_client import Client
from tests.app.cli.commands import corridor
from tests.app.web.talk import KALMAN, ask, hear, problem
from tests.servers import Server
from tests.waiting import until


def gauges(server, path):
    families = text_string_to_metric_families(server.http.get(path).text)
    return {(it.name, *it.labels.values()): it.value for family in families for it in family.samples}


def test_sockets_and_history_go_on_through_a_change_of_model(server):
    session = server.create(KALMAN | {"model": {"names": ["x"]}})
    url = f"/v1/sessions/{session}"
    with server.socket(session) as stream, server.socket(session, "watch") as watcher:
        ask(stream, [{"y": 0}, {"y": 2}])
        patch = '{"model": {"type": "velocity", "names": ["x", "v"]}}'
        patched = server.http.patch(url, content=patch, headers={"Content-Type": "application/merge-patch+json"})
        assert patched.json()["names"] == ["x", "v"]
        assert ask(stream, {"y": 4})["estimate"] == pytest.approx([4, 2])
        assert [len(hear(watcher)["estimate"]) for _ in range(3)] == [1, 1, 2]
    rows = list(csv.DictReader(server.http.get(f"{url}/estimates?format=csv").text.splitlines()))
    assert [(bool(row["x_upper"]), bool(row["v_upper"]), row["bounds"]) for row in rows[1:]] == [
        (True, False, "confidence"),
        (True, True, "confidence"),
    ]
    assert problem(server.http.patch(url, json={"dt": 0}), 422)["errors"][0]["field"] == "dt"
    problem(server.http.patch("/v1/sessions/absent", json={}), 404)


def test_gauges_need_no_filter_in_memory_and_a_gap_is_told_only_where_it_matters(tmp_path):
    name = 'a "b"\\\n'
    with Server(tmp_path, args=["--history", 10]) as server:
        server.create(KALMAN, id="empty")
        server.create(KALMAN | {"model": {"type": "velocity"}}, id="young")
        server.http.post("/v1/sessions/young/samples", json=3)
        server.http.patch(f"/v1/sessions/{server.create(KALMAN, id='s')}", json={"model": {"names": [name]}})
        for k in range(50):
            last = server.http.post("/v1/sessions/s/samples", json=k).json()
        server.stop()
        found = gauges(server.start(), "/metrics/sessions")
        assert gauges(server, "/metrics")["corridor_sessions_in_memory",] == 0
        gaps = [
            "gap" in server.http.get(f"/v1/sessions/s/estimates?{query}").json()
            for query in ("from=45", "last=5", "to=48&last=5", "from=5", "last=45", "to=48&last=45")
        ]
    assert gaps == [False] * 3 + [True] * 3
    assert [found[f"corridor_{key}", "s", name] for key in ("estimate", "lower", "upper")] == [
        last[key][0] for key in ("estimate", "lower", "upper")
    ]
    assert found["corridor_anomaly", "s"] == last["anomaly"] and found["corridor_age_seconds", "s"] > 0
    assert [key[1] for key in found if key[0] == "corridor_estimate"] == ["s", "young"]  # but not its unknown rate


def test_a_long_forecast_ends_when_its_client_leaves_or_the_server_stops(tmp_path):
    with Server(tmp_path, args=["--max-horizon-steps", 10**12]) as server, ThreadPoolExecutor() as pool:
        url = f"/v1/sessions/{server.create(KALMAN | {'model': {'type': 'linear', 'A': 1, 'C': 1}})}/forecast"
        for _ in range(5):  # more than a session runs at once
            with contextlib.suppress(httpx.ReadTimeout):
                server.http.get(f"{url}?horizon=1e12", timeout=httpx.Timeout(30, read=0.1))
        assert server.http.get(f"{url}?horizon=3").json()["t"] == 3
        sent = []
        trace = {"trace": lambda event, _: sent.append(event)}
        endless = pool.submit(server.http.get, f"{url}?horizon=1e12", extensions=trace)
        until(lambda: "http11.send_request_body.complete" in sent)
        server.http.get(f"{url}?horizon=3000")
        server.process.send_signal(signal.SIGTERM)
        assert problem(endless.result(), 503)["code"] == "shutting_down"
        assert server.process.wait(30) == 0 and "Traceback" not in server.log


def test_alarms_reach_the_document_the_list_the_gauges_the_table_the_client_and_the_command(server, tmp_path):
    alarms = {"dry": {"below": 10, "within": 100}, "full": {"above": 90}, "quiet": {"silent": 1e-6}}
    config = {"sensor": {"bound": 1}, "disturbance": {"lower": -1, "upper": -0.5}, "filter": {"type": "guaranteed"}}
    session = server.create(config, alarms=alarms)
    url = f"/v1/sessions/{session}"
    reply = server.http.post(f"{url}/samples", json={"y": 50, "t": 7}).json()
    dry, quiet = reply["alarms"]["dry"], {"status": "certain", "earliest": 0, "latest": 0}
    assert dry["status"] == "certain" and dry["earliest"] <= 39 and dry["latest"] >= 82
    assert server.http.get(url).json()["alarms"] == reply["alarms"] | {"quiet": quiet}
    with Client(server.url) as client:
        raised = [it for it in client.alarms() if it.session == session]
    assert raised == [
        {"session": session, "t": 7, "alarm": "dry"} | dry,
        {"session": session, "t": 7, "alarm": "quiet"} | quiet,
    ]
    found = gauges(server, "/metrics/sessions")
    assert [found["corridor_alarm", session, name] for name in alarms] == [2, 0, 2]
    text = server.http.get(f"{url}/estimates?format=csv").text
    (row,) = csv.DictReader(text.splitlines())
    assert (float(row["dry_latest"]), row["full_status"], row["full_latest"]) == (dry["latest"], "clear", "")
    (tmp_path / "level.csv").write_text("t,y\n7,50\n")
    run = corridor("run", tmp_path / "level.csv", "--config", config | {"alarms": alarms}, "--format", "csv")
    assert run.stdout == text and "alarm dry: certain in 3" in run.stderr

    server.http.patch(url, json={"alarms": {"full": None}})
    server.http.post(f"{url}/samples", json={"y": 49})
    watch = "watch", session, "--url", server.url, "--after", 0, "--count", 2, "--format"
    assert [line.count(",") for line in corridor(*watch, "csv").stdout.splitlines()] == [14, 14, 11, 11]
    assert corridor(*watch, "table").stdout.count("dry: certain in 3") == 2
