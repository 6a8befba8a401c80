import shutil

import pytest

from tests.clients.node import install
from tests.servers import ROOT, Server


@pytest.fixture(scope="session")
def node_project(tmp_path_factory, program):
    program("node")
    folder = install(tmp_path_factory.mktemp("js"), program("npm"), dev=True)
    shutil.copytree(ROOT / "tests" / "clients" / "js", folder, dirs_exist_ok=True)
    return folder


@pytest.fixture(scope="session")
def strict_server(tmp_path_factory):
    """Tokens, small frames and a short history."""
    tokens = {"CORRIDOR_TOKEN": "full>>>access???-0123456789", "CORRIDOR_READ_TOKEN": "read-only-0123456789"}
    limits = ["--max-frame-samples", 40, "--max-frame-bytes", 4000, "--history", 50]
    with Server(tmp_path_factory.mktemp("strict"), tokens, limits) as running:
        yield running
