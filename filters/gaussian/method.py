"""The state of the Gaussian filters, and what they can tell of their latest step."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from filters.gaussian import driver, format_1, ud
from filters.gaussian.blocks import Subsystem, split
from filters.gaussian.layout import BELIEF, GRID, GRIDDED, BankBlock, Channel, Plan, Scratch
from filters.gaussian.plan import Faults, fill_plan, model_tables, row_tables
from filters.gaussian.start import first_belief, first_channels
from filters.method import Method, as_detail
from filters.model.problem import Problem
from filters.numerics import records
from filters.rows import Array
from filters.snapshot import SavedMethod

_compiled: dict[Any, Callable[..., None]] = {}


class GaussianMethod(Method):
    """Runs a recursion over the blocks of a problem. The state has `blocks` and `channels`, with an entry for each."""

    version = 2
    has_std = True
    recursion: ClassVar[Any]  # a kernel that takes the plans, the models, `_arguments`, the rows and the rows out
    _plans: NDArray[Any]
    _arguments: tuple[Any, ...]

    def __init__(self, problem: Problem, blocks: list[Subsystem], plan: Plan, faults: Faults) -> None:
        fill_plan(plan, problem, blocks, faults)
        self._problem, self._blocks, self._plan = problem, blocks, plan
        self._models = model_tables(plan, blocks)
        self._widest_usual = problem.columns.A
        self._kernel = _compiled.get(type(self))

    def run(self, rows: Array, out: Array) -> None:
        usual = rows.shape[1] <= self._widest_usual
        models = self._models if usual else row_tables(self._plan, self._problem, self._blocks[0], rows)
        if self._kernel and rows.flags.carray and out.flags.carray:
            self._kernel(self._plans, models, *self._arguments, rows, out)
            return
        recursion, arguments = type(self).recursion, (self._plans, models, *self._arguments, rows, out)
        recursion(*arguments)
        if rows.flags.carray and out.flags.carray and hasattr(recursion, "compile"):  # not so under NUMBA_DISABLE_JIT
            # The compiled code itself skips looking at the types of its arguments, which is half of a short call.
            self._kernel = _compiled[type(self)] = recursion.compile(tuple(map(recursion.typeof_pyval, arguments)))

    def details(self) -> dict[str, Any]:
        channels = self.state["channels"].T.ravel()
        present = channels["present"] > 0
        with np.errstate(all="ignore"):
            found = {
                "cov": self.covariance(),
                "innovation": np.where(present, channels["innovation"], np.nan),
                "log_likelihood": self.state["blocks"]["log_likelihood"].sum() if channels["judged"].any() else np.nan,
                "fault_rate": self._fault_rate(),
                "channel_anomaly": np.where(present, channels["anomaly"], np.nan),
                **self._noise(),
            }
        return {key: as_detail(value) for key, value in found.items()}

    def covariance(self) -> Array:
        """Of the latest estimate. NaN where it is not known."""
        count, cov = len(self._blocks), np.zeros((self._problem.n, self._problem.n))
        for b in range(count):
            cov[b::count, b::count] = self._covariance(b)
        return cov

    def log_likelihood(self) -> float:
        """Of all samples so far, but for those that it took to know the state at all."""
        return float(self.state["blocks"]["total_log_likelihood"].sum())

    @abstractmethod
    def _covariance(self, b: int) -> Array: ...

    @abstractmethod
    def _fault_rate(self) -> float: ...

    def _noise(self) -> dict[str, Array]:
        return {"sensor_std": np.sqrt(self.state["channels"]["configured"].T.ravel())}

    def _scratch(self, belief: Array, transitions: int) -> Scratch:
        plan = self._plan
        return Scratch(
            np.zeros((ud.U + 3 * plan.n + plan.c_row + plan.m, max(plan.n + 1, plan.m))),
            np.stack([belief] * 2),
            np.zeros((plan.m, len(belief) - ud.U - plan.n)),
            np.zeros((transitions, plan.offset_row + 1, plan.n)),
            np.full((transitions, 1 + plan.q), np.nan),
        )


class _GivenNoise(GaussianMethod):
    def __init__(self, problem: Problem, faults: Faults, beliefs: int) -> None:
        self._plans, plan = records.single(Plan)
        super().__init__(problem, split(problem, together=faults.as_published), plan, faults)
        blocks, channels = records.zeros(BankBlock, len(self._blocks)), first_channels(Channel, self._blocks)
        blocks["grid"], channels["prior"] = 1 / GRID, plan.prior
        blocks["age"] = [plan.recover_after if block.has_prior else 0 for block in self._blocks]
        first = np.array([[first_belief(self._problem, block)] * beliefs for block in self._blocks])
        self.state = {"blocks": blocks, "channels": channels, "beliefs": first}
        scratch = self._scratch(first[0, 0], len(blocks))
        self._arguments = (np.ones(plan.q), self._blocks[0].v_correlation(), *scratch, *self.state.values())

    def migrate(self, saved: SavedMethod) -> None:
        old = format_1.read(saved, self._plan.n, self._plan.m, len(self._blocks))
        format_1.carry_fields(old.blocks, self.state["blocks"])
        format_1.carry_fields(old.channels, self.state["channels"])
        self.state["beliefs"][:] = old.beliefs(*self.state["beliefs"].shape[2:])[:, : self.state["beliefs"].shape[1]]
        if "stand_ins" in self.state:
            self.state["stand_ins"][:] = old.stand_ins[: self._plan.lags]

    def _covariance(self, b: int) -> Array:
        return ud.covariance_of(self.state["beliefs"][b, BELIEF])

    def _fault_rate(self) -> float:
        plan, channels = self._plan, self.state["channels"]
        return fault_rate(plan, channels[:, 0] if plan.joint else channels.ravel())


class KalmanMethod(_GivenNoise):
    """Kalman's filter. It only reports what the bank of `faults` thinks of each sample."""

    name = "kalman"
    recursion = driver.run_kalman

    def __init__(self, problem: Problem, faults: Faults) -> None:
        super().__init__(problem, faults, beliefs=1)


class BankMethod(_GivenNoise):
    name = "fault-bank"
    recursion = driver.run_bank

    def __init__(self, problem: Problem, faults: Faults) -> None:
        super().__init__(problem, faults, beliefs=2)
        self.state["stand_ins"] = np.full(self._plan.lags, np.nan)
        self._arguments += (self.state["stand_ins"],)


def fault_rate(plan: Plan, channels: NDArray[Any]) -> float:
    """The recent share of samples in which one of these channels was faulty."""
    if plan.prior_from == GRIDDED:
        return float(1 - channels["prior"][0, 0])
    counts = channels["counts"]
    rates = (counts[:, 1:].sum(1) + 1 - plan.prior[0]) / (counts.sum(1) + 1)
    return float(1 - np.prod(1 - rates))
