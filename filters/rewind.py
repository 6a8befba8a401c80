"""Takes a late sample at its own time: goes back to a state from before it, and runs the later rows again."""

import bisect
import math

import numpy as np

from filters.method import Method
from filters.model.clock import elapsed
from filters.model.delays import MOST_BEHIND, oldest_in_time
from filters.model.problem import Problem
from filters.rows import ANOMALY, DT, DT_ERROR, STATUS, Array, Columns, T
from filters.snapshot import Stretch

# `max_delay` is cut into this many stretches. More would shorten a rewind, and cost as many more saved states.
_STRETCHES = 4


class Rewinder:
    """Keeps the recent rows, in order of time, in stretches that each start with the method's saved state."""

    def __init__(self, problem: Problem) -> None:
        self._columns, self._max_delay = problem.columns, problem.setup.max_delay or 0.0
        self.stretches: tuple[Stretch, ...] = ()  # replaced, never changed, so a checkpoint need not copy them

    @property
    def newest(self) -> Array:
        row: Array = self._rows(self.stretches[-1])[-1]
        return row

    def run(self, method: Method, rows: Array, out: Array) -> None:
        start = 0
        for late in np.flatnonzero(rows[:, self._columns.own_time] < rows[:, T]).tolist():
            self._follow(method, rows[start:late], out[start:late])
            self._insert(method, rows[late].copy(), out[late])
            start = late + 1
        self._follow(method, rows[start:], out[start:])

    def _follow(self, method: Method, rows: Array, out: Array) -> None:
        """Takes rows that are in order."""
        while len(rows):
            room = self._room(rows)
            if not room:
                since = self._rows(self.stretches[-1])[-1, T] if self.stretches else math.nan
                self.stretches += (Stretch(float(since), method.save(), b""),)
                self._forget(rows[0, T])
                room = self._room(rows)
            method.run(rows[:room], out[:room])
            *earlier, last = self.stretches
            self.stretches = (*earlier, Stretch(last.since, last.before, last.rows + rows[:room].tobytes()))
            rows, out = rows[room:], out[room:]

    def _room(self, rows: Array) -> int:
        """How many of the rows belong to the last stretch."""
        if not self.stretches:
            return 0
        held = self._rows(self.stretches[-1])
        end = (held if len(held) else rows)[0, T] + self._max_delay / _STRETCHES
        return min(int(rows[:, T].searchsorted(end, "right")), MOST_BEHIND // _STRETCHES - len(held))

    def _forget(self, newest: float) -> None:
        """Drops the stretches that no late sample can fall into any more."""
        oldest = oldest_in_time(newest, self._max_delay, slack=2)
        while len(self.stretches) > 1:
            later = self.stretches[1:]
            if later[0].since > oldest and sum(len(self._rows(stretch)) for stretch in later) < MOST_BEHIND:
                break
            self.stretches = later

    def _insert(self, method: Method, late: Array, reply: Array) -> None:
        t = late[self._columns.own_time]
        first = sum(stretch.since <= t for stretch in self.stretches[1:])
        start, rows = self.stretches[first], np.vstack([self._rows(stretch) for stretch in self.stretches[first:]])
        place = int(rows[:, T].searchsorted(t, "right"))
        _slip_in(late, rows[place - 1, T] if place else start.since, rows[place], self._columns)
        rows, out = np.insert(rows, place, late, axis=0), np.empty((len(rows) + 1, len(reply)))
        method.restore(start.before)
        self.stretches = (*self.stretches[:first], Stretch(start.since, start.before, b""))
        self._follow(method, rows, out)
        reply[:] = out[-1]
        reply[STATUS], reply[ANOMALY] = out[place, STATUS], out[place, ANOMALY]

    def _rows(self, stretch: Stretch) -> Array:
        return np.frombuffer(stretch.rows).reshape(-1, self._columns.C)


def insert_in_order(lines: list[Array], line: Array, at: Columns, start: int = 0) -> int:
    """Adds a row at its own time among those since the clock last jumped, and gives its place.

    In each line the row begins at the column `start`.
    """
    row, place = line[start:], len(lines)
    if row[at.own_time] < row[T]:
        place = bisect.bisect_right(lines, row[at.own_time], key=lambda it: it[start + T])
        _slip_in(row, lines[place - 1][start + T] if place else math.nan, lines[place][start:], at)
    lines.insert(place, line)
    return place


def _slip_in(late: Array, last: float, following: Array, at: Columns) -> None:
    """Changes a late row, and the one that is to follow it, to how they would have come after the time `last`."""
    t = late[T] = late[at.own_time]
    late[at.u : at.given] = following[at.u : at.given]
    if t != last:
        # What the old interval's error had beyond the usual is that of a time which no sample named.
        unnamed = max(following[DT_ERROR] - elapsed(last, following[T])[1], 0.0)
        late[DT], late[DT_ERROR] = elapsed(last, t)
        late[DT_ERROR] += unnamed
        following[DT], following[DT_ERROR] = elapsed(t, following[T])
