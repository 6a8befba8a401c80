"""Real NATS nodes on loopback, for tests and benchmarks."""

import json
import shutil
import signal
import subprocess
import sysconfig
import urllib.request
from pathlib import Path

import pytest

from tests.ports import free_port
from tests.waiting import until

PROGRAM = shutil.which("nats-server", path=sysconfig.get_path("scripts"))
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Node:
    def __init__(self, folder, name):
        self.folder, self.name = Path(folder) / name, name
        self.port, self.monitor_port, self.route_port = free_port(), free_port(), free_port()
        self.url = f"nats://127.0.0.1:{self.port}"
        self.process, self.env = None, {}

    def configure(self, text):
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / "nats.conf").write_text(text)

    def start(self):
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                [PROGRAM, "-c", "nats.conf"], cwd=self.folder, env=self.env, stdout=log, stderr=log
            )

    def kill(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()
            self.process = None

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def monitor(self, path):
        """What the node says at that path, or None while it is unhealthy or silent."""
        try:
            with _DIRECT.open(f"http://127.0.0.1:{self.monitor_port}/{path}", timeout=10) as response:
                return json.load(response)
        except OSError:
            return None

    def is_healthy(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()[-2000:]
        return self.monitor("healthz")

    def streams(self):
        accounts = (self.monitor("jsz?streams=true&config=true") or {}).get("account_details", ())
        return {stream["name"]: stream for account in accounts for stream in account.get("stream_detail", ())}


class Nodes:
    """A cluster, or a single server. `extra` is more configuration for each node, and `jetstream` for that block."""

    def __init__(self, folder, count=3, extra="", jetstream=""):
        self.all = [Node(folder, f"n{i}") for i in range(count)]
        self.url = ",".join(node.url for node in self.all)
        routes = ", ".join(f"nats://127.0.0.1:{node.route_port}" for node in self.all)
        for node in self.all:
            lines = [
                f"server_name: {node.name}",
                f"listen: 127.0.0.1:{node.port}",
                f"http: 127.0.0.1:{node.monitor_port}",
                "" if jetstream is None else f"jetstream {{ store_dir: data\n {jetstream} }}",
                f"cluster {{ name: test, listen: 127.0.0.1:{node.route_port}, routes: [{routes}] }}" * (count > 1),
                extra,
            ]
            node.configure("\n".join(lines))

    def start(self):
        """Starts those that are not running, and waits until all are healthy."""
        for node in self.all:
            if node.process is None:
                node.start()
        until(lambda: all(node.is_healthy() for node in self.all))
        return self

    def kill(self):
        for node in self.all:
            node.kill()

    def leader(self, stream="corridor-logs"):
        def leads(node):
            return node.process and node.streams().get(stream, {}).get("cluster", {}).get("leader") == node.name

        return until(lambda: next(filter(leads, self.all), None))

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, *error):
        self.kill()


@pytest.fixture(scope="session")
def nodes(tmp_path_factory):
    """Three nodes for tests that do them no harm. Give each store a name of its own."""
    with Nodes(tmp_path_factory.mktemp("nats")) as running:
        yield running
