"""The guaranteed filter: a set, and after a conflict a fresh one beside it until that has earned the guarantee."""

from typing import Any

import numpy as np

from filters.guaranteed.outliers import Allowance
from filters.guaranteed.steps import label
from filters.guaranteed.tracker import Model, Tracker
from filters.method import Method
from filters.model.problem import Problem, resolve
from filters.model.schema import Prior
from filters.rows import ANOMALY, ESTIMATE, HEURISTIC, RESET, STATUS, WORTH, Array, Y

# The entries of the state `progress`: conflicts so far, whether the last is still open, and the fresh set's samples.
_CONFLICTS, _OPEN, _CLEAN = range(3)


class Guaranteed(Method):
    name = "guaranteed"
    has_conflicts = True

    def __init__(self, problem: Problem, disturbance: Array, allowance: Allowance | None, recover_after: int) -> None:
        model = Model(problem, disturbance)
        self._problem, self._recover_after = problem, recover_after
        self._set, self._fresh = Tracker(model, allowance), Tracker(model, allowance)
        self._set.restart(np.array([problem.prior.lower, problem.prior.upper]))
        blank = without_prior(problem).prior
        self._no_prior = np.array([blank.lower, blank.upper])
        self._direct = _direct_channels(problem)
        self._progress, self._readings = np.zeros(3), np.full(problem.n, np.nan)
        self.state = {
            "set": self._set.memory,
            "fresh": self._fresh.memory,
            "progress": self._progress,
            "readings": self._readings,
        }

    def run(self, rows: Array, out: Array) -> None:
        done, size = 0, 16  # a conflict wastes the rest of its batch, so batches only grow while there is none
        while done < len(rows):
            if self._progress.item(_OPEN):
                self._recover(rows[done : done + 1], out[done : done + 1])
                done, size = done + 1, 4
            else:
                end = done + min(size, self._set.most_rows)
                done, size = done + self._follow(rows[done:end], out[done:end]), min(2 * size, len(rows))
        if self._problem.period:
            wrap(out, self._problem.n, self._problem.period)

    def details(self) -> dict[str, Any]:
        """The corners of a set of one or two states."""
        box, n = self._set.hull(), self._problem.n
        if n > 2 or not np.isfinite(box).all():
            return {}
        if period := self._problem.period:
            row = np.concatenate([np.zeros(ESTIMATE), 0.5 * box[0] + 0.5 * box[1], box[0], box[1]])[None]
            wrap(row, n, period)
            box = row[0, ESTIMATE + n :].reshape(2, n)
        corners = self._set.blocks[0].set.vertices()
        if corners is None:
            corners = box if n == 1 else np.column_stack([box[[0, 1, 1, 0], 0], box[[0, 0, 1, 1], 1]])
        return {"vertices": corners.tolist()}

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
        consistent = self._fresh.run(row, out)
        self._progress[_CLEAN] += not np.isnan(row[0, Y : Y + self._problem.m]).all()
        if consistent and self._progress[_CLEAN] >= self._recover_after:
            self._set.memory[:] = self._fresh.memory
            self._fresh.memory[:] = self._progress[_OPEN:] = 0.0
            self._label(row, out)
            out[0, STATUS] = RESET
            return
        if not consistent:
            self._open_conflict()
        if self._set.run(row, out):
            self._label(row, out)
        else:
            self._set_aside(row, out)  # no new conflict: the old set has no guarantee left to break
        out[0, WORTH] = HEURISTIC

    def _open_conflict(self) -> None:
        self._progress[:] = self._progress[_CONFLICTS] + 1, 1.0, 0.0
        self._fresh.restart(self._no_prior)

    def _set_aside(self, row: Array, out: Array) -> None:
        blank = row.copy()
        blank[0, Y : Y + self._problem.m] = np.nan
        if not self._set.run(blank, out):  # it was empty already, and only now has that been proved
            self._set.restart(self._no_prior)
            self._set.run(blank, out)
        out[0, ANOMALY] = 1.0
        self._label(row, out)

    def _label(self, rows: Array, out: Array) -> None:
        label(rows, self._problem.m, self._direct, self._readings, self._progress.item(_CONFLICTS), out)


def without_prior(problem: Problem) -> Problem:
    """What outlives a conflict. The bounds of a constant disturbance belong to the model, so they do."""
    return resolve(problem.setup.model_copy(update={"prior": Prior()}))


def wrap(out: Array, n: int, period: float) -> None:
    """Move the estimates of headings into [0, period), and their bounds with them."""
    estimate, lower, upper = (out[:, ESTIMATE + i * n : ESTIMATE + (i + 1) * n] for i in range(3))
    if ((estimate >= 0) & (estimate < period)).all():
        return
    with np.errstate(all="ignore"):
        turns = np.nan_to_num(np.floor(estimate / period) * period, posinf=0.0, neginf=0.0)
        error = np.where(turns == 0, 0.0, 2.0**-50 * (np.abs(turns) + np.maximum(np.abs(lower), np.abs(upper))))
        estimate[:] = np.clip(estimate - turns, 0.0, np.nextafter(period, 0))
        lower[:] = np.fmin(lower - turns - error, estimate)
        upper[:] = np.fmax(upper - turns + error, estimate)


def _direct_channels(problem: Problem) -> Array:
    """The table `direct` of `label`."""
    direct = np.full((problem.n, 3), -1.0)
    for channel, row in enumerate(problem.system.C):
        if np.count_nonzero(row) == 1:
            offset = 0.5 * problem.sensor.lower[channel] + 0.5 * problem.sensor.upper[channel]
            direct[row != 0] = channel, row.sum(), offset
    return direct
