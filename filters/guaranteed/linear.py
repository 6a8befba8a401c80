"""One set for a whole linear model: the product of those of its blocks."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from filters.errors import ConfigError
from filters.guaranteed.algebra import drivers
from filters.guaranteed.allowance import Allowance
from filters.guaranteed.blocks import MOST_COUPLED, Block, Partition
from filters.guaranteed.enclosure import Enclosure
from filters.guaranteed.tables import Tables
from filters.model.problem import Problem
from filters.rows import ANOMALY, ESTIMATE, Array, Indices, Y
from filters.snapshot import SavedMethod, misfit

# Whether the blocks are joined, the samples so far, the suspect and the faulty ones, the sets, and the first steps.
Checkpoint = tuple[bool, int, int, tuple[int, ...], bytes, list[bytes]]

# Of time_error times the model's pace. Beyond it, a wrong time hides more of a rate than the samples can show.
_MOST_SWAY = 0.2


class LinearEnclosure(Enclosure):
    def __init__(self, tables: Tables, allowance: Allowance | None) -> None:
        problem, (labels, channel_labels) = tables.problem, tables.split()
        if (largest := np.bincount(labels).max()) > MOST_COUPLED:
            raise ConfigError(
                "model",
                f"has {largest} states that depend on each other, and guaranteed bounds are kept for up to "
                f"{MOST_COUPLED}; split the model, or use a Gaussian filter",
            )
        self._tables, self._allowance = tables, allowance
        parts = [(np.flatnonzero(labels == it), np.flatnonzero(channel_labels == it)) for it in np.unique(labels)]
        self._apart = self._joined = Partition([Block(tables, *part, allowance) for part in parts])
        self._coupling = np.empty(0, np.int64)
        if tables.varies and len(parts) > 1:  # a sample's own matrices may tie the blocks together
            if allowance and problem.n > MOST_COUPLED:
                raise ConfigError("filter.outliers", f"is for a 'linear' model of at most {MOST_COUPLED} states")
            self._joined = Partition([Block(tables, np.arange(problem.n), np.arange(problem.m), allowance)])
            self._coupling = np.flatnonzero(self._ties(labels, channel_labels))
        self.most_rows = min(block.most_rows for block in self._apart.blocks + self._joined.blocks)
        if allowance and allowance.lags:
            self.most_rows = 1  # each verdict decides whether the next equation is used
        self.partition = self._apart

    def _ties(self, labels: Indices, channel_labels: Indices) -> NDArray[np.bool_]:
        """Which entries of a row, if not zero, reach from one block into another."""
        problem = self._tables.problem
        foreign = np.zeros((problem.n, problem.q), bool)
        foreign[:, self._tables.inputs] = True
        for block in self._apart.blocks:
            foreign[np.ix_(block.states[block.states < problem.n], block.inputs)] = False
        parts = [channel_labels[:, None] != labels, labels[:, None] != labels, np.zeros(problem.n * problem.p), foreign]
        return np.concatenate([np.zeros(problem.columns.C), *(part.ravel() for part in parts)]) > 0

    @property
    def joined(self) -> bool:
        return self.partition is not self._apart

    @joined.setter
    def joined(self, joined: bool) -> None:
        self.partition = self._joined if joined else self._apart

    def restart(self, box: Array) -> None:
        self.joined, self.samples, self.suspect, self.faults = False, 0, 0, ()
        box = np.hstack([box, [-self._tables.bias, self._tables.bias]])
        for block in self._apart.blocks:
            block.restart(box)

    def hull(self) -> Array:
        """Of all states, and then of each channel's bias."""
        box = np.hstack([np.empty((2, self._tables.problem.n)), [-self._tables.bias, self._tables.bias]])
        for block in self.partition.blocks:
            box[:, block.states] = block.hull()
        return box

    def leeway(self, before: Array) -> Array:
        leeway = np.empty((2, self._tables.problem.m))
        for block in self.partition.blocks:
            leeway[:, block.channels] = block.leeway(before[:, block.states])
        return leeway

    def vertices(self) -> Array | None:
        return self.partition.blocks[0].vertices()

    def extents(self, states: Indices, directions: Array) -> Array | None:
        first = states.item(0)
        return next(it for it in self.partition.blocks if first in it.states.tolist()).extents(states, directions)

    def checkpoint(self) -> Checkpoint:
        kept = [block.first_box.kept for block in self.partition.blocks]
        return self.joined, self.samples, self.suspect, self.faults, self.partition.numbers.tobytes(), kept

    def rewind(self, checkpoint: Checkpoint) -> None:
        self.joined, self.samples, self.suspect, self.faults, numbers, kept = checkpoint
        self.partition.numbers[:] = np.frombuffer(numbers)
        for block, steps in zip(self.partition.blocks, kept, strict=True):
            block.first_box.kept = steps

    def state(self, name: str) -> dict[str, NDArray[Any]]:
        """What is stored, under this name: the partition in use, and the steps of the blocks that keep any."""
        state = {
            f"{name}.samples": np.array(self.samples, np.int64),
            f"{name}.suspect": np.array(self.suspect, np.int64),
            f"{name}.faults": np.array(self.faults, np.int64),
            f"{name}.joined": np.array(self.joined),
            f"{name}.sets": self.partition.memory,
        }
        waiting = [(i, block.first_box) for i, block in enumerate(self.partition.blocks) if block.first_box.kept]
        return state | {f"{name}.first_steps.{i}": first_box.steps for i, first_box in waiting}

    def prepare(self, name: str, saved: SavedMethod) -> None:
        self.joined, self.samples = bool(saved.read(f"{name}.joined")), int(saved.read(f"{name}.samples"))
        self.suspect, self.faults = int(saved.read(f"{name}.suspect")), tuple(saved.read(f"{name}.faults").tolist())
        for i, block in enumerate(self.partition.blocks):
            key = f"{name}.first_steps.{i}"
            if key in saved.arrays and saved.read(key).shape[1:] != block.first_box.shape:
                raise misfit(key)
            block.first_box.kept = saved.read(key).tobytes() if key in saved.arrays else b""

    def run(self, rows: Array, out: Array) -> int:
        """The anomaly is NaN for an equation of an autoregression that is left out because of its regressors."""
        before = self.checkpoint()
        if not self.samples and len(self._coupling):  # compile now what a sample that joins the blocks will need
            self._join()
            self.rewind(before)
        if spoiled := max(self.suspect + self._tables.lags - self.samples, 0):
            rows = rows.copy()
            rows[:spoiled, Y] = np.nan
        taken = self._advance(rows, out)
        if spoiled:
            out[:spoiled, ANOMALY] = np.nan
        if taken < len(rows):
            self.rewind(before)
        return taken

    def _advance(self, rows: Array, out: Array) -> int:
        if (k := self._first_tie(rows)) < len(rows) and not self.joined:
            if k and (taken := self._advance(rows[:k], out[:k])) < k:
                return taken
            self._join()
            return k + self._advance(rows[k:], out[k:])
        earlier, taken = self.samples, len(rows)
        for i, block in enumerate(self.partition.blocks):
            taken = min(taken, block.run(rows, not earlier, not i, out))
        self.samples += len(rows)
        return self._within_allowance(self._allowance, earlier, out[:taken, ANOMALY]) if self._allowance else taken

    def blocks_for(self, rows: Array) -> list[Block]:
        """Those that are independent throughout these rows."""
        return (self._joined if self._first_tie(rows) < len(rows) else self._apart).blocks

    def _first_tie(self, rows: Array) -> int:
        """How many rows come before one whose own matrices tie blocks together."""
        if not len(self._coupling) or rows.shape[1] <= self._coupling[0]:
            return len(rows)
        return int(np.append(rows[:, self._coupling].any(axis=1), True).argmax())

    def _join(self) -> None:
        """Go on as one block, from the hull. A new set cannot move in its first step, so that one is left empty."""
        box, (block,), self.joined = self.hull(), self._joined.blocks, True
        block.restart(box)
        block.run(np.full((1, len(self._tables.usual)), np.nan), True, True, np.empty((1, ESTIMATE + 3 * len(box[0]))))


def linear_sets(problem: Problem, allowance: Allowance | None) -> Callable[[], LinearEnclosure]:
    """Raises ConfigError."""
    if problem.setup.time_error and problem.system.continuous:
        _require_bounded_rates(problem, problem.setup.time_error)
    if problem.period:
        _require_sound_headings(problem, allowance)
    return partial(LinearEnclosure, Tables(problem), allowance)


def _require_bounded_rates(problem: Problem, time_error: float) -> None:
    system = problem.system
    if system.B.any():
        raise ConfigError(
            "time_error",
            "does not work with model.B, since a reading may be taken under an input that has not been sent yet; "
            "leave B out and cover the input by the disturbance's bounds, or add the error to sensor.bound",
        )
    rates = np.flatnonzero(system.A[system.C.any(axis=0)].any(axis=0))  # that move a measured state
    driving = np.sort(drivers(system.A, rates.tolist()))
    unknown = driving[~np.isfinite(problem.prior.upper - problem.prior.lower)[driving]]
    pace = np.abs(np.linalg.eigvals(np.abs(system.A[np.ix_(driving, driving)]))).max(initial=0)
    if len(unknown) and time_error * pace > _MOST_SWAY:
        names = ", ".join(np.array(system.names)[unknown])
        raise ConfigError(
            "time_error",
            "is too long against the model's own pace for the samples to bound its rates, so it needs a prior on them; "
            f"give prior.lower and prior.upper for {names}",
        )


def _require_sound_headings(problem: Problem, allowance: Allowance | None) -> None:
    if problem.n > problem.m:
        raise ConfigError(
            "model.period",
            "samples cannot show how many whole turns lie between them, so the rate of a heading has no guaranteed "
            "bounds; use the 'level' model with a bound on the rate, or unwrap the samples and leave period out",
        )
    if allowance:
        raise ConfigError("filter.outliers", "does not work with model.period; unwrap the samples and leave period out")
