"""examples/cluster, with its containers as plain processes on loopback."""

import contextlib
import re
import subprocess
import sys

import httpx
import yaml
from websockets.sync.client import connect

from tests.app.cluster.rig import CONFIG, ask, is_ready
from tests.nats_nodes import Nodes
from tests.ports import free_port, is_listening
from tests.servers import ROOT, Server
from tests.waiting import until

EXAMPLE = ROOT / "examples" / "cluster"
GIVEN = {"CORRIDOR_TOKEN": "token", "NATS_PASSWORD": "12e4f"}
TOKEN = {"Authorization": "Bearer token"}


def replaced(text, changes):
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    return text


def environment_of(service):
    variables = yaml.safe_load((EXAMPLE / "compose.yaml").read_text())["services"][service]["environment"]
    return {key: re.sub(r"\$\{(\w+).*?}", lambda name: GIVEN[name[1]], value) for key, value in variables.items()}


def example_nodes(folder):
    nodes = Nodes(folder)
    routes = {f"nats-{k}:6222": f"127.0.0.1:{node.route_port}" for k, node in enumerate(nodes.all, 1)}
    for k, node in enumerate(nodes.all, 1):
        ports = {"0.0.0.0:4222": node.port, "0.0.0.0:6222": node.route_port, "127.0.0.1:8222": node.monitor_port}
        local = {old: f"127.0.0.1:{port}" for old, port in ports.items()} | routes | {"/data": "data"}
        node.configure(replaced((EXAMPLE / "nats.conf").read_text(), local))
        node.env = environment_of(f"nats-{k}")
    return nodes


@contextlib.contextmanager
def proxy(haproxy, folder, replicas):
    port = free_port()
    local = {f"replica-{k}:8000": f"127.0.0.1:{replica.port}" for k, replica in enumerate(replicas, 1)}
    local |= {"resolvers docker\n    nameserver embedded 127.0.0.11:53": "", " resolvers docker": ""}
    local |= {"bind :8000": f"bind 127.0.0.1:{port}", "maxconn 8192": "maxconn 100"}
    (folder / "haproxy.cfg").write_text(replaced((EXAMPLE / "haproxy.cfg").read_text(), local))
    with subprocess.Popen([haproxy, "-db", "-f", folder / "haproxy.cfg"]) as process:
        try:
            until(lambda: is_listening(port))
            yield f"127.0.0.1:{port}"
        finally:
            process.kill()


def test_the_compose_file_fits_its_schema():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([*check, EXAMPLE / "compose.yaml"], check=True)


def test_the_example_serves_through_its_proxy_while_a_replica_dies(tmp_path, program):
    haproxy = program("haproxy")
    with contextlib.ExitStack() as stack:
        nodes = stack.enter_context(example_nodes(tmp_path))
        settings = [environment_of(f"replica-{k}") | {"CORRIDOR_STORE": nodes.url} for k in (1, 2)]
        replicas = [stack.enter_context(Server(tmp_path, env)) for env in settings]
        until(lambda: all(map(is_ready, replicas)))
        address = stack.enter_context(proxy(haproxy, tmp_path, replicas))
        http = stack.enter_context(httpx.Client(base_url=f"http://{address}", trust_env=False, timeout=180))

        assert http.post("/v1/sessions", json=CONFIG).status_code == 401
        assert http.put("/v1/sessions/s", json=CONFIG, headers=TOKEN).status_code == 201
        url = f"ws://{address}/v1/sessions/s/stream"
        with connect(url, additional_headers=TOKEN, origin=f"http://{address}", proxy=None, open_timeout=180) as socket:
            assert ask(socket, 1)["step"] == 1
        replicas[0].kill()
        assert [http.post("/v1/sessions/s/samples", json=1, headers=TOKEN).json()["step"] for _ in "ab"] == [2, 3]
        assert GIVEN["NATS_PASSWORD"] not in replicas[0].log + replicas[1].log
