"""Keeps a broker's retained messages as the sessions' reports want them.

Each connection begins by reading back what the broker holds, and sends the difference.
So a restart of either side, a takeover by another replica and a deletion in the meantime are all the same case.
"""

import asyncio
import contextlib
import math
import time

import msgspec
from paho.mqtt.client import MQTTMessage

from app.errors import Damaged, NoSession, Unavailable
from app.sessions.hub import Hub
from app.sources import home_assistant, topics
from app.sources.connection import Connection
from app.sources.feed import Feed
from app.sources.lease import Lease, Marks
from app.sources.link import Link, Publication
from app.sources.notices import log
from app.sources.numbering import producers_of
from app.sources.plan import Outlet
from app.sources.report import Messages, Report

_ONLINE, _OFFLINE = b"online", b"offline"
_ECHO_SECONDS = _LEASE_SECONDS = 5.0
_ROUND_SECONDS = 0.02  # between two rounds, so that a flood of samples is read in batches
_SWEEP_SECONDS, _SWEEP_SECONDS_EACH = 5.0, 0.02  # between two looks at every session, for news that a replica lost
_MOST_GONE = 10_000
_NO_ECHO = "the broker does not send back what is published; let this user read and write %s"


class _Signed(msgspec.Struct):
    """What tells whose message it is, in one of discovery or in any other."""

    server: str = ""
    availability_topic: str = ""
    state_topic: str = ""


class Publisher(Connection):
    def __init__(self, hub: Hub, outlet: Outlet, feeds: list[Feed], installation: str, marks: Marks | None) -> None:
        self._hub, self._outlet = hub, outlet
        # With another name, the entities stay unavailable once home_assistant is turned off.
        parts = installation, outlet.access.url, outlet.prefix, "publisher", str(outlet.home_assistant)
        self._server = "corridor" + topics.digest(*parts)[:15]
        super().__init__(f"alarms at {outlet.access.url}", Lease(marks, f"mqtt-{self._server}"))
        self._availability = f"{outlet.prefix}/servers/{self._server}"
        self._latest = f"{outlet.prefix}/+/latest"
        feeds = [it for it in feeds if it.access is outlet.access and outlet.home_assistant]
        self._named = {it.source.only_session for it in feeds}
        self._producers = tuple(producers_of(it.client_id) for it in feeds)
        self._since = time.time()
        self._held: dict[str, Messages] = {}  # what the broker has, by session
        self._reports: dict[str, Report] = {}
        self._due: dict[str, float] = {}
        self._news, self._echo = asyncio.Event(), asyncio.Event()
        self._is_online = False
        # Home Assistant keeps an entity until it hears of its removal, which no retained message can tell it later.
        self._gone: Messages = {}  # the discovery of those that it may have missed
        self._is_heard = self._is_born = False  # whether it is known to listen, and waits for an announcement

    async def _work(self) -> None:
        self._echo.clear()
        subscribed, outlet = asyncio.Event(), self._outlet
        filters = outlet.filters + [home_assistant.BIRTH] * outlet.home_assistant
        will = Publication(self._availability, _OFFLINE, True, 1)
        link = self._link = Link(outlet.access, self._server, filters, subscribed.set, will)
        try:
            async with self._hub.telling(self._note), asyncio.TaskGroup() as group:
                publishing = group.create_task(self._publish(subscribed))
                while messages := await link.take():
                    link.settle(messages, [])
                    for message in messages:
                        self._hear(message)
                publishing.cancel()
        except* (Unavailable, TimeoutError):  # the will then says that nothing is vouched for
            link.failure = "the store does not answer"
        finally:
            self._since = time.time() if self._is_online else self._since
            self._gone |= self._discovery()  # until they are wanted again, since the broker may forget them
            self._held, self._reports, self._due = {}, {}, {}
            self._is_online = self._is_heard = False
            await link.close()
            self._link = None
        await self._explain(link.failure)

    def _hear(self, message: MQTTMessage) -> None:
        if message.retain:
            if not self._echo.is_set() and (session_id := self._session_of(message)):
                self._held.setdefault(session_id, {})[message.topic] = bytes(message.payload)
        elif (message.topic, message.payload) == (self._availability, _OFFLINE):
            self._echo.set()
            if self._is_online:  # the will of an earlier connection has come late
                self._send({self._availability: _ONLINE})
        elif message.topic == home_assistant.BIRTH:
            self._is_heard = self._is_born = message.payload == _ONLINE
            self._news.set()

    def _session_of(self, message: MQTTMessage) -> str | None:
        """None for another server's message, which is left alone."""
        with contextlib.suppress(msgspec.DecodeError, UnicodeError):
            it = msgspec.json.decode(message.payload, type=_Signed)
            if it.server == self._server or it.availability_topic == self._availability:
                return (it.state_topic or message.topic).removeprefix(f"{self._outlet.prefix}/").split("/")[0]
        return None

    def _note(self, session_id: str) -> None:
        report = self._reports.get(session_id)
        if (when := report.rest_until if report else 0.0) < self._due.get(session_id, math.inf):
            self._due[session_id] = when
            self._news.set()

    async def _publish(self, subscribed: asyncio.Event) -> None:
        await subscribed.wait()
        await self._read_back()
        sweep = 0.0
        while True:
            if time.monotonic() >= sweep:
                ids = {it async for page in self._hub.catalog.ids() for it in page}
                self._due |= dict.fromkeys(ids.union(self._held, self._reports), 0.0)
                pause = _SWEEP_SECONDS + _SWEEP_SECONDS_EACH * len(ids) if self._hub.store.shared else math.inf
                sweep = time.monotonic() + pause
            now = time.monotonic()
            for session_id in [key for key, when in self._due.items() if when <= now]:
                await self._update(session_id)
            if not self._is_online:
                self._is_online, self._failure = True, ""
                self._send(dict.fromkeys(self._gone, b"") | {self._availability: _ONLINE})
                log.info("%s: publishing as %s", self._name, self._server)
            if self._is_born:  # after a restart, it removes only what it has discovered again
                self._send(self._discovery() | self._gone)
                self._send(dict.fromkeys(self._gone, b""))
                self._gone, self._is_born = {}, False
            await asyncio.sleep(_ROUND_SECONDS)
            if not self._is_born:
                self._news.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(min(min([sweep, *self._due.values()]) - time.monotonic(), 60)):
                    await self._news.wait()

    async def _read_back(self) -> None:
        """Retained messages come at once after subscribing, so they are all here when a later one has come back."""
        self._send({self._availability: _OFFLINE})
        try:
            await asyncio.wait_for(self._echo.wait(), _ECHO_SECONDS)
        except TimeoutError:
            log.warning(f"%s: {_NO_ECHO}", self._name, ", ".join(self._outlet.filters))
            self._echo.set()

    async def _update(self, session_id: str) -> None:
        del self._due[session_id]
        held, peaks, wanted = self._held.get(session_id, {}), Messages(), Messages()
        try:
            origin, report = await self._hub.find(session_id), self._reports.get(session_id)
            if report is None or report.origin.key != origin.key:
                report = self._reports[session_id] = Report(
                    self._hub, origin, self._outlet.prefix, self._server, self._since
                )
            peaks, wanted = await report.look(held, self._outlet.all_alarms, self._is_device)
            if report.look_again < self._due.get(session_id, math.inf):
                self._due[session_id] = report.look_again
        except (NoSession, Damaged) as error:
            self._reports.pop(session_id, None)
            if isinstance(error, Damaged):  # its entities stay, with no state
                wanted = _entities(held)
        async with asyncio.timeout(_LEASE_SECONDS):
            await self._lease.confirm()
        self._send(peaks)
        removed = {topic: it for topic, it in held.items() if topic not in wanted}
        self._send(dict.fromkeys(_entities(removed) | removed, b""))
        if not self._is_heard and len(self._gone) < _MOST_GONE:
            self._gone |= _entities(removed)
        for topic in wanted:
            self._gone.pop(topic, None)
        self._send({topic: it for topic, it in wanted.items() if topic in peaks or held.get(topic) != it})
        self._held[session_id] = wanted
        if not wanted:
            del self._held[session_id]
        await asyncio.sleep(0)

    def _discovery(self) -> Messages:
        return {topic: it for held in self._held.values() for topic, it in _entities(held).items()}

    def _is_device(self, session_id: str, producer: str | None) -> bool:
        return session_id in self._named or (producer or "").startswith(self._producers)

    def _send(self, messages: Messages) -> None:
        if messages and self._link is not None:
            # Estimates go at QoS 0, so that no alarm waits behind them for an acknowledgement.
            qos = {topic: int(topics.wildcard_levels(self._latest, topic) is None) for topic in messages}
            self._link.settle([], [Publication(topic, it, True, qos[topic]) for topic, it in messages.items()])


def _entities(messages: Messages) -> Messages:
    return {topic: it for topic, it in messages.items() if home_assistant.is_discovery(topic)}
