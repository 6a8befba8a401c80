"""One session's log and snapshot.

Their subjects hold the origin's key, so a re-created session shares nothing with the old one. A log is never empty
while its session lives, so every append names a sequence above 0, and fails once the log has been purged.
"""

import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from typing import TypeVar

from app.errors import Damaged, NoSession, OutcomeUnknown, Unavailable
from app.stores.base import Behind, Origin, Record
from app.stores.nats.chain import Chain, Link, PartMissing, Place, encode, link_in, place_of
from app.stores.nats.health import NoRoom
from app.stores.nats.stream import Message, Outrun, Stream

R = TypeVar("R")

_Mark = tuple[int, int]  # a step and a number
_ANY_NUMBER = 1 << 63
# NATS finds messages by its own sequence alone. A place is remembered for each stretch of steps, to search from.
_STRETCH = 256
_MOST_PLACES = 64
_IMPORTED_LINK_BYTES = 1 << 16


class Log:
    def __init__(self, stream: Stream, origin: Origin) -> None:
        self._stream, self._id = stream, origin.id
        self._log, self._snapshots = Chain(stream, "records", origin.key), Chain(stream, "snapshot", origin.key)
        self._end: Place | None = None  # as far as it was last written or followed
        self._snapshot = Place()
        self._places: dict[int, Place] = {}

    async def begin(self, records: Sequence[Record], snapshot: Record | None) -> None:
        seq = 0
        for group in _grouped(records):
            link = await self._log.link(seq, group) if group else Link(0)
            try:
                seq = await self._stream.add_after(self._log.subject, encode(link), seq, insist=False)
            except Outrun:
                raise Unavailable("the new log was changed while it was written") from None
            self._end = place_of(link, seq)
        if snapshot is not None:
            await self._replace_snapshot(snapshot)

    async def close(self) -> None:
        """End the log for good, and remove it."""
        try:
            await self._seal()
        except NoRoom:
            await self._drop()
            with contextlib.suppress(NoRoom):  # then no append has found room either
                await self._seal()
        await self._drop()

    async def _seal(self) -> None:
        # A purge alone would not do: an append that was checked before it can be stored after it. The first write
        # gets in however busy the log is, and the second shows that nothing has slipped in behind it.
        subject = self._log.subject
        while True:
            seq = await self._stream.add(subject, encode(Link(0, ends=True)), deletes=True)
            with contextlib.suppress(Outrun):
                await self._stream.add_after(subject, encode(Link(seq, ends=True)), seq, insist=False, deletes=True)
                return

    async def _drop(self) -> None:
        await self._snapshots.drop()
        await self._log.drop()

    async def append(self, record: Record, insist: bool) -> None:
        end = self._end
        if end is None or end.number != record.number - 1:
            end = place_of(*await self._head())
            if end.number != record.number - 1:
                raise Behind
        link = await self._log.link(end.seq, [record])
        try:
            seq = await self._stream.add_after(self._log.subject, encode(link), end.seq, insist=insist)
        except Outrun as lost:
            async with self._tidying():
                winner = self._alive(lost.successor)
            if insist and lost.unanswered and winner.previous != end.seq:
                raise OutcomeUnknown("NATS was out of reach for so long that it is unknown what it stored") from None
            raise Behind from None
        self._end = self._remember(place_of(link, seq))

    async def read(self, after_step: int, steps: int) -> list[Record]:
        records, _ = await _again(lambda: self._records_after((after_step, _ANY_NUMBER), whole=False))
        enough = next((at for at, record in enumerate(records) if record.step >= after_step + steps), len(records))
        return records[: enough + 1]

    async def tail(self, number: int, step: int) -> list[Record]:
        records, self._end = await _again(lambda: self._records_after((step, number), whole=True))
        return records

    async def last(self) -> Record | None:
        async def attempt() -> Record | None:
            return next(reversed(await self._log.records((await self._head())[0])), None)

        return await _again(attempt)

    async def save_snapshot(self, snapshot: Record, drop_to_step: int) -> None:
        await self._replace_snapshot(snapshot)
        async with self._tidying():
            head = place_of(*await self._head())
            if 0 < drop_to_step < head.step:
                await self._log.drop(await self._seq_before((drop_to_step, _ANY_NUMBER), head, slack=0))
                self._places = {at: place for at, place in self._places.items() if place.step >= drop_to_step}

    async def load_snapshot(self) -> Record | None:
        async def attempt() -> Record | None:
            if (message := await self._stream.last(self._snapshots.subject)) is None:
                await self._head()
                return None
            link = link_in(message)
            self._snapshot = place_of(link, message.seq)
            return (await self._snapshots.records(link))[0]

        return await _again(attempt)

    async def _replace_snapshot(self, snapshot: Record) -> None:
        while self._snapshot.number <= snapshot.number:
            old = self._snapshot.seq
            link = await self._snapshots.link(old, [snapshot])
            try:
                seq = await self._stream.add_after(
                    self._snapshots.subject, encode(link), old, insist=False, replace=True
                )
            except Outrun as lost:
                self._snapshot = place_of(link_in(lost.successor), lost.successor.seq) if lost.successor else Place()
                continue
            self._snapshot = place_of(link, seq)
            await self._snapshots.drop_parts(old)
            return

    @contextlib.asynccontextmanager
    async def _tidying(self) -> AsyncIterator[None]:
        """A snapshot or a part may have been written after the deletion had cleared up."""
        try:
            yield
        except NoSession:
            with contextlib.suppress(Unavailable):
                await self._snapshots.drop()
                await self._log.drop_parts()
            raise

    async def _head(self) -> tuple[Link, int]:
        message = await self._stream.last(self._log.subject)
        return self._alive(message), message.seq if message else 0

    def _alive(self, message: Message | None) -> Link:
        if message is None or (link := link_in(message)).ends:
            raise NoSession(self._id)
        return link

    async def _records_after(self, mark: _Mark, whole: bool) -> tuple[list[Record], Place]:
        """Consecutive records, all or the first few, and the place that they reach."""
        last, last_seq = await self._head()
        place = head = place_of(last, last_seq)
        records: list[Record] = []
        seq = head.seq if head[:2] <= mark else await self._seq_before(mark, head, slack=_STRETCH)
        while seq < head.seq and (whole or not records):
            for link, at in [(last, last_seq)] if seq == head.previous else await self._links_after(seq):
                if link.previous != seq:  # trimming has overtaken the reader
                    records.clear()
                place, seq = self._remember(place_of(link, at)), at
                if place[:2] > mark:
                    records += [one for one in await self._log.records(link) if (one.step, one.number) > mark]
        return records, place

    async def _links_after(self, seq: int) -> list[tuple[Link, int]]:
        """At least one. A follower is believed only as far as its links join up, and the leader is asked otherwise."""
        links = []
        for message in await self._stream.scan(self._log.subject, seq + 1):
            if (link := self._alive(message)).previous != seq:
                break
            links.append((link, seq := message.seq))
        return links or [await self._link_from(seq + 1)]

    async def _link_from(self, seq: int) -> tuple[Link, int]:
        if (message := await self._stream.first(self._log.subject, seq)) is None:
            await self._head()
            raise Unavailable("NATS is changing its leader")
        return self._alive(message), message.seq

    async def _seq_before(self, mark: _Mark, head: Place, slack: int) -> int:
        """The sequence of the last link that holds nothing after `mark`, or of one less than `slack` steps earlier."""
        known = [Place(), head, self._end or head, *self._places.values()]
        low = max(place for place in known if place[:2] <= mark)
        high = min(place for place in known if place[:2] > mark)
        while low.seq < high.previous:
            if mark[0] - low.step < slack:
                return low.seq
            found = place_of(*await self._link_from((low.seq + high.previous) // 2 + 1))
            if found.seq >= high.seq:  # all before it is trimmed
                break
            low, high = (found, high) if found[:2] <= mark else (low, found)
        return high.previous

    def _remember(self, place: Place) -> Place:
        self._places[place.step // _STRETCH] = place
        if len(self._places) > _MOST_PLACES:
            del self._places[next(iter(self._places))]
        return place


async def _again(read: Callable[[], Awaitable[R]]) -> R:
    for _ in range(10):
        with contextlib.suppress(PartMissing):
            return await read()
    raise Damaged("a part of a large message is missing in NATS; delete the session, or import it again")


def _grouped(records: Sequence[Record]) -> Iterator[list[Record]]:
    """Many records to a message, which makes an import quick. It gives one group also for no records."""
    group: list[Record] = []
    size = 0
    for record in records:
        if group and size + len(record.data) > _IMPORTED_LINK_BYTES:
            yield group
            group, size = [], 0
        group.append(record)
        size += len(record.data)
    yield group
