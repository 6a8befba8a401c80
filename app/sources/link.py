"""One connection to a broker. Its thread alone touches the client, since connecting blocks and paho has no asyncio."""

import asyncio
import collections
import contextlib
import selectors
import socket
import threading
from collections.abc import Callable
from typing import Any, NamedTuple, cast
from urllib.parse import urlsplit

from paho.mqtt.client import MQTT_ERR_QUEUE_SIZE, Client, ConnectFlags, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from app.sources.access import Access

_KEEPALIVE_SECONDS = 30
# Past either of these, reading stops and the rest waits at the broker.
_MOST_MESSAGES = 1000
_MOST_BYTES = 8 << 20


class Publication(NamedTuple):
    topic: str
    payload: bytes
    retain: bool
    qos: int = 0


class Link:
    """Never reconnects: an acknowledgement is good only on the connection that brought its message.

    One with a `will` is for publishing: the broker keeps nothing for it, and sends the will however it ends.
    """

    def __init__(
        self,
        access: Access,
        client_id: str,
        topics: list[str],
        on_subscribed: Callable[[], None],
        will: Publication | None = None,
    ) -> None:
        self.failure = ""
        self.remembered, self.qos = False, 0  # whether the broker had kept this client, and what it grants
        self._url, self._topics, self._on_subscribed = urlsplit(access.url), topics, on_subscribed
        self._will = will
        self._loop = asyncio.get_running_loop()
        self._news, self._ended = asyncio.Event(), asyncio.Event()
        self._inbox: collections.deque[MQTTMessage] = collections.deque()
        self._outbox: collections.deque[tuple[list[MQTTMessage], list[Publication]]] = collections.deque()
        self._bell, self._ear = socket.socketpair()
        self._bell.setblocking(False)
        self._taking, self._closing = True, False
        self._held = self._held_bytes = 0
        self._client = client = Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=bool(will),
            reconnect_on_failure=False,
            manual_ack=True,
        )
        if will:
            client.will_set(will.topic, will.payload, will.qos, will.retain)
        client.username_pw_set(access.username, access.password)
        if access.tls is not None:
            client.tls_set_context(access.tls)
        client.on_connect, client.on_subscribe, client.on_message = self._connected, self._subscribed, self._received
        threading.Thread(target=self._run, name="mqtt", daemon=True).start()

    async def take(self) -> list[MQTTMessage]:
        """The messages that have come. Empty once no more will."""
        while not self._inbox and self._taking and not self._ended.is_set():
            self._news.clear()
            await self._news.wait()
        return [self._inbox.popleft() for _ in range(len(self._inbox))]

    def settle(self, messages: list[MQTTMessage], publications: list[Publication]) -> None:
        """Acknowledge the messages, and only then publish, since a broker may hang up on what it does not allow."""
        self._outbox.append((messages, publications))
        self._ring()

    def stop_taking(self) -> None:
        self._taking = False
        self._news.set()

    async def close(self) -> None:
        self._closing = True
        self._ring()
        try:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._ended.wait(), 0.25)
        finally:
            self._bell.close()

    def _ring(self) -> None:
        with contextlib.suppress(OSError):
            self._bell.send(b"!")

    def _tell(self, callback: Callable[[], None]) -> None:
        with contextlib.suppress(RuntimeError):  # the server has ended
            self._loop.call_soon_threadsafe(callback)

    def _run(self) -> None:
        wire: Any = None
        try:
            self._client.connect(self._url.hostname or "", self._url.port or 0, _KEEPALIVE_SECONDS)
            wire = cast(Any, self._client.socket())
            if wire is not None:
                wire.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._pump(wire)
        except (OSError, ValueError) as error:
            self.failure = str(getattr(error, "strerror", None) or error)
        finally:
            if wire is not None:
                wire.close()
            self._ear.close()
            self._tell(self._ended.set)
            self._tell(self._news.set)

    def _pump(self, wire: Any) -> None:
        """paho's own loop can neither pause its reading nor use a socket numbered above 1023."""
        client = self._client
        with selectors.DefaultSelector() as selector:
            selector.register(self._ear, selectors.EVENT_READ)
            while client.socket() is wire and not self.failure:
                closing = self._closing
                self._send()
                if closing:
                    client.loop_write() if self._will else client.disconnect()
                    return
                self._wait(selector, wire)
                self._read(wire)
                client.loop_write()
                client.loop_misc()

    def _wait(self, selector: selectors.BaseSelector, wire: Any) -> None:
        if self._client.socket() is None or (self._has_room() and _is_buffered(wire)):
            return
        events = selectors.EVENT_WRITE if self._client.want_write() else selectors.EVENT_READ * self._has_room()
        if events:
            selector.register(wire, events)
        if any(key.fileobj is self._ear for key, _ in selector.select(1)):
            self._ear.recv(4096)
        if events:
            selector.unregister(wire)

    def _has_room(self) -> bool:
        full = self._held >= _MOST_MESSAGES or self._held_bytes >= _MOST_BYTES
        return self._taking and not full and not self._client.want_write()

    def _read(self, wire: Any) -> None:
        before = -1
        while self._held != before and self._has_room() and self._client.socket() is wire:
            before = self._held
            self._client.loop_read()
        if self._inbox:
            self._tell(self._news.set)

    def _send(self) -> None:
        while self._outbox:
            messages, publications = self._outbox.popleft()
            for message in messages:
                self._client.ack(message.mid, message.qos)
                self._held, self._held_bytes = self._held - 1, self._held_bytes - _size(message)
            for it in publications:
                with contextlib.suppress(ValueError):  # a topic that has grown too long
                    if self._client.publish(it.topic, it.payload, it.qos, it.retain).rc == MQTT_ERR_QUEUE_SIZE:
                        self.failure = "it is too slow to acknowledge what is published"

    def _connected(self, client: Client, _: Any, flags: ConnectFlags, reason: ReasonCode, properties: Any) -> None:
        if reason.is_failure:
            self.failure = f"it refused the connection: {reason}; check username, password and client_id"
        else:
            self.remembered = flags.session_present
            client.subscribe([(topic, 0 if self._will else 1) for topic in self._topics])

    def _subscribed(self, client: Client, _: Any, mid: int, reasons: list[ReasonCode], properties: Any) -> None:
        if any(reason.is_failure for reason in reasons):
            self.failure = "it refused the subscription; check what this user may read"
        else:
            self.qos = min(reason.value for reason in reasons)
            self._tell(self._on_subscribed)

    def _received(self, client: Client, _: Any, message: MQTTMessage) -> None:
        self._held, self._held_bytes = self._held + 1, self._held_bytes + _size(message)
        self._inbox.append(message)


def _size(message: MQTTMessage) -> int:
    return len(message.payload) + len(message.topic)


def _is_buffered(wire: Any) -> bool:
    """TLS may hold decrypted bytes that the socket no longer shows."""
    return hasattr(wire, "pending") and wire.pending() > 0
