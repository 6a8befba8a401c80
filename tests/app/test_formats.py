"""Data that any release has stored opens whole, and goes on as it would have."""

import contextlib
import json
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest

from app.stores.base import FORMAT
from tests.nats_nodes import Nodes
from tests.servers import COMMAND, Server, environment

TYPES = {"kalman", "fault-tolerant", "guaranteed", "adaptive-guaranteed", "adaptive-window"}


@pytest.mark.parametrize("source", ["data", "export", "nats"])
@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_kept_fixture_opens(tmp_path, version, source):
    with zipfile.ZipFile(Path(__file__).parent / "fixtures" / f"format-{version}.zip") as archive:
        archive.extractall(tmp_path)
    expected, folder = json.loads((tmp_path / "expected.json").read_text()), tmp_path / "data"
    assert {session["config"]["filter"]["type"] for session in expected.values()} >= TYPES
    if source == "export":
        folder = tmp_path / "imported"
        subprocess.run([*COMMAND, "import", tmp_path / "export", "--data", folder], env=environment(), check=True)
    with contextlib.ExitStack() as stack:
        args = ["--store", stack.enter_context(Nodes(tmp_path / "nats", count=1)).url] if source == "nats" else []
        server = stack.enter_context(Server(folder, args=args))
        for name, session in expected.items():
            url = f"/v1/sessions/{name}"
            assert server.http.put(url, json=session["config"]).status_code == 200
            assert server.http.get(f"{url}/estimates").json()["estimates"] == session["history"]
            replies = server.http.post(f"{url}/samples?producer=p", json=session["samples"]).json()
            assert [reply.get("duplicate") for reply in replies] == [True] * 20 + [None] * 25
            # The last digits of logarithms and the like depend on the machine.
            uppers = np.array([[reply["upper"] for reply in replies[20:]], session["next"]], dtype=float)
            np.testing.assert_allclose(*uppers, rtol=1e-7, atol=1e-9, err_msg=name)
        assert "snapshot is unusable" not in server.log
