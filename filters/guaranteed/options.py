"""The keys of the guaranteed filter."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, field_validator

from filters.errors import ConfigError
from filters.guaranteed.allowance import Allowance
from filters.guaranteed.linear import linear_sets
from filters.guaranteed.method import Guaranteed
from filters.guaranteed.nonlinear.build import nonlinear_sets
from filters.guaranteed.point import KalmanPoint
from filters.guaranteed.smoother.method import LinearSmoother, NonlinearSmoother
from filters.guaranteed.tables import Tables, lags_of
from filters.method import Method, Options, Smoother
from filters.model.problem import Problem
from filters.model.schema import Section


def _never_as_null(value: Any) -> Any:
    if isinstance(value, str) and value != "never":
        raise ValueError("give a number of samples, or 'never'; only 'fault-tolerant' takes 'auto'")
    return None if isinstance(value, str) else value


RecoverAfter = Annotated[
    Annotated[int, Field(ge=1)] | None,
    BeforeValidator(_never_as_null, json_schema_input_type=Annotated[int, Field(ge=1)] | Literal["never"] | None),
    Field(description="The fewest samples that a fresh set takes after a conflict, to take over. Or 'never', or null"),
]

MaxSets = Annotated[int, Field(ge=1, le=256, description="How many pieces a nonlinear set may be kept in")]


class Outliers(Section):
    """Up to `max` of any `window` consecutive samples may be arbitrary."""

    max: int = Field(ge=0, le=32)
    window: int = Field(ge=1, le=1_000_000_000)

    @field_validator("window")
    @classmethod
    def _some_are_healthy(cls, window: int, info: ValidationInfo) -> int:
        if window <= info.data.get("max", 0):
            raise ValueError("must be greater than max, or every sample could be faulty")
        return window


class GuaranteedOptions(Options):
    """Bounds that hold the true state for as long as the prior, the disturbance and the errors keep to theirs."""

    type: Literal["guaranteed"]
    point: Literal["center", "kalman"] = Field("center", description="The estimate: both lie within the bounds")
    outliers: Outliers | None = None
    recover_after: RecoverAfter = 5
    max_sets: MaxSets = 8

    def takes_equations(self) -> bool:
        return True

    def compiled_apart(self, model_type: str) -> list[dict[str, Any]]:
        return [self.filled() | {"point": "center"}, {"type": "kalman"}] if self.point == "kalman" else []

    def build(self, problem: Problem) -> Method:
        _require_bounded_errors(problem)
        allowance = self._allowance(problem)
        new_set = (
            nonlinear_sets(problem, allowance, self.max_sets) if problem.nonlinear else linear_sets(problem, allowance)
        )
        bounds = Guaranteed(problem, new_set, allowance, self.recover_after)
        return bounds if self.point == "center" else KalmanPoint(problem, bounds)

    def smoother(self, problem: Problem, after_jump: bool) -> Smoother:
        tables, allowance, centred = Tables(problem), self._allowance(problem), self.point == "center"
        if problem.nonlinear:
            return NonlinearSmoother(tables, nonlinear_sets(problem, allowance, self.max_sets)(), centred)
        return LinearSmoother(tables, allowance, centred)

    def _allowance(self, problem: Problem) -> Allowance | None:
        outliers = self.outliers
        return Allowance(outliers.max, outliers.window, lags_of(problem)) if outliers and outliers.max else None


def _require_bounded_errors(problem: Problem) -> None:
    if not problem.sensor.bounded:
        channel = np.isinf(problem.sensor.upper - problem.sensor.lower).argmax()
        named = problem.measurement.sensors if problem.measurement else ()
        field = next((f"sensors.{it.name}" for it in named if channel in it.channels), "sensor")
        raise ConfigError(f"{field}.bound", "is missing; give the greatest error as bound, or as lower and upper")
