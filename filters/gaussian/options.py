"""The keys of the Gaussian filters."""

from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationError, ValidatorFunctionWrapHandler, field_validator

from filters.errors import ConfigError
from filters.gaussian.blocks import split
from filters.gaussian.extended.method import ExtendedMethod, needs_extension
from filters.gaussian.layout import HYPOTHESES
from filters.gaussian.method import BankMethod, GaussianMethod, KalmanMethod
from filters.gaussian.plan import Faults
from filters.gaussian.smoother.method import GaussianSmoother
from filters.gaussian.switching.method import SwitchingMethod
from filters.method import Options, Smoother
from filters.model.problem import Problem, resolve
from filters.model.schema import Setup, plain_lists

RECOVER_AFTER = 6  # the default where the disturbance is given

_MOVING = (
    "level",
    "velocity",
    "acceleration",
    "continuous",
    "equations",
)  # these can learn their disturbance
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

    def build(self, problem: Problem, learn_disturbance: bool = False) -> GaussianMethod:
        """With `learn_disturbance`, a discrete model learns how much of its disturbance's bounds is really used."""
        faults = BankOptions(type="fault-tolerant", recover_after=RECOVER_AFTER).faults()
        if needs_extension(problem, faults):
            return ExtendedMethod(problem, faults, robust=False)
        whole = split(problem, together=True)[0]
        within_bounds = learn_disturbance and problem.disturbance.cov is None and not whole.undisturbed
        if whole.learns_sensor or whole.w_cov is None or within_bounds:
            return SwitchingMethod(problem, replace(faults, auto=True), follows=True, within_bounds=within_bounds)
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
    recover_after: Annotated[int, Field(ge=1, le=1_000_000)] | Literal["auto", "never"] | None = Field(
        "auto",
        description="Rejected samples that must agree before the filter re-acquires; 'never' or null; or 'auto' to "
        "learn whether surprises are faults or changes. Left out: 'auto' if the disturbance is learned, or else 6",
    )

    @field_validator("recover_after", mode="wrap")
    @classmethod
    def _one_message(cls, value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        try:
            return validate(value)
        except ValidationError:
            raise ValueError("give a number of samples from 1 to 1000000, or 'auto' or 'never'") from None

    def for_setup(self, setup: Setup) -> Self:
        if "recover_after" in self.model_fields_set:
            return self
        w = setup.disturbance
        learned = w.std is None and w.cov is None and setup.model.type in _MOVING
        learned = learned and split(resolve(setup), together=True)[0].w_cov is None
        return self.model_copy(update={"recover_after": "auto" if learned else RECOVER_AFTER})

    def build(self, problem: Problem) -> GaussianMethod:
        faults = self.faults()
        if needs_extension(problem, faults):
            return ExtendedMethod(problem, faults, robust=True)
        whole = split(problem, together=True)[0]
        if whole.learns_sensor or whole.w_cov is None or faults.auto:
            return SwitchingMethod(problem, faults)
        return BankMethod(problem, faults)

    def faults(self) -> Faults:
        scales = self._checked_scales()
        if self.probabilities is not None and self.transitions is not None:
            raise ConfigError("filter.transitions", "give either probabilities or transitions, not both")
        if self.transitions is not None and len(self.transitions) != len(scales):
            raise ConfigError("filter.transitions", f"has {len(self.transitions)} rows; {self._one_each()}")
        count = RECOVER_AFTER if self.recover_after == "auto" else self.recover_after
        return Faults(
            np.array(scales),
            None if self.probabilities is None else np.array(self._shares(self.probabilities, "probabilities")),
            np.array([self._shares(row, "transitions") for row in self.transitions]) if self.transitions else None,
            count if isinstance(count, int) else 0,
            self.recover_after == "auto",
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
