import base64

import httpx
import pytest
from websockets.exceptions import InvalidStatus

from tests.app.web.talk import KALMAN, ask, closing, hear, problem
from tests.servers import Server

FULL, READ = "full/t0ken+=", "read-t0ken"
ENV = {
    "CORRIDOR_TOKEN": FULL,
    "CORRIDOR_READ_TOKEN": READ,
    "CORRIDOR_ALLOWED_HOSTS": "plant.example",
    "CORRIDOR_ALLOWED_ORIGINS": "https://hmi.example",
    "CORRIDOR_LOG_LEVEL": "debug",
}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("data"), ENV) as server:
        server.create(KALMAN, id="s")
        server.create(KALMAN, id="watch")
        yield server
        assert "t0ken" not in server.log


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def test_each_route_but_the_public_ones_needs_a_token_and_each_write_the_full_one(guarded):
    with httpx.Client(base_url=guarded.url, trust_env=False) as stranger:
        for path, methods in stranger.get("/openapi.json").json()["paths"].items():
            for method in methods:
                url = path.replace("{id}", "watch")
                if path in ("/healthz", "/readyz", "/asyncapi.json"):
                    assert stranger.get(url).status_code == 200
                    continue
                for headers in ({}, bearer("wrong"), {"Authorization": b"Bearer \xe9"}):
                    problem(stranger.request(method, url, headers=headers, params={"token": FULL}), 401)
                status = stranger.request(method, url, headers=bearer(READ), params={"horizon": 1}).status_code
                assert status == (200 if method == "get" else 403)


@pytest.mark.parametrize(
    ("token", "kind", "code"), [("wrong", "watch", 4501), ("wrong", "stream", 4501), (READ, "stream", 4503)]
)
def test_a_socket_without_the_right_token_is_told_to_stop(guarded, token, kind, code):
    with guarded.socket("watch", kind, additional_headers=bearer(token)) as socket:
        assert closing(socket).code == code


def test_a_browser_sends_its_token_as_a_subprotocol(guarded):
    def as_browser(kind, token):
        offers = ["corridor", "bearer." + base64.urlsafe_b64encode(token.encode()).decode().rstrip("=")]
        return guarded.socket("s", kind, additional_headers={}, subprotocols=offers, origin=guarded.url)

    with as_browser("watch", READ) as watcher, as_browser("stream", FULL) as stream:
        assert ask(stream, 1)["step"] == hear(watcher)["step"] and stream.subprotocol == "corridor"


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:1", 200),
        ("[::1]:8000", 200),
        ("PLANT.example:443", 200),
        ("other.example", 403),
        ("localhost.other.example", 403),
        ("127.0.0.1.other.example", 403),
        ("localhost@other.example", 403),
    ],
)
def test_the_host_header_is_checked_exactly(guarded, host, status):
    assert guarded.http.get("/v1/sessions", headers={"Host": host}).status_code == status


@pytest.mark.parametrize(
    "origin", ["https://other.example", "https://hmi.example.other.example", "http://127.0.0.1:1", "null"]
)
def test_a_page_of_another_site_gets_no_request_and_no_socket(guarded, origin):
    assert "--allowed-origins" in problem(guarded.http.post("/v1/sessions", headers={"Origin": origin}), 403)["detail"]
    with pytest.raises(InvalidStatus, match="403"):
        guarded.socket("s", origin=origin)


def test_a_page_of_an_allowed_site_passes_its_preflight(guarded):
    origin = {"Origin": "https://hmi.example"}
    asking = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization"}
    assert httpx.options(f"{guarded.url}/v1/sessions", headers=origin | asking, trust_env=False).status_code == 200
    assert guarded.http.get("/v1/sessions", headers=origin).headers["access-control-allow-origin"] == origin["Origin"]


@pytest.mark.parametrize("env", [{"CORRIDOR_HOST": "0.0.0.0"}, {"CORRIDOR_READ_TOKEN": READ}])
def test_an_unguarded_start_is_refused(tmp_path, env):
    with pytest.raises(RuntimeError, match="CORRIDOR_TOKEN") as caught:
        Server(tmp_path, env).start()
    assert "Traceback" not in str(caught.value)
