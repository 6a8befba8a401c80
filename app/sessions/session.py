"""The road of a sample: drop repeats, check, filter, store, and only then reply."""

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncIterator, Callable
from typing import cast

from app import metrics
from app.errors import Damaged, NoSession, Problem, Unavailable
from app.sessions.admission import Outcome, admit
from app.sessions.history import Recall
from app.sessions.journal import Journal, Rows
from app.sessions.peers import Peers
from app.sessions.stored import Entry
from app.settings import Settings
from app.stores.base import Behind, Origin, Store
from app.wire import replies
from app.wire.frames import Item
from app.wire.messages import Error, Sample
from filters.config import Config
from filters.engine import Checkpoint, Engine
from filters.rows import OUTLIER, STATUS, T

# Races lost to other replicas before samples get `unavailable`. Not a time, which one failover could use up.
_MOST_RACES = 200

SEND_AGAIN = "; send this sample again"  # follows the cause in a reply of `unavailable`


class Session:
    def __init__(self, origin: Origin, config: Config, store: Store, settings: Settings) -> None:
        self.origin, self.store = origin, store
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
                if set(map(type, outcomes)) != {bytes}:
                    outcomes = [await self._settle(outcome, producer, details) for outcome in outcomes]
                answers += cast("list[bytes]", outcomes)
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

    async def _take_in_turn(self, items: list[Item], producer: str | None, details: bool) -> list[Outcome]:
        try:
            if self.peers.waiting and not self.ended:
                await self.peers.queue_up(self.journal.number)
                await self._catch_up()
            return await self._take(items, producer, details)
        finally:
            await self.peers.leave_queue()

    async def _take(self, items: list[Item], producer: str | None, details: bool) -> list[Outcome]:
        journal, races, checked = self.journal, 0, not self.store.shared
        while True:
            if self.ended:
                raise self.ended.with_traceback(None)
            entry, checkpoint = Entry(time.time(), None, producer), journal.engine.checkpoint()
            try:
                outcomes, rows = admit(items, entry, journal)
                if entry.samples:
                    sent = await self._filter_and_store(entry, rows, details)
            except BaseException as error:
                self._undo(checkpoint, error)
                if not isinstance(error, Behind):
                    raise
                await self._lost_race(races := races + 1)
                continue
            if entry.samples:
                await self._stored()
                if len(sent) == len(items):
                    return cast("list[Outcome]", sent)
                fresh = iter(sent)
                return [next(fresh) if outcome is None else outcome for outcome in outcomes]
            # With nothing to append, nothing has shown that these refusals rest on the latest state.
            if checked or all(isinstance(item, Error) for item in items) or not await self._catch_up():
                return outcomes
            checked = True

    async def _filter_and_store(self, entry: Entry, rows: Rows, details: bool) -> list[bytes]:
        journal = self.journal
        entry.details = [] if details or self.want_details or self.peers.want_details else None
        out = await journal.run(rows, entry.details)
        entry.times = [row[T] for row in rows] if isinstance(rows, list) else rows[:, T].tolist()
        entry.shape, entry.out = journal.engine.fields.shape, out.tobytes()
        encoded = list(map(replies.encode, entry.estimates(journal.step + len(rows), details)))
        await journal.append(entry)
        metrics.SAMPLES.inc(len(rows))
        if outliers := out[:, STATUS].tolist().count(OUTLIER):
            metrics.OUTLIERS.inc(outliers)
        return encoded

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

    def _refuse(self, items: list[Item], producer: str | None, failure: Unavailable) -> list[Outcome]:
        return [item if isinstance(item, Error) else self._unavailable(item, producer, failure) for item in items]

    def _unavailable(self, sample: Sample, producer: str | None, failure: Unavailable) -> Error:
        if producer is not None and sample.seq is not None:
            self.journal.producers.owe(producer, sample.seq)
        return Error("unavailable", f"{failure}{SEND_AGAIN}", sample.seq)

    async def _settle(self, outcome: Outcome, producer: str | None, details: bool) -> bytes:
        """The JSON for a refusal or a repeat."""
        if isinstance(outcome, Sample):
            seq = outcome.seq
            assert producer is not None and seq is not None
            try:
                outcome = await self._recall(producer).answer(outcome, seq, details)
            except Unavailable as failure:
                outcome = Error("unavailable", f"{failure}{SEND_AGAIN}", seq)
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
