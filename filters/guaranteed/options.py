"""The keys of the guaranteed filter."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, field_validator

from filters.errors import ConfigError
from filters.guaranteed.allowance import Allowance
from filters.guaranteed.method import Guaranteed
from filters.guaranteed.nonlinear.build import unions
from filters.guaranteed.point import KalmanPoint
from filters.guaranteed.smoother.method import AsFiltered, GuaranteedSmoother
from filters.guaranteed.tables import Tables, lags_of
from filters.guaranteed.tracker import Tracker
from filters.method import Method, Options, Smoother
from filters.model.problem import Problem
from filters.model.schema import Section
from filters.rows import Array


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

# Of time_error times the model's pace. Beyond it, a wrong time hides more of a rate than the samples can show.
_MOST_SWAY = 0.2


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
        new_set = unions(problem, disturbance_bounds(problem), allowance, self.max_sets) if problem.nonlinear else None
        bounds = Guaranteed(problem, new_set or _trackers(problem, allowance), allowance, self.recover_after)
        return bounds if self.point == "center" else KalmanPoint(problem, bounds)

    def smoother(self, problem: Problem, after_jump: bool) -> Smoother:
        if problem.nonlinear:
            return AsFiltered()
        tables = Tables(problem, disturbance_bounds(problem))
        return GuaranteedSmoother(tables, self._allowance(problem), centred=self.point == "center")

    def _allowance(self, problem: Problem) -> Allowance | None:
        outliers = self.outliers
        return Allowance(outliers.max, outliers.window, lags_of(problem)) if outliers and outliers.max else None


def _trackers(problem: Problem, allowance: Allowance | None) -> Callable[[], Tracker]:
    if problem.setup.time_error and problem.system.continuous:
        _require_bounded_rates(problem, problem.setup.time_error)
    if problem.period:
        _require_sound_headings(problem, allowance)
    return partial(Tracker, Tables(problem, disturbance_bounds(problem)), allowance)


def _require_bounded_errors(problem: Problem) -> None:
    if not problem.sensor.bounded:
        channel = np.isinf(problem.sensor.upper - problem.sensor.lower).argmax()
        named = problem.measurement.sensors if problem.measurement else ()
        field = next((f"sensors.{it.name}" for it in named if channel in it.channels), "sensor")
        raise ConfigError(f"{field}.bound", "is missing; give the greatest error as bound, or as lower and upper")


def disturbance_bounds(problem: Problem) -> Array:
    """The lows of w over its highs."""
    noise, given = problem.disturbance, problem.setup.disturbance
    if noise.bounded:
        return np.array([noise.lower, noise.upper])
    left_out = noise.cov is None and not problem.system.continuous and given.mean is None
    if left_out or (noise.cov is not None and not noise.cov.any()):
        return np.array([noise.mean, noise.mean])
    raise ConfigError(
        "disturbance.bound", "is missing; give the greatest disturbance as bound (0 for none), or as lower and upper"
    )


def _require_bounded_rates(problem: Problem, time_error: float) -> None:
    system = problem.system
    if system.B.any():
        raise ConfigError(
            "time_error",
            "does not work with model.B, since a reading may be taken under an input that has not been sent yet; "
            "leave B out and cover the input by the disturbance's bounds, or add the error to sensor.bound",
        )
    driving = (system.C != 0).any(axis=0) @ (system.A != 0)
    for _ in range(problem.n):
        driving |= driving @ (system.A != 0)
    unknown = driving & ~(np.isfinite(problem.prior.lower) & np.isfinite(problem.prior.upper))
    pace = np.abs(np.linalg.eigvals(np.abs(system.A[np.ix_(driving, driving)]))).max(initial=0)
    if unknown.any() and time_error * pace > _MOST_SWAY:
        names = ", ".join(np.array(system.names)[unknown])
        raise ConfigError(
            "time_error",
            "is too long against the model's own pace for the samples to bound its rates, so it needs a prior on them; "
            f"give prior.lower and prior.upper for {names}",
        )


def _require_sound_headings(problem: Problem, allowance: Allowance | None) -> None:
    if problem.n > problem.m:
        raise ConfigError(
            "model.period",
            "samples cannot show how many whole turns lie between them, so the rate of a heading has no guaranteed "
            "bounds; use the 'level' model with a bound on the rate, or unwrap the samples and leave period out",
        )
    if allowance:
        raise ConfigError("filter.outliers", "does not work with model.period; unwrap the samples and leave period out")
