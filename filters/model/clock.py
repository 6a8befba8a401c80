"""A filter's time: which samples are in order, and how long each step is."""

import math
import re
import statistics
import time
from collections import deque
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any

import numpy as np

from filters.errors import SampleError
from filters.model.schema import Setup, duration
from filters.model.shapes import LARGEST
from filters.rows import DT, DT_ERROR, Array, T

# The relative error of reading one decimal, or of one operation, with room for the rounding of the error itself.
_ROUNDING = 1.001 * 2.0**-53
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_RFC_3339 = re.compile(r"(\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d):([0-5]\d|60)(\.\d+)?([Zz]|[+-]\d\d:?\d\d)?", re.ASCII)

# For `on_clock_jump: "recover"`.
_WITNESSES = 3  # refused samples in a row, of which the last is taken
_LEAP = 1000  # usual intervals
_INTERVALS = 10  # the usual interval is the median of the latest ones
_UNSET_BELOW, _CALENDAR = 1e8, (1e9, 4e9)  # seconds: a clock that counts from its boot, and the years 2001 to 2096


def seconds(t: Any) -> float:
    """Reads a number, RFC 3339 text, a datetime or a duration. A time without a zone is UTC."""
    try:
        if isinstance(t, str):
            if not (match := _RFC_3339.fullmatch(t)):
                raise ValueError(t)
            minute, second, fraction, zone = match.groups("")
            return float(int(seconds(datetime.fromisoformat((minute + zone).upper()))) + Decimal(second + fraction))
        if isinstance(t, datetime):
            t = (t if t.tzinfo else t.replace(tzinfo=UTC)) - _EPOCH
        t = duration(t - np.datetime64(0, "s") if isinstance(t, np.datetime64) else t)
        if not isinstance(t, bool) and abs(value := float(t)) <= LARGEST:
            return value
    except (TypeError, ValueError, OverflowError):
        pass
    raise SampleError("bad_sample", "t must be seconds, or RFC 3339 text such as 2026-01-31T12:00:00Z")


def elapsed(last: float, t: float) -> tuple[float, float]:
    """DT and DT_ERROR between two named times, as `Clock` gives them. `last` is NaN before the first sample."""
    dt = t - last
    return (dt, (abs(t) + abs(last) + dt) * _ROUNDING) if dt > 0 else (0.0, 0.0)


class Clock:
    def __init__(self, setup: Setup) -> None:
        self._dt = setup.dt
        self._max_gap, self._max_delay = setup.max_gap, setup.max_delay or 0.0
        self.restarts = setup.on_clock_jump == "reset"  # at every jump
        self._recovers = setup.on_clock_jump == "recover"
        self._on_arrival = setup.clock == "server"
        self.anchor = math.nan  # the last time that a sample named; NaN before the first sample
        self.implied = 0  # how many samples without a time have followed it
        self.refused: tuple[float, ...] = ()  # the times since then that speak for a recovery
        self._before = math.nan  # the time before `anchor`; NaN if that is the first
        self._intervals: deque[float] = deque(maxlen=_INTERVALS)  # the latest that were not 0

    def save(self) -> dict[str, list[float]]:
        recent = [self._before, *self._intervals]
        return {"clock": [self.anchor, self.implied], "intervals": recent, "refused": list(self.refused)}

    def load(self, saved: dict[str, list[float]]) -> None:
        self.anchor, self.implied = saved["clock"][0], int(saved["clock"][1])
        self._before, *intervals = saved.get("intervals", [self.anchor])  # format 1 has only the clock
        self._intervals, self.refused = deque(intervals, _INTERVALS), tuple(saved.get("refused", ()))

    def follow(self, other: "Clock") -> None:
        """Take over the time of a clock that may count with another `dt`."""
        self.load(other.save())
        if other.implied and other._dt != self._dt:
            self.anchor, self.implied, self._before = other.now, 0, other.now

    @property
    def now(self) -> float:
        # Counted from the anchor, so that rounding does not add up along a stream without times.
        return self.anchor + self.implied * self._dt

    def advance(self, t: Any, arrival: float | None) -> list[float]:
        """Moves to the next sample and gives its T, DT and DT_ERROR. DT is NaN where the filter must restart."""
        last = self.anchor + self.implied * self._dt
        if t is None and not self._on_arrival:
            if last != last:
                self.anchor = 0.0
                return [0.0, 0.0, 0.0]
            self.implied, self.refused = self.implied + 1, ()
            return [self.anchor + self.implied * self._dt, self._dt, self._dt * _ROUNDING]
        if t is None:
            t = time.time() if arrival is None else arrival
            t = last if t < last else t  # the host's clock was set back, which is not the sample's fault
        elif type(t) is not float or not -LARGEST <= t <= LARGEST:
            t = seconds(t)
        dt = t - last
        error = (abs(t) + abs(last) + abs(dt)) * _ROUNDING
        if self.implied:
            error += 3 * (abs(last) + abs(self.anchor)) * _ROUNDING
        if last != last or dt == 0 or (self.implied and -error <= dt < 0):
            dt = error = 0.0
        elif 0 < dt <= self._max_gap:
            self._intervals.append(dt)
        elif self.restarts or (self._recovers and self._is_last_witness(t)):
            dt, error, last = math.nan, 0.0, t
            self._intervals.clear()
        else:
            raise self._refusal(t, last)
        self.anchor, self.implied, self._before, self.refused = t, 0, last, ()
        return [t, dt, error]

    def advance_many(self, times: Array | None, rows: Array) -> None:
        """`advance` for each row. NaN is a sample without a time."""
        count = len(rows)
        rows[0, : DT_ERROR + 1] = self.advance(None if times is None or np.isnan(times[0]) else times[0], None)
        if times is None and not self._on_arrival:
            rows[1:, T] = self.anchor + np.arange(self.implied + 1, self.implied + count) * self._dt
            rows[1:, DT], rows[1:, DT_ERROR] = self._dt, self._dt * _ROUNDING
            self.implied += count - 1
        elif times is None or not self._advance_in_order(times, rows):
            for k in range(1, count):
                try:
                    t = None if times is None or np.isnan(times[k]) else times[k]
                    rows[k, : DT_ERROR + 1] = self.advance(t, None)
                except SampleError as error:
                    raise SampleError(error.code, f"row {k}: {error}") from None

    def _advance_in_order(self, times: Array, rows: Array) -> bool:
        """All rows but the first at once, unless one of them needs a closer look."""
        size = np.abs(times)
        if not size.max() <= LARGEST:
            return False
        steps = times[1:] - times[:-1]
        if steps.min(initial=0) < 0 or steps.max(initial=0) > self._max_gap:
            return False
        rows[1:, T], rows[1:, DT] = times[1:], steps
        rows[1:, DT_ERROR] = (size[1:] + size[:-1] + steps) * _ROUNDING * (steps > 0)
        if len(steps):
            latest = steps[-_INTERVALS:]
            self._intervals.extend((latest if latest.all() else steps[steps > 0][-_INTERVALS:]).tolist())
            self._before, self.anchor = times[-2:].tolist()
        return True

    def _is_last_witness(self, t: float) -> bool:
        """Counts a time that is out of place, if it says that the accepted time is the wrong one."""
        if self.refused and 0 < self.refused[-1] - t <= self._max_delay:  # merely late, so it breaks no run
            return False
        run = (*self.refused, t) if self.refused and t >= self.refused[-1] else (t,)
        if math.isnan(self._before) and not self._was_just_set(t):  # with no time before, they must show an interval
            run = tuple(dict.fromkeys(run))
        spacing = (t - run[0]) / max(len(run) - 1, 1)
        self.refused = run if self._was_just_set(t) or self._returns_from_leap(t, spacing) else ()
        return len(self.refused) == _WITNESSES

    def _was_just_set(self, t: float) -> bool:
        return self.now < _UNSET_BELOW and _is_calendar(t)

    def _returns_from_leap(self, t: float, spacing: float) -> bool:
        if self.implied:
            return False
        if math.isnan(self._before):  # the first sample has no time before it, so it is judged by those after it
            leap = abs(self.anchor - t) if t < self.anchor or _is_calendar(t) else 0.0
        else:  # t goes on from the time before, and is not merely a little behind the leap
            leap = self.anchor - self._before if 0 <= t - self._before < self.anchor - t else 0.0
        earlier = list(self._intervals)[:-1]
        return leap > _LEAP * (statistics.median_low(earlier) if earlier else max(self._dt, spacing))

    def _refusal(self, t: float, last: float) -> SampleError:
        cures = 'reset the session, or set "on_clock_jump": "reset"'
        if self.refused:
            cures += f"; if times go on from this one, the filter starts again in {_WITNESSES - len(self.refused)} more"
        if t < last:
            return SampleError(
                "out_of_order",
                f"t = {t!r} is before the last accepted t = {last!r}; "
                f"send samples in order, let them be late by max_delay, {cures}",
            )
        return SampleError(
            "time_gap",
            f"t = {t!r} is more than max_gap = {self._max_gap:g} s after the last accepted t = {last!r}; "
            f"send t in seconds, raise max_gap, {cures}",
        )


def _is_calendar(t: float) -> bool:
    return _CALENDAR[0] <= t <= _CALENDAR[1]
