"""Reads stored replies back: for watchers, for pages of history, and for resent samples."""

import asyncio
import time
from collections.abc import Iterable

import msgspec

from app import metrics
from app.sessions.stored import Definition, Entry, Progress, unpack
from app.stores.base import Origin, Record, Store
from app.wire import replies
from app.wire.messages import Error, Estimate, Gap, Sample, SessionInfo

PAGE = 500


def estimates_in(records: Iterable[Record], after: int, details: bool) -> list[tuple[int, bytes]]:
    """The step and the JSON, with its y, of each estimate after that step."""
    found = []
    for record in records:
        entry = unpack(record.data, Entry)
        found += [(step, _with_y(entry, index, details)) for index, step in entry.steps(record.step) if step > after]
    return found


def gap(after: int, first: int) -> Gap | None:
    if first == after + 1:
        return None
    return Gap(after, first, f"history no longer holds steps {after + 1} to {first - 1}; --history sets its length")


def describe(origin: Origin, last: Record | None) -> SessionInfo:
    """A session's document. It needs no filter, so listing sessions does not bring them into memory."""
    made = unpack(origin.data, Definition)
    info = SessionInfo(origin.id, made.config, made.names, made.channels, made.created, 0, None, None, None)
    if last is not None:
        entry, info.step = unpack(last.data, Entry), last.step
        if entry.samples:
            info.latest = msgspec.json.decode(_with_y(entry, -1, details=False), type=Estimate)
            info.age, info.rate = max(time.time() - entry.arrival, 0.0), entry.rate
    return info


def _with_y(entry: Entry, index: int, details: bool) -> bytes:
    return replies.extended(entry.reply(index, details), b"y", replies.measured(entry.samples[index]))


class Recall:
    """Finds one producer's original replies. It reads back from its last sample only as far as it has to."""

    def __init__(self, store: Store, origin: Origin, producer: str, last: Progress) -> None:
        self._store, self._origin, self._producer = store, origin, producer
        self.last = last
        self._steps: dict[int, int] = {}  # by seq
        self._lowest = last.seq + 1
        self._unread = last.step  # this step and the ones before it
        self._page: dict[int, tuple[Entry, int]] = {}  # by step

    async def answer(self, sample: Sample, seq: int, details: bool) -> bytes | Error:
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
        entry, index = self._page[step]
        if entry.samples[index] != sample:
            message = f"seq {seq} was accepted with other content; use a higher seq, or a new producer name"
            return Error("seq_reused", message, seq)
        metrics.DUPLICATES.inc()
        return replies.extended(entry.reply(index, details), b"duplicate", True)

    async def _read_back(self) -> None:
        start = after = max(self._unread - PAGE, 0)
        trimmed = False
        while after < self._unread and await self._turn_to(after):
            trimmed |= min(self._page) > after + 1
            after = max(self._page)
            for step, (entry, index) in self._page.items():
                if entry.producer == self._producer and (seq := entry.samples[index].seq) is not None:
                    self._steps[seq], self._lowest = step, min(self._lowest, seq)
        self._unread = 0 if trimmed else start

    async def _turn_to(self, after: int) -> bool:
        await asyncio.sleep(0)
        records = await self._store.read(self._origin, after, PAGE)
        entries = ((unpack(record.data, Entry), record.step) for record in records)
        self._page = {step: (entry, index) for entry, last in entries for index, step in entry.steps(last)}
        return bool(self._page)
