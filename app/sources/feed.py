"""One MQTT source at work: take the turn, connect, store what comes, and only then acknowledge it."""

import asyncio
import logging
from typing import Any

from paho.mqtt.client import MQTTMessage

from app import metrics
from app.sessions.hub import Hub
from app.sources import topics
from app.sources.acknowledgements import Acknowledgements
from app.sources.connection import Connection
from app.sources.courier import Courier
from app.sources.lease import Lease, Marks
from app.sources.link import Link, Publication
from app.sources.memory import note_subscription
from app.sources.notices import MESSAGES, SUBSCRIBED, Notices, log
from app.sources.numbering import Delivery
from app.sources.payloads import NoSample, Payloads
from app.sources.plan import Plan, Subscription
from app.wire.messages import Error
from app.wire.replies import encode

_FORGOTTEN = "the broker has forgotten this client, and any messages that waited for it; turn on its persistence"
_ONLY_QOS_0 = "the broker grants only QoS 0, so a message that is on its way when something fails is lost"


class Feed(Connection):
    def __init__(self, hub: Hub, plan: Plan, it: Subscription, installation: str, marks: Marks | None) -> None:
        self._plan, self.access, self.source = plan, it.access, it.source
        # 23 letters and digits are what every broker must accept.
        made_up = "corridor" + topics.digest(installation, it.access.url, it.source.name, it.source.session)[:15]
        self.client_id = it.source.client_id or made_up
        lease = Lease(marks, f"mqtt-{topics.digest(self.client_id, it.source.session)[:32]}")
        super().__init__(f"{it.source.name!a} at {it.access.url}", lease)
        self._notices = Notices()
        self._payloads = {topic: Payloads(it.source, hub.settings, k) for k, topic in enumerate(it.source.filters)}
        self._marks, self._data = marks, hub.settings.data
        self._courier = Courier(hub, it.source, self.client_id, self._lease, self._notices)
        self._subscribed = self._was_subscribed = False
        self._recalling: asyncio.Task[None] | None = None
        self._published = [topic for outlet in plan.outlets for topic in outlet.filters]

    async def _work(self) -> None:
        self._courier.forget()
        link = self._link = Link(self.access, self.client_id, self.source.filters, self._on_subscribed)
        acknowledgements = Acknowledgements(link.settle)
        try:
            await self._dispatch(link, acknowledgements)
            await self._explain(link.failure)
        finally:
            acknowledgements.flush()
            await link.close()
            SUBSCRIBED.dec(self._subscribed)
            self._link, self._subscribed = None, False

    def _on_subscribed(self) -> None:
        if self._link is not None and not self._subscribed:
            log.info("%s: subscribed as %s", self._name, self.client_id)
            SUBSCRIBED.inc()
            self._recalling = asyncio.create_task(self._check_memory(self._link.remembered))
            if not self._link.qos:
                self._notices.say(self.source.name, "qos", _ONLY_QOS_0)
            self._subscribed, self._failure = True, ""

    async def _check_memory(self, remembered: bool) -> None:
        name = topics.digest(self.access.url, self.client_id)[:32]
        had_subscribed = self._was_subscribed or await note_subscription(name, self._marks, self._data)
        if had_subscribed and not remembered:
            self._notices.say(self.source.name, "forgotten", _FORGOTTEN)
        self._was_subscribed = True

    async def _dispatch(self, link: Link, acknowledgements: Acknowledgements) -> None:
        """Each session that has messages gets a task, so that one that is slow or compiling holds up no other."""
        waiting: dict[str, list[Delivery]] = {}

        async def work(session_id: str) -> None:
            while deliveries := waiting[session_id]:
                waiting[session_id] = []
                await self._courier.deliver(session_id, deliveries, self._config_for(session_id))
                acknowledgements.settle((it.message, self._estimate(session_id, it)) for it in deliveries)
            del waiting[session_id]

        async with asyncio.TaskGroup() as workers:
            while messages := await link.take():
                acknowledgements.expect(messages)
                for count, message in enumerate(messages, 1):
                    if (delivery := self._decode(message)) is None:
                        acknowledgements.settle([(message, None)])
                    elif (session_id := self.source.session_id(message.topic, delivery.matched)) in waiting:
                        waiting[session_id].append(delivery)
                    else:
                        waiting[session_id] = [delivery]
                        workers.create_task(work(session_id))
                    if count % 100 == 0:
                        await asyncio.sleep(0)
                await asyncio.sleep(0)

    def _decode(self, message: MQTTMessage) -> Delivery | None:
        # The broker may remember an earlier subscription of this client id, and a wildcard may cover our own messages.
        is_own = message.payload.startswith(b'{"type":"estimate",') or any(
            topics.wildcard_levels(it, message.topic) is not None for it in self._published
        )
        for topic, payloads in self._payloads.items():
            matched = topics.wildcard_levels(topic, message.topic)
            if matched is not None and not is_own:
                return self._read_payload(message, payloads, matched)
        MESSAGES.labels("ignored").inc()
        return None

    def _read_payload(self, message: MQTTMessage, payloads: Payloads, matched: list[str]) -> Delivery | None:
        if message.retain and self.source.retained == "ignore":
            MESSAGES.labels("retained").inc()
            return None
        try:
            item = payloads.read(bytes(message.payload))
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
        return self.source.session_config if declared is None else declared.config

    def _estimate(self, session_id: str, delivery: Delivery) -> Publication | None:
        if self.source.publish is None or delivery.reply is None:
            return None
        names = {"session": session_id, "topic": delivery.message.topic, "match": "/".join(delivery.matched)}
        topic = topics.PLACEHOLDER.sub(lambda found: names[found[1]], self.source.publish)
        return Publication(topic, encode(delivery.reply), self.source.publish_retained)
