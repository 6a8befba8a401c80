"""The keys of the `adaptive-window` filter."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from filters.adaptive.least_squares.method import AdaptiveWindow, Lengths, Review
from filters.errors import ConfigError
from filters.method import Method, Options
from filters.model.problem import Problem
from filters.model.schema import Positive

Length = Annotated[int, Field(ge=1, le=100_000)]

_MOST_NUMBERS = 2_000_000  # in the kept samples, which every snapshot holds
_PUBLISHED = {"path_window": 30, "window_step": 20, "grow_above": 6.0, "shrink_below": 1.5, "hold_above": 20.0}


class WindowOptions(Options):
    """Least squares over the latest samples, for coefficients that drift."""

    type: Literal["adaptive-window"]
    method: Literal["auto", "tortuosity", "fixed"] = "auto"
    weighting: Literal["window", "exponential"] = "window"
    window: Length | None = Field(None, description="The first or fixed length. Default: 150")
    min_window: Length | None = Field(None, description="Default: 6 for auto, 30 for tortuosity")
    max_window: Length | None = Field(None, description="Default: 600")
    path_window: int | None = Field(None, ge=2, le=10_000, description="tortuosity: samples between two reviews")
    window_step: Length | None = Field(None, description="tortuosity: by how much a review changes the length")
    grow_above: Positive | None = Field(None, description="tortuosity: the window grows above this crookedness")
    shrink_below: Positive | None = Field(None, description="tortuosity: the window shrinks below this crookedness")
    hold_above: Positive | None = Field(None, description="tortuosity: no change while the largest root is this high")

    @model_validator(mode="after")
    def _fill_defaults(self) -> Self:
        """They depend on the method, and give way to the lengths that were given."""
        window = self.window or min(max(150, self.min_window or 1), self.max_window or 100_000)
        defaults: dict[str, float] = {"window": window}
        if self.method != "fixed":
            defaults |= {"min_window": min(6 if self.method == "auto" else 30, window), "max_window": max(600, window)}
        if self.method == "tortuosity":
            defaults |= _PUBLISHED
        vars(self).update({key: value for key, value in defaults.items() if getattr(self, key) is None})
        return self

    def build(self, problem: Problem) -> Method:
        _check_model(problem)
        lengths = self._lengths(problem.n // problem.m)
        most = _MOST_NUMBERS // (problem.n + 2 * problem.m)
        if lengths.longest > most:
            raise ConfigError(self._longest_key(), f"is too long for a model of this size; give at most {most}")
        return AdaptiveWindow(problem, self.method, self.weighting == "exponential", lengths, self._review())

    def _lengths(self, coefficients: int) -> Lengths:
        assert self.window is not None
        shortest, longest = self.min_window or self.window, self.max_window or self.window
        if self.min_window and self.max_window and shortest > longest:
            raise ConfigError("filter.min_window", "lies above filter.max_window; swap them")
        if not shortest <= self.window <= longest:
            raise ConfigError("filter.window", "must lie between filter.min_window and filter.max_window")
        if self.method == "fixed":
            shortest = longest = self.window
        if longest < coefficients:
            raise ConfigError(self._longest_key(), f"is too short for the model; give at least {coefficients}")
        shortest = min(max(shortest, 2 * coefficients + 2), longest)
        return Lengths(shortest, max(self.window, shortest), longest)

    def _longest_key(self) -> str:
        return "filter.window" if self.method == "fixed" else "filter.max_window"

    def _review(self) -> Review | None:
        constants = {key: getattr(self, key) for key in _PUBLISHED if getattr(self, key) is not None}
        if self.method != "tortuosity":
            for key in constants:
                raise ConfigError(f"filter.{key}", "is for the method 'tortuosity'; choose that, or leave it out")
            return None
        review = Review(**constants)
        if review.shrink_below > review.grow_above:
            raise ConfigError("filter.shrink_below", f"lies above filter.grow_above ({review.grow_above:g}); lower it")
        return review


def _check_model(problem: Problem) -> None:
    kind = problem.setup.model.type
    if kind not in ("regression", "autoregression", "constant"):
        raise ConfigError(
            "model.type",
            f"'adaptive-window' fits 'regression', 'autoregression' and 'constant', not '{kind}'; "
            "choose one of these ('constant' follows a drifting level), or the 'fault-tolerant' filter",
        )
    if problem.constants or problem.disturbance.mean.any():
        key = "constant" if problem.constants else "mean"
        raise ConfigError(f"disturbance.{key}", "a window fits no trend; leave it out, or use the 'kalman' filter")
