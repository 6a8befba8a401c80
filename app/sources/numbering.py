"""Gives every message a producer and a `seq`, so that a session drops repeats as it does for any client.

A broker redelivers a message under the packet id that it first had. So a message without a `seq` of its own gets the
next number whose low 16 bits are that id, and the stored samples tell any replica whether it has been applied.
"""

import string
from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum

from paho.mqtt.client import MQTTMessage

from app.wire.messages import Estimate, Sample

_PACKET_IDS = 1 << 16
# How many packets back a redelivery is looked for. More than are ever stored and not yet acknowledged.
_LOOK_BACK = 4096


class Counter(Enum):
    DEVICE = "seq"
    PACKET = "packet"
    ARRIVAL = "count"  # QoS 0 has no packet id and is never redelivered, but a write may have to be tried again


@dataclass
class Delivery:
    message: MQTTMessage
    sample: Sample
    matched: list[str]
    counter: Counter
    reply: Estimate | None = None

    @classmethod
    def of(cls, message: MQTTMessage, sample: Sample, matched: list[str]) -> "Delivery":
        counter = Counter.DEVICE if sample.seq is not None else Counter.PACKET if message.qos else Counter.ARRIVAL
        return cls(message, sample, matched, counter)

    def number(self, last: int | None) -> int:
        """Its `seq`, which stays the same over retries. One that is not above `last` suggests a repeat."""
        if self.sample.seq is None:
            behind = _PACKET_IDS if last is None else (last - self.message.mid) % _PACKET_IDS
            if last is not None and self.message.dup and self.counter is Counter.PACKET and behind < _LOOK_BACK:
                self.sample.seq = last - behind
            else:
                self.number_as_new(last)
        assert self.sample.seq is not None
        return self.sample.seq

    def number_as_new(self, last: int | None) -> None:
        following = (last or 0) + 1
        skipped = (self.message.mid - following) % _PACKET_IDS if self.counter is Counter.PACKET else 0
        self.sample.seq = following + skipped


def producers_of(client_id: str) -> str:
    """How their names begin."""
    return f"mqtt:{client_id[:200]}:"


def producer(client_id: str, counter: Counter, known: Collection[str], shift: int = 0) -> str:
    """A device that starts counting again goes on as a new producer. `shift` counts runs from the latest."""
    prefix = f"{producers_of(client_id)}{counter.value}:"
    return f"{prefix}{max(_runs(prefix, known), default=0) + shift}"


def next_run(ended: str, known: Collection[str]) -> tuple[str, list[str]]:
    """The producer after that one, and those before it: to be forgotten, or restarts would use up `max_producers`."""
    prefix = ended.rstrip(string.digits)
    last = int(ended.removeprefix(prefix))
    return f"{prefix}{last + 1}", [f"{prefix}{run}" for run in _runs(prefix, known) if run < last]


def _runs(prefix: str, known: Collection[str]) -> list[int]:
    return [int(run) for name in known if name.startswith(prefix) and (run := name[len(prefix) :]).isdecimal()]
