"""Holds the filters in memory to a budget. One that has to leave is loaded again when it is next used."""

import asyncio
import ctypes
import gc
import sys
import time
from typing import Protocol

import numpy as np

from app.sessions import lanes

_OVERHEAD = 16 << 10  # bytes that a session takes beside its filter
_LARGE_SHARE = 1 / 32  # of the budget
_LOW_WATER = 0.9  # of the budget, so that not every small arrival has to rank all the others


def footprint(engine: object) -> int:
    """The bytes of all that a filter holds. Its work space may be many times its state."""
    seen: dict[int, object] = {}
    todo = [engine]
    while todo:
        it = todo.pop()
        is_own = isinstance(it, np.ndarray | dict | list | tuple | bytes) or type(it).__module__.startswith("filters.")
        if is_own and id(it) not in seen:
            seen[id(it)] = it
            todo += [it.base] if isinstance(it, np.ndarray) else gc.get_referents(it)
    return sum(map(sys.getsizeof, seen.values()))  # of an array, that includes the data if it owns it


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

    async def claim(self, tenant: Tenant, size: int) -> None:
        """A large newcomer waits until others have made room; one that is past the whole budget then has it alone.

        No other waits. So a light session is not held up, and none that is being waited for waits in turn.
        """
        if tenant not in self._claims and size > _LARGE_SHARE * self._limit:
            async with self._turn:
                self._book(tenant, size)
                await self._make_room(self._limit, spared=tenant)
            return
        self._book(tenant, size)
        if self.used > self._limit and (self._tidying is None or self._tidying.done()):
            self._tidying = asyncio.create_task(self._tidy(tenant))

    def release(self, tenant: Tenant) -> None:
        self.used -= self._claims.pop(tenant, 0)

    def close(self) -> None:
        if self._tidying is not None:
            self._tidying.cancel()

    def _book(self, tenant: Tenant, size: int) -> None:
        self.release(tenant)
        self._claims[tenant] = size + _OVERHEAD
        self.used += size + _OVERHEAD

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
                break
            if tenant is not spared and tenant in self._claims:
                await tenant.unload()
                await asyncio.sleep(0)
        await lanes.aside(_give_back)


def _give_back() -> None:
    """glibc keeps what was freed, apart for each thread, until it is asked. Other allocators need no asking."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
