"""A real server, and what can happen to it and to its disk."""

import json
import resource
import signal
import sqlite3
import subprocess
from contextlib import closing as closed_after
from contextlib import nullcontext

import pytest
from websockets.exceptions import ConnectionClosed

from filters import create_filter
from tests.app.crashes import survive
from tests.app.disks import failing_writes
from tests.app.web.talk import KALMAN, ask, closing, hear, problem
from tests.nats_nodes import Nodes
from tests.servers import COMMAND, Server, environment


def alter(folder, statement):
    with closed_after(sqlite3.connect(folder / "corridor.db")) as db, db:
        db.execute(statement)


@pytest.mark.parametrize("store", ["sqlite", "nats"])
async def test_kill_loses_no_answered_sample_or_patch_and_doubles_none(tmp_path, store):
    with (
        Nodes(tmp_path / "nats", count=1) if store == "nats" else nullcontext() as nodes,
        Server(tmp_path, args=["--store", nodes.url] if nodes else []) as server,
    ):
        samples, _ = await survive(server, kills=4)
        assert samples > 100


def test_sigterm_answers_the_frames_in_hand_and_says_reconnect(tmp_path):
    with Server(tmp_path, args=["--sync", "full"]) as server:
        session = server.create(KALMAN)
        with server.socket(session, "watch?after=9999999") as watcher, server.socket(session, max_queue=None) as socket:
            for _ in range(40):
                socket.send(json.dumps([{"y": 1}] * 1000))
            answered = len(hear(socket))
            server.process.send_signal(signal.SIGTERM)
            with pytest.raises(ConnectionClosed) as caught:
                while True:
                    answered += len(hear(socket))
            assert caught.value.rcvd.code == closing(watcher).code == 4000
        assert server.process.wait(30) == 0 and "Traceback" not in server.log
        assert server.start().http.get(f"/v1/sessions/{session}").json()["step"] == answered


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="limiting another process's files needs Linux")
@pytest.mark.parametrize("sync", ["normal", "full"])
def test_a_full_disk_refuses_samples_and_recovers_by_itself(tmp_path, sync):
    with (
        Server(tmp_path, args=["--sync", sync]) as server,
        server.socket(server.create(KALMAN, id="s"), "stream?producer=p") as socket,
    ):
        ask(socket, {"y": 1, "seq": 1})
        with failing_writes(server):
            assert ask(socket, {"y": 2, "seq": 2})["code"] == "unavailable"
            problem(server.http.get("/readyz"), 503)
            problem(server.http.post("/v1/sessions", json=KALMAN), 503)
            assert server.http.get("/v1/sessions/s").json()["step"] == 1 and server.http.get("/healthz").is_success
        assert server.http.get("/readyz").is_success
        assert ask(socket, {"y": 3, "seq": 3})["code"] == "unavailable"
        last = ask(socket, [{"y": 2, "seq": 2}, {"y": 3, "seq": 3}])[-1]
        assert last["estimate"] == create_filter(KALMAN).update_many([1, 2, 3]).estimate[-1].tolist()
        assert "the store fails" in server.log and "takes writes again" in server.log


def test_the_disk_stops_growing(tmp_path):
    def pages_after(frames):
        for _ in range(frames):
            ask(socket, [{"y": 0.123}] * 500)
        with closed_after(sqlite3.connect(tmp_path / "corridor.db")) as db:
            return db.execute("PRAGMA page_count").fetchone()[0]

    with Server(tmp_path, args=["--history", "1000"]) as server, server.socket(server.create(KALMAN, id="s")) as socket:
        assert pages_after(20) * 1.05 >= pages_after(80)
        page = server.http.get("/v1/sessions/s/estimates?limit=10000").json()
        assert page["gap"]["first"] == page["estimates"][0]["step"] <= 49_001


def test_a_damaged_session_does_not_keep_the_others_from_opening(tmp_path):
    with Server(tmp_path) as server:
        for session in ("config", "log", "snapshot", "whole"):
            server.http.post(f"/v1/sessions/{server.create(KALMAN, id=session)}/samples", json=1)
    row = "(SELECT row FROM sessions WHERE id = '{}')".format
    alter(tmp_path, "UPDATE sessions SET data = 'junk' WHERE id = 'config'")
    alter(tmp_path, f"UPDATE snapshots SET data = data || 'x' WHERE session IN ({row('log')}, {row('snapshot')})")
    alter(tmp_path, f"UPDATE records SET data = substr(data, 1, 20) WHERE session = {row('log')}")
    with server:
        assert ["error" in it for it in server.http.get("/v1/sessions").json()["sessions"]] == [
            True,
            True,
            False,
            False,
        ]
        healed, whole = (server.http.post(f"/v1/sessions/{it}/samples", json=2).json() for it in ("snapshot", "whole"))
        assert healed == whole and whole["step"] == 2
        for session in ("config", "log"):
            assert problem(server.http.get(f"/v1/sessions/{session}"), 409)["code"] == "damaged"
            with server.socket(session) as socket:
                assert closing(socket).code == 4510
            assert server.http.delete(f"/v1/sessions/{session}").status_code == 204


def test_a_second_server_and_a_newer_format_are_refused(tmp_path):
    with Server(tmp_path), pytest.raises(RuntimeError, match="another Corridor is using the data folder"):
        Server(tmp_path).start()
    alter(tmp_path, "PRAGMA user_version = 99")
    with pytest.raises(RuntimeError, match=r"format version 99.*upgrade"):
        Server(tmp_path).start()


def test_a_backup_of_a_running_server_restores(tmp_path):
    backup = [*COMMAND, "backup", tmp_path / "copy", "--data", tmp_path / "live"]
    with Server(tmp_path / "live") as live, live.socket(live.create(id="s"), "stream?producer=p") as socket:
        ask(socket, [{"y": k % 5, "seq": k} for k in range(1300)])
        subprocess.run(backup, env=environment(), check=True)
        frame = [{"y": 4, "seq": 1299}, {"y": 1, "seq": 1300}]
        expected = ask(socket, frame)
    with Server(tmp_path / "copy") as restored:
        assert restored.http.post("/v1/sessions/s/samples?producer=p", json=frame).json() == expected
    assert subprocess.run(backup, env=environment(), capture_output=True).returncode == 1
