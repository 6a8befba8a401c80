"""Reads stored replies back: for watchers, for pages of history, and for resent samples."""

import asyncio
import time
from collections.abc import Iterable

from msgspec import UNSET
from msgspec.structs import replace

from app.sessions.stored import Definition, Entry, Progress, unpack
from app.stores.base import Origin, Record, Store
from app.wire import replies
from app.wire.messages import Error, Estimate, Gap, Reply, Sample, SessionInfo

PAGE = 500


def estimates_in(records: Iterable[Record], after: int, details: bool) -> list[Estimate]:
    """The estimates after that step, each with its y."""
    found = (it for record in records for it in _with_y(unpack(record.data, Entry), record.step, details))
    return [estimate for estimate in found if estimate.step > after]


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
            info.latest = _with_y(entry, last.step, details=False)[-1]
            info.age, info.rate = max(time.time() - entry.arrival, 0.0), entry.rate
    return info


def _with_y(entry: Entry, last_step: int, details: bool) -> list[Estimate]:
    estimates = entry.estimates(last_step, details)
    for estimate, sample in zip(estimates, entry.samples, strict=True):
        estimate.y = replies.measured(sample)
    return estimates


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
        records = await self._store.read(self._origin, after, PAGE)
        entries = [(unpack(record.data, Entry), record.step) for record in records]
        self._page = {
            reply.step: (sample, reply)
            for entry, last in entries
            if entry.producer == self._producer
            for sample, reply in zip(entry.samples, entry.estimates(last, details=True), strict=True)
        }
        return range(records[0].step - len(entries[0][0].samples) + 1, records[-1].step + 1) if records else range(0)
