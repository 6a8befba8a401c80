"""SQLite on a slow disk, on a full one, and beside an export that stalls."""

import asyncio
import io
import json
import sqlite3
import subprocess
import time

import pytest

from app.stores import archive, folder, spool
from app.stores.base import Behind, Record
from app.stores.sqlite import SQLiteStore
from app.stores.tables import Tables
from tests.app.disks import SlowDisk, SmallDisk
from tests.app.stores.logs import filled, records
from tests.app.web.talk import KALMAN, ask, problem
from tests.servers import COMMAND, Server, environment

FRAME = json.dumps([{"y": 0.123}] * 2000)


def log_bytes(data):
    return (data / f"{folder.DATABASE}-wal").stat().st_size


def exported(data):
    """The step of each session."""
    done = subprocess.run([*COMMAND, "export", "-", "--data", data], env=environment(), capture_output=True)
    assert done.returncode == 0, done.stderr
    return {it.id: it.records[-1].step for it in archive.read(io.BytesIO(done.stdout)) if it.records}


def test_samples_are_answered_and_kept_while_a_checkpoint_waits_for_the_disk(tmp_path, program):
    disk, data = SlowDisk(tmp_path, program("gcc")), tmp_path / "data"
    with Server(data, disk.env) as server:
        heavy, light = server.create(KALMAN, id="heavy"), server.create(KALMAN, id="light")
        disk.flushes_take(1000)  # so nothing that is answered below has waited for one
        with server.socket(heavy) as busy, server.socket(light, "stream?producer=p") as socket:
            steps = 0
            while log_bytes(data) <= 4 << 20:
                steps = ask(busy, FRAME)[-1]["step"]
            replies = [ask(socket, {"y": seq, "seq": seq}) for seq in range(1500)]  # a snapshot falls due as well
            assert ask(socket, {"y": 7, "seq": 7}) == replies[7] | {"duplicate": True}
            assert len(server.http.get("/v1/sessions/light/estimates?limit=2000").json()["estimates"]) == 1500
            disk.flushes_take(0)
            assert exported(data) == {"heavy": steps, "light": 1500}
            folder.back_up(data, tmp_path / "copy")
            server.kill()
        for server.data_dir in (data, tmp_path / "copy"):
            assert server.start().http.get("/v1/sessions/light").json()["latest"]["estimate"] == replies[-1]["estimate"]
            server.kill()


@pytest.fixture
def spooling(monkeypatch):
    """A store in this process is under load from its first record on, and commits only when it must."""
    for name, seconds in {"_APPEND_SECONDS": 1e4, "_BURST_SECONDS": 1e3, "_SPOOL_SECONDS": 1e3}.items():
        monkeypatch.setattr(f"app.stores.sqlite.{name}", seconds)


async def test_a_spool_that_was_cut_off_anywhere_gives_its_whole_records(tmp_path, spooling):
    store, log = SQLiteStore(tmp_path / "live"), records(*[1] * 60)
    made = await filled(store, log)
    whole = (tmp_path / "live" / spool.SPOOL).read_bytes()
    spooled = len(spool.read(tmp_path / "live")[made[:2]])
    for cut in (0, 1, 7, 30):
        folder.back_up(tmp_path / "live", copy := tmp_path / str(cut))
        (copy / spool.SPOOL).write_bytes(whole[: len(whole) - cut] + bytes(cut // 2))
        restored = SQLiteStore(copy)
        assert await restored.tail(made, 0, 0) == log[: 59 if cut else 60]
        with pytest.raises(Behind):
            await restored.append(made, Record(59, 59, b"again"))
        await restored.close()
    await store.close()
    assert spooled > 1 and not (tmp_path / "live" / spool.SPOOL).read_bytes()


async def test_one_commit_takes_many_sessions_and_loses_only_what_falls_in_a_damaged_part(
    tmp_path, monkeypatch, spooling
):
    def write_held(tables, logs):
        real(tables, logs)
        if any(it.row == 3 for it in logs):
            raise damage

    store, log = SQLiteStore(tmp_path), records(*[1] * 37)
    made = [await filled(store, [], f"s{k}") for k in range(7)]
    real, damage = Tables._write_held, sqlite3.DatabaseError("malformed")
    damage.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
    for record in log:
        assert store.append_together([(it, record) for it in made])
        assert not store.append_together([(made[0], records(1, after=record)[0]), (made[1], record)])
        if record.number == 30:
            await store.save_snapshot(made[0], record, 0)  # which commits all
            monkeypatch.setattr(Tables, "_write_held", write_held)
    await store.close()
    store = SQLiteStore(tmp_path)
    assert [await store.tail(it, 0, 0) for it in made] == [log, log, log[:30], log, log, log, log]
    await store.close()


async def test_a_stalled_export_does_not_grow_the_log(tmp_path):
    store = SQLiteStore(tmp_path)
    made = await filled(store, records(1))
    reader = SQLiteStore(tmp_path, only_reading=True)
    assert len((await archive.take(reader, made)).records) == 1
    for record in records(*[1] * 400, after=(1, 1), length=100_000):
        await store.append(made, record)
        await asyncio.sleep(0)
        assert log_bytes(tmp_path) < 16 << 20
    await store.close()
    assert len((await archive.take(reader, made)).records) == 401
    await reader.close()


@pytest.mark.parametrize("sync", ["normal", "full"])
def test_a_full_disk_can_be_read_exported_and_emptied(tmp_path, sync):
    def fill(session):
        """Gives its step once samples are refused for good."""
        step = 0
        with server.socket(server.create(KALMAN, id=session)) as socket:
            for _ in range(2):
                time.sleep(1.1)
                while (reply := ask(socket, FRAME)[-1]).get("code") != "unavailable":
                    step = reply["step"]
        return server.http.get(f"/v1/sessions/{session}").json()["step"], step

    args = ["--sync", sync, "--history", 10**7]
    with SmallDisk(tmp_path / "disk", 5) as disk, Server(disk.folder / "data", args=args) as server:
        server.http.post(f"/v1/sessions/{server.create(KALMAN, id='kept')}/samples", json=1)
        for session, restart in [("first", False), ("second", True)]:
            stored, answered = fill(session)
            disk.fill()
            assert stored >= answered > 15_000
            if restart:
                server.stop()
                disk.fill()
                assert exported(server.data_dir) == {"kept": 1, session: stored}
                server.start()
            assert server.http.get("/v1/sessions/kept/estimates").json()["estimates"][0]["y"] == [1]
            assert server.http.delete(f"/v1/sessions/{session}").status_code == 204
            problem(server.http.get(f"/v1/sessions/{session}"), 404)
            assert server.http.get("/readyz").is_success
        assert "Traceback" not in server.log
