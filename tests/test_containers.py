"""The container files, as far as they can be tried without a Docker engine."""

import contextlib
import getpass
import json
import os
import re
import shlex
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path

import httpx
import pytest
import yaml

from tests.app.sources.brokers import Device
from tests.forks import output_of
from tests.ports import free_port, is_listening
from tests.servers import COMMAND, ROOT, environment
from tests.waiting import until

SCRIPTS = Path(sysconfig.get_path("scripts"))
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
INSTRUCTIONS = re.findall(r"^([A-Z]+) (.*)", (ROOT / "Dockerfile").read_text().replace("\\\n", ""), re.MULTILINE)
IMAGE = dict(INSTRUCTIONS)  # the last of each kind
IMAGE_ENV = dict(pair.split("=") for kind, text in INSTRUCTIONS if kind == "ENV" for pair in shlex.split(text))


@pytest.mark.parametrize(
    "check", ["hadolint Dockerfile", "check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml"]
)
def test_the_files_pass_their_checkers(check):
    name, *arguments = check.split()
    done = subprocess.run([SCRIPTS / name, *arguments], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_all_that_is_copied_exists_and_reaches_the_builder():
    allowed = [line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line.startswith("!")]
    copied = [
        path for kind, text in INSTRUCTIONS if kind == "COPY" and "--from" not in text for path in text.split()[:-1]
    ]
    assert all((ROOT / path).exists() for path in allowed + copied)
    assert all(any(Path(path).is_relative_to(it) or Path(it).is_relative_to(path) for it in allowed) for path in copied)


def test_every_service_is_confined():
    assert int(IMAGE["USER"]) > 0
    assert IMAGE["VOLUME"] == IMAGE_ENV["CORRIDOR_DATA"]
    for service in SERVICES.values():
        assert service["read_only"]
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))


class Compose(contextlib.ExitStack):
    """Runs services as plain processes: a name and port becomes a free port on loopback, and a volume a folder."""

    def __init__(self, folder, program, variables):
        super().__init__()
        self._folder, self._program, self._variables = folder, program, variables
        self.ports = {name: free_port() for name, service in SERVICES.items() if "ports" in service}

    def env(self, name):
        given = {key: value for key, value in IMAGE_ENV.items() if key.startswith("CORRIDOR_")}
        given |= SERVICES[name].get("environment", {})
        local = {"CORRIDOR_HOST": "127.0.0.1", "CORRIDOR_PORT": self.ports.get(name, 0)}
        return environment({key: self._local(name, value) for key, value in given.items()} | local)

    def up(self, name):
        service = SERVICES[name]
        if "build" in service:
            assert json.loads(IMAGE["ENTRYPOINT"]) == ["corridor"]
            command = [*COMMAND, *(self._local(name, it) for it in service.get("command", json.loads(IMAGE["CMD"])))]
        else:
            command = [
                self._program(service["entrypoint"][0]),
                *(self._local(name, it) for it in service["entrypoint"][1:]),
            ]
        process = self.enter_context(subprocess.Popen(command, env=self.env(name), start_new_session=True))
        self.callback(os.killpg, process.pid, signal.SIGTERM)
        return process

    def is_healthy(self, name):
        _, *arguments = json.loads(IMAGE["HEALTHCHECK"].partition("CMD")[2])
        return subprocess.run([sys.executable, *arguments], env=self.env(name), capture_output=True).returncode == 0

    def step(self, name, session, host, token=""):
        headers = {"Host": host} | ({"Authorization": f"Bearer {token}"} if token else {})
        url = f"http://127.0.0.1:{self.ports[name]}/v1/sessions/{session}"
        return httpx.get(url, headers=headers, timeout=180, trust_env=False).json().get("step", 0)

    def _local(self, name, text):
        text = re.sub(r"\$\{(\w+):-(.*?)\}", lambda found: self._variables.get(found[1], found[2]), text)
        for other, port in self.ports.items():
            inside = SERVICES[other]["ports"][0].split(":")[-1]
            text = text.replace(f"//{other}:{inside}", f"//127.0.0.1:{port}")
            if other == name:
                text = text.replace(f"listener {inside}", f"user {getpass.getuser()}\nlistener {port} 127.0.0.1")
        for source, target in (volume.split(":")[:2] for volume in SERVICES[name].get("volumes", ())):
            if target in text:
                here = self._folder / Path(source).name
                if source.startswith("./"):
                    content = (ROOT / source).read_text()
                    here.write_text(self._local(name, content) if source.endswith(".conf") else content)
                else:
                    here.mkdir(exist_ok=True)
                text = text.replace(target, str(here))
        return text


def test_compose_up_with_nothing_set(tmp_path, program):
    with Compose(tmp_path, program, {}) as compose:
        assert not compose.is_healthy("corridor")
        assert compose.env("corridor")["CORRIDOR_ALLOW_NO_TOKEN"] == "true"  # the image listens beyond loopback
        server, demo = compose.up("corridor"), compose.up("demo")
        until(lambda: is_listening(compose.ports["corridor"]))
        until(lambda: compose.step("corridor", "demo", "corridor:8000") > 2)
        assert compose.is_healthy("corridor")
    assert (server.returncode, demo.returncode) == (0, 0)


def test_the_mqtt_profile_with_a_token(tmp_path, program):
    program("mosquitto_pub")
    with Compose(tmp_path, program, {"CORRIDOR_TOKEN": "secret"}) as compose:
        for name, service in SERVICES.items():
            if name == "corridor" or service.get("profiles") == ["mqtt"]:
                compose.up(name)
        until(lambda: all(is_listening(compose.ports[name]) for name in ("mosquitto", "corridor")))
        with Device(compose.ports["mosquitto"], "estimates/#") as device:
            topic, estimate = until(lambda: device.heard)[0]
        assert (topic, estimate["type"]) == ("estimates/kitchen", "estimate")
        assert compose.is_healthy("corridor")
        assert compose.step("corridor", "kitchen", "127.0.0.1:8000", "secret") > 0
        assert compose.step("corridor", "kitchen", "127.0.0.1:8000") == 0


UNCOMPILED = """
import json, sys
from numba.core.dispatcher import Dispatcher
from app.sessions.compiler import exercise

for path, smoothing in zip(sys.argv[1:], (False, True)):
    for line in open(path):
        exercise(json.loads(line), smoothing)
modules = [module for name, module in sys.modules.items() if name.startswith("filters.")]
kernels = {it for module in modules for it in vars(module).values() if isinstance(it, Dispatcher)}
print(json.dumps({f"{it.__module__}.{it.__name__}": len(it.signatures) for it in kernels}))
"""


def test_the_image_compiles_every_kernel():
    lists = [ROOT / "docker" / name for name in ("kernels.jsonl", "smoothers.jsonl")]
    kernels = json.loads(output_of(["-c", UNCOMPILED, *lists], environment()))
    assert kernels
    assert [name for name, signatures in kernels.items() if not signatures] == []


def test_shipped_kernels_are_loaded_without_being_written_to(tmp_path):
    (tmp_path / "toy.py").write_text("import numba\n@numba.njit(cache=True)\ndef twice(x):\n    return 2 * x\n")
    (tmp_path / "file").touch()

    def hits(calls, **variables):
        code = f"from toy import twice; {calls}; print(len(twice.stats.cache_hits))"
        env = environment({key: IMAGE_ENV[key] for key in ["NUMBA_CPU_NAME"]} | {"NUMBA_CACHE_DIR": ""} | variables)
        env["PYTHONPATH"] += os.pathsep + str(ROOT / "docker")
        return int(subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path, env=env))

    def shipped():
        return {path: path.read_bytes() for path in tmp_path.glob("__pycache__/*")}

    assert hits("twice(1)") == 0
    built, locator = shipped(), {key: IMAGE_ENV[key] for key in ["NUMBA_CACHE_LOCATOR_CLASSES"]}
    assert hits("twice(1); twice(1j)", NUMBA_CACHE_DIR=tmp_path / "shm", **locator) == 1
    assert hits("twice(1)", NUMBA_CACHE_DIR=tmp_path / "file" / "unwritable", **locator) == 1
    assert shipped() == built
