"""Runs the JavaScript client's own tests, and checks its types."""

import subprocess

import pytest

from tests.servers import environment


@pytest.mark.parametrize("sockets", ["ws", "built-in"])
def test_the_client_in_node(node_project, server, strict_server, sockets):
    env = environment({"URL": server.url, "STRICT_URL": strict_server.url, "SOCKETS": sockets} | strict_server.env)
    flags = ["--experimental-websocket"] if sockets == "built-in" else []
    run = subprocess.run(
        ["node", *flags, "client.test.js"], cwd=node_project, env=env, capture_output=True, text=True, timeout=120
    )
    assert run.returncode == 0, run.stdout + run.stderr


def test_the_types_accept_right_use_and_refuse_wrong_use(node_project):
    options = ["--noEmit", "--strict", "--skipDefaultLibCheck", "--module", "nodenext", "--target", "es2022"]
    command = ["node", "node_modules/typescript/bin/tsc", *options, "usage.ts"]
    run = subprocess.run(command, cwd=node_project, capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stdout
