"""A filter's time: which samples are in order, and how long each step is."""

import math
import re
import time
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any

import numpy as np

from filters.errors import SampleError
from filters.model.schema import Setup
from filters.model.shapes import LARGEST
from filters.rows import DT, DT_ERROR, Array, T

# The relative error of reading one decimal, or of one operation, with room for the rounding of the error itself.
_ROUNDING = 1.001 * 2.0**-53
_RFC_3339 = re.compile(r"(\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d):([0-5]\d|60)(\.\d+)?([Zz]|[+-]\d\d:?\d\d)?", re.ASCII)


def seconds(t: Any) -> float:
    """Reads a number, RFC 3339 text or a datetime. A time without a zone is UTC."""
    try:
        if isinstance(t, str):
            if not (match := _RFC_3339.fullmatch(t)):
                raise ValueError(t)
            minute, second, fraction, zone = match.groups("")
            return float(int(seconds(datetime.fromisoformat((minute + zone).upper()))) + Decimal(second + fraction))
        if isinstance(t, datetime):
            return (t if t.tzinfo else t.replace(tzinfo=UTC)).timestamp()
        if isinstance(t, np.datetime64):
            t = (t - np.datetime64(0, "s")) / np.timedelta64(1, "s")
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
        self._max_gap = setup.max_gap
        self._restarts = setup.on_clock_jump == "reset"
        self._on_arrival = setup.clock == "server"
        self.anchor = math.nan  # the last time that a sample named; NaN before the first sample
        self.implied = 0  # how many samples without a time have followed it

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
            self.implied += 1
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
        elif not 0 < dt <= self._max_gap:
            if not self._restarts:
                raise self._refusal(t, last)
            dt, error = math.nan, 0.0
        self.anchor, self.implied = t, 0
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
        self.anchor = float(times[-1])
        return True

    def _refusal(self, t: float, last: float) -> SampleError:
        cures = 'reset the session, or set "on_clock_jump": "reset"'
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
