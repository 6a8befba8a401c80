"""Tells what became of messages: all of them in the metrics, and each kind of trouble now and then in the log."""

import logging
import time

from prometheus_client import Counter, Gauge

log = logging.getLogger("corridor.mqtt")

MESSAGES = Counter("corridor_mqtt_messages", "MQTT messages, by what became of them", ["outcome"])
SUBSCRIBED = Gauge("corridor_mqtt_sources_subscribed", "MQTT sources that this server is reading")

_QUIET_SECONDS = 600.0
_MOST_NOTICES = 100


class Notices:
    def __init__(self) -> None:
        self._said: set[tuple[str, str]] = set()
        self._until = 0.0

    def say(self, topic: str, kind: str, text: str, level: int = logging.WARNING) -> None:
        if time.monotonic() > self._until:
            self._said.clear()
            self._until = time.monotonic() + _QUIET_SECONDS
        if (topic, kind) not in self._said and len(self._said) < _MOST_NOTICES:
            self._said.add((topic, kind))
            log.log(level, "%.200a: %s", topic, text)

    def refused(self, topic: str, code: str, cause: object) -> None:
        MESSAGES.labels("refused").inc()
        self.say(topic, code, f"a message was refused ({code}): {cause}")
