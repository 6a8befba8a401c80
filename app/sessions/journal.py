"""Keeps a filter in step with its log in the store: appends, snapshots, and catching up."""

import asyncio
import logging
import math
import os
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from app.errors import Damaged, Unavailable
from app.sessions.producers import Producers
from app.sessions.stored import Entry, State, damaged, pack, unpack
from app.settings import Settings
from app.stores.base import Origin, Record, Store
from filters import SampleError, SnapshotError
from filters.config import Config
from filters.engine import Engine
from filters.rows import Array

log = logging.getLogger("corridor.sessions")

# Kernels release the GIL. One core is left to the event loop where there are several.
_WORKERS = ThreadPoolExecutor(max((os.cpu_count() or 1) - 1, 2), "filter")
_LONGEST_ON_LOOP = 0.002  # seconds of filtering
_LONGEST_IN_THREAD = 0.05
_LARGEST_BATCH = 500
# A snapshot follows whichever comes first, which bounds the work of recovery.
_SNAPSHOT_STEPS = 1000
_SNAPSHOT_SECONDS = 0.25
_SNAPSHOT_RECORDS = 20  # a snapshot costs as much as several appends, so large records wait for more
_RATE_SECONDS = 5.0
_LARGEST_KEPT = 8192  # bytes

Rows = list[list[float]] | Array


class Journal:
    def __init__(self, origin: Origin, config: Config, store: Store, settings: Settings) -> None:
        self._origin, self._store, self._settings = origin, store, settings
        self.engine = Engine(config)
        self.producers = Producers(settings)
        self.last: Record | None = None  # the latest record that it has written or replayed, if it is small
        self.number = self.step = self._saved_number = 0
        self._cost = 2 * _LONGEST_ON_LOOP  # seconds of filtering for a sample; cautious until it is measured
        self._unsaved_steps = 0
        self._unsaved_seconds = 0.0
        self._arrival = math.nan
        self._recent_samples = self._recent_seconds = 0.0

    @property
    def batch_size(self) -> int:
        """How many samples to take at a time, so that others get their turn."""
        return max(1, min(_LARGEST_BATCH, int(_LONGEST_IN_THREAD / self._cost)))

    async def run(self, rows: Rows, details: list[dict[str, Any]] | None = None) -> Array:
        """Filter the rows: on the event loop if that is quick, else in a thread."""
        if self._cost * len(rows) <= _LONGEST_ON_LOOP:
            return self._timed(rows, details)
        return await asyncio.get_running_loop().run_in_executor(_WORKERS, self._timed, rows, details)

    async def append(self, entry: Entry) -> None:
        """Store samples that the engine has taken, or a reset. If this raises, the caller rewinds the engine."""
        if entry.samples and (elapsed := entry.arrival - self._arrival) >= 0:
            fading = math.exp(-elapsed / _RATE_SECONDS)
            self._recent_samples = self._recent_samples * fading + len(entry.samples)
            self._recent_seconds = self._recent_seconds * fading + elapsed
            entry.rate = self._recent_samples / self._recent_seconds if self._recent_seconds else None
        record = Record(self.number + 1, self.step + len(entry.samples), pack(entry))
        await self._store.append(self._origin, record, self._store.shared and _is_repeatable(entry))
        self._note(record, entry)

    @property
    def snapshot_is_due(self) -> bool:
        steps = min(_SNAPSHOT_STEPS, self._settings.history)
        if self.number < self._saved_number + _SNAPSHOT_RECORDS:
            steps = self._settings.history
        return self._unsaved_steps >= steps or self._unsaved_seconds >= _SNAPSHOT_SECONDS

    async def save_snapshot(self) -> None:
        """Also trims the history. A failure loses nothing, since the log holds it all."""
        if not self._unsaved_steps:
            return
        snapshot = Record(self.number, self.step, pack(State(self.engine.snapshot(), self.producers.progress)))
        self._saved_number, self._unsaved_steps, self._unsaved_seconds = self.number, 0, 0.0
        try:
            await self._store.save_snapshot(self._origin, snapshot, self.step - self._settings.history)
        except (Unavailable, Damaged) as error:
            log.warning("session %s: no snapshot was saved: %s", self._origin.id, error)

    async def load(self) -> None:
        await self._restore()
        await self.catch_up()

    async def catch_up(self) -> bool:
        """Apply what the store has and the engine has not. True if there was any."""
        before = self.number
        records = await self._store.tail(self._origin, self.number, self.step)
        while records and records[0].number > self.number + 1:  # trimmed meanwhile, so a later snapshot exists
            if not await self._restore():
                raise damaged("a part of its log is missing")
            records = await self._store.tail(self._origin, self.number, self.step)
        for count, record in enumerate(records, 1):
            await self._replay(record)
            if count % 50 == 0:
                await asyncio.sleep(0)
        return self.number > before

    async def _restore(self) -> bool:
        snapshot = await self._store.load_snapshot(self._origin)
        if snapshot is None or snapshot.number <= self.number:
            return False
        try:
            state = unpack(snapshot.data, State)
            self.engine = Engine.restore(state.filter)
        except (Damaged, SnapshotError) as error:
            log.warning("session %s: its snapshot is unusable, so the log is tried: %s", self._origin.id, error)
            return False
        self.producers.progress, self.number, self.step, self.last = (
            state.producers,
            snapshot.number,
            snapshot.step,
            None,
        )
        return True

    async def _replay(self, record: Record) -> None:
        entry = unpack(record.data, Entry)
        if (record.number, record.step) != (self.number + 1, self.step + len(entry.samples)):
            raise damaged("a part of its log is missing")
        row = self.engine.intake.row
        try:
            rows = [row(sample.y, sample.t, sample.extras(), entry.arrival) for sample in entry.samples]
        except SampleError as error:
            raise damaged(error) from None
        if rows:
            await self.run(rows)
        self._note(record, entry)

    def _note(self, record: Record, entry: Entry) -> None:
        self.last = record if len(record.data) <= _LARGEST_KEPT else None
        self.number, self.step, self._arrival = record.number, record.step, entry.arrival
        self._unsaved_steps += len(entry.samples) or 1
        self.producers.note(entry, record.step)
        if not entry.samples:
            self.engine = Engine(self.engine.config)
            self.engine.step = record.step

    def _timed(self, rows: Rows, details: list[dict[str, Any]] | None) -> Array:
        start = time.perf_counter()
        out = self.engine.run_lists(rows, details) if isinstance(rows, list) else self.engine.run(rows, details)
        seconds = time.perf_counter() - start
        self._unsaved_seconds += seconds
        self._cost = (self._cost + seconds / len(rows)) / 2 if len(rows) < 50 else seconds / len(rows) + 1e-9
        return out


def _is_repeatable(entry: Entry) -> bool:
    return entry.producer is not None and all(sample.seq is not None for sample in entry.samples)
