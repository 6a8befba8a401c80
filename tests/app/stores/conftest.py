import secrets

import pytest

from app.settings import Settings, Sync
from app.stores import open_store
from tests.nats_nodes import nodes  # noqa: F401


@pytest.fixture
async def opener():
    """Opens stores, and closes them afterwards."""
    opened = []

    async def open_one(**settings):
        opened.append(await open_store(Settings(**settings)))
        return opened[-1]

    yield open_one
    for store in opened:
        await store.close()


@pytest.fixture
def on_nats(nodes):  # noqa: F811
    return {"store": nodes.url, "store_name": f"test-{secrets.token_hex(4)}", "store_timeout": 60}


@pytest.fixture(params=["sqlite", "sqlite-full", "nats"])
def where(request, tmp_path):
    if request.param == "nats":
        return request.getfixturevalue("on_nats")
    return {"data": tmp_path, "sync": Sync.FULL if request.param == "sqlite-full" else Sync.NORMAL}


@pytest.fixture
async def store(opener, where):
    return await opener(**where)
