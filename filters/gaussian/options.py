"""The keys of the Gaussian filters."""

from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from filters.errors import ConfigError
from filters.gaussian.blocks import split
from filters.gaussian.extended.method import ExtendedMethod, needs_extension
from filters.gaussian.learned.method import LearningMethod
from filters.gaussian.method import BankMethod, KalmanMethod
from filters.gaussian.plan import Faults
from filters.gaussian.records import HYPOTHESES
from filters.gaussian.smoother.method import GaussianSmoother
from filters.method import Options, Smoother
from filters.model.problem import Problem
from filters.model.schema import plain_lists

_LARGEST_SCALE = 1e12


class _GaussianOptions(Options):
    def takes_equations(self) -> bool:
        return True

    def smoother(self, problem: Problem, after_jump: bool) -> Smoother:
        bank = self if isinstance(self, BankOptions) else BankOptions(type="fault-tolerant")
        return GaussianSmoother(problem, bank.faults(), robust=bank is self)


class KalmanOptions(_GaussianOptions):
    """Kalman's filter. It reports `anomaly`, but takes every sample at face value."""

    type: Literal["kalman"]

    def build(
        self, problem: Problem, learn_disturbance: bool = False
    ) -> KalmanMethod | LearningMethod | ExtendedMethod:
        """With `learn_disturbance`, a discrete model learns how much of its disturbance's bounds is really used."""
        faults = BankOptions(type="fault-tolerant").faults()
        if needs_extension(problem, faults):
            return ExtendedMethod(problem, faults, robust=False)
        whole = split(problem, together=True)[0]
        if _learns(problem) or (learn_disturbance and problem.disturbance.cov is None and not whole.undisturbed):
            return LearningMethod(problem, faults, robust=False, within_bounds=learn_disturbance)
        return KalmanMethod(problem, faults)


class BankOptions(_GaussianOptions):
    """A bank of hypotheses about the size of each sample's error."""

    type: Literal["fault-tolerant"]
    scales: Annotated[list[float | None], Field(fail_fast=True), BeforeValidator(plain_lists)] = Field(
        [1.0, 10.0, None], description="Multiples of the sensor's std, rising from 1. A last null discards the sample"
    )
    probabilities: Annotated[list[float], Field(fail_fast=True), BeforeValidator(plain_lists)] | None = Field(
        None, description="Of each scale. Left out, they are learned"
    )
    transitions: Annotated[list[list[float]], Field(fail_fast=True), BeforeValidator(plain_lists)] | None = Field(
        None, description="Row i holds the probability of each scale after a sample at scale i"
    )
    recover_after: Annotated[int, Field(ge=1, le=1_000_000)] | None = Field(
        6, description="Rejected samples that must agree before the filter re-acquires; null for never"
    )

    def build(self, problem: Problem) -> BankMethod | LearningMethod | ExtendedMethod:
        if needs_extension(problem, self.faults()):
            return ExtendedMethod(problem, self.faults(), robust=True)
        if _learns(problem):
            return LearningMethod(problem, self.faults(), robust=True)
        return BankMethod(problem, self.faults())

    def faults(self) -> Faults:
        scales = self._checked_scales()
        if self.probabilities is not None and self.transitions is not None:
            raise ConfigError("filter.transitions", "give either probabilities or transitions, not both")
        if self.transitions is not None and len(self.transitions) != len(scales):
            raise ConfigError("filter.transitions", f"has {len(self.transitions)} rows; {self._one_each()}")
        return Faults(
            np.array(scales),
            None if self.probabilities is None else np.array(self._shares(self.probabilities, "probabilities")),
            np.array([self._shares(row, "transitions") for row in self.transitions]) if self.transitions else None,
            self.recover_after or 0,
        )

    def _checked_scales(self) -> list[float]:
        scales = [np.inf if scale is None else scale for scale in self.scales]
        if not 2 <= len(scales) <= HYPOTHESES:
            raise ConfigError("filter.scales", f"has {len(scales)} values; give 2 to {HYPOTHESES}, such as [1, 10]")
        if scales[0] != 1 or scales != sorted(set(scales)):
            raise ConfigError("filter.scales", "must start at 1 and rise, with a null only last, such as [1, 10, null]")
        if any(_LARGEST_SCALE < scale < np.inf for scale in scales):
            raise ConfigError("filter.scales", f"is too large; keep it within {_LARGEST_SCALE:g}, or discard with null")
        return scales

    def _shares(self, row: list[float], key: str) -> list[float]:
        if len(row) != len(self.scales):
            raise ConfigError(f"filter.{key}", f"{row} has {len(row)} values; {self._one_each()}")
        if min(row) < 0 or abs(sum(row) - 1) > 1e-6:
            raise ConfigError(f"filter.{key}", f"{row} are no probabilities; give values from 0 to 1 that add up to 1")
        return [share / sum(row) for share in row]

    def _one_each(self) -> str:
        shown = ", ".join("null" if scale is None else f"{scale:g}" for scale in self.scales)
        return f"give one for each of the scales [{shown}], or set filter.scales"


def _learns(problem: Problem) -> bool:
    whole = split(problem, together=True)[0]
    return whole.v_cov is None or bool(np.isnan(whole.v_cov).any()) or whole.w_cov is None
