"""Holds the filters in memory to a budget. One that has to leave is loaded again when it is next used."""

import asyncio
import time
from typing import Protocol

from app.sessions.lanes import LARGE_STATE

_OVERHEAD = 48 << 10  # bytes that a session takes beside its method's state
_LOW_WATER = 0.9  # of the budget, so that not every small arrival has to rank all the others


class Tenant(Protocol):
    used: float  # when, by the monotonic clock

    async def unload(self) -> None:
        """Finishes the work in hand, and lets the filter go."""


class Budget:
    def __init__(self, limit: int) -> None:
        self.used, self._limit = 0, limit
        self._claims: dict[Tenant, int] = {}
        self._turn = asyncio.Lock()
        self._tidying: asyncio.Task[None] | None = None

    def __len__(self) -> int:
        return len(self._claims)

    async def claim(self, tenant: Tenant, state_bytes: int) -> None:
        """A large newcomer waits until others have made room; one that is past the whole budget then has it alone.

        No other waits. So a light session is not held up, and none that is being waited for waits in turn.
        """
        if tenant not in self._claims and state_bytes > LARGE_STATE:
            async with self._turn:
                self._book(tenant, state_bytes)
                await self._make_room(self._limit, spared=tenant)
            return
        self._book(tenant, state_bytes)
        if self.used > self._limit and (self._tidying is None or self._tidying.done()):
            self._tidying = asyncio.create_task(self._tidy(tenant))

    def release(self, tenant: Tenant) -> None:
        self.used -= self._claims.pop(tenant, 0)

    def close(self) -> None:
        if self._tidying is not None:
            self._tidying.cancel()

    def _book(self, tenant: Tenant, state_bytes: int) -> None:
        self.release(tenant)
        self._claims[tenant] = state_bytes + _OVERHEAD
        self.used += state_bytes + _OVERHEAD

    async def _tidy(self, spared: Tenant) -> None:
        async with self._turn:
            await self._make_room(_LOW_WATER * self._limit, spared)

    async def _make_room(self, level: float, spared: Tenant) -> None:
        if self.used <= level:
            return
        now = time.monotonic()
        # The least used is the one that has held the most bytes for the longest time without a use.
        for tenant in sorted(self._claims, key=lambda it: (it.used - now) * self._claims[it]):
            if self.used <= level:
                return
            if tenant is not spared and tenant in self._claims:
                await tenant.unload()
                await asyncio.sleep(0)
