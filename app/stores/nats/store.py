"""The store's interface on NATS. One stream lists the sessions, which makes counting cheap, and one holds the logs."""

import asyncio
import bisect
import contextlib
import functools
import logging
import re
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import msgspec

from app.errors import Damaged, NoSession, StartError, Unavailable
from app.settings import Settings
from app.stores.base import FORMAT, Origin, Record, Store
from app.stores.nats import address
from app.stores.nats.chain import Chain, Link, PartMissing, encode, link_in
from app.stores.nats.connection import Connection, Failed, Full
from app.stores.nats.health import Health, NoRoom
from app.stores.nats.log import Log
from app.stores.nats.reserve import Reserve
from app.stores.nats.stream import Message, Outrun, Stream

log = logging.getLogger("corridor.store")

_CHANGED = b""  # news of any other content is a note
# After an outage this long the streams are checked again, since NATS may have been set up anew.
_RECHECK_SECONDS = 15.0
_FENCE_SECONDS = 1.5  # by then each replica of an earlier format has made a probe, and found it refused


class _Listing(msgspec.Struct, array_like=True):
    """A session's entry in the list. It is written after its log has begun, and removed after its log is.

    One write with `ousts` decides a deletion or a replacement. Whoever finds it does the rest.
    """

    key: str | None  # None for a deletion
    origin: Link
    ousts: str | None = None  # the key of the session that had this id


class _Listed(NamedTuple):
    key: str
    origin: Link
    seq: int


class NatsStore(Store):
    shared = True

    def __init__(self, settings: Settings, only_reading: bool = False) -> None:
        super().__init__()
        self._name, self._copies, self._upgrades = settings.store_name, settings.store_copies, not only_reading
        if not re.fullmatch(r"[A-Za-z0-9_-]{1,64}", self._name):
            raise StartError("--store-name must be 1 to 64 letters, digits, '_' or '-'")
        self._connection = Connection(address.servers(settings))
        self._health = Health(self._connection, settings.store_timeout)
        self._sessions = Stream(self._connection, self._health, self._name, "sessions")
        self._logs = Stream(self._connection, self._health, self._name, "logs")
        self._reserve = Reserve(Stream(self._connection, self._health, self._name, "reserve"), self._logs)
        self._all_news = f"{self._name}.news.all"
        self._checked_until = 0.0
        self._followed: dict[str, tuple[str, Log]] = {}  # by key, with the session's id
        self._visited = functools.lru_cache(256)(lambda origin: Log(self._logs, origin))
        self._ids: list[str] = []
        self._ids_seq = 0
        self._listing_ids = asyncio.Lock()

    async def start(self) -> None:
        try:
            await self._health.start(self._probe, self._on_recovery)
        except BaseException:
            await self.close()
            raise

    async def create(
        self, origin: Origin, records: Sequence[Record] = (), snapshot: Record | None = None, replace: bool = False
    ) -> bool:
        try:
            await self._log(origin).begin(records, snapshot)
            link = await self._origin_chain(origin.key).link(0, [Record(0, 0, origin.data)])
            created = await self._list(origin, link, replace)
        except Unavailable:
            await self._discard(origin)
            raise
        await (self._tell_of_change(origin) if created else self._discard(origin))
        return created

    async def find(self, session_id: str) -> Origin | None:
        while (found := await self._listing(session_id)) is not None:
            key, link, _ = found
            try:
                (record,) = await self._origin_chain(key).records(link)
                return Origin(session_id, key, record.data)
            except PartMissing:
                if await self._listing(session_id) == found:
                    return Origin(session_id, key, b"")  # damaged, but it can be deleted
        return None

    async def ids(self, after: str, limit: int) -> list[str]:
        # NATS cannot list subjects from a given one on, so all are kept here until a session is added or removed.
        pattern = self._subject("*")
        async with self._listing_ids:
            count = await self.count()
            if count != len(self._ids) or await self._sessions.first(pattern, self._ids_seq + 1):
                subjects, self._ids_seq = await self._sessions.subjects(pattern)
                self._ids = sorted(subject[len(pattern) - 1 :].replace("~", ".") for subject in subjects)
        start = bisect.bisect_right(self._ids, after)
        return self._ids[start : start + limit]

    async def count(self) -> int:
        return await self._sessions.count_subjects()

    async def delete(self, origin: Origin) -> None:
        found = await self._listing(origin.id)
        if found is None or found.key != origin.key:
            raise NoSession(origin.id)
        deletion = _Listing(None, Link(0), ousts=found.key)
        try:
            if not await self._decide(origin.id, deletion, found.seq):
                await self._listing(origin.id)  # another has ousted it first, and may not have finished
        except NoRoom:  # not even for the decision; if this is cut off, the session stays listed, to be deleted again
            await self._complete(origin.id, deletion, found.seq)
        if self._health.is_full:
            self._reserve.hurry()
            await self._health.check()

    async def append(self, origin: Origin, record: Record, repeatable: bool = False) -> None:
        await self._log(origin).append(record, insist=not repeatable)
        await self._tell_of_change(origin)

    async def read(self, origin: Origin, after_step: int, steps: int) -> list[Record]:
        return await self._log(origin).read(after_step, steps)

    async def tail(self, origin: Origin, number: int, step: int) -> list[Record]:
        return await self._log(origin).tail(number, step)

    async def last(self, origin: Origin) -> Record | None:
        return await self._log(origin).last()

    async def save_snapshot(self, origin: Origin, snapshot: Record, drop_to_step: int) -> None:
        await self._log(origin).save_snapshot(snapshot, drop_to_step)

    async def load_snapshot(self, origin: Origin) -> Record | None:
        return await self._log(origin).load_snapshot()

    async def follow(self, origin: Origin, on_note: Callable[[bytes], None]) -> None:
        self._followed[origin.key] = origin.id, self._log(origin)
        await self._connection.listen(
            self._news(origin), lambda news: self.on_change(origin.id) if news == _CHANGED else on_note(news)
        )

    def unfollow(self, origin: Origin) -> None:
        self._followed.pop(origin.key, None)
        self._connection.ignore(self._news(origin))

    async def follow_all(self, on_change: Callable[[str], None]) -> None:
        await self._connection.listen(self._all_news, lambda news: on_change(news.decode(errors="replace")))

    def unfollow_all(self) -> None:
        self._connection.ignore(self._all_news)

    async def tell(self, origin: Origin, note: bytes) -> None:
        await self._connection.tell(self._news(origin), note)

    async def read_mark(self, name: str) -> tuple[int, bytes]:
        """The revision and the value of a small register that replicas share. Both are empty until it is written."""
        message = await self._logs.last(self._mark(name))
        return (0, b"") if message is None else (message.seq, link_in(message).body)

    async def swap_mark(self, name: str, revision: int, value: bytes) -> int | None:
        """The new revision, or None if the register is no longer at that one. After Unavailable it may have moved."""
        data = encode(Link(revision, body=value))
        try:
            return await self._logs.add_after(self._mark(name), data, revision, insist=False, replace=True)
        except Outrun:
            return None

    async def ready(self) -> bool:
        return await self._health.check()

    def stop_waiting(self) -> None:
        self._health.stop_waiting()

    async def close(self) -> None:
        await self._health.stop()
        await self._connection.close()

    async def _probe(self) -> None:
        try:
            if not self._health.full_node:
                await self._probe_streams()
        except Full:
            if not self._health.full_node:
                raise
        except Failed:
            await self._reserve.on_outage()
            raise
        if cause := self._health.full_node:
            await self._reserve.on_full(cause)
            self._health.full_node = None
            raise cause

    async def _probe_streams(self) -> None:
        if time.monotonic() > self._checked_until:
            if any([await stream.prepare(self._copies, self._upgrades) for stream in (self._sessions, self._logs)]):
                log.warning("the streams are upgraded to format %d, so replicas of earlier releases stop", FORMAT)
                await asyncio.sleep(_FENCE_SECONDS)
            self._checked_until = time.monotonic() + _RECHECK_SECONDS
        await self._logs.probe()
        await self._sessions.probe()
        self._checked_until = time.monotonic() + _RECHECK_SECONDS
        await self._reserve.keep(refill=self._upgrades)

    async def _tell_of_change(self, origin: Origin) -> None:
        await self.tell(origin, _CHANGED)
        await self._connection.tell(self._all_news, origin.id.encode())

    def _on_recovery(self) -> None:
        for session_id, _ in self._followed.values():  # their news may have been missed
            self.on_change(session_id)

    async def _list(self, origin: Origin, link: Link, replace: bool) -> bool:
        ousted, seq = None, 0
        while not await self._decide(origin.id, _Listing(origin.key, link, ousted), seq):
            found = await self._listing(origin.id)
            if found is not None and not replace:
                return False
            ousted, seq = (None, 0) if found is None else (found.key, found.seq)
        return True

    async def _decide(self, session_id: str, listing: _Listing, after: int) -> bool:
        """False if another write has followed `after`. Raises Unavailable only if nothing has changed."""
        try:
            subject, deletes = self._subject(session_id), listing.key is None
            seq = await self._sessions.add_after(subject, encode(listing), after, insist=True, deletes=deletes)
        except Outrun as lost:  # or it won unawares, and another replica has finished the replacement
            return bool(listing.key and lost.successor and _listing_in(lost.successor).key == listing.key)
        await self._complete(session_id, listing, seq)
        return True

    async def _complete(self, session_id: str, listing: _Listing, seq: int) -> None:
        while True:
            with contextlib.suppress(Unavailable):
                return await self._finish(session_id, listing, seq)
            await self._health.insist()

    async def _finish(self, session_id: str, listing: _Listing, seq: int) -> None:
        if listing.ousts is None:
            return
        await self._remove(Origin(session_id, listing.ousts, b""))
        subject, plain = self._subject(session_id), encode(_Listing(listing.key, listing.origin))
        if listing.key is None:
            await self._sessions.purge(subject, through=seq)  # and not a later session of that id
        else:
            with contextlib.suppress(Outrun):
                await self._sessions.add_after(subject, plain, seq, insist=False, replace=True, deletes=True)

    async def _listing(self, session_id: str) -> _Listed | None:
        while (message := await self._sessions.last(self._subject(session_id))) is not None:
            listing = _listing_in(message)
            if listing.key is not None and listing.ousts is None:
                return _Listed(listing.key, listing.origin, message.seq)
            await self._finish(session_id, listing, message.seq)
        return None

    async def _remove(self, origin: Origin) -> None:
        await self._log(origin).close()
        await self._tell_of_change(origin)
        self.on_change(origin.id)
        await self._origin_chain(origin.key).drop_parts()

    async def _discard(self, origin: Origin) -> None:
        with contextlib.suppress(Unavailable):
            await self._remove(origin)

    def _log(self, origin: Origin) -> Log:
        followed = self._followed.get(origin.key)
        return followed[1] if followed else self._visited(origin)

    def _origin_chain(self, key: str) -> Chain:
        return Chain(self._logs, "origin", key)

    def _subject(self, session_id: str) -> str:
        return f"{self._sessions.prefix}.id.{session_id.replace('.', '~')}"  # a dot would split the subject

    def _mark(self, name: str) -> str:
        return f"{self._logs.prefix}.mark.{name}"

    def _news(self, origin: Origin) -> str:
        return f"{self._name}.news.{origin.key}"


def _listing_in(message: Message) -> _Listing:
    try:
        return msgspec.msgpack.decode(message.data, type=_Listing)
    except msgspec.DecodeError:
        raise Damaged(f"message {message.seq} in the list of sessions is damaged; remove it in NATS") from None
