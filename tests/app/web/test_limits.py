import contextlib
import json
import re
import socket as tcp
import time
from http.client import HTTPConnection

import pytest

from tests.app.web.talk import KALMAN, ask, closing, problem
from tests.servers import Server
from tests.waiting import until

LIMITS = {
    "FRAME_BYTES": 100_000,
    "FRAME_SAMPLES": 1000,
    "CONNECTIONS": 3,
    "SESSIONS": 4,
    "HORIZON_STEPS": 10,
    "WINDOW": 700,
}


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    env = {f"CORRIDOR_MAX_{name}": value for name, value in LIMITS.items()} | {"CORRIDOR_CLIENT_TIMEOUT": 1}
    with Server(tmp_path_factory.mktemp("data"), env) as server:
        server.create(KALMAN, id="s")
        server.create(KALMAN, id="steps", model={"type": "linear", "A": 1, "C": 1})
        yield server


def wait_for_no_connections(server):
    until(lambda: not server.metric("corridor_connections"))


def test_a_frame_past_its_size(small):
    body = " " * 100_000 + "1"
    for content in (body, iter([body.encode()])):
        assert "max_frame_bytes" in problem(small.http.post("/v1/sessions/s/samples", content=content), 413)["detail"]
    with small.socket("s") as socket:
        socket.send(body)
        close = closing(socket)
    assert close.code == 1009 and "100000" in close.reason


@pytest.mark.parametrize(
    ("config", "limit"),
    [
        ({"model": {"type": "acceleration", "channels": 11}}, "max_states"),
        ({"model": {"channels": 10**9}}, "256"),
        ({"model": {"type": "constant"}, "filter": {"type": "adaptive-window", "max_window": 701}}, "max_window = 700"),
        (json.loads('{"model":' * 20 + "1" + "}" * 20), "max_nesting"),
    ],
)
def test_a_configuration_past_a_limit(small, config, limit):
    assert limit in problem(small.http.post("/v1/sessions", json=config), 422)["detail"]


def test_a_forecast_past_its_limit(small):
    assert "max_horizon_steps" in problem(small.http.get("/v1/sessions/steps/forecast?horizon=11"), 422)["detail"]
    assert "max_horizon_seconds" in problem(small.http.get("/v1/sessions/s/forecast?horizon=1e12"), 422)["detail"]


def test_details_of_many_states_shorten_a_frame(small):
    url = f"/v1/sessions/{small.create(KALMAN, model={'channels': 20})}"
    frame = [{"y": [1] * 20}] * 251
    assert "past 250" in problem(small.http.post(f"{url}/samples?details=true", json=frame), 413)["detail"]
    assert small.http.post(f"{url}/samples?details=true", json=frame[1:]).json()[-1]["step"] == 250
    assert small.http.post(f"{url}/samples", json=frame).json()[-1]["step"] == 501
    small.http.delete(url)


def test_too_many_sessions(small):
    last = [small.create(KALMAN) for _ in range(2)][-1]
    assert "max_sessions" in problem(small.http.post("/v1/sessions", json=KALMAN), 429)["detail"]
    small.http.delete(f"/v1/sessions/{last}")
    small.create(KALMAN)
    assert small.metric("corridor_sessions") == 4


def test_too_many_connections(small):
    wait_for_no_connections(small)
    with contextlib.ExitStack() as stack:
        *admitted, refused = [stack.enter_context(small.socket("s")) for _ in range(4)]
        close = closing(refused)
        assert close.code == 4029 and "max_connections" in close.reason
        assert all(ask(socket, 1)["type"] == "estimate" for socket in admitted)
        assert small.metric("corridor_connections", kind="stream") == 3


def test_a_watcher_that_never_reads_is_dropped_and_holds_nobody_up(small):
    wait_for_no_connections(small)
    narrow = tcp.socket()
    narrow.setsockopt(tcp.SOL_SOCKET, tcp.SO_RCVBUF, 4096)
    narrow.connect(("127.0.0.1", small.port))
    with small.socket("s", "watch", sock=narrow, max_queue=1, close_timeout=0), small.socket("s") as producer:
        for _ in range(1000):
            assert ask(producer, [{"y": 1}] * 1000)[-1]["type"] == "estimate"
            if not small.metric("corridor_connections", kind="watch"):
                return
    pytest.fail("the watcher is still connected")


@pytest.mark.parametrize(
    ("sent", "answers"),
    [
        (b"", []),
        (b"GET /healthz HTTP/1.1\r\nHo", []),
        (b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n|GET /hea", [b"200"]),
        (b"GET /healthz HTTP/1.1\r\nHost: localhost\r\nCookie: " + b"x" * 65_536, [b"400"]),
    ],
    ids=["silent", "half a request", "half a second one", "endless"],
)
def test_a_connection_that_never_finishes_its_headers_is_closed(small, sent, answers):
    with tcp.create_connection(("127.0.0.1", small.port), timeout=30) as connection:
        for part in sent.split(b"|"):
            connection.sendall(part)
            time.sleep(0.3)
        assert re.findall(rb"HTTP/1.1 (\d+)", connection.makefile("rb").read()) == answers


def test_the_wait_for_headers_ends_neither_a_socket_nor_an_idle_connection(small):
    wait_for_no_connections(small)
    with small.socket("s") as socket, contextlib.closing(HTTPConnection("127.0.0.1", small.port)) as http:
        for pause in (1.3, 0):
            http.request("GET", "/healthz")
            assert b"ok" in http.getresponse().read() and ask(socket, 1)["type"] == "estimate"
            time.sleep(pause)


def test_metrics_count_what_happened(small):
    def counts():
        refused = small.metric("corridor_refusals_total", code="wrong_length")
        return [small.metric("corridor_samples_total"), small.metric("corridor_outliers_total"), refused]

    before = counts()
    replies = small.http.post("/v1/sessions/steps/samples", json=[{"y": y} for y in (0, 0, 0, [1, 2], 1e3)]).json()
    assert replies[-1]["status"] == "outlier"
    assert [new - old for new, old in zip(counts(), before, strict=True)] == [4, 1, 1]
    assert small.metric("corridor_latency_seconds_count") > 0
