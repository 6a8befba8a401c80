"""The systemd unit and the TLS proxy of examples/linux. The unit's command runs as a plain process."""

import re
import shlex
import ssl
import subprocess
import sysconfig

import httpx
import pytest
from websockets.sync.client import connect

from tests.app.web.talk import KALMAN, ask
from tests.certificates import self_signed
from tests.ports import free_port, is_listening
from tests.servers import ROOT, Server
from tests.waiting import until

EXAMPLES = ROOT / "examples" / "linux"
UNIT = (EXAMPLES / "corridor.service").read_text().replace("/opt/corridor/bin", sysconfig.get_path("scripts"))


def values(key):
    return re.findall(rf"^{key}=(.*)", UNIT, re.MULTILINE)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """With the settings of the manual's /etc/corridor.env."""
    *command, verb = shlex.split(*values("ExecStart"))
    assert verb == "serve"
    env = {"CORRIDOR_TOKEN": "secret", "CORRIDOR_ALLOWED_HOSTS": "corridor.example"}
    with Server(tmp_path_factory.mktemp("state"), env, command=command) as server:
        yield server
    assert server.process.returncode == 0  # or systemd would mark the unit as failed


def test_systemd_accepts_the_unit_and_lets_it_write_where_it_does(program, tmp_path):
    (unit := tmp_path / "corridor.service").write_text(UNIT)
    done = subprocess.run([program("systemd-analyze"), "verify", unit], capture_output=True, text=True)
    assert done.returncode == 0 and "corridor" not in done.stderr, done.stderr
    writable = (f"/var/lib/{values('StateDirectory')[0]}", f"/var/cache/{values('CacheDirectory')[0]}")
    assert all(setting.partition("=")[2].startswith(writable) for setting in values("Environment"))


def test_requests_sockets_and_own_pages_pass_the_proxy(service, program, tmp_path):
    certificate, key = self_signed(program("openssl"), tmp_path, "own", "IP:127.0.0.1,DNS:corridor.example")
    (tmp_path / "corridor.pem").write_text(certificate.read_text() + key.read_text())
    port, trust = free_port(), ssl.create_default_context(cafile=certificate)
    text = (EXAMPLES / "haproxy.cfg").read_text().replace(":443", f"127.0.0.1:{port}").replace("8192", "100")
    (tmp_path / "cfg").write_text(text.replace(":8000", f":{service.port}").replace("/etc/haproxy", str(tmp_path)))
    site, token = f"https://127.0.0.1:{port}", {"Authorization": "Bearer secret"}
    as_page = {"Host": "corridor.example", "Origin": "https://corridor.example"}
    with (
        subprocess.Popen([program("haproxy"), "-f", tmp_path / "cfg"]) as proxy,
        httpx.Client(base_url=site, headers=as_page, verify=trust, trust_env=False, timeout=180) as http,
    ):
        try:
            until(lambda: is_listening(port))
            assert http.put("/v1/sessions/s", json=KALMAN).status_code == 401
            assert http.put("/v1/sessions/s", json=KALMAN, headers=token).status_code == 201
            assert http.get("/v1/sessions/", headers=token).headers["location"].startswith(as_page["Origin"])
            address = f"wss://127.0.0.1:{port}/v1/sessions/s/stream"
            with connect(address, ssl=trust, origin=site, additional_headers=token, proxy=None) as socket:
                assert ask(socket, 1)["step"] == 1
        finally:
            proxy.kill()
