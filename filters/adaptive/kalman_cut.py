"""Kalman's interval at each step, with the noise learned unless it is given."""

from dataclasses import replace
from typing import Any

import numpy as np

from filters.adaptive.doubt import Doubt
from filters.adaptive.means import error_means, possible_means
from filters.adaptive.method import Adaptive, combine, turns_in, widen
from filters.guaranteed.algebra import product
from filters.guaranteed.companion import companion_for
from filters.guaranteed.report import parts_of
from filters.guaranteed.tables import without_prior
from filters.method import Method
from filters.model.problem import Problem
from filters.numerics.jit import bare_kernel
from filters.numerics.rounding import HUGE
from filters.rows import CONFIDENCE, ESTIMATE, Array
from filters.snapshot import SavedMethod, misfit


class KalmanCut(Adaptive):
    name = "kalman-cut"
    version = 2
    worth = CONFIDENCE

    def __init__(self, problem: Problem, plain: Method) -> None:
        super().__init__(problem, plain)
        errors = error_means(problem)
        drifts = possible_means(problem.disturbance, problem.setup.disturbance)
        in_doubt = (errors[0] != errors[1]).any() or (drifts[0] != drifts[1]).any()
        self._time_error = (problem.setup.time_error or 0.0) if problem.system.continuous else 0.0
        # Times that jitter add to the noise, the more the faster the state moves, and no given std tells of that.
        sensor = replace(problem.sensor, cov=None) if self._time_error and problem.system.A.any() else problem.sensor
        blank = without_prior(problem)
        blanks = [
            replace(
                blank, sensor=replace(sensor, mean=errors[i]), disturbance=replace(blank.disturbance, mean=drifts[i])
            )
            for i in range(1 + int(in_doubt))
        ]
        self._companions = [companion_for(it, it, learn_disturbance=True) for it in blanks]
        for name, companion in zip(("kalman", "unbiased"), self._companions, strict=False):
            self.parts[name] = companion.kalman
        self._doubt = Doubt(problem, errors)
        self.state["doubt"] = self._doubt.state

    def migrate(self, saved: SavedMethod) -> None:
        """Version 1 had nothing but its parts."""
        if saved.parts.keys() != self.parts.keys():
            raise misfit(self.name)
        for name, part in self.parts.items():
            part.restore(saved.parts[name])

    def forecast(self, start: "KalmanCut | None", runs: list[slice], rows: Array, plain: Array, out: Array) -> None:
        """`run` for rows without a measurement, with `plain` in place of its own set.

        Each of the `runs` of rows begins where `start` is, which was built alike, or else where this one was left.
        """
        found = [np.empty((len(rows), ESTIMATE + 4 * self._problem.n)) for _ in self._companions]
        if start:
            self._doubt.seen[:] = start._doubt.seen
        for i, companion in enumerate(self._companions):
            saved = start._companions[i].kalman.checkpoint() if start else None
            for run in runs:
                if saved:
                    companion.kalman.rewind(saved)
                found[i][run] = companion.run(rows[run], plain[run])
        combine(plain, self._widened(rows, plain, *found), self.worth, self._problem.system.periods, out)

    def details(self) -> dict[str, Any]:
        learned = self._companions[0].kalman.details()
        return super().details() | {key: learned[key] for key in ("sensor_std", "disturbance_std") if key in learned}

    def _narrow(self, rows: Array, plain: Array) -> Array:
        return self._widened(rows, plain, *(companion.run(rows, plain) for companion in self._companions))

    def _widened(self, rows: Array, plain: Array, own: Array, unbiased: Array | None = None) -> Array:
        """Kalman's rows out, with all that they may have missed."""
        if unbiased is not None:
            _enclose(own, unbiased, self._problem.system.periods)
        self._doubt.widen(rows, plain, own)
        if self._time_error:  # times that are all late alike never show, and shift each state by its motion
            widen(own, self._time_error * self._speeds(own))
        return own

    def _speeds(self, own: Array) -> Array:
        """|A| |x| + |G| |w|, within these bounds."""
        system, w = self._problem.system, self._problem.disturbance
        _, lower, upper = parts_of(own, self._problem.n)
        sizes = np.fmin(np.maximum(-lower, upper), HUGE)
        pushes = np.maximum(-w.lower, w.upper) if w.bounded else np.abs(w.mean)
        return product(sizes, np.abs(system.A).T) + product(pushes[None], np.abs(system.G).T)


@bare_kernel
def _enclose(own: Array, other: Array, periods: Array) -> None:
    """Widen the bounds in `own` to hold those in `other`."""
    n = len(periods)
    for k in range(len(own)):
        for j in range(ESTIMATE, ESTIMATE + n):
            turns = turns_in(own[k, j] - other[k, j], periods[j - ESTIMATE])
            own[k, j] = own[k, j] / 2 + (other[k, j] + turns) / 2
            own[k, j + n] = min(own[k, j + n], other[k, j + n] + turns)
            own[k, j + 2 * n] = max(own[k, j + 2 * n], other[k, j + 2 * n] + turns)
