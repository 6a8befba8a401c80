"""Keeps a full cluster able to read and delete.

A node past its `max_file_store` neither votes nor follows, so its streams lose their leader, and with it reads and
purges. Deleting a whole stream still works. So a third stream holds ballast, which is dropped when that happens.
Samples are then refused until there is room for the ballast again.
"""

import contextlib
import os
import time
from typing import Any

from app.stores.nats.connection import Failed, Full
from app.stores.nats.stream import NO_ROOM, NO_STREAM, UNAVAILABLE, ApiError, Stream

# It must outweigh the writes that are under way when the limit is passed, and yet suit a small limit.
_SHARE, _LEAST_BYTES, _MOST_BYTES = 1 / 16, 1 << 19, 16 << 20
_PIECE_BYTES = 1 << 17
_REFILL_SECONDS = 10.0
_ELECTION_SECONDS = 10.0  # an ordinary one is over by then
_MARK = {"corridor_reserve": "ballast"}


class Reserve:
    def __init__(self, ballast: Stream, logs: Stream) -> None:
        self._ballast, self._logs = ballast, logs
        self._full: Full | None = None
        self._next_refill = self._next_drop = 0.0

    def hurry(self) -> None:
        """Room may have been made, or another replica may have dropped the ballast."""
        self._next_refill = 0.0

    async def keep(self, refill: bool) -> None:
        """Raises Full while there is no room for it. Call it once the logs have a leader."""
        self._next_drop = time.monotonic() + _ELECTION_SECONDS
        if refill and self._logs.copies > 1 and time.monotonic() > self._next_refill:
            await self._refill()
            self._full, self._next_refill = None, time.monotonic() + _REFILL_SECONDS
        if self._full is not None:
            raise self._full.with_traceback(None)

    async def on_full(self, cause: Full) -> None:
        if self._ballast.connection.may_be_clustered:
            await self._drop()
        if self._logs.copies > 1:
            self._full, self._next_refill = cause, time.monotonic() + _REFILL_SECONDS

    async def on_outage(self) -> None:
        """Nodes without a leader may be full, and have told only the writer that came last."""
        if self._full is None:
            self.hurry()
        if self._ballast.connection.may_be_clustered and time.monotonic() > self._next_drop:
            self._next_drop = time.monotonic() + _ELECTION_SECONDS / 2
            with contextlib.suppress(Failed):
                await self._drop()

    async def _refill(self) -> None:
        ballast = self._ballast
        used = (await self._logs.api("INFO", {}))["state"]["bytes"]
        wanted = min(max(int(used * _SHARE), _LEAST_BYTES), _MOST_BYTES)
        config = {"subjects": [ballast.prefix], "num_replicas": self._logs.copies, "metadata": _MARK}
        try:
            info = await ballast.info_or_create(config)
        except Failed as error:  # samples must not depend on a third stream, which a node that is down can prevent
            if self._full is not None and not (isinstance(error, ApiError) and error.code != UNAVAILABLE):
                raise
            return
        if not _is_ours(info) or (missing := wanted - info["state"]["bytes"]) <= 0:
            return
        piece = os.urandom(min(_PIECE_BYTES, ballast.connection.largest_message))
        try:
            for data in [piece] * (missing // len(piece) + 1) + [b""]:  # a limit is told only once it is passed
                await ballast.call(ballast.prefix, data)
        except Full as error:
            if error.code == NO_ROOM:
                raise
            await self._drop()  # the account's limit, which leaves the leaders alone

    async def _drop(self) -> None:
        try:
            if _is_ours(await self._ballast.api("INFO", {})):
                await self._ballast.api("DELETE", None)
        except ApiError as error:
            if error.code != NO_STREAM:
                raise


def _is_ours(info: dict[str, Any]) -> bool:
    return bool(_MARK.items() <= info["config"].get("metadata", {}).items())
