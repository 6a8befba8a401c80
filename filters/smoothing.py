"""Estimates with hindsight: the frame that hands a method's `Smoother` a recording, in order and piece by piece."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from filters import frames
from filters.engine import Engine
from filters.model.delays import MOST_BEHIND
from filters.model.problem import Problem
from filters.model.screening import Screen
from filters.results import Estimates
from filters.rewind import insert_in_order
from filters.rows import ANOMALY, DT, RESET, STATUS, Array
from filters.shelf import Shelf
from filters.streaming import as_estimates, given_extras

# A sample's line holds its place in the order of arrival, whether it was late, its row out, and then its row in.
_PLACE, _LATE, _OUT = range(3)
_AHEAD = 8  # a smoother sees this fraction of a piece beyond it


def smooth(config: Mapping[str, Any], ys: Any, t: Any = None, **extras: ArrayLike | None) -> Estimates:
    """Estimates of a whole recording, in which every row uses all samples, later ones too.

    The series is as for `update_many`, but a pandas time index stands for `t`. Raises ConfigError or SampleError.
    """
    engine = Engine(config)
    with Smoothing(engine, spills=False) as smoothing:
        rows = engine.rows(ys, frames.time_index(ys) if t is None else t, given_extras(extras))
        smoothing.add(rows, engine.run(rows))
        out = smoothing.take(len(rows))
    return as_estimates(engine, rows, out, None, frames.labels_of(ys, t))


class Smoothing:
    """Takes a new engine's rows in and out as they come, and then gives the rows out again, smoothed.

    Only a few pieces are in memory at a time. The columns of a row out that the engine writes stay as they were.
    """

    def __init__(self, engine: Engine, midway: Problem | None = None, spills: bool = True) -> None:
        """`midway` is what `Engine.start_midway` gave. Raises ConfigError if the filter has no smoother."""
        self._problem, self._options, fields = engine.problem, engine.config.filter, engine.fields
        self._smoother = self._options.smoother(midway or engine.problem, after_jump=midway is not None)
        self._own, self._in = slice(_OUT, _OUT + fields.of_method), _OUT + fields.width
        self._estimate = slice(_OUT + fields.estimate.start, _OUT + fields.estimate.stop)
        self._bounds = slice(_OUT + fields.lower.start, _OUT + fields.upper.stop)
        self._recent: list[Array] = []  # lines in order of time, between which a late one may still fall
        self._waiting: list[Array] = []  # tables of lines that are too few for a piece
        self._pieces, self._smoothed = Shelf(spills), Shelf(spills)
        self._starts = [0]  # the first piece of each stretch between two jumps of the clock
        self._ended: list[int] = []  # where `_smoothed` has each piece, in order
        self._count = self._waiting_count = 0
        self._tables, self._ready = self._results(), np.empty((0, fields.width))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._pieces.close()
        self._smoothed.close()

    def add(self, rows: Array | list[list[float]], out: Array) -> None:
        if isinstance(rows, list):
            rows = (
                self._joined([np.array([row]) for row in rows], 0) if len(set(map(len, rows))) > 1 else np.array(rows)
            )
        if not len(rows):
            return
        lines = np.empty((len(rows), self._in + rows.shape[1]))
        lines[:, _PLACE], lines[:, _LATE] = np.arange(self._count, self._count + len(rows)), 0
        lines[:, _OUT : self._in], lines[:, self._in :] = out, rows
        self._count += len(rows)
        for part in np.split(lines, np.flatnonzero(np.isnan(rows[:, DT]))):
            if len(part) and np.isnan(part[0, self._in + DT]):
                for _ in self.finish():
                    pass
                self._smoother, part[0, self._in + DT] = self._options.smoother(self._problem, after_jump=True), 0.0
            self._gather(self._in_order(part) if self._problem.setup.max_delay else [part])

    def finish(self) -> Iterator[None]:
        """Works the way back to the last jump of the clock, and yields after each piece."""
        self._gather([line[None] for line in self._recent])
        self._recent = []
        if self._waiting_count:
            lines = self._joined(self._waiting, self._in)
            self._waiting, self._waiting_count = [], 0
            self._forward(lines, len(lines))
        first, places = self._starts[-1], []
        for index in reversed(range(first, len(self._pieces))):
            lines, *note = self._pieces.take(index)
            (rows, screen), out = self._screened(lines), lines[:, self._own].copy()
            self._smoother.backward(rows, out, note)
            if screen:
                screen.mark(out)
            if index == first > 0:
                out[0, STATUS] = RESET
            lines[:, self._own] = out
            places.append(self._smoothed.put([lines[:, : self._in]]))
            yield
        self._ended += reversed(places)
        self._starts.append(len(self._pieces))

    def take(self, count: int) -> Array:
        """The next rows out, in the order of arrival. No row may be added afterwards."""
        tables, found = [self._ready], len(self._ready)
        while found < count:
            tables.append(next(self._tables))
            found += len(tables[-1])
        table = np.vstack(tables) if len(tables) > 1 else self._ready
        self._ready = table[count:]
        return table[:count]

    def _results(self) -> Iterator[Array]:
        """A late sample's estimate is that of the newest time, as in its reply."""
        for _ in self.finish():
            pass
        early, given, newest = np.empty((0, self._in)), 0, np.empty((0, self._in))
        for place in self._ended:
            (lines,) = self._smoothed.take(place)
            if self._problem.setup.max_delay:
                lines = np.vstack([early, lines])
                lines = lines[lines[:, _PLACE].argsort()]
                ready = int((lines[:, _PLACE] == given + np.arange(len(lines))).sum())
                lines, early, given = lines[:ready], lines[ready:], given + ready
                in_order = np.vstack([newest, lines[lines[:, _LATE] == 0]])
                verdicts = lines[:, [_OUT + STATUS, _OUT + ANOMALY]]
                lines[:, self._own] = in_order[(lines[:, _LATE] == 0).cumsum() + len(newest) - 1, self._own]
                lines[:, [_OUT + STATUS, _OUT + ANOMALY]], newest = verdicts, in_order[-1:]
            yield lines[:, _OUT:]

    def _in_order(self, lines: Array) -> list[Array]:
        """Puts the late ones at their own times, and gives the lines that no later one can come before."""
        recent = self._recent
        for line in lines:
            place = insert_in_order(recent, line, self._problem.columns, self._in)
            if place < len(recent) - 1:  # its row out is of the newest time, so a neighbour's estimate stands in
                line[_LATE], line[self._estimate] = 1, recent[place - 1 if place else 1][self._estimate]
                line[self._bounds] = np.repeat([-np.inf, np.inf], self._problem.n)
        if len(recent) <= 2 * MOST_BEHIND:
            return []
        settled, self._recent = recent[: -MOST_BEHIND - 1], recent[-MOST_BEHIND - 1 :]
        return [np.array(settled)]

    def _gather(self, tables: list[Array]) -> None:
        """Cuts pieces off for as long as a whole one is left over, so that the last is never short."""
        self._waiting += tables
        self._waiting_count += sum(map(len, tables))
        if self._waiting_count >= 2 * (length := self._smoother.length):
            lines = self._joined(self._waiting, self._in)
            while len(lines) >= 2 * length:
                self._forward(lines[: length + -(-length // _AHEAD)], length)
                lines = lines[length:]
            self._waiting, self._waiting_count = [lines], len(lines)

    def _forward(self, lines: Array, count: int) -> None:
        note = self._smoother.forward(self._screened(lines)[0], lines[:, self._own].copy(), count)
        self._pieces.put([lines[:count], *note])

    def _screened(self, lines: Array) -> tuple[Array, Screen | None]:
        screen = Screen(self._problem, lines[:, self._in :]) if Screen.is_needed(self._problem) else None
        return screen.rows if screen else lines[:, self._in :].copy(), screen

    def _joined(self, tables: list[Array], start: int) -> Array:
        """Where only some samples bring matrices, the others get the model's. The rows in begin at column `start`."""
        if len(tables) == 1:
            return tables[0]
        system, usual_width = self._problem.system, start + self._problem.columns.C
        widest = max(table.shape[1] for table in tables)
        matrices = np.concatenate([system.C, system.A, system.B, system.G], axis=None)[: widest - usual_width]
        rests = (np.tile(matrices[table.shape[1] - usual_width :], (len(table), 1)) for table in tables)
        return np.vstack([np.hstack(pair) if pair[1].size else pair[0] for pair in zip(tables, rests, strict=True)])
