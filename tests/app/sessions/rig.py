"""Sessions without a socket, on a store that fails on demand."""

import json

from app.errors import Unavailable
from app.sessions.hub import Hub
from app.settings import Settings
from app.stores.sqlite import SQLiteStore
from app.wire import frames, replies

KALMAN = {"id": "s", "sensor": {"std": 1}, "disturbance": {"std": 1}, "filter": {"type": "kalman"}}
BOUNDED = {"id": "s", "sensor": {"bound": 0.1}, "disturbance": {"bound": 1}, "filter": {"type": "guaranteed"}}


class FlakyStore(SQLiteStore):
    fault = None  # "before" a write, "after" one that did land, or in "snapshots" only

    async def append(self, *arguments):
        if self.fault != "before":
            await super().append(*arguments)
        if self.fault in ("before", "after"):
            raise Unavailable("the disk is full")

    async def save_snapshot(self, *arguments):
        if self.fault:
            raise Unavailable("the disk is full")
        await super().save_snapshot(*arguments)


class Rig:
    def __init__(self, folder):
        self.store = FlakyStore(folder)
        self.restart()

    def restart(self, **settings):
        """Forgets all that was in memory, as a crash does."""
        self.hub = Hub(self.store, Settings(**settings))

    async def send(self, samples, producer=None, details=False, session="s"):
        items = frames.decode(json.dumps(samples).encode(), self.hub.settings)
        return json.loads(replies.encode(await (await self.hub.get(session)).submit(items, producer, details)))


async def config_of(rig, session="s"):
    return (await rig.hub.describe(session)).config


def numbered(*seqs):
    return [{"y": seq % 7, "seq": seq} for seq in seqs]


def outcomes(answers):
    return [reply.get("code") or reply["step"] for reply in answers]
