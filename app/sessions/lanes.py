"""Decides where a filter's work runs, so that a light session never waits behind heavy ones.

Little work runs on the event loop. The rest runs in threads, since kernels release the GIL: in one lane for those who
ask for little, and in another for those who ask for much.
"""

import asyncio
import math
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

R = TypeVar("R")

_LARGE_STATE = 1 << 20  # bytes. Copying more would show on the event loop

_THREADS = max((os.cpu_count() or 1) - 1, 2)  # one core is left to the event loop where there are several
_SHORT = ThreadPoolExecutor(_THREADS + 2, "short")
_LONG = ThreadPoolExecutor(_THREADS, "long")
_BULK = ThreadPoolExecutor(1, "bulk")

# All in seconds of processor time.
_LIGHT = 0.00025  # for a step: about what a hop to a thread and back costs
_LONGEST_ON_LOOP = 0.002
_SLICE = 0.01
_SHORT_LANE_SHARE = 0.02  # of each second, for one that is not light

_LARGEST_BATCH = 500
_SMALL_INPUT = 1 << 15  # bytes


async def aside(work: Callable[[], R], input_bytes: int = 0) -> R:
    """Runs Python code off the event loop. It holds the GIL, so large inputs take turns in a single thread."""
    return await asyncio.get_running_loop().run_in_executor(_BULK if input_bytes > _SMALL_INPUT else _SHORT, work)


async def at_length(work: Callable[[], R]) -> R:
    """Runs a slice of a long job, in the lane of those who ask for much."""
    return await asyncio.get_running_loop().run_in_executor(_LONG, work)


class Worker:
    """Runs the work of one filter, and learns what a step of it costs."""

    def __init__(self, state_bytes: int) -> None:
        self.is_large = state_bytes > _LARGE_STATE
        self.is_light = False  # whether a step belongs on the event loop
        self.seconds = 0.0  # spent on steps so far
        self._steps = 0
        self._cost = 2 * _LIGHT  # cautious until it is measured
        self._recent, self._recent_at = 0.0, 0.0  # the seconds spent in threads of late

    @property
    def batch_size(self) -> int:
        """How many steps to take at a time. A young filter gets dearer with each, so this at most doubles."""
        return max(1, min(_LARGEST_BATCH, self._steps, int(_SLICE / self._cost)))

    async def run(self, work: Callable[[], R], steps: int) -> R:
        expected = self._cost * steps
        if self.is_light and expected <= _LONGEST_ON_LOOP:
            return self.run_here(steps, work)
        now, before = time.monotonic(), self.seconds
        self._recent, self._recent_at = self._recent * math.exp(self._recent_at - now), now
        lane = self._lane(modest=not self.is_large and self._recent + expected <= _SHORT_LANE_SHARE)
        result = await asyncio.get_running_loop().run_in_executor(lane, self.run_here, steps, work)
        self._recent += self.seconds - before
        return result

    def run_here(self, steps: int, work: Callable[..., R], *arguments: object) -> R:
        # The processor's clock costs a system call. A very light step is timed by the wall's, which a busy machine
        # puts ahead: so that one can raise a doubt, and only the processor's can call a filter heavy.
        by_wall = steps == 1 and self._cost <= _LIGHT / 4
        clock = time.perf_counter if by_wall else time.thread_time
        start = clock()
        result = work(*arguments)
        seconds = clock() - start + 1e-9
        if by_wall and seconds > _LIGHT:
            seconds = _LIGHT
        self.seconds += seconds
        self._steps += steps
        self._cost = (self._cost + seconds / steps) / 2 if steps < 16 else seconds / steps
        self.is_light = self._cost <= _LIGHT
        return result

    async def chore(self, work: Callable[[], R]) -> R:
        """For work that grows with the state: building, copying and packing it."""
        if not self.is_large:
            return work()
        return await asyncio.get_running_loop().run_in_executor(self._lane(modest=False), work)

    def _lane(self, modest: bool) -> ThreadPoolExecutor:
        return _SHORT if modest or self.is_light else _LONG
