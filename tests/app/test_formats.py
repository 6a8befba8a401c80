"""Data that any release has stored opens whole, and goes on.

Where the mathematics is fixed it gives the numbers that the release would have. Where a later release may learn or
enclose better, it keeps what was known: no warm-up, an estimate near the truth, and a guarantee that still holds.
"""

import contextlib
import functools
import json
import sqlite3
import zipfile
import zlib
from pathlib import Path

import msgspec
import nats
import numpy as np
import pytest

from app.sessions import format_1
from app.sessions.packing import pack
from app.sessions.stored import Reset
from app.settings import Settings
from app.stores import open_store, spool
from app.stores.base import FORMAT
from app.stores.folder import connect
from filters import restore_filter
from tests.app.cli.commands import corridor
from tests.app.fixtures.make import digest
from tests.nats_nodes import Nodes
from tests.servers import Server

FIXTURES = Path(__file__).parent / "fixtures"
RESETS, TRIMMED = FIXTURES / "format-1.zip", FIXTURES / "format-1-trimmed.zip"
LATEST = FIXTURES / f"format-{FORMAT}.zip"
SOURCES = ["data", "export", "nats"]
NUMBERS = ("estimate", "lower", "upper")


@functools.cache
def kept(fixture):
    with zipfile.ZipFile(fixture) as archive:
        return json.loads(archive.read("expected.json"))


@contextlib.contextmanager
def serving(fixture, source, folder):
    with zipfile.ZipFile(fixture) as archive:
        archive.extractall(folder)
    data = folder / ("imported" if source == "export" else "data")
    if source == "export":
        corridor("import", folder / "export", "--data", data)
    with contextlib.ExitStack() as stack:
        args = ["--store", stack.enter_context(Nodes(folder / "nats", count=1)).url] if source == "nats" else []
        server = stack.enter_context(Server(data, args=args))
        yield server
        assert "snapshot is unusable" not in server.log


def is_fixed(config):
    """Whether a textbook or a paper fixes the numbers: nothing is learned, and no set is enclosed."""
    kind, model = config.get("filter", {}).get("type", "fault-tolerant"), config.get("model", {}).get("type", "level")
    given = "sensor" in config and ("disturbance" in config or model in ("constant", "regression", "autoregression"))
    return kind == "adaptive-window" or (kind in ("kalman", "fault-tolerant") and given)


def assert_equal(ours, theirs, name):
    # The last digits of logarithms and the like depend on the machine.
    np.testing.assert_allclose(np.array(ours, float), np.array(theirs, float), rtol=1e-7, atol=1e-9, err_msg=name)


def columns(replies, case):
    """The estimates and both bounds, less the truth."""
    truth, period = np.array(case["truth"][-len(replies) :]), case["config"].get("model", {}).get("period")
    estimate, lower, upper = (np.array([reply[key] for reply in replies], float) - truth for key in NUMBERS)
    turns = period * np.round(estimate / period) if period else 0
    return estimate - turns, lower - turns, upper - turns


def assert_guarantees_hold(name, case, replies):
    _, lower, upper = columns(replies, case)
    proved = np.array([reply["bounds"] == "guaranteed" for reply in replies])
    assert not (lower[proved] > 1e-8).any() and not (upper[proved] < -1e-8).any(), name


def assert_goes_on(name, case, replies):
    """`replies` answer the samples after the stored ones."""
    released = case["next"]
    assert "warmup" not in {reply["status"] for reply in replies} - {reply["status"] for reply in released}, name
    assert_guarantees_hold(name, case, replies)
    if is_fixed(case["config"]):
        assert [reply["status"] for reply in replies] == [reply["status"] for reply in released], name
        assert_equal(*([[reply[key] for key in NUMBERS] for reply in run] for run in (replies, released)), name)
        return
    if name.startswith("conflict"):  # the label comes back once a fresh set has stood its test
        assert replies[0]["bounds"] == released[0]["bounds"] == "heuristic", name
        assert replies[-1]["bounds"] == "guaranteed", name
        replies, released = replies[10:], released[10:]
    else:
        assert [reply["bounds"] for reply in replies] == [reply["bounds"] for reply in released], name
    (error, lower, upper), (old_error, old_lower, old_upper) = columns(replies, case), columns(released, case)
    old_width = old_upper - old_lower
    assert (np.abs(error) <= np.abs(old_error) + old_width).all(), f"{name}: an estimate is far from the truth"
    # A filter that had forgotten its past would start several times as wide.
    assert (np.median((upper - lower)[:3] / old_width[:3], axis=0) <= 2).all(), f"{name}: the bounds have widened"


def go_on(restored, samples):
    steps = (restored.update(**{key: value for key, value in it.items() if key != "seq"}) for it in samples)
    return [{key: getattr(step, key) for key in ("status", "bounds", *NUMBERS)} for step in steps]


def test_the_kept_snapshot_of_every_method_on_every_model_opens():
    """This is where a state that has changed without a migration fails."""
    with zipfile.ZipFile(LATEST) as archive:
        snapshots = {Path(name).stem: archive.read(name) for name in archive.namelist() if name.endswith(".catalogue")}
    assert len(snapshots) > 100
    for name, snapshot in snapshots.items():
        restored = restore_filter(snapshot)
        assert restored.step == 60 and np.isfinite(restored.forecast(0).estimate).all(), name


@pytest.mark.parametrize(
    ("fixture", "name"),
    [pytest.param(it, name, id=f"{it.stem}-{name}") for it in (TRIMMED, LATEST) for name in kept(it)],
)
def test_a_library_snapshot_goes_on(fixture, name):
    case = kept(fixture)[name]
    with zipfile.ZipFile(fixture) as archive:
        early, late = (restore_filter(archive.read(f"snapshots/{name}.{step}")) for step in (1, case["stored"]))
    assert (early.step, late.step) == (1, case["stored"])
    assert_goes_on(name, case, go_on(restore_filter(late.snapshot()), case["samples"][late.step :]))
    replies = go_on(early, case["samples"][1:])
    assert_guarantees_hold(name, case, replies)
    assert np.isfinite([replies[-1][key] for key in NUMBERS]).all()
    if is_fixed(case["config"]):
        assert_equal(*([run[-1][key] for key in NUMBERS] for run in (replies, case["next"])), name)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("fixture", [TRIMMED, LATEST], ids=lambda it: it.stem)
def test_sessions_with_trimmed_histories_go_on(tmp_path, fixture, source):
    with serving(fixture, source, tmp_path) as server:
        for name, case in kept(fixture).items():
            url, after = f"/v1/sessions/{name}", case["history"]["after"]
            assert server.http.put(url, json=case["config"]).status_code == 200
            assert server.http.get(f"{url}/estimates").json()["estimates"][0]["step"] > 1
            history = server.http.get(f"{url}/estimates?after={after}").json()["estimates"]
            assert digest(history) == case["history"]["digest"], name
            replies = server.http.post(f"{url}/samples?producer=p", json=case["samples"][after:]).json()
            repeats = [{"duplicate": True} | {key: it[key] for key in it if key != "y"} for it in history]
            assert replies[: len(history)] == repeats
            assert_goes_on(name, case, replies[len(history) :])


@pytest.mark.parametrize("source", SOURCES)
def test_sessions_with_resets_and_details_go_on(tmp_path, source):
    with serving(RESETS, source, tmp_path) as server:
        for name, case in kept(RESETS).items():
            url = f"/v1/sessions/{name}"
            assert server.http.put(url, json=case["config"]).status_code == 200
            assert server.http.get(f"{url}/estimates").json()["estimates"] == case["history"]
            replies = server.http.post(f"{url}/samples?producer=p", json=case["samples"]).json()
            assert [reply.get("duplicate") for reply in replies] == [True] * 20 + [None] * 25
            uppers = [reply["upper"] for reply in replies[20:]]
            if is_fixed(case["config"]):
                assert_equal(uppers, case["next"], name)
            else:
                assert None not in uppers[0] or None in case["next"][0], name


def test_a_session_of_format_1_keeps_its_defaults_through_a_patch_and_its_replies_gain_no_cause(tmp_path):
    url, case = "/v1/sessions/bank-linear", kept(TRIMMED)["bank-linear"]
    with serving(TRIMMED, "data", tmp_path) as server:
        before = server.http.get(f"{url}/estimates").json()["estimates"]
        assert [it.get("cause") for it in before if it["status"] == "outlier"] == [None]
        config = server.http.patch(url, json={"confidence": 0.9}).json()["config"]
        assert (config["on_clock_jump"], config["filter"]["recover_after"]) == ("refuse", 6)
        server.kill()
        assert server.start().http.put(url, json=case["config"]).status_code == 200
        assert server.http.put(url, json=case["config"] | {"on_clock_jump": "recover"}).status_code == 409
        assert server.http.get(f"{url}/estimates").json()["estimates"] == before
        replies = server.http.post(f"{url}/samples", json=case["samples"][case["stored"] :]).json()
        assert [it["cause"] for it in replies if it["status"] == "outlier"] == ["spike"]


def test_an_export_leaves_the_format_and_a_server_marks_it_before_writing(tmp_path):
    def version():
        with contextlib.closing(sqlite3.connect(tmp_path / "data" / "corridor.db")) as db:
            return db.execute("PRAGMA user_version").fetchone()[0]

    with zipfile.ZipFile(RESETS) as archive:
        archive.extractall(tmp_path)
    corridor("export", tmp_path / "again", "--data", tmp_path / "data")
    assert version() == 1
    connect(tmp_path / "data", survive_power_loss=False, only_reading=False).close()
    assert version() == FORMAT


async def test_the_upgrade_of_nats_stops_a_running_replica_of_format_1(tmp_path):
    """Such a replica serves only while its probe is stored, and starts only on streams that are marked with 1."""
    with zipfile.ZipFile(RESETS) as archive:
        archive.extractall(tmp_path)
    with Nodes(tmp_path / "nats", count=1) as nodes:
        async with await nats.connect(nodes.url) as old:
            for only_reading in (True, False):
                await old.request("corridor.sessions.probe", timeout=30)
                store = await open_store(Settings(store=nodes.url), only_reading)
                assert await store.count() == len(kept(RESETS))
                await store.close()
            for name, stream in nodes.all[0].streams().items():
                assert stream["config"]["metadata"]["corridor_format"] == str(FORMAT)
                with pytest.raises(nats.errors.NoRespondersError):
                    await old.request(f"{name.replace('-', '.')}.probe", timeout=30)


def test_a_spool_of_format_2_is_read(tmp_path):
    body = bytes.fromhex("92 93a161a16b 93 01 01 c40178 93a162a16c 93 07 09 c402797a")
    (tmp_path / "corridor.spool").write_bytes(len(body).to_bytes(4) + zlib.crc32(body).to_bytes(4) + body)
    assert spool.read(tmp_path) == {("a", "k"): [(1, 1, b"x")], ("b", "l"): [(7, 9, b"yz")]}


def test_the_reader_of_format_1_takes_no_entry_of_today():
    with pytest.raises(msgspec.DecodeError):
        format_1.entry(pack(Reset(1.0))[4:])
