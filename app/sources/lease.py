"""Lets one replica at a time read a source, by conditional writes to a mark in the shared store.

The holder rewrites its mark every second. Another replica takes over once it has seen the mark stand still for
longer than the holder trusts it, so no clocks are compared.
"""

import asyncio
import contextlib
import secrets
import time
from collections.abc import AsyncIterator, Callable
from typing import Protocol

from app.errors import Unavailable

_RENEW_SECONDS = 1.0
_TRUSTED_SECONDS = 3.0
_TAKEOVER_SECONDS = 4.0
_POLL_SECONDS = 0.5


class Marks(Protocol):
    async def read_mark(self, name: str) -> tuple[int, bytes]: ...

    async def swap_mark(self, name: str, revision: int, value: bytes) -> int | None: ...


class LeaseLost(Exception):
    """Another replica has taken over."""


class Lease:
    """Without marks there is one server, whose turn it always is."""

    def __init__(self, marks: Marks | None, name: str) -> None:
        self._marks, self._name = marks, name
        self._me = secrets.token_hex(8).encode()
        self._revision = 0
        self._trusted_until = 0.0
        self._lost = False

    @contextlib.asynccontextmanager
    async def held(self, on_loss: Callable[[], None]) -> AsyncIterator[None]:
        if (marks := self._marks) is None:
            yield
            return
        await self._wait_for_it(marks)
        renewing = asyncio.create_task(self._keep(marks, on_loss))
        try:
            yield
        finally:
            renewing.cancel()
            with contextlib.suppress(Unavailable, TimeoutError):
                async with asyncio.timeout(0.5):
                    await marks.swap_mark(self._name, self._revision, b"")

    async def confirm(self) -> None:
        """Returns at once while the turn is certain, and waits while the store cannot tell. Raises LeaseLost."""
        while self._marks is not None:
            if self._lost:
                raise LeaseLost
            if time.monotonic() < self._trusted_until:
                return
            await asyncio.sleep(0.05)

    async def _wait_for_it(self, marks: Marks) -> None:
        seen, since = -1, 0.0
        while True:
            try:
                asked = time.monotonic()
                revision, holder = await marks.read_mark(self._name)
                if revision != seen or time.monotonic() - asked > _RENEW_SECONDS:  # a stall held up the holder too
                    seen, since = revision, time.monotonic()
                free = holder in (b"", self._me) or time.monotonic() - since > _TAKEOVER_SECONDS
                if free and await self._write(marks, revision):
                    self._lost = False
                    return
            except Unavailable:
                seen = -1  # the holder could not renew either
            await asyncio.sleep(_POLL_SECONDS)

    async def _keep(self, marks: Marks, on_loss: Callable[[], None]) -> None:
        while not self._lost:
            await asyncio.sleep(_RENEW_SECONDS)
            with contextlib.suppress(Unavailable):
                while not self._lost and not await self._write(marks, self._revision):
                    # A renewal whose outcome was unknown may have landed.
                    self._revision, holder = await marks.read_mark(self._name)
                    self._lost = holder != self._me
                    await asyncio.sleep(0.05)
        self._revision = 0  # so that giving the turn back cannot succeed
        on_loss()

    async def _write(self, marks: Marks, revision: int) -> bool:
        started = time.monotonic()
        written = await marks.swap_mark(self._name, revision, self._me)
        if written is not None:
            self._revision, self._trusted_until = written, started + _TRUSTED_SECONDS
        return written is not None
