"""Knows whether NATS takes writes, by making one every second, and mends the connection when it does not.

A full NATS counts as up, since it can be read and emptied.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import Awaitable, Callable

from app.errors import OutcomeUnknown, StartError, Unavailable
from app.stores.nats.connection import Connection, Failed, Full

log = logging.getLogger("corridor.store")

_PROBE_SECONDS = 1.0
_PAUSE_SECONDS = 0.1
# A node that gets nothing stored for this long may be frozen or cut off, so the next one is tried.
_NODE_SECONDS = 3.0
_START_SECONDS = 5.0


class NoRoom(Unavailable):
    """NATS is full."""


class Health:
    def __init__(self, connection: Connection, patience: float) -> None:
        self._connection, self._patience = connection, patience
        self._up, self._asked = asyncio.Event(), asyncio.Event()
        self._down_since = time.monotonic()
        self._trusted_until = 0.0
        self._cause = "not connected yet"
        self._verdict: asyncio.Future[Exception | None] = asyncio.Future()  # of the next probe to end
        self._full: Full | None = None
        self.full_node: Full | None = None  # what a node has said, until the probe has acted on it
        self._logged: set[str] = set()
        self._task: asyncio.Task[None] | None = None

    @property
    def is_full(self) -> bool:
        return self._full is not None

    async def start(self, probe: Callable[[], Awaitable[None]], on_recovery: Callable[[], None]) -> None:
        """Raises StartError if NATS is there but unusable. If it is only down, this returns and keeps trying."""
        self._task = asyncio.create_task(self._watch(probe, on_recovery))
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(min(self._patience, _START_SECONDS)):
                while (error := await asyncio.shield(self._verdict)) and not isinstance(error, Full):
                    if isinstance(error, StartError):
                        raise error

    async def stop(self) -> None:
        while self._task is not None and not self._task.done():  # the client swallows a cancellation now and then
            self._task.cancel()
            await asyncio.wait([self._task], timeout=_PAUSE_SECONDS)

    async def check(self) -> bool:
        """Probes now, once for all who ask meanwhile."""
        if not self._up.is_set():
            return False
        self._asked.set()
        return await asyncio.shield(self._verdict) is None

    def note_full_node(self, cause: Full) -> None:
        self._go_full(cause)
        self.full_node = cause
        self._asked.set()

    async def wait(self, since: float, for_room: bool = False) -> None:
        """Returns when NATS is up. Raises Unavailable once the outage, or a call begun at `since`, is too old."""
        while not self._up.is_set() and not (for_room and self._full):
            try:
                async with asyncio.timeout(min(since, self._down_since) + self._patience - time.monotonic()):
                    await self._up.wait()
            except TimeoutError:
                raise Unavailable(f"NATS is out of service ({self._full or self._cause})") from None
        if for_room and self._full:
            raise NoRoom(str(self._full))

    async def pause(self, since: float, error: Failed) -> None:
        """Comes between a failed request and the next try."""
        self._asked.set()
        if isinstance(error, Full):
            raise NoRoom(str(error))
        if time.monotonic() > since + self._patience:
            raise Unavailable(f"NATS is out of service ({self._full or error})")
        await asyncio.sleep(_PAUSE_SECONDS)

    async def insist(self) -> None:
        """Comes between Unavailable and the next try, for a write that may have had its effect."""
        if not self._patience:
            raise OutcomeUnknown("the server shuts down, and NATS has not said whether it stored this")
        await asyncio.sleep(_PAUSE_SECONDS)

    def stop_waiting(self) -> None:
        self._patience = 0.0
        if not self._up.is_set():  # wakes those who wait
            self._up.set()
            self._up.clear()

    async def _watch(self, probe: Callable[[], Awaitable[None]], on_recovery: Callable[[], None]) -> None:
        while True:
            self._asked.clear()
            failure = await self._try(probe)
            verdict, self._verdict = self._verdict, asyncio.Future()
            verdict.set_result(failure)
            if isinstance(failure, Full):
                self._go_full(failure)
                self._up.set()
                await asyncio.sleep(_PAUSE_SECONDS)
            elif failure is not None:
                self._go_down(failure)
                await asyncio.sleep(_PROBE_SECONDS if isinstance(failure, StartError) else _PAUSE_SECONDS)
                continue
            elif not self._up.is_set() or self._full:
                self._go_up()
                on_recovery()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_PROBE_SECONDS):
                    await self._asked.wait()

    async def _try(self, probe: Callable[[], Awaitable[None]]) -> Exception | None:
        try:
            if not self._up.is_set() and not (self._connection.is_open and time.monotonic() < self._trusted_until):
                await self._connection.open_next()
                self._trusted_until = time.monotonic() + _NODE_SECONDS
            await probe()
            if self.full_node:  # said while the probe was under way
                return self.full_node
        except Exception as error:  # whatever it is, nothing else would ever reconnect
            return error
        self._trusted_until = time.monotonic() + _NODE_SECONDS
        return None

    def _go_up(self) -> None:
        level = logging.WARNING if self._logged else logging.INFO
        log.log(level, "NATS takes writes, through %s", self._connection.address)
        self._logged.clear()
        self._full = None
        self._up.set()

    def _go_full(self, cause: Full) -> None:
        if self._full is None:
            self._logged.add(str(cause))
            log.error("%s", cause)
        self._full = cause

    def _go_down(self, error: Exception) -> None:
        if self._up.is_set():
            self._up.clear()
            self._down_since = time.monotonic()
        self._cause = str(error) or type(error).__name__
        if self._cause not in self._logged and not self._full:  # which costs a cluster its leaders for a while
            self._logged.add(self._cause)
            log.error("NATS takes no writes: %s", self._cause)
