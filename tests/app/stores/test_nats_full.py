"""A NATS with no room left, by each of its limits."""

import asyncio
import itertools
import time

import nats
import pytest

from app.errors import Unavailable
from app.settings import Settings
from app.stores import archive, open_store
from tests.app.stores.logs import filled, origin, records
from tests.nats_nodes import Nodes

ACCOUNT = "accounts { A { jetstream { max_file: 4MB }, users: [{user: u, password: p}] } }\nno_auth_user: u"
LIMITS = {
    "cluster": {"count": 3, "jetstream": "max_file_store: 4MB"},
    "server": {"count": 1, "jetstream": "max_file_store: 4MB"},
    "account": {"count": 1, "extra": ACCOUNT},
    "stream": {"count": 1},
}


async def fill(store, made):
    """Gives the records that were taken before even a tiny one was refused."""
    log = []
    for length in (50_000, 2000, 20):
        for _ in itertools.count():
            (record,) = records(1, after=log[-1] if log else (0, 0), length=length)
            try:
                await asyncio.wait_for(store.append(made, record), 40)
            except Unavailable as error:
                assert "NATS is full" in str(error)
                break
            log.append(record)
    return log


async def until_ready(store):
    deadline = time.monotonic() + 60
    while not await store.ready():
        assert time.monotonic() < deadline
        await asyncio.sleep(0.1)


@pytest.mark.parametrize("limit", LIMITS)
async def test_a_full_store_says_so_and_can_be_read_exported_and_emptied(opener, tmp_path, caplog, limit):
    with Nodes(tmp_path, **LIMITS[limit]) as nodes:
        where = {"store": nodes.url, "store_timeout": 60}
        store, other = await opener(**where), await opener(**where)
        await until_ready(store)
        if limit == "stream":
            client = await nats.connect(nodes.url)
            config = (await client.jetstream().stream_info("corridor-logs")).config
            await client.jetstream().update_stream(config, max_bytes=4 << 20)
            await client.close()
        small = records(1, 1)
        kept, tiny, large = await filled(store, small, "kept"), await filled(store, [], "tiny"), await filled(store, [])
        caplog.clear()
        log = await fill(store, large)
        with pytest.raises(Unavailable, match="NATS is full"):
            await other.create(origin("new", bytes(1000)), records(1, length=5000))
        if limit in ("cluster", "server"):
            assert not await store.ready() and "NATS is full" in caplog.text

        exporter = await open_store(Settings(**where), only_reading=True)
        try:
            for reader in (store, other, exporter):
                assert await reader.ids("", 10) == ["a", "kept", "tiny"] and await reader.find("new") is None
                assert (await archive.take(reader, large)).records == log
        finally:
            await exporter.close()

        await other.delete(tiny)
        await store.delete(large)
        await until_ready(store)
        small += records(1, after=small[-1], length=50_000)
        await store.append(kept, small[-1])
        assert await other.tail(kept, 0, 0) == small and await other.ids("", 10) == ["kept"]
