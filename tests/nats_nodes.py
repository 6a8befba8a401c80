"""Real NATS nodes on loopback, for tests and benchmarks."""

import contextlib
import json
import random
import shutil
import signal
import socket
import subprocess
import sysconfig
import time
import urllib.request
from pathlib import Path

import pytest

PROGRAM = shutil.which("nats-server", path=sysconfig.get_path("scripts"))
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))
_CLAIMS = contextlib.ExitStack()


def free_ports(count):
    """Below the range that outgoing connections use, so that a node finds its ports free again after a restart."""
    ports = []
    for port in random.SystemRandom().sample(range(15000, 30000), 1000):
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            # Its UDP twin stays taken, which keeps a parallel test from choosing it while it is not in use.
            _CLAIMS.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind(("127.0.0.1", port))
            ports.append(port)
        if len(ports) == count:
            return ports
    raise RuntimeError("no free ports")


def wait_for(condition, seconds=60):
    """The first true result."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s in vain"
        time.sleep(0.02)
    return result


class Node:
    def __init__(self, folder, name, ports):
        self.folder, self.name = Path(folder) / name, name
        self.port, self.monitor_port, self.route_port = ports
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
            with _DIRECT.open(f"http://127.0.0.1:{self.monitor_port}/{path}", timeout=1) as response:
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
        ports = free_ports(3 * count)
        self.all = [Node(folder, f"n{i}", ports[3 * i : 3 * i + 3]) for i in range(count)]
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
        wait_for(lambda: all(node.is_healthy() for node in self.all))
        return self

    def kill(self):
        for node in self.all:
            node.kill()

    def leader(self, stream="corridor-logs"):
        def leads(node):
            return node.process and node.streams().get(stream, {}).get("cluster", {}).get("leader") == node.name

        return wait_for(lambda: next(filter(leads, self.all), None))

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
