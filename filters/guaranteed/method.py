"""The guaranteed filter: a set, and after a conflict a fresh one beside it until that has earned the guarantee."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from filters.guaranteed import format_1
from filters.guaranteed.allowance import Allowance
from filters.guaranteed.enclosure import Enclosure
from filters.guaranteed.linear import LinearEnclosure
from filters.guaranteed.report import direct_channels, label, parts_of, wrap
from filters.guaranteed.sets import plain
from filters.guaranteed.tables import box_of, lags_of, without_prior
from filters.guaranteed.trial import Trial
from filters.method import Checkpoint, Method
from filters.model.problem import Problem
from filters.rows import ANOMALY, ESTIMATE, HEURISTIC, RESET, STATUS, WORTH, Array, Indices, Y
from filters.snapshot import SavedMethod, misfit

# The entries of `progress`: conflicts so far, whether the last is still open, and whether the set has lost its prior
# and bounds no state yet.
_CONFLICTS, _OPEN, _ADRIFT = range(3)
_PROGRESS = [("conflicts", float), ("open", float), ("adrift", float)]


class Guaranteed(Method):
    name = "guaranteed"
    version = 2
    has_conflicts = True

    def __init__(
        self, problem: Problem, new_set: Callable[[], Enclosure], allowance: Allowance | None, recover_after: int | None
    ) -> None:
        self._problem, self._allowance, self._recovers = problem, allowance, recover_after is not None
        self._new_set, self._periodic = new_set, problem.system.periods.any()
        self._prior, self._no_prior = box_of(problem.prior), box_of(without_prior(problem).prior)
        self._set = new_set()
        self._set.restart(self._prior)
        self._trial, self._direct = Trial(problem, recover_after or 0), direct_channels(problem)
        self._readings = np.full(problem.n, np.nan)
        self.state = {"progress": np.zeros((), _PROGRESS), "trial": self._trial.state, "readings": self._readings}
        self._progress = plain(self.state["progress"])

    @cached_property
    def _fresh(self) -> Enclosure:
        return self._new_set()

    def _sets(self) -> dict[str, Enclosure]:
        on_trial = self._progress.item(_OPEN) and self._recovers
        return {"set": self._set, "fresh": self._fresh} if on_trial else {"set": self._set}

    def stored(self) -> dict[str, NDArray[Any]]:
        return self.state | {key: it for name, one in self._sets().items() for key, it in one.state(name).items()}

    def checkpoint(self) -> Checkpoint:
        return [super().checkpoint(), *(one.checkpoint() for one in self._sets().values())]

    def rewind(self, checkpoint: Checkpoint) -> None:
        super().rewind(checkpoint[0])
        for one, saved in zip(self._sets().values(), checkpoint[1:], strict=True):
            one.rewind(saved)

    def restore(self, saved: SavedMethod) -> None:
        if (saved.name, saved.version) == (self.name, self.version):
            self._progress[_OPEN] = saved.read("progress.open")
            for name, one in self._sets().items():
                one.prepare(name, saved)
        super().restore(saved)

    def migrate(self, saved: SavedMethod) -> None:
        progress, readings = saved.read("progress", "<f8"), saved.read("readings", "<f8")
        if (len(progress), len(readings)) != (3, self._problem.n):
            raise misfit("progress")
        self._progress[_CONFLICTS], self._progress[_OPEN], self._trial.state["samples"] = progress
        self._readings[:], lags, allowance = readings, lags_of(self._problem), self._allowance
        if lags and (allowance or progress[_CONFLICTS]):
            # Version 1 trusted the equations that a faulty sample enters as a regressor, so this set proves nothing.
            self._set.restart(format_1.read_hull(saved.read("set", "<f8"), allowance, self._problem.n))
            self._set.suspect = -lags
            self._start_trial()
            return
        for name, one in self._sets().items():
            assert isinstance(one, LinearEnclosure)  # version 1 had linear models only
            format_1.read_set(saved.read(name, "<f8"), allowance, one)

    def after_clock_jump(self, earlier: Method | None) -> None:
        self._set.start_over(self._no_prior, earlier._set if isinstance(earlier, Guaranteed) else self._set)
        self._progress[_ADRIFT] = (self._prior != self._no_prior).any()
        if isinstance(earlier, Guaranteed) and earlier._progress[_OPEN]:  # a jump answers no conflict
            self._progress[_CONFLICTS] = earlier._progress[_CONFLICTS]
            self._start_trial()

    def run(self, rows: Array, out: Array) -> None:
        done, size = 0, 16  # a conflict wastes the rest of its batch, so batches only grow while there is none
        while done < len(rows):
            if self._progress.item(_OPEN):
                self._recover(rows[done : done + 1], out[done : done + 1])
                done, size = done + 1, 4
            else:
                end = done + min(size, self._set.most_rows)
                done, size = done + self._follow(rows[done:end], out[done:end]), min(2 * size, len(rows))
        if self._progress.item(_ADRIFT):
            self._label_adrift(out)
        if self._periodic:
            wrap(out, self._problem.system.periods)

    def details(self) -> dict[str, Any]:
        """The corners of a set of one or two states."""
        n = self._problem.n
        box = self._set.hull()[:, :n]
        if n > 2 or not np.isfinite(box).all():
            return {}
        if self._periodic:
            row = np.concatenate([np.zeros(ESTIMATE), 0.5 * box[0] + 0.5 * box[1], box[0], box[1]])[None]
            wrap(row, self._problem.system.periods)
            box = np.vstack(parts_of(row, n)[1:])
        corners = self._set.vertices()
        if corners is None:
            corners = box if n == 1 else np.column_stack([box[[0, 1, 1, 0], 0], box[[0, 0, 1, 1], 1]])
        return {"vertices": corners.tolist()}

    def extents(self, states: Indices, directions: Array) -> Array | None:
        return self._set.extents(states, directions)

    def _follow(self, rows: Array, out: Array) -> int:
        """Take rows up to and including the first conflict, and give their number."""
        taken = self._set.run(rows, out)
        if taken == len(rows):
            self._label(rows, out)
            return taken
        if taken:
            self._set.run(rows[:taken], out[:taken])
            self._label(rows[:taken], out[:taken])
        self._open_conflict()
        self._set_aside(rows[taken : taken + 1], out[taken : taken + 1])
        out[taken, WORTH] = HEURISTIC
        return taken + 1

    def _recover(self, row: Array, out: Array) -> None:
        """Give a row to both sets, and report the old one unless the fresh one takes over."""
        if self._recovers and not self._trial.run(self._fresh, row, out):
            self._open_conflict()
        elif self._trial.is_passed():
            self._set, self._progress[_OPEN] = self._fresh, 0.0
            del self._fresh
            self._label(row, out)
            out[0, STATUS] = RESET
            return
        if self._set.run(row, out):
            self._label(row, out)
        else:
            self._set_aside(row, out)  # no new conflict: the old set has no guarantee left to break
        out[0, WORTH] = HEURISTIC

    def _open_conflict(self) -> None:
        self._progress[_CONFLICTS] += 1
        self._start_trial()

    def _start_trial(self) -> None:
        self._progress[_OPEN] = 1.0
        self._trial.start()
        if self._recovers:
            self._fresh.start_over(self._no_prior, self._set)

    def _set_aside(self, row: Array, out: Array) -> None:
        blank = row.copy()
        blank[0, Y : Y + self._problem.m] = np.nan
        if not self._set.run(blank, out):  # it was empty already, and only now has that been proved
            self._set.fall_back(self._no_prior)
            self._set.run(blank, out)
        self._set.suspect, out[0, ANOMALY] = self._set.samples, 1.0
        self._label(row, out)

    def _label_adrift(self, out: Array) -> None:
        (_, lower, upper), own = parts_of(out, self._problem.n), self._problem.n - self._problem.constants
        bounded = (np.isfinite(lower) & np.isfinite(upper))[:, :own].any(axis=1)
        started = np.logical_or.accumulate(bounded)
        out[~started, WORTH], self._progress[_ADRIFT] = HEURISTIC, not started.any()

    def _label(self, rows: Array, out: Array) -> None:
        label(rows, self._problem.m, self._direct, self._readings, self._progress.item(_CONFLICTS), out)
        if self._set.guessed:
            out[:, WORTH] = HEURISTIC
