"""The connection alone, on nodes without JetStream."""

import asyncio
import contextlib

from app.settings import Settings
from app.stores.nats import address
from app.stores.nats.connection import Connection, Failed
from tests.nats_nodes import Nodes
from tests.waiting import until


@contextlib.asynccontextmanager
async def connected(node):
    connection = Connection(address.servers(Settings(store=node.url)))
    await connection.open_next()
    try:
        yield connection
    finally:
        await connection.close()


async def test_requests_time_out_also_when_a_frozen_node_has_let_the_buffers_fill(tmp_path, monkeypatch):
    with Nodes(tmp_path, 1, jetstream=None) as nodes:
        async with connected(nodes.all[0]) as connection:
            monkeypatch.setattr("app.stores.nats.connection._ANSWER_SECONDS", 0.5)
            nodes.all[0].freeze()
            requests = []
            for _ in range(30):
                requests.append(asyncio.create_task(connection.request("any", bytes(1_000_000))))
                await asyncio.sleep(0.001)
            done, waiting = await asyncio.wait(requests, timeout=60)
            assert not waiting
            assert all(isinstance(request.exception(), Failed) for request in done)


async def test_a_node_that_joins_later_is_found(tmp_path):
    nodes = Nodes(tmp_path, 2, jetstream=None)
    first, later = nodes.all
    with contextlib.ExitStack() as stack:
        stack.callback(nodes.kill)
        first.start()
        until(lambda: first.monitor("healthz"))
        async with connected(first) as connection:
            later.start()
            until(lambda: later.url[7:] in first.monitor("varz").get("connect_urls", ()))
            with contextlib.suppress(Failed):  # its answer comes after the news of that node
                await connection.request("nobody", b"")
            first.kill()
            for _ in range(2):
                with contextlib.suppress(Failed):
                    await connection.open_next()
                    break
            assert (connection.is_open, connection.address) == (True, later.url)
