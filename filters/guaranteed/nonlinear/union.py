"""One set for a nonlinear problem: a union of polytopes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from filters.guaranteed.allowance import Allowance
from filters.guaranteed.enclosure import Enclosure
from filters.guaranteed.nonlinear.model import Model
from filters.guaranteed.nonlinear.priors import unbounded
from filters.guaranteed.nonlinear.recursion import FAULTY, MARKS, MOVES, RENEWS, advance
from filters.guaranteed.nonlinear.samples import Samples
from filters.guaranteed.nonlinear.steps import PASSES, Scratch
from filters.guaranteed.nonlinear.support import BOX, new_solver
from filters.guaranteed.report import parts_of
from filters.guaranteed.tables import Tables
from filters.numerics.affine import SLOPES
from filters.numerics.rounding import HUGE
from filters.rows import ANOMALY, Array
from filters.snapshot import SavedMethod

Checkpoint = tuple[int, tuple[int, ...], bool, bytes, bytes]

ROWS = 12  # of a polytope, for each state


class NonlinearEnclosure(Enclosure):
    most_rows = 128

    def __init__(self, tables: Tables, model: Model, allowance: Allowance | None, max_sets: int) -> None:
        problem, bias = tables.problem, tables.bias[tables.bias > 0]
        n, levels = problem.n + len(bias), 1 + (allowance.faults if allowance else 0)
        self._problem, self.model, self._allowance, self.biases = problem, model, allowance, [-bias, bias]
        self.reader = Samples(tables)
        self._pieces, self._hull = np.zeros((max_sets, levels, BOX + ROWS * n, n + 1)), np.zeros((2, problem.n))
        room = BOX + 2 * ROWS * n + 4 * PASSES * problem.m  # for a join, or for the rows of a sample
        forms = np.zeros((len(model.nodes) + 1, SLOPES + self.reader.symbols))
        self.scratch = Scratch(new_solver(n, room), forms, np.zeros((n + 2, 2 * n)), np.zeros(max(room, max_sets)))
        self._leeway = np.zeros((2, problem.m))
        self._work = self.scratch, np.zeros((2, room, n + 1)), np.zeros((levels, 2, n + 1)), self._leeway

    def restart(self, box: Array) -> None:
        self.samples, self.faults, self.guessed, self._hull[:], self._pieces[:] = 0, (), False, box, 0.0
        self._pieces[0, :, :BOX] = np.hstack([box, self.biases, [[BOX], [0]]])

    def start_over(self, box: Array, earlier: Enclosure) -> None:
        """States that need a prior are sought around theirs and where the earlier set had them, thrice as widely."""
        box, prior, lost = box.copy(), self._problem.prior, unbounded(self._problem, self.model, box)
        for i in lost:
            ends = np.append(earlier.hull()[:, i], [prior.lower[i], prior.upper[i]])
            if len(ends := ends[np.abs(ends) < HUGE]):
                box[:, i] = ends.min() - np.ptp(ends), ends.max() + np.ptp(ends)
        self.restart(box)
        self.guessed = bool(lost)

    def fall_back(self, box: Array) -> None:
        """Mostly the equations have left their domain, and the state is best left where it was."""
        self.restart(self.hull())
        self.guessed = True

    def leeway(self, before: Array) -> Array:
        return self._leeway

    def hull(self) -> Array:
        return self._hull.copy()

    def checkpoint(self) -> Checkpoint:
        return self.samples, self.faults, self.guessed, self._pieces.tobytes(), self._hull.tobytes()

    def rewind(self, checkpoint: Checkpoint) -> None:
        self.samples, self.faults, self.guessed, pieces, hull = checkpoint
        self._pieces.reshape(-1)[:], self._hull.reshape(-1)[:] = np.frombuffer(pieces), np.frombuffer(hull)

    def state(self, name: str) -> dict[str, NDArray[Any]]:
        return {
            f"{name}.samples": np.array(self.samples, np.int64),
            f"{name}.faults": np.array(self.faults, np.int64),
            f"{name}.guessed": np.array(self.guessed),
            f"{name}.pieces": self._pieces,
            f"{name}.hull": self._hull,
        }

    def prepare(self, name: str, saved: SavedMethod) -> None:
        self.samples, self.faults = int(saved.read(f"{name}.samples")), tuple(saved.read(f"{name}.faults").tolist())
        self.guessed = bool(saved.read(f"{name}.guessed"))

    def run(self, rows: Array, out: Array) -> int:
        before, count, n = self.checkpoint(), len(rows), self._problem.n
        marks, hulls = np.zeros((count, MARKS)), np.empty((count, 2, self._pieces.shape[3]))
        samples, marks[:, MOVES] = self.reader.read(rows, not self.samples)
        if self._allowance:
            marks[-self.samples % self._allowance.window :: self._allowance.window, RENEWS] = 1.0
        taken = advance(self._pieces, self.model, samples, marks, hulls, *self._work)
        if self._allowance:
            taken = self._within_allowance(self._allowance, self.samples, marks[:taken, FAULTY])
        if taken < count:
            self.rewind(before)
            return taken
        _, lower, upper = parts_of(out, n)
        lower[:], upper[:] = hulls[:, 0, :n], hulls[:, 1, :n]
        out[:, ANOMALY], self._hull[:] = marks[:, FAULTY], hulls[-1, :, :n]
        self.samples += count
        return count
