"""A session's kept history, smoothed under the configuration that it has now."""

import asyncio
import bisect
import contextlib
import functools
import itertools
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from typing import Any

from msgspec.structs import replace

from app.errors import Unavailable
from app.sessions import lanes
from app.sessions.compiler import Compiler
from app.sessions.definitions import parse_stored
from app.sessions.history import PAGE
from app.sessions.packing import unpack_entry
from app.sessions.past import Past, holds_input, later_priors, past_of, row_maker
from app.sessions.stored import Definition, Reset, Samples
from app.stores.base import Origin, Record, Store
from app.wire import replies
from app.wire.messages import Estimate
from filters import ConfigError, SampleError
from filters.config import Config
from filters.engine import Engine
from filters.shelf import Shelf
from filters.smoothing import Smoothing

Check = Callable[[], Awaitable[None]]  # comes between slices of the work, and raises if that is to stop

_AT_ONCE = 2
_KEPT = 4  # results, so that paging through a history smooths it once
_AS_STORED = ("step", "t", "seq", "y", "sensor", "late", "alarms")


class Smoothed:
    """Takes a log's records in order, and then has a smoothed row out for each of their steps."""

    def __init__(self, definition: Definition, config: Config) -> None:
        self._config, self._fields = config, Engine(config).fields
        self._renamed = max((until for until, _ in definition.earlier_names), default=0)
        self._tables, self._firsts = Shelf(spills=True), list[int]()  # the first step of each table
        self._smoothing: Smoothing | None = None  # of the steps since the last reset
        self._done = self._step = 0
        self._from_prior = False
        self._held: Any = None  # the latest u that the kept samples have given

    def take(self, records: list[Record]) -> Iterator[None]:
        """Yields after each slice of the work."""
        past: list[Past] = []
        for record in records:
            if isinstance(entry := unpack_entry(record.data), Reset):
                yield from self._filter(past)
                yield from self.conclude()
                past, self._from_prior, self._held = [], True, None
            elif isinstance(entry, Samples):
                if not (self._step or past):
                    self._done = self._step = record.step - len(entry.samples)
                    self._from_prior |= not self._step
                past += past_of(entry)
        yield from self._filter(past)

    def conclude(self) -> Iterator[None]:
        if smoothing := self._smoothing:
            with smoothing:
                yield from smoothing.finish()
                for done in range(self._done, self._step, PAGE):
                    self._firsts.append(done + 1)
                    self._tables.put([smoothing.take(min(PAGE, self._step - done))])
        self._smoothing, self._done = None, self._step

    def in_place_of(self, stored: list[Estimate]) -> list[Estimate]:
        """What a reply says of its sample stays, and so do its alarms, which are those raised at the time."""
        found: list[Estimate] = []
        for index, group in itertools.groupby(stored, lambda it: bisect.bisect_right(self._firsts, it.step) - 1):
            page, (out,) = list(group), self._tables.take(index)
            out = out[[it.step - self._firsts[index] for it in page]]
            made = replies.estimates(self._fields, out, 0, [0.0] * len(page), [None] * len(page))
            found += (
                replace(new, **{key: getattr(old, key) for key in _AS_STORED})
                for new, old in zip(made, page, strict=True)
            )
        return found

    def _filter(self, past: list[Past]) -> Iterator[None]:
        done = 0
        while page := past[done : done + PAGE]:
            smoothing = self._smoothing or self._start(page[0])
            with self._engine.replaying():
                rows = list(itertools.takewhile(bool, map(self._row, page)))
            if rows:
                smoothing.add(rows, self._engine.run_lists(rows))
            self._step, done = self._step + len(rows), done + len(rows)
            if len(rows) < len(page):
                yield from self.conclude()
                self._from_prior = False
            yield

    def _start(self, first: Past) -> Smoothing:
        self._engine = engine = Engine(self._config)
        self._usual_row, midway = row_maker(engine), None
        if not self._from_prior:
            for prior in later_priors(self._config, first if self._step >= self._renamed else None):
                with contextlib.suppress(ConfigError):  # its expressions need a point to start from
                    midway = engine.start_midway(prior)
                    break
            else:
                raise ConfigError("prior", "is needed to smooth, but the sample that it describes is not kept any more")
        self._smoothing = Smoothing(engine, midway)
        return self._smoothing

    def _row(self, past: Past) -> list[float]:
        """A sample that the configuration would now refuse is a step without a measurement.

        If it also told how the state moved, no guarantee may rest on that step: it is empty, and needs a new start.
        """
        engine, starts = self._engine, not self._engine.started
        row, is_guaranteed = None, self._config.filter.type == "guaranteed"
        if holds_input(self._config):
            if self._held is None and past.sample.u is None and is_guaranteed and not (starts or self._from_prior):
                return []  # its input was given before the kept history
            past = past.with_input(self._held) if starts else past
        if past.is_in_time(self._config) and not (starts and past.is_late):
            with contextlib.suppress(SampleError):
                row = self._usual_row(past)
                self._held = self._held if past.sample.u is None else past.sample.u
        if row is None and not starts and is_guaranteed:
            moves = {"u", "A", "B", "G"} - engine.unused_extras()
            if not moves.isdisjoint(past.sample.extras() or ()):
                return []
        row = row or engine.row(None, past.t)
        if starts and not self._from_prior:
            engine.refuse_late(before=past.t)
        return row


class Hindsight:
    def __init__(self, store: Store, compiler: Compiler) -> None:
        self._store, self._compiler = store, compiler
        self._turns = asyncio.Semaphore(_AT_ONCE)
        self._kept: dict[tuple[str, int], Smoothed] = {}  # by the session and its last record

    async def smoothed(self, origin: Origin, definition: Definition, last: Record | None, check: Check) -> Smoothed:
        """Up to that record. Raises ConfigError if the filter has no smoother."""
        key = origin.key, last.number if last else 0
        if found := self._kept.get(key):
            return found
        config = parse_stored(definition.config).model_copy(update={"alarms": None})
        await self._compiler.prepare(config, smoothing=True)
        async with self._turns:
            found = await lanes.at_length(functools.partial(Smoothed, definition, config))
            async for records in self._records(origin, last.step if last else 0):
                await _work_off(found.take(records), check)
            await _work_off(found.conclude(), check)
        self._kept = dict([*self._kept.items(), (key, found)][-_KEPT:])
        return found

    async def _records(self, origin: Origin, end: int) -> AsyncIterator[list[Record]]:
        """All that are kept, up to that step."""
        last = Record(0, 0, b"")
        while last.step < end and (records := await self._store.read(origin, last.step, PAGE)):
            if last.number and records[0].number > last.number + 1:  # reading by step skips a reset, which adds none
                records = await self._store.tail(origin, last.number, last.step)
                if records[0].number > last.number + 1:
                    raise Unavailable("the history was trimmed while it was being read; ask again, or raise --history")
            yield [record for record in records if record.step <= end]
            last = records[-1]


async def _work_off(slices: Iterator[None], check: Check) -> None:
    while await lanes.at_length(lambda: next(slices, False)) is None:
        await check()
