"""What is said of an alarm with a limit: it rises with the first reply that does, and falls when that will last."""

import math
from typing import Any, NamedTuple

from app.wire.messages import Alarm
from filters.fields import ALARM_STATUSES

_FEWEST_REPLIES = 20  # in a row, that end an alarm near its limit
_LEAST_SECONDS, _MOST_SECONDS = 60.0, 86400.0
# How far back, in widths of the bounds, ends an alarm at once; by how often it has come back soon after a fall.
# Two estimates of one true value are at most about one width apart, unless the noise is understated.
_WIDTHS = (2, 8, 32, math.inf)
_GROWTH = 4


class Reading(NamedTuple):
    """How an alarm stood after a step. `estimate` is of its state, and None until all states have bounds."""

    alarm: Alarm
    step: int
    t: float | None = None
    estimate: float | None = None
    width: float = 0.0

    @property
    def rank(self) -> int:
        return ALARM_STATUSES.index(self.alarm["status"])


class Notification:
    def __init__(self, rule: dict[str, Any]) -> None:
        self.rule = rule
        self.said: Reading | None = None  # the reading at which it last changed
        self._latches = [_Latch(rule) for _ in ALARM_STATUSES[1:]]

    def take(self, reading: Reading) -> None:
        for rank, latch in enumerate(self._latches, 1):
            latch.take(reading, raised=reading.rank >= rank)
        rank = max((rank for rank, latch in enumerate(self._latches, 1) if latch.is_on), default=0)
        if self.said is None or rank != self.said.rank:
            alarm: Any = reading.alarm | {"status": ALARM_STATUSES[rank]}
            self.said = reading._replace(alarm=alarm)


class _Latch:
    """For one status. Both ways of falling grow harder if the alarm comes back soon, so no noise keeps it flapping."""

    def __init__(self, rule: dict[str, Any]) -> None:
        self._sign, self._limit = (1, rule["above"]) if "above" in rule else (-1, -rule["below"])
        self.is_on = False
        self._replies, self._comebacks = float(_FEWEST_REPLIES), 0
        self._calm = math.inf  # replies since it was last raised
        self._raised: tuple[float, float] | None = None  # then: t, and sign · estimate, or the limit if that is less

    def take(self, reading: Reading, raised: bool) -> None:
        if not raised:
            self._calm += 1
            if self.is_on and self._is_over(reading):
                self.is_on, self._raised = False, None
            return
        if reading.t is not None and reading.estimate is not None:
            if self._calm < _GROWTH * self._replies:
                self._replies = max(self._replies, _GROWTH * self._calm)
                self._comebacks = min(self._comebacks + (not self.is_on), len(_WIDTHS) - 1)
            else:
                self._replies, self._comebacks = _FEWEST_REPLIES, 0
            self._calm, self._raised = 0, (reading.t, min(self._sign * reading.estimate, self._limit))
        self.is_on = True

    def _is_over(self, reading: Reading) -> bool:
        if self._raised is None:  # it was raised only for want of bounds
            return True
        t, value = self._raised
        seconds = 0 if reading.t is None else abs(reading.t - t)
        retreat = 0 if reading.estimate is None else value - self._sign * reading.estimate
        enough_time = _LEAST_SECONDS if self._calm >= self._replies else _MOST_SECONDS
        return retreat > _WIDTHS[self._comebacks] * reading.width > 0 or seconds >= enough_time
