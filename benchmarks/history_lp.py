"""The peer of the guaranteed filter: linear programmes over a history of samples, solved by warm-started HiGHS."""

import highspy
import numpy as np
from scipy import sparse


class HistoryLP:
    """The states and disturbances of `steps` steps of a discrete system. A step without limits adds nothing."""

    def __init__(self, system, steps):
        (n, q), self._m, self._v = system.G.shape, len(system.C), system.v
        moves = sparse.eye(steps - 1, steps, k=1), sparse.eye(steps - 1, steps)
        dynamics = sparse.kron(moves[0], np.eye(n)) - sparse.kron(moves[1], system.A)
        pushes = -sparse.kron(sparse.eye(steps - 1), system.G * system.w)
        matrix = sparse.bmat([[sparse.kron(sparse.eye(steps), system.C), None], [dynamics, pushes]], "csr")
        self._n, self._highs = n, highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("threads", 1)
        self._highs.setOptionValue("presolve", "off")
        reach = np.concatenate([np.full(steps * n, np.inf), np.ones((steps - 1) * q)])
        self._highs.addVars(len(reach), -reach, reach)
        slack = np.concatenate([np.full(steps * self._m, np.inf), np.zeros((steps - 1) * n)])
        self._highs.addRows(len(slack), -slack, slack, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
        if system.x0 is not None:
            self.start_from(-system.x0 * np.ones(n), system.x0 * np.ones(n))

    def start_from(self, lower, upper):
        self._highs.changeColsBounds(self._n, np.arange(self._n), lower, upper)

    def measure(self, ys):
        """The samples of the first steps, with NaN for a missing one."""
        lower, upper = np.nan_to_num(ys - self._v, nan=-np.inf), np.nan_to_num(ys + self._v, nan=np.inf)
        self._highs.changeRowsBounds(ys.size, np.arange(ys.size), lower.ravel(), upper.ravel())

    def hull(self, step):
        """The least and greatest value of each state at a step. NaN where the solver finds none."""
        box = np.empty((2, self._n))
        for side, sign in enumerate((1.0, -1.0)):
            for i in range(self._n):
                self._highs.changeColCost(step * self._n + i, sign)
                self._highs.run()
                solved = self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
                box[side, i] = sign * self._highs.getObjectiveValue() if solved else np.nan
                self._highs.changeColCost(step * self._n + i, 0.0)
        return box


def exact_hull(system, ys):
    """The hull of the last state, given all of the samples."""
    programme = HistoryLP(system, len(ys))
    programme.measure(ys)
    return programme.hull(len(ys) - 1)
