"""The road of a sample: drop repeats, check, filter, store, and only then reply."""

import asyncio
import contextlib
import math
import operator
import time
from collections.abc import AsyncIterator, Callable, Sequence

from app import metrics
from app.errors import Damaged, NoSession, ServiceError, Unavailable
from app.sessions.admission import admit
from app.sessions.history import Recall
from app.sessions.journal import Journal, Rows
from app.sessions.peers import Peers
from app.sessions.stored import Entry
from app.settings import Settings
from app.stores.base import Behind, Origin, Store
from app.wire.frames import Item
from app.wire.messages import Error, Estimate, Reply
from filters.config import Config
from filters.engine import Checkpoint, Engine
from filters.rows import CAUSES, STATUS, T

# Races lost to other replicas before samples get `unavailable`. Not a time, which one failover could use up.
_MOST_RACES = 200

SEND_AGAIN = "; send this sample again"  # follows the cause in a reply of `unavailable`

_time_of = operator.itemgetter(T)


class Session:
    def __init__(self, origin: Origin, config: Config, store: Store, settings: Settings) -> None:
        self.origin, self.store, self.settings = origin, store, settings
        self.journal = Journal(origin, config, store, settings)
        self.peers = Peers(origin, store)
        self.listeners: set[Callable[[], None]] = set()  # called on every change, and on the end
        self.want_details = 0  # how many watchers do
        self.ended: ServiceError | None = None  # why this object is of no further use
        self.used = time.monotonic()
        self.lock = asyncio.Lock()
        self._recalls: dict[str, Recall] = {}

    async def submit(self, items: list[Item], producer: str | None = None, details: bool = False) -> list[Reply]:
        """The reply to each item, in order. An estimate among them is stored."""
        started = self.used = time.monotonic()
        take = self._take_in_turn if self.store.shared else self._take
        answers: list[Reply] = []
        await self.lock.acquire()
        try:
            answers += await take(items[: self.journal.batch_size], producer, details)
            while (done := len(answers)) < len(items):
                await asyncio.sleep(0)
                answers += await take(items[done : done + self.journal.batch_size], producer, details)
        except Unavailable as failure:
            answers += [_counted(self._refusal(item, producer, failure)) for item in items[len(answers) :]]
        finally:
            self.lock.release()
        metrics.TRAFFIC.waited(time.monotonic() - started)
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

    def end(self, reason: ServiceError) -> None:
        self.ended = self.ended or reason
        self._notify()

    async def _take_in_turn(self, items: list[Item], producer: str | None, details: bool) -> Sequence[Reply]:
        try:
            if self.peers.waiting and not self.ended:
                await self.peers.queue_up(self.journal.number)
                await self._catch_up()
            return await self._take(items, producer, details)
        finally:
            await self.peers.leave_queue()

    async def _take(self, items: list[Item], producer: str | None, details: bool) -> Sequence[Reply]:
        journal, races, checked = self.journal, 0, not self.store.shared
        while True:
            if self.ended:
                raise self.ended.with_traceback(None)
            entry, checkpoint = Entry(time.time(), None, producer), journal.engine.checkpoint()
            try:
                outcomes, rows = admit(items, entry, journal)
                stored = await self._filter_and_store(entry, rows, details) if entry.samples else []
            except BaseException as error:
                self._undo(checkpoint, error)
                if not isinstance(error, Behind):
                    raise
                await self._lost_race(races := races + 1)
                continue
            if stored:
                await self._stored()
            elif not checked and not all(isinstance(item, Error) for item in items) and await self._catch_up():
                checked = True  # with nothing to append, nothing had shown that the refusals rest on the latest state
                continue
            if len(stored) == len(items):
                return stored
            fresh = iter(stored)
            return [next(fresh) if it is None else await self._settle(it, producer, details) for it in outcomes]

    async def _filter_and_store(self, entry: Entry, rows: Rows, details: bool) -> list[Estimate]:
        journal = self.journal
        entry.details = [] if details or self.want_details or self.peers.want_details else None
        out = await journal.run(rows, entry.details)
        entry.times = list(map(_time_of, rows)) if isinstance(rows, list) else rows[:, T].tolist()
        entry.shape, entry.out = journal.engine.fields.shape, out.tobytes()
        await journal.append(entry)
        metrics.TRAFFIC.samples += len(rows)
        metrics.TRAFFIC.outliers += sum(map(CAUSES.__contains__, out[:, STATUS].tolist()))
        return entry.estimates(journal.step, details)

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

    def _refusal(self, item: Item, producer: str | None, failure: Unavailable) -> Error:
        if isinstance(item, Error):
            return item
        if producer is not None:
            self.journal.producers.owe(producer, item)
        return Error("unavailable", f"{failure}{SEND_AGAIN}", item.seq)

    async def _settle(self, item: Item, producer: str | None, details: bool) -> Reply:
        """The reply to a refusal, or to a sample that is a repeat."""
        if isinstance(item, Error):
            return _counted(item)
        assert producer is not None and item.seq is not None
        try:
            return _counted(await self._recall(producer).answer(item, item.seq, details))
        except Unavailable as failure:
            return _counted(Error("unavailable", f"{failure}{SEND_AGAIN}", item.seq))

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


def _counted(reply: Reply) -> Reply:
    (metrics.REFUSALS.labels(reply.code) if isinstance(reply, Error) else metrics.DUPLICATES).inc()
    return reply
