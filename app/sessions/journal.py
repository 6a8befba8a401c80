"""Keeps a filter in step with its log in the store: appends, snapshots, and catching up."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Awaitable, Callable
from typing import Any

from msgspec.structs import replace

from app.errors import Damaged, TooNew, Unavailable
from app.sessions import retune
from app.sessions.alarms import limits_of
from app.sessions.definitions import BESIDE_THE_FILTER, parse_stored
from app.sessions.lanes import Worker
from app.sessions.packing import damaged, pack, unpack_definition, unpack_entry, unpack_state
from app.sessions.producers import Producers
from app.sessions.stored import Change, Definition, Doubt, Entry, Refusal, Reset, Rows, Samples, State
from app.settings import Settings
from app.stores.base import Origin, Record, Store
from app.wire.messages import Sample
from filters import SampleError, SnapshotError
from filters.config import Config
from filters.engine import Engine
from filters.errors import NewerSnapshotError
from filters.rows import Array

log = logging.getLogger("corridor.sessions")

# Gets the kernels and the memory ready for a configuration, and gives the size of its state.
Prepare = Callable[[Config], Awaitable[int]]

# A snapshot follows whichever comes first, which bounds the work of recovery.
_SNAPSHOT_STEPS = 1000
_SNAPSHOT_SECONDS = 0.25
_SNAPSHOT_RECORDS = 20  # a snapshot costs as much as several appends, so large records wait for more
_RATE_SECONDS = 5.0
_LARGEST_KEPT = 8192  # bytes


class Journal:
    """It is loaded once. After `unload` it only says how the session stood, and a new one takes its place."""

    engine: Engine
    worker: Worker

    def __init__(self, origin: Origin, store: Store, settings: Settings, prepare: Prepare) -> None:
        self._origin, self._store, self._settings, self._prepare = origin, store, settings, prepare
        self.definition, self._revision = unpack_definition(origin.data), 0
        self.producers = Producers(settings)
        self.doubt: Doubt | None = None
        self.last: Record | None = None  # the latest record that it has written or replayed, if it is small
        self.number = self.step = 0
        self.is_loaded = False
        self._saved_number = self._unsaved_steps = 0
        self._saved_seconds = 0.0  # the worker's, at the last snapshot
        self._measured: float | None = None
        self._pace = math.nan, 0.0, 0.0  # the latest arrival, and the recent samples and seconds

    async def load(self) -> None:
        if not await self._restore():
            self.engine = await self._build(self.definition, None)
        await self.catch_up()
        self.is_loaded = True

    def unload(self) -> None:
        self.is_loaded = False
        del self.engine

    async def catch_up(self) -> None:
        """Apply what the store has and the engine has not."""
        records = await self._store.tail(self._origin, self.number, self.step)
        while records and records[0].number > self.number + 1:  # trimmed meanwhile, so a later snapshot exists
            if not await self._restore():
                raise damaged("a part of its log is missing")
            records = await self._store.tail(self._origin, self.number, self.step)
        for count, record in enumerate(records, 1):
            await self._replay(record)
            if count % 50 == 0:
                await asyncio.sleep(0)

    def run(self, rows: Rows, details: list[dict[str, Any]] | None = None) -> Awaitable[Array]:
        run: Callable[..., Array] = self.engine.run_lists if isinstance(rows, list) else self.engine.run
        return self.worker.run(lambda: run(rows, details), len(rows))

    async def add_samples(self, entry: Samples) -> None:
        """Store samples that the engine has taken. If this raises, the caller rewinds the engine."""
        await self._append(entry, self.record_of(entry), self._store.shared and _is_repeatable(entry))

    def record_of(self, entry: Samples) -> Record:
        """The next record, for samples that the engine has taken. Once it is stored, `note` it."""
        arrival, samples, seconds = self._pace
        if (elapsed := entry.arrival - arrival) >= 0:
            fading = math.exp(-elapsed / _RATE_SECONDS)
            entry.span = seconds * fading + elapsed
            entry.rate = (samples * fading + len(entry.samples)) / entry.span if entry.span else None
        entry.revision, entry.measured = self._revision, self._measured
        if any(map(_is_measured, entry.samples)):
            entry.measured = entry.arrival
        return Record(self.number + 1, self.step + len(entry.samples), pack(entry))

    def note(self, record: Record, entry: Entry) -> None:
        self.last = record if len(record.data) <= _LARGEST_KEPT else None
        self._unsaved_steps += record.step - self.step or 1
        self.number, self.step = record.number, record.step
        if isinstance(entry, Samples):
            self.producers.note(entry, record.step)
        elif isinstance(entry, Change):
            self.definition, self._revision = entry.definition, entry.revision
        self._note_standing(entry)

    async def add_refusal(self, doubt: Doubt | None) -> None:
        """So that the refusals count the same after a restart, and on every replica."""
        last = await self._last_entry()
        latest, limits = (last.latest, last.limits) if last else (None, self.definition.first_limits)
        await self._append(Refusal(time.time(), self._revision, doubt, self._measured, latest, limits))

    async def reset(self) -> None:
        engine = await self._build(self.definition, None)
        await self._append(Reset(time.time(), self._revision, None, self._measured, await limits_of(engine)))
        self._install(engine)

    async def change(self, definition: Definition, new_filter: bool) -> None:
        engine = self.engine
        if new_filter:
            config = parse_stored(definition.config)
            records = await self._store.tail(self._origin, 0, max(self.step - retune.MOST_SAMPLES, 0))
            size = await self._prepare(config)
            engine = await retune.rerun(config.model_copy(update={"alarms": None}), size, records, engine)
            engine.step = self.step
            definition = replace(definition, retuned=self.step, earlier_names=await self._names_before(definition))
        engine, last = await self._relabelled(engine, definition), await self._last_entry()
        latest = last.latest if last else None
        change = Change(
            time.time(),
            self.number + 1,
            self.doubt if engine.refused_times else None,
            self._measured,
            latest=latest,
            limits=await limits_of(engine, latest.samples[0].u if latest else None),
            definition=definition,
            filter=await self.worker.chore(engine.snapshot) if new_filter else None,
        )
        await self._append(change)
        self._install(engine)

    @property
    def snapshot_is_due(self) -> bool:
        return (
            self._unsaved_steps >= self._settings.history
            or (self._unsaved_steps >= _SNAPSHOT_STEPS and self.number >= self._saved_number + _SNAPSHOT_RECORDS)
            or self.worker.seconds - self._saved_seconds >= _SNAPSHOT_SECONDS
            or self._revision > self._saved_number  # the catalog looks for a definition there
        )

    async def save_snapshot(self) -> None:
        """Also trims the history. A failure loses nothing, since the log holds it all."""
        if not self._unsaved_steps:
            return
        saved = await self.worker.chore(self.engine.snapshot)
        state = State(saved, self.producers.progress, self._revision, self.definition if self._revision else None)
        self._saved_number, self._unsaved_steps, self._saved_seconds = self.number, 0, self.worker.seconds
        try:
            snapshot = Record(self.number, self.step, pack(state))
            await self._store.save_snapshot(self._origin, snapshot, self.step - self._settings.history)
        except (Unavailable, Damaged) as error:
            log.warning("session %s: no snapshot was saved: %s", self._origin.id, error)

    async def _append(self, entry: Entry, record: Record | None = None, repeatable: bool = False) -> None:
        record = record or Record(self.number + 1, self.step, pack(entry))
        await self._store.append(self._origin, record, repeatable)
        self.note(record, entry)

    async def _restore(self) -> bool:
        snapshot = await self._store.load_snapshot(self._origin)
        if snapshot is None or snapshot.number <= self.number:
            return False
        last = await self._store.last(self._origin)
        try:
            state = unpack_state(snapshot.data)
            self.engine = await self._build(state.definition or self.definition, state.filter)
        except TooNew:
            raise
        except Damaged as error:
            log.warning("session %s: its snapshot is unusable, so the log is tried: %s", self._origin.id, error)
            return False
        self.definition, self._revision = state.definition or self.definition, state.revision
        self.producers.progress, self.last = state.producers, None
        self.number, self.step, self._saved_number = snapshot.number, snapshot.step, snapshot.number
        if last is not None and last.number == snapshot.number:  # else replaying the rest will tell
            with contextlib.suppress(Damaged):
                self._note_standing(unpack_entry(last.data))
        return True

    async def _replay(self, record: Record) -> None:
        entry = unpack_entry(record.data)
        steps = len(entry.samples) if isinstance(entry, Samples) else 0
        if (record.number, record.step) != (self.number + 1, self.step + steps):
            raise damaged("a part of its log is missing")
        if isinstance(entry, Samples):
            await self._filter_again(entry)
        elif isinstance(entry, Reset):
            self._install(await self._build(self.definition, None))
        elif isinstance(entry, Change) and entry.filter is None:
            self._install(await self._relabelled(self.engine, entry.definition))
        elif isinstance(entry, Change):
            self._install(await self._build(entry.definition, entry.filter))
        self.engine.refused_times = entry.doubt.times if entry.doubt else ()
        self.note(record, entry)

    async def _filter_again(self, entry: Samples) -> None:
        engine, done = self.engine, 0
        try:
            with engine.replaying():
                rows = [engine.row(it.y, it.t, it.extras(), entry.arrival) for it in entry.samples]
        except SampleError as error:
            raise damaged(error) from None
        while batch := rows[done : done + self.worker.batch_size]:
            await self.run(batch)
            done += len(batch)

    async def _build(self, definition: Definition, snapshot: bytes | None) -> Engine:
        config = parse_stored(definition.config)
        worker = Worker(await self._prepare(config))
        try:
            engine = await worker.chore(lambda: Engine(config) if snapshot is None else Engine.restore(snapshot))
        except NewerSnapshotError as error:
            raise TooNew(error.args[0]) from None
        except SnapshotError as error:
            raise damaged(error) from None
        self.worker, self._saved_seconds = worker, 0.0
        return engine

    async def _relabelled(self, engine: Engine, definition: Definition) -> Engine:
        """The same filter under new keys that do not shape it."""
        config = parse_stored(definition.config)
        keys = {key: value for key, value in config if key in BESIDE_THE_FILTER}
        worker = Worker(await self._prepare(config))
        twin = await worker.chore(lambda: engine.copy(engine.config.model_copy(update=keys)))
        self.worker, self._saved_seconds = worker, 0.0  # alarms change what a step costs
        return twin

    def _install(self, engine: Engine) -> None:
        self.engine, engine.step = engine, self.step

    async def _last_entry(self) -> Entry | None:
        last = self.last or await self._store.last(self._origin)
        return unpack_entry(last.data) if last else None

    async def _names_before(self, new: Definition) -> list[tuple[int, list[str]]]:
        """The earlier names of the states, as far as the history still has estimates of them."""
        oldest = await self._store.read(self._origin, 0, 1)
        kept = [pair for pair in new.earlier_names if oldest and pair[0] >= oldest[0].step]
        if new.names != self.definition.names and self.step > max((until for until, _ in kept), default=0):
            kept.append((self.step, self.definition.names))
        return kept

    def _note_standing(self, entry: Entry) -> None:
        self.doubt, self._measured = entry.doubt, entry.measured
        if latest := entry if isinstance(entry, Samples) else entry.latest:
            self._pace = latest.arrival, (latest.rate or 0.0) * latest.span, latest.span


def _is_measured(sample: Sample) -> bool:
    y = sample.y
    return y is not None and (not isinstance(y, list) or y.count(None) < len(y))


def _is_repeatable(entry: Samples) -> bool:
    return entry.producer is not None and all(sample.seq is not None for sample in entry.samples)
