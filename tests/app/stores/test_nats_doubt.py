"""Writes whose answer is lost, and writes that race with a deletion."""

import asyncio
import contextlib
import random

import httpx
import nats
import pytest
from websockets.exceptions import ConnectionClosed

from app.errors import NoSession, OutcomeUnknown, Unavailable
from app.stores.base import Behind, Record
from tests.app.stores.logs import filled, origin, records
from tests.app.stores.relay import Relay
from tests.nats_nodes import Nodes
from tests.servers import Server

MINE = Record(1, 1, b"mine")


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    """One node, since a cluster would show the store a way around the relay."""
    with Nodes(tmp_path_factory.mktemp("nats"), count=1) as running:
        yield running


@pytest.fixture
async def relay(nodes):
    async with Relay(nodes.all[0]) as running:
        yield running


@pytest.fixture
async def flaky(opener, on_nats, relay):
    store = await opener(**on_nats | {"store": relay.url, "store_timeout": 0.1})
    await recovered(store)
    return store


@pytest.fixture
async def other(opener, on_nats):
    return await opener(**on_nats)


@pytest.fixture
async def jetstream(nodes):
    client = await nats.connect(nodes.url)
    yield client.jetstream(timeout=60)
    await client.close()


async def in_doubt(relay, text, deliver, call):
    """The call as a task, still waiting well after the store's timeout."""
    relay.cut_at(text, deliver)
    task = asyncio.create_task(call)
    await relay.sprung.wait()
    await asyncio.sleep(0.25)
    assert not task.done(), task
    return task


async def recovered(store):
    async with asyncio.timeout(30):
        while not await store.ready():
            await asyncio.sleep(0.02)


async def leftovers(jetstream, on_nats):
    found = [await jetstream.stream_info(f"{on_nats['store_name']}-{kind}", ">") for kind in ("logs", "sessions")]
    return [subject for info in found for subject in info.state.subjects if ".probe" not in subject]


async def forget_duplicates(jetstream, on_nats):
    """As after an outage of more than the two minutes for which NATS knows a write again."""
    for kind in ("logs", "sessions"):
        config = (await jetstream.stream_info(f"{on_nats['store_name']}-{kind}")).config
        await jetstream.update_stream(config, duplicate_window=0.1)


@pytest.mark.parametrize(("deliver", "long_outage"), [(True, False), (True, True), (False, False)])
async def test_an_append_waits_to_know_and_is_stored_once(
    relay, flaky, other, jetstream, on_nats, deliver, long_outage
):
    if long_outage:
        await forget_duplicates(jetstream, on_nats)
    made = await filled(flaky, [])
    task = await in_doubt(relay, b"mine", deliver, flaky.append(made, MINE))
    theirs = [Record(2, 2, b"theirs")] * deliver
    for record in theirs:
        await other.append(made, record)
    relay.mend()
    await task
    assert await other.tail(made, 0, 0) == [MINE, *theirs]


async def test_an_append_that_lost_meanwhile_cannot_land_late(relay, flaky, other):
    made = await filled(flaky, [])
    task = await in_doubt(relay, b"mine", False, flaky.append(made, MINE))
    await other.append(made, Record(1, 1, b"theirs"))
    relay.mend()
    with pytest.raises(Behind):
        await task
    await relay.deliver_late()
    assert await other.tail(made, 0, 0) == [Record(1, 1, b"theirs")]


async def test_an_outcome_that_trimming_has_hidden_is_called_unknown(relay, flaky, other, jetstream, on_nats):
    await forget_duplicates(jetstream, on_nats)
    made = await filled(flaky, [])
    task = await in_doubt(relay, b"mine", True, flaky.append(made, MINE))
    await other.append(made, Record(2, 2, b"theirs"))
    await other.save_snapshot(made, Record(2, 2, b"state"), 1)
    relay.mend()
    with pytest.raises(OutcomeUnknown):
        await task


async def test_only_a_repeatable_append_gives_up_in_doubt(relay, flaky):
    made = await filled(flaky, [])
    relay.cut_at(b"mine", deliver=True)
    with pytest.raises(Unavailable):
        await flaky.append(made, MINE, repeatable=True)
    assert not await flaky.ready()
    with pytest.raises(Unavailable):  # this one is never sent
        await flaky.append(made, Record(1, 1, b"next"))
    relay.mend()
    await recovered(flaky)
    with pytest.raises(Behind):
        await flaky.append(made, MINE, repeatable=True)
    assert await flaky.tail(made, 0, 0) == [MINE]


@pytest.mark.parametrize("deliver", [True, False])
async def test_a_create_in_doubt_reports_who_won(relay, flaky, other, deliver):
    mine, theirs = origin(data=b"mine"), origin()
    task = await in_doubt(relay, b"mine", deliver, flaky.create(mine))
    assert await other.create(theirs) is not deliver
    relay.mend()
    assert await task is deliver
    assert await other.find("a") == (mine if deliver else theirs)


async def test_another_replica_finishes_a_deletion(relay, flaky, other):
    old = await filled(flaky, records(1))
    task = await in_doubt(relay, b".records.", False, flaky.delete(old))
    assert await other.find("a") is None
    new = await filled(other, [MINE])
    relay.mend()
    await task
    assert (await other.find("a"), await other.last(new)) == (new, MINE)


@pytest.mark.parametrize("replace", [False, True])
async def test_a_half_written_import_changes_nothing(relay, flaky, other, replace):
    old = await filled(other, [MINE]) if replace else None
    relay.cut_at(b"snapshot", deliver=False)
    with pytest.raises(Unavailable):
        await flaky.create(origin(), records(1, 1), Record(2, 2, b"state"), replace)
    assert (await other.find("a"), await other.count()) == (old, replace)
    assert not old or await other.last(old) == MINE


async def test_another_replica_finishes_a_replacement(relay, flaky, other, jetstream, on_nats):
    await forget_duplicates(jetstream, on_nats)
    old, new = await filled(other, records(1)), origin()
    task = await in_doubt(relay, old.key.encode(), True, flaky.create(new, [MINE], replace=True))
    assert await other.find("a") == new
    with pytest.raises(NoSession):
        await other.append(old, Record(2, 2, b"late"))
    relay.mend()
    assert await task
    assert await other.last(new) == MINE
    assert old.key not in str(await leftovers(jetstream, on_nats))


async def test_a_shutdown_answers_what_waits_for_nats(relay, on_nats, tmp_path):
    async def trace(event, _):
        if event == "http11.send_request_body.complete":
            sent.set()

    sent = asyncio.Event()
    server = Server(tmp_path, args=["--store", relay.url, "--store-name", on_nats["store_name"]])
    http = httpx.AsyncClient(timeout=60, trust_env=False)
    await asyncio.to_thread(server.start)  # the relay needs the loop
    try:
        session = await asyncio.to_thread(server.create)
        with await asyncio.to_thread(server.socket, await asyncio.to_thread(server.create)) as socket:
            relay.cut_at(b"HPUB " + on_nats["store_name"].encode() + b".logs.records.", deliver=True)
            socket.send("1")
            await relay.sprung.wait()
            url = f"{server.url}/v1/sessions/{session}/samples"
            waiting = asyncio.create_task(http.post(url, json=1, extensions={"trace": trace}))
            await sent.wait()
            for _ in range(2):  # the server has had a turn for what was sent before
                await http.get(f"{server.url}/healthz")
            assert await asyncio.to_thread(server.stop) == 0
            with pytest.raises(ConnectionClosed, match=r"4003.*has not said whether it stored"):
                socket.recv(5)
        assert (await waiting).json()["code"] == "unavailable"
        assert "Traceback" not in server.log
    finally:
        server.kill()
        await http.aclose()


async def test_a_deletion_beats_a_busy_writer_and_leaves_nothing(flaky, other, jetstream, on_nats):
    async def write(made, length):
        data = records(1, length=length)[0].data
        for number in range(1, 2000):
            await flaky.append(made, Record(number, number, data))
            await flaky.save_snapshot(made, Record(number, number, data), number - 1)

    for turn in range(12):
        made = await filled(other, [])
        writing = asyncio.create_task(write(made, 1_100_000 if turn % 4 == 0 else 10))
        await asyncio.sleep(turn * 0.01)
        await other.delete(made)
        with pytest.raises(NoSession):
            await writing
        assert await leftovers(jetstream, on_nats) == []


async def test_racing_replacements_and_deletions_leave_one_whole_session(opener, jetstream, on_nats):
    async def churn(store, rng):
        for _ in range(25):
            if rng.random() < 0.7:
                await store.create(origin(), [MINE], replace=rng.random() < 0.7)
            elif found := await store.find("a"):
                with contextlib.suppress(NoSession):
                    await store.delete(found)
        await store.create(origin(), [MINE], replace=True)

    stores = [await opener(**on_nats) for _ in range(4)]
    await asyncio.gather(*(churn(store, random.Random(seed)) for seed, store in enumerate(stores)))
    (kept,) = {await store.find("a") for store in stores}
    assert await stores[0].tail(kept, 0, 0) == [MINE]
    assert [subject.rpartition(".")[2] for subject in await leftovers(jetstream, on_nats)] == [kept.key, "a"]


async def test_trimming_frees_the_parts_of_large_records(other, jetstream, on_nats):
    log = records(1, 1, 1, 1, length=1_100_000)
    made = await filled(other, log)
    for record in log:
        await other.save_snapshot(made, record, record.step - 1)
    assert (await jetstream.stream_info(f"{on_nats['store_name']}-logs")).state.bytes < 2.1 * 1_100_000


async def test_a_full_stream_refuses_and_keeps_what_it_has(flaky, jetstream, on_nats):
    made, (large,) = await filled(flaky, [MINE]), records(1, after=MINE, length=50_000)
    config = (await jetstream.stream_info(f"{on_nats['store_name']}-logs")).config
    await jetstream.update_stream(config, max_bytes=20_000)
    with pytest.raises(Unavailable, match="maximum bytes"):
        await asyncio.wait_for(flaky.append(made, large), 10)
    await jetstream.update_stream(config, max_bytes=-1)
    await flaky.append(made, large)
    assert await flaky.tail(made, 0, 0) == [MINE, large]


async def test_a_mark_moves_only_from_its_revision(flaky, other):
    assert await other.read_mark("m") == (0, b"")
    first = await other.swap_mark("m", 0, b"one")
    assert await flaky.swap_mark("m", 0, b"one") is None
    second = await flaky.swap_mark("m", first, b"")
    assert await other.swap_mark("m", first, b"late") is None
    assert (await other.read_mark("m"), await other.count()) == ((second, b""), 0)
