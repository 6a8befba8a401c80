"""The road of a sample: drop repeats, check, filter, store, and only then reply."""

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncIterator, Callable
from typing import cast

from app import metrics
from app.errors import Damaged, NoSession, Problem, Unavailable
from app.sessions.history import Recall
from app.sessions.journal import Journal
from app.sessions.peers import Peers
from app.sessions.stored import Entry
from app.settings import Settings
from app.stores.base import Behind, Origin, Store
from app.wire import replies
from app.wire.frames import Item
from app.wire.messages import Error, Sample
from filters import SampleError
from filters.config import Config
from filters.engine import Checkpoint, Engine
from filters.rows import OUTLIER, STATUS, T

# Races lost to other replicas before samples get `unavailable`. Not a time, which one failover could use up.
_MOST_RACES = 200

# What is known of a sample's reply: the JSON, a refusal, the sample itself if it is a repeat, or None if accepted.
_Outcome = bytes | Error | Sample | None


class Session:
    def __init__(self, origin: Origin, config: Config, store: Store, settings: Settings) -> None:
        self.origin, self.store, self._settings = origin, store, settings
        self.journal = Journal(origin, config, store, settings)
        self.peers = Peers(origin, store)
        self.listeners: set[Callable[[], None]] = set()  # called on every change, and on the end
        self.want_details = 0  # how many watchers do
        self.ended: Problem | None = None  # why this object is of no further use
        self.used = time.monotonic()
        self.lock = asyncio.Lock()
        self._recalls: dict[str, Recall] = {}

    async def submit(self, items: list[Item], producer: str | None = None, details: bool = False) -> list[bytes]:
        """The encoded reply to each item, in order. An estimate among them is stored."""
        started = self.used = time.monotonic()
        answers: list[bytes] = []
        failure: Unavailable | None = None
        take = self._take_in_turn if self.store.shared else self._take
        async with self.lock:
            while len(answers) < len(items):
                if answers:
                    await asyncio.sleep(0)
                batch = items[len(answers) : len(answers) + self.journal.batch_size]
                try:
                    outcomes = (
                        self._refuse(batch, producer, failure) if failure else await take(batch, producer, details)
                    )
                except Unavailable as error:
                    failure = error
                    continue
                for outcome in outcomes:
                    answers.append(
                        outcome if type(outcome) is bytes else await self._settle(outcome, producer, details)
                    )
        metrics.LATENCY.observe(time.monotonic() - started)
        return answers

    async def reset(self) -> None:
        async with self.current():
            races = 0
            while not math.isnan(self.journal.engine.intake.clock.now):  # else it is at its prior already
                try:
                    await self.journal.append(Entry(time.time()))
                    await self._stored()
                except Behind:
                    await self._lost_race(races := races + 1)
            await self.peers.leave_queue()

    async def refresh(self) -> None:
        """Take in what other replicas have done."""
        if self.store.shared or self.ended:
            async with self.current():
                pass

    @contextlib.asynccontextmanager
    async def current(self) -> AsyncIterator[Engine]:
        """The filter, holding all that is stored and nothing else."""
        async with self.lock:
            if self.ended:
                raise self.ended.with_traceback(None)
            if self.store.shared:
                await self._catch_up()
            yield self.journal.engine

    def end(self, reason: Problem) -> None:
        self.ended = self.ended or reason
        self._notify()

    async def _take_in_turn(self, items: list[Item], producer: str | None, details: bool) -> list[_Outcome]:
        try:
            if self.peers.waiting and not self.ended:
                await self.peers.queue_up(self.journal.number)
                await self._catch_up()
            return await self._take(items, producer, details)
        finally:
            await self.peers.leave_queue()

    async def _take(self, items: list[Item], producer: str | None, details: bool) -> list[_Outcome]:
        journal, races, checked = self.journal, 0, not self.store.shared
        while True:
            if self.ended:
                raise self.ended.with_traceback(None)
            entry, checkpoint = Entry(time.time(), None, producer), journal.engine.checkpoint()
            try:
                outcomes, rows = self._admit(items, entry)
                if rows:
                    sent = await self._filter_and_store(entry, rows, details)
            except BaseException as error:
                self._undo(checkpoint, error)
                if not isinstance(error, Behind):
                    raise
                await self._lost_race(races := races + 1)
                continue
            if rows:
                await self._stored()
                if len(sent) == len(items):
                    return cast(list[_Outcome], sent)
                fresh = iter(sent)
                return [next(fresh) if outcome is None else outcome for outcome in outcomes]
            # With nothing to append, nothing has shown that these refusals rest on the latest state.
            if checked or all(type(item) is not Sample for item in items) or not await self._catch_up():
                return outcomes
            checked = True

    def _admit(self, items: list[Item], entry: Entry) -> tuple[list[_Outcome], list[list[float]]]:
        """Puts the samples to accept into `entry`, and gives their rows."""
        producers, producer, to_row = self.journal.producers, entry.producer, self.journal.engine.intake.row
        known = None if producer is None else producers.progress.get(producer)
        last = -math.inf if known is None else known.seq
        crowded = producer is not None and not producers.has_room_for(producer, entry.arrival)
        outcomes: list[_Outcome] = []
        rows = []
        for item in items:
            seq = item.seq
            outcome: _Outcome = None
            if type(item) is Sample and producer is not None and seq is not None and seq <= last:
                outcome = item
            elif producer in producers.owed and (held := producers.hold_back(producer, seq, last)):
                outcome = held
            elif type(item) is not Sample:
                outcome = item
            elif crowded:
                message = f"this session is at {self._settings.limit('max_producers')}; use a name that it knows"
                outcome = Error("too_many_producers", message, seq)
            else:
                try:
                    rows.append(to_row(item.y, item.t, item.extras(), entry.arrival))
                    entry.samples.append(item)
                    last = last if seq is None else seq
                except SampleError as error:
                    outcome = Error(error.code, error.message, seq)
            outcomes.append(outcome)
        return outcomes, rows

    async def _filter_and_store(self, entry: Entry, rows: list[list[float]], details: bool) -> list[bytes]:
        journal = self.journal
        entry.details = [] if details or self.want_details or self.peers.want_details else None
        out = await journal.run(rows, entry.details)
        times, seqs = [row[T] for row in rows], [sample.seq for sample in entry.samples]
        entry.replies = list(
            map(replies.encode, replies.estimates(journal.engine.fields, out, journal.step + 1, times, seqs))
        )
        await journal.append(entry)
        metrics.SAMPLES.inc(len(rows))
        if outliers := out[:, STATUS].tolist().count(OUTLIER):
            metrics.OUTLIERS.inc(outliers)
        if details:
            return [entry.reply(index, details) for index in range(len(rows))]
        return entry.replies

    def _undo(self, checkpoint: Checkpoint, error: BaseException) -> None:
        if isinstance(error, NoSession | Damaged):
            self.end(error)
        elif isinstance(error, Behind | Unavailable):
            self.journal.engine.rewind(checkpoint)
        else:  # the append may still land, or a thread may still be filtering: only the store knows the truth
            self.end(Unavailable("the session was interrupted, and is opened anew"))

    async def _stored(self) -> None:
        self._notify()
        if self.journal.snapshot_is_due:
            with contextlib.suppress(NoSession):  # the samples were stored before the deletion
                await self.journal.save_snapshot()

    async def _lost_race(self, races: int) -> None:
        if races > _MOST_RACES:
            raise Unavailable("other replicas kept writing to this session first")
        await self.peers.queue_up(self.journal.number)
        if not await self._catch_up():
            await asyncio.sleep(0.002)  # the winner's write is still on its way

    async def _catch_up(self) -> bool:
        try:
            if moved := await self.journal.catch_up():
                self._notify()
        except (NoSession, Damaged) as error:
            self.end(error)
            raise
        except asyncio.CancelledError:
            self.end(Unavailable("the session was interrupted, and is opened anew"))
            raise
        return moved

    def _refuse(self, items: list[Item], producer: str | None, failure: Unavailable) -> list[_Outcome]:
        return [item if isinstance(item, Error) else self._unavailable(item, producer, failure) for item in items]

    def _unavailable(self, sample: Sample, producer: str | None, failure: Unavailable) -> Error:
        if producer is not None and sample.seq is not None:
            self.journal.producers.owe(producer, sample.seq)
        return Error("unavailable", f"{failure}; send this sample again", sample.seq)

    async def _settle(self, outcome: _Outcome, producer: str | None, details: bool) -> bytes:
        """The JSON for a refusal or a repeat."""
        if isinstance(outcome, Sample):
            seq = outcome.seq
            assert producer is not None and seq is not None
            try:
                outcome = await self._recall(producer).answer(outcome, seq, details)
            except Unavailable as failure:
                outcome = Error("unavailable", f"{failure}; send this sample again", seq)
        if isinstance(outcome, Error):
            metrics.REFUSALS.labels(outcome.code).inc()
            return replies.encode(outcome)
        assert isinstance(outcome, bytes)
        return outcome

    def _recall(self, producer: str) -> Recall:
        last = self.journal.producers.progress[producer]
        recall = self._recalls.get(producer)
        if recall is None or recall.last != last:
            recall = self._recalls[producer] = Recall(self.store, self.origin, producer, last)
        return recall

    def forget_recalls(self) -> None:
        self._recalls.clear()

    def _notify(self) -> None:
        for listener in self.listeners:
            listener()
