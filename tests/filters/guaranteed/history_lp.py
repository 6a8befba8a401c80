"""The peer of the guaranteed filter: linear programmes over a history of samples, solved by warm-started HiGHS."""

import highspy
import numpy as np
from scipy import sparse


class HistoryLP:
    """So many steps of a discrete system, whose C may have a leading axis of steps. It starts with no sample.

    The variables are the first state and the disturbances. Unless it is `condensed`, the later states are too.
    """

    def __init__(self, system, steps, condensed=False):
        self._n, self._v = len(system.A), system.v
        pushes = (system.G * system.w)[:, np.broadcast_to(system.w, system.G.shape[1]) > 0]
        self._states, dynamics = (_condensed if condensed else _stepwise)(system.A, pushes, steps)
        outputs = sparse.block_diag(np.broadcast_to(system.C, (steps, *system.C.shape[-2:])))
        matrix = sparse.vstack([outputs @ self._states, dynamics], "csr")
        self._highs = highspy.Highs()
        for option, value in {"output_flag": False, "threads": 1, "presolve": "off"}.items():
            self._highs.setOptionValue(option, value)
        reach = np.ones(matrix.shape[1])
        reach[: matrix.shape[1] - (steps - 1) * pushes.shape[1]] = np.inf
        self._highs.addVars(len(reach), -reach, reach)
        slack = np.concatenate([np.full(outputs.shape[0], np.inf), np.zeros(dynamics.shape[0])])
        self._highs.addRows(len(slack), -slack, slack, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
        if system.x0 is not None:
            self.start_from(-system.x0 * np.ones(self._n), system.x0 * np.ones(self._n))

    def start_from(self, lower, upper):
        self._highs.changeColsBounds(self._n, np.arange(self._n), lower, upper)

    def measure(self, ys):
        """The samples of the first steps, with NaN for a missing one."""
        lower, upper = np.where(np.isnan(ys), -np.inf, ys - self._v), np.where(np.isnan(ys), np.inf, ys + self._v)
        self._highs.changeRowsBounds(ys.size, np.arange(ys.size), lower.ravel(), upper.ravel())

    def hull(self, step):
        """The least and greatest value of each state at a step. NaN where the solver finds none."""
        box, starts = np.empty((2, self._n)), self._states.indptr[step * self._n :]
        for side, sign in enumerate((1.0, -1.0)):
            for i in range(self._n):
                columns, costs = (part[starts[i] : starts[i + 1]] for part in (self._states.indices, self._states.data))
                self._highs.changeColsCost(len(columns), columns, sign * costs)
                self._highs.run()
                solved = self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
                box[side, i] = sign * self._highs.getObjectiveValue() if solved else np.nan
                self._highs.changeColsCost(len(columns), columns, 0 * costs)
        return box


def _stepwise(A, pushes, steps):
    """The states as a function of the variables, and the rows that must be zero."""
    n = len(A)
    moves = sparse.kron(sparse.eye(steps - 1, steps, k=1), np.eye(n)) - sparse.kron(sparse.eye(steps - 1, steps), A)
    dynamics = sparse.hstack([moves, -sparse.kron(sparse.eye(steps - 1), pushes)], "csr")
    dynamics.eliminate_zeros()
    return sparse.eye(steps * n, dynamics.shape[1], format="csr"), dynamics


def _condensed(A, pushes, steps):
    n, q = pushes.shape
    images = [np.eye(n, n + (steps - 1) * q)]
    for k in range(steps - 1):
        images.append(A @ images[-1])
        images[-1][:, n + k * q : n + (k + 1) * q] = pushes
    return sparse.csr_matrix(np.vstack(images)), sparse.csr_matrix((0, images[0].shape[1]))


def exact_hull(system, ys):
    """The hull of the last state, given all of the samples."""
    programme = HistoryLP(system, len(ys), condensed=not np.any(system.w))
    programme.measure(ys)
    return programme.hull(len(ys) - 1)
