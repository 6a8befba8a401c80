"""The retained messages that a broker should hold of one session. They follow its log, so no filter is loaded."""

import asyncio
import contextlib
import math
import re
import time
from collections.abc import AsyncIterator, Callable
from typing import Any
from urllib.parse import quote

import msgspec

from app.sessions import catalog
from app.sessions.hub import Hub
from app.sessions.packing import unpack_entry
from app.sessions.stored import Definition, Entry, Samples
from app.sources import home_assistant
from app.sources.notifications import Notification, Reading
from app.stores.base import Origin, Record
from app.wire.messages import Alarm, Estimate, SessionInfo

Messages = dict[str, bytes]  # by topic

_LOOK_BACK = 1000  # steps that are read again on a new connection, for what it has missed and for how calm they were
_LATEST_SECONDS = 1.0  # between two estimates for Home Assistant, which records each one
_LONGEST_TIMER = 60.0  # silence goes by a clock that may be set meanwhile


class AlarmMessage(msgspec.Struct):
    """The message of an alarm."""

    session: str
    alarm: str
    status: str
    earliest: float | None
    latest: float | None
    step: int
    t: float | None
    estimate: float | None
    rule: dict[str, Any]
    created: float
    server: str


class Report:
    def __init__(self, hub: Hub, origin: Origin, prefix: str, server: str, since: float) -> None:
        """`since` is when the broker was last known to be told everything."""
        self._hub, self.origin, self._server, self._since = hub, origin, server, since
        self._topic, self._availability = f"{prefix}/{origin.id}", f"{prefix}/servers/{server}"
        self._seen: tuple[int, int] | None = None  # the number and the step of the last record
        self._notifications: dict[str, Notification] = {}
        self._discovery: tuple[int, Messages] = -1, {}  # of a revision
        self._fault: Estimate | None = None  # that Home Assistant has not been shown yet
        self._next_latest = 0.0
        self.look_again = self.rest_until = 0.0  # when it changes by itself, and before when news can wait

    async def look(
        self, held: Messages, all_alarms: bool, is_device: Callable[[str, str | None], bool]
    ) -> tuple[Messages, Messages]:
        """Given what the broker holds: the rises that are over already, and what it should hold after them."""
        definition, last, entry = await self._hub.catalog.standing(self.origin)
        info, revision = catalog.describe(definition, last, entry), entry.revision if entry else 0
        producer = entry.latest.producer if entry and entry.latest else None
        shown = is_device(info.id, producer) or any(map(home_assistant.is_discovery, held))
        rules = (definition.config.get("alarms") or {}) if all_alarms or shown else {}
        now = time.monotonic()
        self.look_again, self.rest_until = math.inf, now + _LATEST_SECONDS * (not rules)

        peaks = await self._follow(definition, info, last, revision, rules, held, shown)
        wanted = {}
        for name, rule in rules.items():
            said = None if "silent" in rule else self._notifications[name].said
            said = said or _present(info, name)
            if name not in peaks and (before := self._recall(held, info, name)) and before.rank == said.rank:
                said = before
            wanted[self._alarm_topic(name)] = self._encode(info, name, said)
            if "silent" in rule and info.alarms[name]["status"] == "clear":
                left = ((entry and entry.measured) or info.created) + rule["silent"] - time.time()
                self.look_again = min(self.look_again, now + min(left, _LONGEST_TIMER))
        if shown:
            wanted = self._for_home_assistant(info, revision, held, now) | wanted
        return {self._alarm_topic(name): self._encode(info, name, it) for name, it in peaks.items()}, wanted

    async def _follow(
        self,
        definition: Definition,
        info: SessionInfo,
        last: Record | None,
        revision: int,
        rules: dict[str, Any],
        held: Messages,
        shown: bool,
    ) -> dict[str, Reading]:
        """Gives every new reply to the notifications, since a rise may last only one. Returns the peaks on the way."""
        known, self._notifications = self._notifications, {}
        after: dict[str, int] = {}  # the step up to which each has been told, unless it starts with this revision
        for name, rule in rules.items():
            if "silent" in rule:
                continue
            if name in known and known[name].rule == rule:
                self._notifications[name], after[name] = known[name], -1
                continue
            self._notifications[name] = Notification(rule)
            if before := self._recall(held, info, name):
                self._notifications[name].take(before)
                after[name] = before.step
        told = {name: it.said.rank if it.said else 0 for name, it in self._notifications.items()}
        start = self._seen or (0, max(info.step - _LOOK_BACK, min(after.values(), default=0) - 1, 0) * bool(told))
        peaks: dict[str, Reading] = {}
        if last and (told or (shown and self._seen)):
            async for entry, step in self._entries(*start, last):
                replies = entry.estimates(step, details=False) if isinstance(entry, Samples) else []
                if self._seen:
                    self._fault = next((it for it in replies if it.status == "outlier"), self._fault)
                for name, notification in self._notifications.items():
                    if name not in after and entry.revision != revision:
                        continue
                    is_news = name in after or entry.arrival >= self._since
                    for reading in _readings(definition, name, entry, step, replies):
                        if reading.step > after.get(name, -1):
                            notification.take(reading)
                            if is_news and reading.rank > told[name]:
                                peaks[name], told[name] = reading, reading.rank
        for name, notification in self._notifications.items():
            if notification.said is None or notification.said.rank < _present(info, name).rank:
                notification.take(_present(info, name))
        self._seen = (last.number, last.step) if last else (0, 0)
        return {
            name: it for name, it in peaks.items() if (said := self._notifications[name].said) and said.rank < it.rank
        }

    async def _entries(self, number: int, step: int, last: Record) -> AsyncIterator[tuple[Entry, int]]:
        records = [last] if last.number <= number + 1 else await self._hub.store.tail(self.origin, number, step)
        for record in records:
            if number < record.number <= last.number:
                yield unpack_entry(record.data), record.step
            if record.number % 20 == 0:
                await asyncio.sleep(0)

    def _for_home_assistant(self, info: SessionInfo, revision: int, held: Messages, now: float) -> Messages:
        topic = f"{self._topic}/latest"
        if is_new := self._discovery[0] != revision:
            alarms = {name: self._alarm_topic(name) for name in info.alarms}
            self._discovery = revision, home_assistant.discovery(info, topic, alarms, self._availability)
        latest = home_assistant.latest(info, self._fault, self._server)
        if latest == held.get(topic):
            self._fault = None
        elif now >= self._next_latest or is_new or topic not in held:
            self._next_latest = now + _LATEST_SECONDS
            if self._fault:
                self._fault, self.look_again = None, min(self.look_again, self._next_latest)
        else:
            latest, self.look_again = held[topic], min(self.look_again, self._next_latest)
        return self._discovery[1] | {topic: latest}

    def _alarm_topic(self, name: str) -> str:
        level = re.sub(r"[^\w .-]", lambda found: quote(found[0], safe=""), name)
        return f"{self._topic}/alarms/{level}"

    def _encode(self, info: SessionInfo, name: str, it: Reading) -> bytes:
        alarm, rule = it.alarm, info.config["alarms"][name]
        standing = alarm["status"], alarm["earliest"], alarm["latest"], it.step, it.t, it.estimate
        return msgspec.json.encode(AlarmMessage(info.id, name, *standing, rule, info.created, self._server))

    def _recall(self, held: Messages, info: SessionInfo, name: str) -> Reading | None:
        """What the broker was told of it, unless that was of another rule, or of an earlier session with this id."""
        with contextlib.suppress(msgspec.DecodeError):
            it = msgspec.json.decode(held.get(self._alarm_topic(name), b""), type=AlarmMessage)
            if (it.rule, it.created) == (info.config["alarms"][name], info.created) and it.step <= info.step:
                alarm = msgspec.convert({"status": it.status, "earliest": it.earliest, "latest": it.latest}, Alarm)
                return Reading(alarm, it.step, it.t, it.estimate)
        return None


def _present(info: SessionInfo, name: str) -> Reading:
    return Reading(info.alarms[name], info.step, info.latest.t if info.latest else None)


def _readings(definition: Definition, name: str, entry: Entry, step: int, replies: list[Estimate]) -> list[Reading]:
    if not replies:
        t = entry.latest.times[-1] if entry.latest else None
        return [Reading(entry.limits[name], step, t)] if name in entry.limits else []
    state = definition.names.index(definition.config["alarms"][name].get("of", definition.names[0]))
    has_these_states = all(until < step for until, _ in definition.earlier_names)
    found = []
    for it in replies:
        if it.alarms and name in it.alarms:
            found.append(Reading(it.alarms[name], it.step, it.t))
            box: Any = [*it.lower, *it.upper]
            if has_these_states and None not in box and all(map(math.isfinite, box)):
                width = box[len(it.lower) + state] - box[state]
                found[-1] = found[-1]._replace(estimate=it.estimate[state], width=width)
    return found
