"""Stays connected to a broker, for as long as it is this replica's turn."""

import asyncio
import time
from abc import ABC, abstractmethod

from app.sources.lease import Lease, LeaseLost
from app.sources.link import Link
from app.sources.notices import log

_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 2.0
_STEADY_SECONDS = 10.0
_CLOSED = (
    "it closed the connection; if that goes on, check mqtt:// against mqtts://, that client_id is unique, "
    "and that the broker allows what is published"
)


class Connection(ABC):
    def __init__(self, name: str, lease: Lease) -> None:
        self._name, self._lease = name, lease
        self._link: Link | None = None
        self._stopping = False
        self._failure = ""
        self.task = asyncio.create_task(self._run())

    @abstractmethod
    async def _work(self) -> None:
        """Opens a link, and returns when that has ended."""

    def stop(self) -> None:
        """Let the task finish the messages in hand."""
        self._stopping = True
        if self._link is None:
            self.task.cancel()
        self._stop_taking()

    def _stop_taking(self) -> None:
        if self._link is not None:
            self._link.stop_taking()

    async def _run(self) -> None:
        pause = _FIRST_PAUSE
        while True:
            started = time.monotonic()
            try:
                async with self._lease.held(on_loss=self._stop_taking):
                    await self._work()
            except* LeaseLost:
                log.warning("%s: another replica has taken over", self._name)
            except* Exception:
                log.exception("%s: failed, and starts again", self._name)
            if self._stopping:
                return
            pause = _FIRST_PAUSE if time.monotonic() - started > _STEADY_SECONDS else min(2 * pause, _LONGEST_PAUSE)
            await asyncio.sleep(pause)

    async def _explain(self, failure: str) -> None:
        if not self._stopping:
            await self._lease.confirm()
            if (failure := failure or _CLOSED) != self._failure:
                log.warning("%s: not connected, and trying again: %s", self._name, failure)
            self._failure = failure
