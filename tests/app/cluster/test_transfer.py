"""`corridor export` and `corridor import`."""

import asyncio
import contextlib
import gzip
import secrets
import sqlite3

import pytest

from app.errors import Unavailable
from app.stores import archive
from app.stores.base import Record
from app.stores.folder import DATABASE
from app.stores.sqlite import SQLiteStore
from filters import create_filter
from tests.app.cli.commands import corridor
from tests.app.cluster.rig import CONFIG, history, send
from tests.app.stores.logs import origin, records
from tests.servers import Server


def contents(folder):
    async def read():
        store = SQLiteStore(folder)
        found = {one: await archive.take(store, await store.find(one)) for one in await store.ids("", 99)}
        await store.close()
        return found

    return asyncio.run(read())


def fill(folder, **logs):
    async def write():
        store = SQLiteStore(folder)
        for session_id, log in logs.items():
            await store.create(origin(session_id, secrets.token_bytes(4)), log)
        await store.close()

    asyncio.run(write())
    return folder


@pytest.fixture
def exported(tmp_path):
    fill(tmp_path / "from", a=records(1, 0, 2), b=[], c=records(5))
    corridor("export", tmp_path / "file", "--data", tmp_path / "from")
    return tmp_path / "file"


def test_sessions_go_from_a_running_server_to_replicas_and_back(pair, tmp_path):
    a, b = pair
    on_nats, ys = a.args[:4], [k % 11 / 10 for k in range(3003)]
    frame = [{"y": y, "seq": k} for k, y in enumerate(ys)]
    single = create_filter(CONFIG).update_many(ys).estimate.tolist()
    with Server(tmp_path / "data", args=["--history", 1000]) as old:
        old.create(CONFIG, id="tank.1")
        old.create(id="idle")
        replies = send(old, "tank.1", frame[:3000], producer="p") + send(old, "tank.1", frame[3000:3001], producer="p")
        before, created = history(old, "tank.1"), old.http.get("/v1/sessions/idle").json()
        corridor("export", tmp_path / "one", "--data", tmp_path / "data")
        assert "stop it" in corridor("import", tmp_path / "one", "--data", tmp_path / "data", status=1).stderr
    assert before[0]["step"] > 1

    assert "Imported 2 sessions" in corridor("import", tmp_path / "one", *on_nats).stderr
    assert (history(b, "tank.1"), b.http.get("/v1/sessions/idle").json()) == (before, created)
    assert send(a, "tank.1", frame[2500], producer="p") == replies[2500] | {"duplicate": True}
    assert send(b, "tank.1", frame[3001], producer="p")["estimate"] == single[3001]
    assert "2 were there already" in corridor("import", tmp_path / "one", *on_nats).stderr

    piped = corridor("export", "-", "--session", "tank.1", *on_nats).stdout_bytes
    corridor("import", "-", "--data", tmp_path / "back", input=piped, env={"CORRIDOR_STORE": on_nats[1]})
    with Server(tmp_path / "back") as back:
        assert history(back, "tank.1") == history(a, "tank.1")
        again, new = send(back, "tank.1", frame[3001:], producer="p")
        assert (again["duplicate"], new["estimate"]) == (True, single[3002])


def test_an_import_overwrites_nothing_unasked(exported, tmp_path):
    target = fill(tmp_path / "to", c=records(1), d=records(1))
    before = contents(target)
    assert "'c'; pass --replace" in corridor("import", exported, "--data", target, status=2).stderr
    assert contents(target) == before
    corridor("import", exported, "--data", target, "--session", "b")
    assert contents(target).keys() == {"b", "c", "d"}
    corridor("import", exported, "--data", target, "--replace")
    assert contents(target) == contents(tmp_path / "from") | {"d": before["d"]}


def test_a_later_export_of_the_same_session_is_not_taken_for_the_earlier(exported, tmp_path):
    async def go_on():
        store = SQLiteStore(tmp_path / "from")
        await store.append(await store.find("c"), Record(2, 6, b"later"))
        await store.close()

    corridor("import", exported, "--data", tmp_path / "to")
    asyncio.run(go_on())
    corridor("export", tmp_path / "later", "--data", tmp_path / "from")
    assert "'c'" in corridor("import", tmp_path / "later", "--data", tmp_path / "to", status=2).stderr


def test_an_import_that_fails_half_way_is_finished_by_the_next(exported, tmp_path, monkeypatch):
    async def failing(store, made, *past):
        if made.id == "c":
            raise Unavailable("the disk is full")
        return await create(store, made, *past)

    create = SQLiteStore.create
    with monkeypatch.context() as patch:
        patch.setattr(SQLiteStore, "create", failing)
        assert "2 of 3 sessions" in corridor("import", exported, "--data", tmp_path / "to", status=1).stderr
    assert "Imported 1 session" in corridor("import", exported, "--data", tmp_path / "to").stderr
    assert contents(tmp_path / "to") == contents(tmp_path / "from")


def test_a_replacement_that_cannot_be_stored_leaves_the_old_session(exported, tmp_path):
    target = fill(tmp_path / "to", c=records(1))
    before = contents(target)
    with contextlib.closing(sqlite3.connect(target / DATABASE)) as db:
        db.execute("CREATE TRIGGER full BEFORE INSERT ON records BEGIN SELECT raise(ABORT, 'disk is full'); END")
    failed = corridor("import", exported, "--data", target, "--session", "c", "--replace", status=1)
    assert "disk is full" in failed.stderr
    assert contents(target) == before


def test_a_bad_file_changes_nothing(exported, tmp_path):
    good = exported.read_bytes()
    plain = gzip.decompress(good)
    for data, expected in [
        (b"", "not a file that"),
        (b"y\n1\n", "not a file that"),
        (good[:-20], "cut short"),
        (good[:-8] + bytes(4) + good[-4:], "damaged"),
        (gzip.compress(plain[:-6]), "cut short"),
        (good + good, "one export at a time"),
        (gzip.compress(plain.replace(b"export 2", b"export 99")), "upgrade Corridor"),
    ]:
        exported.write_bytes(data)
        assert expected in corridor("import", exported, "--data", tmp_path / "to", status=2).stderr
        assert not (tmp_path / "to").exists()


def test_a_failed_export_leaves_no_file(exported, tmp_path):
    source, new = ["--data", tmp_path / "from"], tmp_path / "new"
    assert "exists" in corridor("export", exported, *source, status=2).stderr
    assert "no session 'x'" in corridor("export", new, *source, "--session", "x", status=2).stderr
    assert "--data" in corridor("export", new, "--data", tmp_path / "absent", status=1).stderr
    assert "give one" in corridor("export", new, *source, "--store", "x", status=2).stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "from"]


def test_a_damaged_session_is_named_and_left_out(tmp_path):
    fill(tmp_path / "from", whole=records(1), headless=records(1, after=(7, 7)))
    assert "'headless'" in corridor("export", tmp_path / "file", "--data", tmp_path / "from", status=3).stderr
    corridor("import", tmp_path / "file", "--data", tmp_path / "to")
    assert contents(tmp_path / "to").keys() == {"whole"}
