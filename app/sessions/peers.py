"""What replicas that hold one session tell each other. Notes may be lost: only the store's condition gives safety."""

import asyncio
import contextlib
import secrets
import time
from collections.abc import AsyncIterator
from typing import Literal

import msgspec

from app.stores.base import Origin, Store

_TURN_SECONDS = 0.5  # how long a replica that falls silent holds up the others
_DETAILS_SECONDS = 3.0


class _Note(msgspec.Struct, array_like=True):
    kind: Literal["waiting", "done", "details"]
    sender: str
    ticket: int = 0


class Peers:
    """The winner of a race is up to date and would win the next one too, so losers queue up and are let through."""

    def __init__(self, origin: Origin, store: Store) -> None:
        self._origin, self._store, self._name = origin, store, secrets.token_hex(4)
        self.waiting: dict[str, tuple[int, float]] = {}  # each one's ticket, and when it lapses
        self._ticket: int | None = None
        self._news = asyncio.Event()
        self._details_until = self._asked_for_details = 0.0

    @property
    def want_details(self) -> bool:
        return self._details_until > 0 and time.monotonic() < self._details_until

    def hear(self, data: bytes) -> None:
        try:
            note = msgspec.msgpack.decode(data, type=_Note)
        except msgspec.DecodeError:  # from a later release
            return
        if note.kind == "details":
            self._details_until = time.monotonic() + _DETAILS_SECONDS
        elif note.kind == "waiting":
            self.waiting[note.sender] = note.ticket, time.monotonic() + _TURN_SECONDS
        else:
            self.waiting.pop(note.sender, None)
            self._news.set()

    async def queue_up(self, number: int) -> None:
        """Returns when no other replica is ahead. `number` is this one's latest record, which serves as a clock."""
        if self._ticket is None:
            self._ticket = max([number, *(ticket + 1 for ticket, _ in self.waiting.values())])
        await self._tell(_Note("waiting", self._name, self._ticket))
        while seconds := self._longest_wait(self._ticket):
            self._news.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self._news.wait()

    async def leave_queue(self) -> None:
        if self._ticket is not None:
            self._ticket = None
            await self._tell(_Note("done", self._name))

    @contextlib.asynccontextmanager
    async def long_turn(self, number: int) -> AsyncIterator[None]:
        """Keeps the others waiting for as long as the work takes, or they would win every race against it."""

        async def renew() -> None:
            while True:
                await asyncio.sleep(_TURN_SECONDS / 4)
                await self._tell(_Note("waiting", self._name, self._ticket or 0))

        await self.queue_up(number)
        renewing = asyncio.create_task(renew())
        try:
            yield
        finally:
            renewing.cancel()
            await self.leave_queue()

    async def ask_for_details(self) -> None:
        """Only the replica that takes a sample can store its details. To be repeated while they are wanted."""
        if (now := time.monotonic()) > self._asked_for_details + _DETAILS_SECONDS / 4:
            self._asked_for_details = now
            await self._tell(_Note("details", self._name))

    def _longest_wait(self, own: int) -> float:
        now = time.monotonic()
        self.waiting = {name: claim for name, claim in self.waiting.items() if claim[1] > now}
        ahead = (end - now for name, (ticket, end) in self.waiting.items() if (ticket, name) < (own, self._name))
        return max(ahead, default=0.0)

    async def _tell(self, note: _Note) -> None:
        await self._store.tell(self._origin, msgspec.msgpack.encode(note))
