"""Which late samples are still in time, under `max_delay`."""

import math

from filters.errors import SampleError
from filters.model.clock import Clock

# A late sample may fall behind at least half of this many others, and never behind more. That bounds the memory and
# the time of a rewind, whatever the rate.
MOST_BEHIND = 8192


def oldest_in_time(newest: float, max_delay: float, slack: int = 1) -> float:
    """The slack is for decimals: 1.0 − 0.7 is just above 0.3."""
    return newest - max_delay - slack * 4 * math.ulp(abs(newest) + max_delay)


class Delays:
    def __init__(self, max_delay: float, clock: Clock) -> None:
        self._max_delay, self._clock = max_delay, clock
        # No late sample may be older than `floor`. `next_floor` was the newest time `count` samples ago.
        self._floor = self._next_floor = -math.inf
        self._count = 0

    def save(self) -> list[float]:
        return [self._floor, self._next_floor, self._count]

    def load(self, saved: list[float]) -> None:
        self._floor, self._next_floor, self._count = saved[0], saved[1], int(saved[2])

    def is_late(self, t: float, brings_u: bool) -> bool:
        """False also for one that is too old, which is the clock's to judge."""
        newest = self._clock.now
        if not oldest_in_time(newest, self._max_delay) <= t < newest:
            return False
        if t < self._floor:
            raise SampleError(
                "out_of_order",
                f"t = {t!r} is within max_delay, but behind over {MOST_BEHIND // 2} samples, one without a time, "
                "or the first that the filter has taken since it changed; send it sooner, and give every sample its t",
            )
        if brings_u:
            raise SampleError(
                "out_of_order",
                f"t = {t!r} is before the last accepted t = {newest!r}, and a late sample cannot bring a u; "
                "leave u out, or send the inputs in order",
            )
        return True

    def refuse(self, before: float) -> None:
        if not math.isnan(now := self._clock.now):
            self._floor = max(self._floor, min(before, now))

    def note(self, restarts: bool) -> None:
        """After each accepted sample."""
        if restarts:
            self._floor = self._next_floor = -math.inf
        self._count += 1
        if self._count == MOST_BEHIND // 2:
            self._floor, self._next_floor, self._count = max(self._floor, self._next_floor), self._clock.now, 0
        if self._clock.implied:  # a sample without a time follows whatever came before it, so nothing may slip in
            self._floor = self._clock.now
