"""A real Corridor process on loopback, for tests and benchmarks."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
from prometheus_client.parser import text_string_to_metric_families
from websockets.sync.client import connect

from tests.forks import Fork
from tests.ports import free_port

ROOT = Path(__file__).parent.parent
COMMAND = (sys.executable, "-m", "app")


def environment(extra=()):
    """This process's environment without its Corridor settings, and with the checkout importable."""
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("CORRIDOR_")}
    inherited.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of hundreds of starts would compile the source again
    inherited.pop("PYTHONUNBUFFERED", None)  # which would hide a missing flush
    path = os.pathsep.join([str(ROOT), str(ROOT / "clients" / "python")])
    own = {"PYTHONPATH": path, "CORRIDOR_COMPILE_ON_DEMAND": "true"}  # or each server would start a compiler
    return inherited | own | {key: str(value) for key, value in dict(extra).items()}


class Server:
    """Keeps its port and its data folder across restarts."""

    def __init__(self, data_dir, env=(), args=(), command=COMMAND):
        self.data_dir, self.env, self.args, self.command = Path(data_dir), dict(env), list(args), command
        self.port = free_port()
        self.process = None
        self.http = None
        self._output = None

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    @property
    def ws_url(self):
        return f"ws://127.0.0.1:{self.port}"

    @property
    def log(self):
        """All that the process has printed since its last start."""
        return os.pread(self._output.fileno(), 1 << 24, 0).decode(errors="replace")

    def start(self):
        self._output = tempfile.NamedTemporaryFile()  # noqa: SIM115
        command = [str(it) for it in (*self.command, "serve", "--port", self.port, "--data", self.data_dir, *self.args)]
        env = environment(self.env)
        if self._may_fork():
            self.process = Fork(command[1:], env, self._output.name)
        else:
            self.process = subprocess.Popen(command, env=env, stdout=self._output, stderr=subprocess.STDOUT)
        deadline = time.monotonic() + 180
        while not (found := re.search(r"Corridor is at http://\S+:(\d+) ", self.log)):
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise RuntimeError(f"the server did not start:\n{self.log}")
            time.sleep(0.01)
        self.port = int(found[1])
        self.http = httpx.Client(  # plain HTTP, so it need not load any certificates
            base_url=self.url, headers=self._authorization(), timeout=180, trust_env=False, verify=False
        )
        self.http.get("/healthz")
        return self

    def kill(self):
        self._end(signal.SIGKILL)

    def stop(self):
        """SIGTERM. Gives the exit code."""
        return self._end(signal.SIGTERM)

    def create(self, config=None, **keys):
        """Creates a session and gives its id."""
        response = self.http.post("/v1/sessions", json=(config or {}) | keys)
        assert response.status_code == 201, response.text
        return response.json()["id"]

    def metric(self, name, **labels):
        """The sum of its samples that have these labels."""
        families = text_string_to_metric_families(self.http.get("/metrics").text)
        samples = (it for family in families for it in family.samples if it.name == name)
        return sum(it.value for it in samples if labels.items() <= it.labels.items())

    def socket(self, session_id, tail="stream", **options):
        options = {"additional_headers": self._authorization(), "max_size": None, "open_timeout": 180} | options
        return connect(f"{self.ws_url}/v1/sessions/{session_id}/{tail}", proxy=None, **options)

    def _may_fork(self):
        """Not for a benchmark, which measures a start as a user has it, nor with variables that an import reads."""
        is_plain = self.command == COMMAND and all(key.startswith("CORRIDOR_") for key in self.env)
        return is_plain and "PYTEST_VERSION" in os.environ

    def _authorization(self):
        return {"Authorization": f"Bearer {self.env['CORRIDOR_TOKEN']}"} if "CORRIDOR_TOKEN" in self.env else {}

    def _end(self, how):
        if self.http is not None:
            self.http.close()
        self.process.send_signal(how)
        try:
            return self.process.wait(30)
        finally:
            self.process.kill()

    def __enter__(self):
        return self.start()

    def __exit__(self, *error):
        self.stop()
