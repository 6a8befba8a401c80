"""One MQTT source at work: take the turn, connect, store what comes, and only then acknowledge it."""

import asyncio
import collections
import logging
import time
from typing import Any

from paho.mqtt.client import MQTTMessage

from app import metrics
from app.sessions.hub import Hub
from app.sources import topics
from app.sources.courier import Courier
from app.sources.lease import Marks, Turn, TurnLost
from app.sources.link import Link, Publication
from app.sources.notices import MESSAGES, SUBSCRIBED, Notices, log
from app.sources.numbering import Delivery
from app.sources.payloads import NoSample, Payloads
from app.sources.plan import Plan, Subscription
from app.wire.messages import Error
from app.wire.replies import encode

_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 2.0
_STEADY_SECONDS = 10.0
_SESSIONS_AT_ONCE = 32
_CLOSED = (
    "it closed the connection; if that goes on, check mqtt:// against mqtts://, that client_id is unique, "
    "and that the broker allows the estimates that are published"
)
_FORGOTTEN = "the broker has forgotten this client, and any messages that waited for it; turn on its persistence"
_ONLY_QOS_0 = "the broker grants only QoS 0, so a message that is on its way when something fails is lost"


class Feed:
    def __init__(self, hub: Hub, plan: Plan, it: Subscription, installation: str, marks: Marks | None) -> None:
        self._plan, self._access, self._source = plan, it.access, it.source
        # 23 letters and digits are what every broker must accept.
        made_up = "corridor" + topics.digest(installation, it.access.url, it.source.topic, it.source.session)[:15]
        self._client_id = it.source.client_id or made_up
        self._turn = Turn(marks, f"mqtt-{topics.digest(self._client_id, it.source.session)[:32]}")
        self._notices = Notices()
        self._payloads = Payloads(it.source, hub.settings)
        self._courier = Courier(hub, it.source, self._client_id, self._turn, self._notices)
        self._name = f"{it.source.topic!a} at {it.access.url}"
        self._link: Link | None = None
        self._stopping = self._subscribed = self._was_subscribed = False
        self._failure = ""
        self.task = asyncio.create_task(self._run())

    def stop(self) -> None:
        """Let the task finish the messages in hand."""
        self._stopping = True
        if self._link is None:
            self.task.cancel()
        self._stop_taking()

    def _stop_taking(self) -> None:
        if self._link is not None:
            self._link.stop_taking()

    async def _run(self) -> None:
        pause = _FIRST_PAUSE
        while True:
            started = time.monotonic()
            try:
                async with self._turn.held(on_loss=self._stop_taking):
                    await self._read()
            except* TurnLost:
                log.warning("%s: another replica has taken over", self._name)
            except* Exception:
                log.exception("%s: failed, and starts again", self._name)
            if self._stopping:
                return
            pause = _FIRST_PAUSE if time.monotonic() - started > _STEADY_SECONDS else min(2 * pause, _LONGEST_PAUSE)
            await asyncio.sleep(pause)

    async def _read(self) -> None:
        self._courier.forget()
        link = self._link = Link(self._access, self._client_id, self._source.topic, self._on_subscribed)
        try:
            while messages := await link.take():
                link.settle(messages, await self._store(messages))
                await asyncio.sleep(0)
            if not self._stopping:
                await self._turn.confirm()
                self._report(link.failure or _CLOSED)
        finally:
            await link.close()
            SUBSCRIBED.dec(self._subscribed)
            self._link, self._subscribed = None, False

    def _on_subscribed(self) -> None:
        if self._link is not None and not self._subscribed:
            log.info("%s: subscribed as %s", self._name, self._client_id)
            SUBSCRIBED.inc()
            if self._was_subscribed and not self._link.remembered:
                self._notices.say(self._source.topic, "forgotten", _FORGOTTEN)
            if not self._link.qos:
                self._notices.say(self._source.topic, "qos", _ONLY_QOS_0)
            self._subscribed, self._was_subscribed, self._failure = True, True, ""

    def _report(self, failure: str) -> None:
        if failure != self._failure:
            log.warning("%s: not connected, and trying again: %s", self._name, failure)
        self._failure = failure

    async def _store(self, messages: list[MQTTMessage]) -> list[Publication]:
        by_session = collections.defaultdict(list)
        for count, message in enumerate(messages, 1):
            if delivery := self._decode(message):
                by_session[topics.session_id(self._source.session, message.topic, delivery.matched)].append(delivery)
            if count % 100 == 0:
                await asyncio.sleep(0)
        todo = iter(by_session.items())

        async def work() -> None:
            for session_id, deliveries in todo:
                await self._courier.deliver(session_id, deliveries, self._config_for(session_id))

        async with asyncio.TaskGroup() as group:
            for _ in range(min(len(by_session), _SESSIONS_AT_ONCE)):
                group.create_task(work())
        return [it for session_id, deliveries in by_session.items() for it in self._estimates(session_id, deliveries)]

    def _decode(self, message: MQTTMessage) -> Delivery | None:
        # The broker may remember an earlier subscription of this client id, and a wildcard may cover the estimates.
        matched = topics.wildcard_levels(self._source.topic, message.topic)
        if matched is None or message.payload.startswith(b'{"type":"estimate",'):
            MESSAGES.labels("ignored").inc()
            return None
        if message.retain and self._source.retained == "ignore":
            MESSAGES.labels("retained").inc()
            return None
        try:
            item = self._payloads.read(bytes(message.payload))
        except NoSample as cause:
            MESSAGES.labels("ignored").inc()
            self._notices.say(message.topic, "ignored", f"a message was ignored: {cause}", logging.INFO)
            return None
        if isinstance(item, Error):
            metrics.REFUSALS.labels(item.code).inc()
            self._notices.refused(message.topic, item.code, item.message)
            return None
        return Delivery.of(message, item, matched)

    def _config_for(self, session_id: str) -> dict[str, Any]:
        declared = self._plan.sessions.get(session_id)
        return self._source.session_config if declared is None else declared.config

    def _estimates(self, session_id: str, deliveries: list[Delivery]) -> list[Publication]:
        if self._source.publish is None:
            return []
        names = {"session": session_id, "topic": deliveries[0].message.topic, "match": "/".join(deliveries[0].matched)}
        topic = topics.PLACEHOLDER.sub(lambda found: names[found[1]], self._source.publish)
        return [Publication(topic, encode(it.reply), self._source.publish_retained) for it in deliveries if it.reply]
