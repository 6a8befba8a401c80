"""Every sample exactly once, whatever fails, through each of the three clients."""

import asyncio
import json
import random
import sqlite3
import subprocess
import threading
from contextlib import closing
from itertools import islice

import pytest

from corridor_client import AsyncClient, Client, UnavailableError
from tests.clients.relay import Relay
from tests.servers import Server
from tests.waiting import until

MEAN = {"model": {"type": "constant"}, "sensor": {"std": 1}, "filter": {"type": "kalman"}}


def blocking(verb, url, session_id, samples=(), token=""):
    with Client(url, token=token) as client:
        session = client.session(session_id)
        yield from session.watch(0) if verb == "watch" else session.stream(samples)


def asynchronous(verb, url, session_id, samples=(), token=""):
    async def advance():
        return await anext(source, None)

    with asyncio.Runner() as runner:
        client = AsyncClient(url, token=token)
        session = client.session(session_id)
        source = session.watch(0) if verb == "watch" else session.stream(samples)
        yield from iter(lambda: runner.get_loop().run_until_complete(advance()), None)
        runner.run(client.close())


@pytest.fixture(params=["blocking", "asyncio", "node"])
def drive(request):
    if request.param != "node":
        return blocking if request.param == "blocking" else asynchronous
    project = request.getfixturevalue("node_project")

    def node(verb, url, session_id, samples=(), token=""):
        command = ["node", "drive.js", verb, url, session_id, token]
        with subprocess.Popen(command, cwd=project, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as child:
            try:
                json.dump(samples, child.stdin)
                child.stdin.close()
                yield from map(json.loads, child.stdout)
                assert child.wait(60) == 0
            finally:
                child.kill()

    return node


@pytest.fixture(scope="module")
def fragile(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("fragile"), args=["--history", 100_000]) as running:
        yield running


def readings(count):
    generator = random.Random(count)
    return [round(generator.gauss(20, 1), 6) for _ in range(count)]


def check_exactly_once(server, session_id, samples, replies):
    assert [reply["step"] for reply in replies] == list(range(1, len(samples) + 1))
    assert server.http.get(f"/v1/sessions/{session_id}").json()["step"] == len(samples)
    total = 0
    for count, (y, reply) in enumerate(zip(samples, replies, strict=True), 1):
        total += y  # the estimate of a constant is the mean, which a lost, repeated or swapped sample would move
        assert abs(reply["estimate"][0] - total / count) < 1e-9


def test_a_killed_server_is_invisible_to_sender_and_watcher(drive, fragile):
    session_id, samples, replies, watched = fragile.create(MEAN), readings(4000), [], []

    def watch():
        with closing(drive("watch", fragile.url, session_id)) as source:
            watched.extend(islice(source, len(samples)))

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    for reply in drive("stream", fragile.url, session_id, samples):
        replies.append(reply)
        if len(replies) == 600:
            until(lambda: watched)
            assert fragile.http.get(f"/v1/sessions/{session_id}").json()["step"] < len(samples)
            fragile.kill()
            fragile.start()
    watcher.join(60)
    check_exactly_once(fragile, session_id, samples, replies)
    assert [(estimate["step"], estimate["y"]) for estimate in watched] == [(k, [y]) for k, y in enumerate(samples, 1)]


def test_samples_whose_replies_were_lost_count_once(drive, fragile):
    session_id, samples = fragile.create(MEAN), readings(4000)
    with Relay(fragile.port, budget=300_000) as relay:
        replies = list(drive("stream", relay.url, session_id, samples))
    assert relay.cuts >= 2
    assert any(reply.get("duplicate") for reply in replies)
    check_exactly_once(fragile, session_id, samples, replies)


def test_a_watch_that_is_cut_in_mid_frame_has_no_gap_and_no_repeat(drive, fragile):
    session_id = fragile.create(MEAN)
    fragile.http.post(f"/v1/sessions/{session_id}/samples", json=[{"y": y} for y in readings(500)])
    with Relay(fragile.port, budget=20_000) as relay, closing(drive("watch", relay.url, session_id)) as source:
        assert [estimate["step"] for estimate in islice(source, 500)] == list(range(1, 501))
    assert relay.cuts >= 4


def test_samples_that_could_not_be_stored_are_resent_in_order(drive, fragile):
    session_id, samples, replies = fragile.create(MEAN), readings(4000), []

    def refusals():
        return fragile.metric("corridor_refusals_total", code="unavailable")

    def unlock_once_refused(database, before):
        with closing(database):
            until(lambda: refusals() > before)

    before = refusals()
    for reply in drive("stream", fragile.url, session_id, samples):
        replies.append(reply)
        if len(replies) == 500:
            database = sqlite3.connect(fragile.data_dir / "corridor.db", check_same_thread=False, timeout=30)
            database.execute("BEGIN IMMEDIATE")
            threading.Thread(target=unlock_once_refused, args=(database, before), daemon=True).start()
    assert refusals() > before
    check_exactly_once(fragile, session_id, samples, replies)


def test_a_fixed_producer_goes_on_after_giving_up_on_a_failing_store(fragile):
    session_id, samples = fragile.create(MEAN), readings(50)
    with Client(fragile.url, retry_for=0) as client:
        session = client.session(session_id, producer="scale")
        with closing(sqlite3.connect(fragile.data_dir / "corridor.db", timeout=30)) as database:
            database.execute("BEGIN IMMEDIATE")
            with pytest.raises(UnavailableError):
                session.send_many(samples)
        check_exactly_once(fragile, session_id, samples, session.send_many(samples))


def test_frames_shrink_to_the_limits_of_a_server_with_a_token(drive, strict_server):
    session_id, samples = strict_server.create(MEAN), readings(1500)
    replies = list(drive("stream", strict_server.url, session_id, samples, strict_server.env["CORRIDOR_TOKEN"]))
    check_exactly_once(strict_server, session_id, samples, replies)
