"""The road of a sample: drop repeats, check, filter, store, and only then reply."""

import asyncio
import contextlib
import operator
import time
from collections.abc import AsyncIterator, Callable, Collection, Sequence

from app import metrics
from app.errors import Damaged, NoSession, ServiceError, Unavailable
from app.sessions import catalog
from app.sessions.admission import admit, admit_usual
from app.sessions.compiler import Compiler
from app.sessions.history import Recall
from app.sessions.journal import Journal
from app.sessions.memory import Budget
from app.sessions.packing import unpack_entry
from app.sessions.peers import Peers
from app.sessions.stored import Definition, Rows, Samples
from app.settings import Settings
from app.stores.base import Append, Behind, Origin, Record, Store
from app.wire.frames import Item
from app.wire.messages import Error, Estimate, Reply, Sample, SessionInfo
from filters.config import Config
from filters.engine import Checkpoint, Engine

# Races lost to other replicas before samples get `unavailable`. Not a time, which one failover could use up.
_MOST_RACES = 200
_FORECASTS_AT_ONCE = 4  # each has a copy of the filter

SEND_AGAIN = "; send this sample again"  # follows the cause in a reply of `unavailable`

_status = operator.attrgetter("status")


class Session:
    """Its filter comes into memory when it is needed, and may leave in between, also while sockets are open."""

    def __init__(
        self,
        origin: Origin,
        store: Store,
        settings: Settings,
        compiler: Compiler,
        budget: Budget,
        tell: Callable[[str], None],
    ) -> None:
        self.origin, self.store, self.settings = origin, store, settings
        self._compiler, self._budget, self._tell = compiler, budget, tell
        self._journal = Journal(origin, store, settings, self._prepare)
        self.peers = Peers(origin, store)
        self.listeners: set[Callable[[], None]] = set()  # called on every change, and on the end
        self.want_details = 0  # how many watchers do
        self.ended: ServiceError | None = None  # why this object is of no further use
        self.used = time.monotonic()
        self.lock = asyncio.Lock()
        self.forecasts = asyncio.Semaphore(_FORECASTS_AT_ONCE)
        self._may_fail = store.shared  # whether an append is likely enough to fail for a copy of the filter to pay
        self._recalls: dict[str, Recall] = {}
        self._staged: tuple[Record, Samples, bool] | None = None

    @property
    def definition(self) -> Definition:
        return self._journal.definition

    @property
    def step(self) -> int:
        return self._journal.step

    @property
    def last_record(self) -> Record | None:
        """None unless it is in memory."""
        return self._journal.last

    @property
    def producers(self) -> Collection[str]:
        return self._journal.producers.progress.keys()

    @property
    def awaits_resending(self) -> bool:
        return bool(self._journal.producers.owed)

    def last_seq(self, producer: str) -> int | None:
        progress = self._journal.producers.progress.get(producer)
        return None if progress is None else progress.seq

    def forget_producer(self, producer: str) -> None:
        self._journal.producers.progress.pop(producer, None)

    def waive_resending(self, producer: str) -> None:
        """For a producer that keeps the order by itself after `unavailable`."""
        self._journal.producers.owed.pop(producer, None)

    async def submit(self, items: list[Item], producer: str | None = None, details: bool = False) -> list[Reply]:
        """The reply to each item, in order. An estimate among them is stored."""
        started = self.used = time.monotonic()
        take = self._take_in_turn if self.store.shared else self._take
        answers: list[Reply] = []
        await self.lock.acquire()
        try:
            while True:
                if not self._journal.is_loaded:
                    await self._catch_up()
                done = len(answers)
                answers += await take(items[done : done + self._journal.worker.batch_size], producer, details)
                if len(answers) == len(items):
                    break
                await asyncio.sleep(0)
        except Unavailable as failure:
            answers += [_counted(self._refusal(item, producer, failure)) for item in items[len(answers) :]]
        finally:
            self.lock.release()
        metrics.TRAFFIC.waited(time.monotonic() - started)
        return answers

    def stage(self, sample: Sample, producer: str | None, details: bool) -> Append | None:
        """The first half of `submit`, for a sample that has nothing to wait for. `confirm` or `withdraw` must follow.

        None, and nothing has changed, for a sample that needs `submit`.
        """
        journal = self._journal
        if self._staged or self.ended or self._may_fail or self.lock.locked() or not journal.is_loaded:
            return None
        if not journal.worker.is_light or journal.snapshot_is_due:
            return None
        engine, entry = journal.engine, self._new_entry(producer, details)
        try:
            if (row := admit_usual(sample, entry, engine, journal.producers)) is None:
                return None
            out = journal.worker.run_here(1, engine.run_one, row, entry.details)
            entry.take_output([row], out, engine.fields)
            record = journal.record_of(entry)
        except BaseException as error:
            self._undo(None, error)
            raise
        self._staged = record, entry, details
        return self.origin, record

    def confirm(self, now: float) -> Estimate:
        """The staged record is stored."""
        assert self._staged is not None
        (record, entry, details), self._staged, self.used = self._staged, None, now
        self._journal.note(record, entry)
        self._announce()
        return self._estimates(entry, details)[0]

    def withdraw(self) -> None:
        """The staged record could not be stored."""
        self._staged = None
        self._undo(None, Unavailable("the store took no record"))

    async def reset(self) -> None:
        async with self.current():
            races = 0
            while self._journal.engine.started:  # else it is at its prior already
                try:
                    await self._journal.reset()
                    await self._stored()
                except Behind:
                    await self._lost_race(races := races + 1)
            await self.peers.leave_queue()

    async def change(self, old: Definition, new: Definition, new_filter: bool) -> bool:
        """False, and nothing changes, if another change has come first."""
        async with self.current(), self.peers.long_turn(self._journal.number):
            races = 0
            await self._catch_up()
            while self.definition == old:
                try:
                    await self._journal.change(new, new_filter)
                    await self._stored()
                    return True
                except Behind:
                    await self._lost_race(races := races + 1)
        return False

    async def describe(self) -> SessionInfo:
        """From memory if possible, so that a failing read cannot make a write that is done look failed."""
        definition, last = self.definition, self.last_record or await self.store.last(self.origin)
        return catalog.describe(definition, last, last and unpack_entry(last.data))

    async def refresh(self) -> None:
        """Take in what other replicas have done."""
        if self.ended or (self.store.shared and (self._journal.is_loaded or await self._has_news())):
            async with self.current():
                pass

    @contextlib.asynccontextmanager
    async def current(self) -> AsyncIterator[Engine]:
        """The filter, holding all that is stored and nothing else."""
        async with self.lock:
            if self.ended or self.store.shared or not self._journal.is_loaded:
                await self._catch_up()
            yield self._journal.engine

    async def save(self) -> None:
        """Leave a snapshot behind, so that loading has no log to replay."""
        async with self.lock:
            await self._save()

    async def unload(self) -> None:
        async with self.lock:
            await self._save()
            if self._journal.is_loaded:
                self._journal.unload()
            self._budget.release(self)

    def end(self, reason: ServiceError) -> None:
        self.ended = self.ended or reason
        self._notify()

    async def _has_news(self) -> bool:
        """So that a watcher's polling does not bring a filter back into memory for nothing."""
        try:
            last = await self.store.last(self.origin)
        except (NoSession, Damaged):
            return True
        return last is not None and last.number > self._journal.number

    async def _prepare(self, config: Config) -> int:
        size = await self._compiler.prepare(config)
        await self._budget.claim(self, size.memory)
        return size.state

    async def _save(self) -> None:
        if self._journal.is_loaded and not self.ended:
            with contextlib.suppress(NoSession):  # what was stored, was so before the deletion
                await self._journal.save_snapshot()

    async def _take_in_turn(self, items: list[Item], producer: str | None, details: bool) -> Sequence[Reply]:
        try:
            if self.peers.waiting and not self.ended:
                await self.peers.queue_up(self._journal.number)
                await self._catch_up()
            return await self._take(items, producer, details)
        finally:
            await self.peers.leave_queue()

    async def _take(self, items: list[Item], producer: str | None, details: bool) -> Sequence[Reply]:
        races, checked = 0, not self.store.shared
        while True:
            if self.ended:
                raise self.ended.with_traceback(None)
            journal, stored = self._journal, []
            entry = self._new_entry(producer, details)
            checkpoint = journal.engine.checkpoint() if self._may_fail and not journal.worker.is_large else None
            try:
                outcomes, rows = admit(items, entry, journal.engine, journal.producers)
                if written := bool(entry.samples):
                    stored = await self._filter_and_store(entry, rows, details)
                elif written := entry.doubt != journal.doubt:
                    await journal.add_refusal(entry.doubt)
            except BaseException as error:
                self._undo(checkpoint, error)
                if not isinstance(error, Behind):
                    raise
                await self._lost_race(races := races + 1)
                continue
            if written:
                self._may_fail = self.store.shared
                await self._stored()
            elif not checked and not all(isinstance(item, Error) for item in items) and await self._catch_up():
                checked = True  # with nothing to append, nothing had shown that the refusals rest on the latest state
                continue
            if len(stored) == len(items):
                return stored
            fresh = iter(stored)
            return [next(fresh) if it is None else await self._settle(it, producer, details) for it in outcomes]

    async def _filter_and_store(self, entry: Samples, rows: Rows, details: bool) -> list[Estimate]:
        journal = self._journal
        out = await journal.run(rows, entry.details)
        entry.take_output(rows, out, journal.engine.fields)
        await journal.add_samples(entry)
        return self._estimates(entry, details)

    def _new_entry(self, producer: str | None, details: bool) -> Samples:
        wanted = details or self.want_details or self.peers.want_details
        return Samples(time.time(), doubt=self._journal.doubt, producer=producer, details=[] if wanted else None)

    def _estimates(self, entry: Samples, details: bool) -> list[Estimate]:
        made = entry.estimates(self._journal.step, details)
        metrics.TRAFFIC.samples += len(made)
        metrics.TRAFFIC.outliers += operator.countOf(map(_status, made), "outlier")
        return made

    def _undo(self, checkpoint: Checkpoint | None, error: BaseException) -> None:
        if isinstance(error, NoSession | Damaged):
            self.end(error)
        elif not isinstance(error, Behind | Unavailable):
            # The append may still land, or a thread may still be filtering: only the store knows the truth.
            self.end(Unavailable("the session was interrupted, and is opened anew"))
        elif checkpoint is None:  # then it is loaded again, which is rare
            self._may_fail = True
            self._journal.unload()
        else:
            self._journal.engine.rewind(checkpoint)

    async def _stored(self) -> None:
        self._announce()
        if self._journal.snapshot_is_due:
            await self._save()

    def _announce(self) -> None:
        self._tell(self.origin.id)
        self._notify()

    async def _lost_race(self, races: int) -> None:
        if races > _MOST_RACES:
            raise Unavailable("other replicas kept writing to this session first")
        await self.peers.queue_up(self._journal.number)
        if not await self._catch_up():
            await asyncio.sleep(0.002)  # the winner's write is still on its way

    async def _catch_up(self) -> bool:
        """Loads the filter if need be. True if the store had more than this object knew."""
        if self.ended:
            raise self.ended.with_traceback(None)
        before = self._journal.number
        try:
            await (self._journal.catch_up() if self._journal.is_loaded else self._load())
            if moved := self._journal.number > before:
                self._notify()
        except (NoSession, Damaged) as error:
            self.end(error)
            raise
        except asyncio.CancelledError:
            self.end(Unavailable("the session was interrupted, and is opened anew"))
            raise
        return moved

    async def _load(self) -> None:
        journal = Journal(self.origin, self.store, self.settings, self._prepare)
        try:
            await journal.load()
        except BaseException:
            self._budget.release(self)
            raise
        journal.producers.owed, self._journal = self._journal.producers.owed, journal

    def _refusal(self, item: Item, producer: str | None, failure: Unavailable) -> Error:
        if isinstance(item, Error):
            return item
        if producer is not None:
            self._journal.producers.owe(producer, item)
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
        last = self._journal.producers.progress[producer]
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
