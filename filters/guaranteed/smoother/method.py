"""Which rows may narrow each other's bounds, and how the pieces of a recording hand on what they know."""

from abc import abstractmethod
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from filters.guaranteed.allowance import Allowance
from filters.guaranteed.blocks import MOST_COUPLED, Block
from filters.guaranteed.enclosure import Enclosure
from filters.guaranteed.linear import LinearEnclosure
from filters.guaranteed.nonlinear.union import NonlinearEnclosure
from filters.guaranteed.report import nearest_turn, parts_of, wrap
from filters.guaranteed.smoother.contraction import contract_backwards
from filters.guaranteed.smoother.stretch import Stretch
from filters.guaranteed.smoother.window import load_kernels, narrow
from filters.guaranteed.tables import Tables, box_of, without_prior
from filters.method import Smoother
from filters.numerics.rounding import INF
from filters.rows import ANOMALY, CONFLICTS, ESTIMATE, GUARANTEED, OK, STATUS, WARMUP, WORTH, Array

_LONGEST = 4096  # rows in a piece that needs no linear programme
_MARGINS = 8, 128  # the fewest and the most rows that a piece sees to each side
_COLUMNS, _STRIPS = 192, 512  # that a margin may add to a programme


class _Smoother(Smoother):
    """A piece is narrowed in a window that also holds the tail of the piece before, and the head of the one after.

    Each of those is rows in, rows out, and the cuts at its far end, over all states and biases.
    """

    def __init__(self, tables: Tables, enclosure: Enclosure, centred: bool, margin: int, length: int) -> None:
        problem = self._problem = tables.problem
        self._tables, self._enclosure, self._centred = tables, enclosure, centred
        self._margin, self.length, self._no_prior = margin, length, box_of(without_prior(problem).prior)
        self._nothing = [
            np.empty((0, width)) for width in (problem.columns.C, ESTIMATE + 3 * problem.n, problem.n + problem.m + 2)
        ]
        self._tail = self._head = self._nothing
        self._doubted = 0.0  # how many rows before the head may have caused a conflict

    def forward(self, rows: Array, out: Array, count: int) -> list[Array]:
        self._load_kernels(rows[:1], out[:1])
        note = self._tail
        rows, out = self._joined(note[0], rows[:count]), np.vstack([note[1], out[:count]])
        start, stop = next(_spans(out), (0, 0))
        self._tail = self._nothing
        if stop == len(rows):
            first, cuts = max(stop - self._margin, start), self._nothing[2]
            if first > start:
                ends = cuts if start else note[2], cuts
                cuts = self._narrow(rows[start : first + 1], out[start : first + 1], ends, range(0), first - start)
            elif not start:
                cuts = note[2]
            self._tail = [rows[first:], out[first:], cuts]
        return note

    def backward(self, rows: Array, out: Array, note: list[Array]) -> None:
        before, head, doubted, none = len(note[0]), self._head, self._doubted, self._nothing[2]
        rows, whole = self._joined(note[0], rows), np.vstack([note[1], out])
        self._head, self._doubted = self._nothing, 0.0
        for start, stop in _spans(whole):
            if stop < len(rows):
                head, doubted = self._nothing, self._suspects(rows[start : stop + 1])
            end, first = int(max(stop - doubted, start)), max(start, before)
            if end <= first:
                self._doubted = max(before - stop + doubted, 0.0) if start < before else 0.0
                continue
            last = min(first + self._margin, end) - 1 if start < before else None
            own = np.vstack([whole[start:end], head[1]])
            cuts = self._narrow(
                self._joined(rows[start:end], head[0]),
                own,
                (none if start else note[2], head[2]),
                range(first - start, end - start),
                None if last is None else last - start,
            )
            whole[first:end] = self._labelled(own[first - start : end - start])
            if last is not None:
                self._head = [rows[first : last + 1], whole[first : last + 1], cuts]
        out[:] = whole[before:]

    @abstractmethod
    def _load_kernels(self, row: Array, out: Array) -> None:
        """A short recording, or one with conflicts, may not reach them."""

    @abstractmethod
    def _narrow(self, rows: Array, out: Array, ends: tuple[Array, Array], wanted: range, cut_at: int | None) -> Array:
        """Narrow the `wanted` rows out, and give the cuts at one row. `ends` are those at the first and the last."""

    def _suspects(self, rows: Array) -> float:
        """The last row is a conflict. How many before it are needed to prove that, with no help from the others?

        An error has broken its bound somewhere among those, so they narrow nothing. Infinite if all are too few.
        """
        enclosure, count = self._enclosure, 0
        out = np.empty((enclosure.most_rows, ESTIMATE + 3 * self._problem.n))
        while True:
            enclosure.restart(self._no_prior)
            for first in range(len(rows) - 1 - count, len(rows), len(out)):
                some = rows[first : first + len(out)]
                if enclosure.run(some, out[: len(some)]) < len(some):
                    return count
            if count == len(rows) - 1:
                return INF
            count = min(max(2 * count, 1), len(rows) - 1)

    def _labelled(self, out: Array) -> Array:
        estimate, lower, upper = parts_of(out, self._problem.n)
        with np.errstate(all="ignore"):
            centre = 0.5 * lower + 0.5 * upper
            bounded, periods = np.isfinite(centre), self._problem.system.periods
            point = centre if self._centred else nearest_turn(estimate, centre, periods)
            point = np.where(bounded, np.where(np.isnan(point), centre, point), estimate)
        estimate[:] = np.clip(point, lower, upper)
        out[(out[:, STATUS] == WARMUP) & (out[:, ANOMALY] == 0) & bounded.all(axis=1), STATUS] = OK
        wrap(out, periods)
        return out

    def _joined(self, *tables: Array) -> Array:
        """Rows that bring no matrices get the model's, if others bring theirs."""
        usual, widest = self._tables.usual, max(table.shape[1] for table in tables)
        return np.vstack([np.hstack([it, np.tile(usual[it.shape[1] : widest], (len(it), 1))]) for it in tables])


class LinearSmoother(_Smoother):
    _enclosure: LinearEnclosure

    def __init__(self, tables: Tables, allowance: Allowance | None, centred: bool) -> None:
        enclosure, self._trusted = LinearEnclosure(tables, allowance), allowance is None
        blocks = enclosure.partition.blocks
        pieces = 3 if tables.problem.system.continuous else 1  # generators for a disturbance, over a usual interval
        generators, channels = np.max([(pieces * len(it.inputs), len(it.channels)) for it in blocks], axis=0).clip(1)
        margin = int(np.clip(min(_COLUMNS // generators, _STRIPS // channels), *_MARGINS))
        self._apart = all(len(it.states) == 1 for it in blocks) and not (tables.varies and len(blocks) > 1)
        super().__init__(tables, enclosure, centred, margin, _LONGEST if self._apart else margin)

    def _load_kernels(self, row: Array, out: Array) -> None:
        if not self._apart:
            load_kernels()

    def _narrow(self, rows: Array, out: Array, ends: tuple[Array, Array], wanted: range, cut_at: int | None) -> Array:
        found = [self._nothing[2]]
        for block in self._enclosure.blocks_for(rows):
            if len(block.states) > MOST_COUPLED or (len(block.states) == 1 and not wanted):
                continue
            with np.errstate(all="ignore"):
                stretch = Stretch(self._tables, block, rows, out, self._trusted)
                if len(block.states) == 1:
                    stretch.run_backwards()
                else:
                    own = _cuts_of(block, ends[0]), _cuts_of(block, ends[1])
                    cuts = narrow(stretch.steps, stretch.boxes, own, wanted, cut_at)
                    found.append(np.zeros((len(cuts), found[0].shape[1])))
                    found[-1][:, [*block.states, -2, -1]] = cuts
                stretch.publish(slice(wanted.start, wanted.stop))
        return np.vstack(found)


class NonlinearSmoother(_Smoother):
    """Only boxes pass from row to row, so there are no cuts."""

    _enclosure: NonlinearEnclosure

    def __init__(self, tables: Tables, enclosure: NonlinearEnclosure, centred: bool) -> None:
        super().__init__(tables, enclosure, centred, _MARGINS[1], _LONGEST)

    def _load_kernels(self, row: Array, out: Array) -> None:
        contract_backwards(self._enclosure, row, out.copy(), self._problem.n)

    def _narrow(self, rows: Array, out: Array, ends: tuple[Array, Array], wanted: range, cut_at: int | None) -> Array:
        if wanted:
            contract_backwards(self._enclosure, rows[wanted.start :], out[wanted.start :], self._problem.n)
        return self._nothing[2]


def _spans(out: Array) -> Iterator[tuple[int, int]]:
    """Where the guarantee holds without a break, last first."""
    labels = np.where(out[:, WORTH] == GUARANTEED, out[:, CONFLICTS], -1)
    edges = [0, *(np.flatnonzero(np.diff(labels)) + 1).tolist(), len(out)]
    return ((start, stop) for stop, start in pairwise(reversed(edges)) if labels[start] >= 0)


def _cuts_of(block: Block, cuts: Array) -> Array:
    own = cuts[:, [*block.states, -2, -1]]
    return np.compress(np.count_nonzero(own, axis=1) == np.count_nonzero(cuts, axis=1), own, axis=0)
