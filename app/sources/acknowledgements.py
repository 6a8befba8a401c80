"""Puts acknowledgements back into the order in which their messages came, as far as that holds nobody up.

MQTT 3.1.1 asks for that order (4.6.0-2). But a broker sends only a few messages ahead of the acknowledgements, so
keeping to it would let one slow session stop all the others of its source. So a message that is late is overtaken.
"""

import asyncio
import itertools
import math
from collections.abc import Callable, Iterable

from paho.mqtt.client import MQTTMessage

from app.sources.link import Publication

_LATE_SECONDS = 0.1


class Acknowledgements:
    def __init__(self, send: Callable[[list[MQTTMessage], list[Publication]], None]) -> None:
        self._send, self._loop = send, asyncio.get_running_loop()
        self._count = itertools.count()
        self._open: dict[int, tuple[int, float]] = {}  # by the message's identity: its place, and when it is late
        self._done: list[tuple[int, MQTTMessage, Publication | None]] = []
        self._timer: asyncio.Handle | None = None

    def expect(self, messages: list[MQTTMessage]) -> None:
        late = self._loop.time() + _LATE_SECONDS
        self._open.update((id(message), (next(self._count), late)) for message in messages)

    def settle(self, done: Iterable[tuple[MQTTMessage, Publication | None]]) -> None:
        """These are stored, or of no use. Each comes with what to publish once it is acknowledged."""
        self._done += [(self._open.pop(id(message))[0], message, estimate) for message, estimate in done]
        if self._timer is not None:
            self._timer.cancel()
        self._timer = self._loop.call_soon(self.flush)  # once for all sessions that shared a commit

    def flush(self) -> None:
        now = self._loop.time()
        first, late = next((it for it in self._open.values() if it[1] > now), (math.inf, math.inf))
        ready = sorted(it for it in self._done if it[0] < first)
        self._done = [it for it in self._done if it[0] > first]
        if ready:
            self._send([message for _, message, _ in ready], [estimate for _, _, estimate in ready if estimate])
        if self._done:
            self._timer = self._loop.call_at(late, self.flush)
