"""Takes a source's samples to their session, in order, and does not give up while the store is down."""

import asyncio
import itertools
import logging
from collections import deque

from msgspec.structs import replace

from app.errors import NoSession, OutcomeUnknown, ServiceError, Unavailable
from app.sessions.declarations import declare
from app.sessions.definitions import titled
from app.sessions.hub import Hub
from app.sessions.session import SEND_AGAIN, Session
from app.sources import numbering
from app.sources.lease import Lease
from app.sources.notices import MESSAGES, Notices
from app.sources.numbering import Counter, Delivery
from app.sources.schema import Source
from app.wire.messages import Error, Reply
from filters import ConfigError

_LONGEST_PAUSE = 1.0
_MOST_REMEMBERED = 100_000


class Courier:
    def __init__(self, hub: Hub, source: Source, client_id: str, lease: Lease, notices: Notices) -> None:
        self._hub, self._source, self._client_id, self._lease, self._notices = hub, source, client_id, lease, notices
        self._ensured: set[str] = set()  # sessions that are known to exist
        self._current: set[str] = set()  # and to have caught up in this turn
        self._heard: dict[str, set[str]] = {}  # the topics so far of each session that began in this turn, by its key

    def forget(self) -> None:
        """Sessions may have changed in another replica's turn."""
        self._current.clear()
        self._heard.clear()

    async def deliver(self, session_id: str, deliveries: list[Delivery], config: dict[str, object]) -> None:
        """Returns when each is stored, or refused for good. Raises LeaseLost."""
        waiting, pause, topic = deque(deliveries), 0.02, deliveries[0].message.topic
        title = self._source.title(topic, deliveries[0].matched)
        while waiting:
            try:
                session = await self._open(session_id, config, title)
                while waiting:
                    await self._submit_next(session, waiting)
            except (Unavailable, OutcomeUnknown, NoSession) as error:
                if isinstance(error, NoSession):
                    self._ensured.discard(session_id)
                else:
                    self._notices.say(self._source.name, error.code, f"messages wait for the store: {error}")
                await asyncio.sleep(pause)
                await self._lease.confirm()
                pause = min(2 * pause, _LONGEST_PAUSE)
            except ServiceError as error:  # waiting would not help, and would hold up the source's other sessions
                while waiting:
                    self._notices.refused(topic, error.code, error)
                    waiting.pop()

    async def _open(self, session_id: str, config: dict[str, object], title: str | None) -> Session:
        if session_id not in self._ensured:
            await self._ensure(session_id, config, title)
            _remember(self._ensured, session_id)
        session = await self._hub.get(session_id)
        if session_id not in self._current:
            await session.refresh()  # numbering must go on from what another replica has stored
            _remember(self._current, session_id)
        return session

    async def _ensure(self, session_id: str, config: dict[str, object], title: str | None) -> None:
        if "id" in config:  # it has an entry of its own, which the start has applied; it may have been deleted since
            wanted = await self._hub.define(config)
            await self._hub.add(replace(titled(wanted, title), declared=wanted.given))
            return
        try:
            if not (keys := await declare(self._hub, config | {"id": session_id}, self._source.name, title)):
                return
            text = f"keeps its stored {keys[0]}, since this source did not make it; PATCH or delete it"
        except ConfigError as error:
            text = f"keeps its stored configuration: {error}"
        if self._source.config is not None:
            self._notices.say(self._source.name, session_id, f"session '{session_id}' {text}")

    async def _submit_next(self, session: Session, waiting: deque[Delivery]) -> None:
        first = waiting[0]
        if not self._is_first_word(session, first) and first.message.retain:
            MESSAGES.labels("retained").inc()
            waiting.popleft()
            return
        if first.message.dup and first.counter is Counter.DEVICE and await self._is_from_before_restart(session, first):
            waiting.popleft()
            return
        producer = numbering.producer(self._client_id, first.counter, session.producers)
        last = session.last_seq(producer)
        if last is None or first.number(last) > last:
            run = _rising(waiting, last)
            for delivery, reply in zip(run, await self._submit(session, run, producer), strict=True):
                self._note(delivery, reply)
                waiting.popleft()
        else:
            self._note(first, await self._submit_repeat(session, first, producer, last))
            waiting.popleft()

    def _is_first_word(self, session: Session, delivery: Delivery) -> bool:
        """Whether the session has had no sample yet; or, with a topic for each channel, none from that topic."""
        if not self._source.topics:
            return not session.step
        if not session.step and len(self._heard) < _MOST_REMEMBERED:
            self._heard[session.origin.key] = set()
        return delivery.message.topic not in self._heard.get(session.origin.key, {delivery.message.topic})

    async def _is_from_before_restart(self, session: Session, delivery: Delivery) -> bool:
        """A redelivery can reach back past the device's restart, to a sample that its earlier run has stored."""
        earlier = numbering.producer(self._client_id, Counter.DEVICE, session.producers, -1)
        if (last := session.last_seq(earlier)) is None or delivery.number(None) > last:
            return False
        (reply,) = await self._submit(session, [delivery], earlier)
        if isinstance(reply, Error) and reply.code != "unavailable":
            return False
        self._note(delivery, reply)
        return True

    async def _submit_repeat(self, session: Session, delivery: Delivery, producer: str, last: int) -> Reply:
        """It goes alone, so that nothing overtakes it should it prove to be new."""
        (reply,) = await self._submit(session, [delivery], producer)
        if not isinstance(reply, Error) or reply.code not in ("seq_reused", "seq_expired"):
            return reply
        if delivery.counter is not Counter.DEVICE:
            delivery.number_as_new(last)
        else:
            text = f"seq fell from {last} to {delivery.sample.seq}, so the device is taken to have restarted"
            self._notices.say(delivery.message.topic, "restart", text, logging.INFO)
            producer, spent = numbering.next_run(producer, session.producers)
            for name in spent:
                session.forget_producer(name)
        return (await self._submit(session, [delivery], producer))[0]

    async def _submit(self, session: Session, run: list[Delivery], producer: str) -> list[Reply]:
        # The numbers were chosen before this check. So a replica that freezes after it, and wakes up replaced,
        # has only numbers that its successor has used up.
        await self._lease.confirm()
        replies = await session.submit([delivery.sample for delivery in run], producer)
        if (heard := self._heard.get(session.origin.key)) is not None:
            heard.update(
                it.message.topic for it, reply in zip(run, replies, strict=True) if not isinstance(reply, Error)
            )
        # Order is kept here. A debt left behind would block this source for good if another replica took over.
        session.waive_resending(producer)
        return replies

    def _note(self, delivery: Delivery, reply: Reply) -> None:
        if not isinstance(reply, Error):
            delivery.reply = reply
            MESSAGES.labels("duplicate" if reply.duplicate else "stored").inc()
        elif reply.code == "unavailable":
            raise Unavailable(reply.message.removesuffix(SEND_AGAIN))
        else:
            self._notices.refused(delivery.message.topic, reply.code, reply.message)


def _rising(waiting: deque[Delivery], last: int | None) -> list[Delivery]:
    """The first, which is new, and those after it that surely are."""
    run = [waiting[0]]
    last = waiting[0].number(last)
    for delivery in itertools.islice(waiting, 1, None):
        if delivery.counter is not run[0].counter or delivery.message.retain or delivery.number(last) <= last:
            break
        run.append(delivery)
        last = delivery.number(last)
    return run


def _remember(known: set[str], session_id: str) -> None:
    if len(known) >= _MOST_REMEMBERED:
        known.clear()
    known.add(session_id)
