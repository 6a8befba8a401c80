"""Reads stored replies back: for watchers, for pages of history, and for resent samples."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from typing import NamedTuple

from msgspec import UNSET
from msgspec.structs import replace

from app.errors import Unavailable
from app.sessions.packing import unpack_entry
from app.sessions.stored import Progress, Samples
from app.stores.base import Origin, Record, Store
from app.wire import replies
from app.wire.messages import Error, Estimate, Gap, Reply, Sample

PAGE = 500


def estimates_in(records: Iterable[Record], after: int, details: bool) -> list[Estimate]:
    """The estimates after that step, each with its y."""
    found = (it for entry, last in _samples_in(records) for it in with_y(entry, last, details))
    return [estimate for estimate in found if estimate.step > after]


def gap(after: int, first: int) -> Gap | None:
    if first == after + 1:
        return None
    return Gap(after, first, f"history no longer holds steps {after + 1} to {first - 1}; --history sets its length")


def with_y(entry: Samples, last_step: int, details: bool) -> list[Estimate]:
    estimates = entry.estimates(last_step, details)
    for estimate, sample in zip(estimates, entry.samples, strict=True):
        estimate.y = replies.measured(sample)
    return estimates


def _samples_in(records: Iterable[Record]) -> Iterator[tuple[Samples, int]]:
    """Each with its last step."""
    for record in records:
        if isinstance(entry := unpack_entry(record.data), Samples):
            yield entry, record.step


class Times(NamedTuple):
    """From one to the other, both included."""

    start: float = -math.inf
    end: float = math.inf


class Excerpt:
    """The kept estimates of some steps and times. Time may start again at a reset, so every step is looked at."""

    def __init__(self, store: Store, origin: Origin, after: int, end: int, times: Times) -> None:
        self._store, self._origin, self._after, self._end, self._times = store, origin, after, end, times
        self.gap: Gap | None = None  # if estimates that were asked for may have been trimmed
        self.revise: Callable[[list[Estimate]], list[Estimate]] = list  # what each page goes through

    async def keep_last(self, count: int) -> None:
        if self._times == Times():
            self._after = max(self._after, self._end - count)
            return
        for stop in range(self._end, self._after, -PAGE):
            start, steps = max(stop - PAGE, self._after), list[int]()
            async for entries in self._entries(start, stop):
                steps += (step for pair in entries for step in self._matches(*pair) if start < step <= stop)
            if len(steps) >= count:
                self._after, self.gap = steps[-count] - 1, None
                return
            count -= len(steps)
            if self.gap:  # all before is trimmed
                return

    async def pages(self, limit: int, details: bool) -> AsyncIterator[list[Estimate]]:
        self.gap, after, (earliest, latest) = None, self._after, self._times
        async for entries in self._entries(after, self._end, min(limit, PAGE) if self._times == Times() else PAGE):
            found = (it for pair in entries if self._matches(*pair) for it in with_y(*pair, details))
            if page := [it for it in found if after < it.step <= self._end and earliest <= it.t <= latest][:limit]:
                yield self.revise(page)
            if (limit := limit - len(page)) <= 0:
                return

    def _matches(self, entry: Samples, last: int) -> list[int]:
        earliest, latest = self._times
        return [step for step, t in enumerate(entry.times, last - len(entry.times) + 1) if earliest <= t <= latest]

    async def _entries(self, after: int, end: int, steps: int = PAGE) -> AsyncIterator[list[tuple[Samples, int]]]:
        """Consecutive ones. Raises Unavailable if trimming overtakes the reader, rather than skip some."""
        start = after
        while after < end and (entries := list(_samples_in(await self._store.read(self._origin, after, steps)))):
            oldest, last = entries[0]
            if (first := last - len(oldest.samples) + 1) > after + 1:
                if after > start:
                    raise Unavailable("the history was trimmed while it was being read; ask again, or raise --history")
                self.gap = gap(after, first) if oldest.times[0] >= self._times.start else None
            yield entries
            after = entries[-1][1]
            await asyncio.sleep(0)


class Recall:
    """Finds one producer's original replies. It reads back from its last sample only as far as it has to."""

    def __init__(self, store: Store, origin: Origin, producer: str, last: Progress) -> None:
        self._store, self._origin, self._producer = store, origin, producer
        self.last = last
        self._steps: dict[int, int] = {}  # by seq
        self._lowest = last.seq + 1
        self._unread = last.step  # this step and the ones before it
        self._page: dict[int, tuple[Sample, Estimate]] = {}  # this producer's, by step

    async def answer(self, sample: Sample, seq: int, details: bool) -> Reply:
        while seq < self._lowest and self._unread > 0:
            await self._read_back()
        step = self._steps.get(seq)
        if step is not None and step not in self._page:
            await self._turn_to(step - 1)
        if step is None or step not in self._page:
            message = (
                f"seq {seq} is not after this producer's last, {self.last.seq}, and was either never accepted or is "
                "no longer kept; a producer that starts counting again needs a new name"
            )
            return Error("seq_expired", message, seq)
        original, reply = self._page[step]
        if original != sample:
            message = f"seq {seq} was accepted with other content; use a higher seq, or a new producer name"
            return Error("seq_reused", message, seq)
        return replace(reply, duplicate=True, details=reply.details if details else UNSET)

    async def _read_back(self) -> None:
        start = after = max(self._unread - PAGE, 0)
        trimmed = False
        while after < self._unread and (steps := await self._turn_to(after)):
            trimmed |= steps.start > after + 1
            after = steps[-1]
            for step, (sample, _) in self._page.items():
                if sample.seq is not None:
                    self._steps[sample.seq], self._lowest = step, min(self._lowest, sample.seq)
        self._unread = 0 if trimmed else start

    async def _turn_to(self, after: int) -> range:
        """Read the page after a step, and give the steps that it spans."""
        await asyncio.sleep(0)
        entries = list(_samples_in(await self._store.read(self._origin, after, PAGE)))
        self._page = {
            reply.step: (sample, reply)
            for entry, last in entries
            if entry.producer == self._producer
            for sample, reply in zip(entry.samples, entry.estimates(last, details=True), strict=True)
        }
        return range(entries[0][1] - len(entries[0][0].samples) + 1, entries[-1][1] + 1) if entries else range(0)
