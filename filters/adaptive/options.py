"""The keys of the `adaptive-guaranteed` filter."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from filters.adaptive.confidence_sequence import ConfidenceSequence
from filters.adaptive.halving import Halving
from filters.adaptive.kalman_cut import KalmanCut
from filters.adaptive.residual import Residual
from filters.errors import ConfigError
from filters.guaranteed.options import GuaranteedOptions, MaxSets, Outliers, RecoverAfter
from filters.method import Method, Options
from filters.model.problem import Problem


class AdaptiveOptions(Options):
    """The guaranteed bounds, and inside them narrower ones that rest on how large the errors have really been."""

    type: Literal["adaptive-guaranteed"]
    method: Literal["confidence", "halving", "residual", "residual-minimax"] = "confidence"
    window: int | None = Field(
        None,
        ge=1,
        le=10_000,
        description="halving: samples to a choice (20). residual: residuals kept (all). No effect on the other methods",
    )
    outliers: Outliers | None = None
    recover_after: RecoverAfter = 5
    max_sets: MaxSets = 8

    @model_validator(mode="after")
    def _fill_window(self) -> Self:
        if self.method == "halving" and self.window is None:
            vars(self)["window"] = 20
        return self

    def takes_equations(self) -> bool:
        return self.method == "confidence"

    def compiled_apart(self, model_type: str) -> list[dict[str, Any]]:
        if model_type == "constant" and self.method in ("confidence", "halving"):
            return []
        return [{"type": "guaranteed", "outliers": self.outliers and self.outliers.filled()}, {"type": "kalman"}]

    def build(self, problem: Problem) -> Method:
        kind = problem.kind
        if self.method == "halving" and kind != "constant":
            raise ConfigError(
                "filter.method", f"'halving' fits only the 'constant' model, not '{kind}'; use 'confidence'"
            )
        if self.method == "residual" and self.window == 1:
            raise ConfigError("filter.window", "one residual has no deviation; give 2 or more, or leave it out")
        sets = GuaranteedOptions(
            type="guaranteed", outliers=self.outliers, recover_after=self.recover_after, max_sets=self.max_sets
        )
        plain = sets.build(problem)
        if self.method == "confidence":
            return ConfidenceSequence(problem, plain) if kind == "constant" else KalmanCut(problem, plain)
        if self.method == "halving":
            assert self.window is not None
            return Halving(problem, plain, self.window)
        return Residual(problem, plain, sets.build(problem), self.method == "residual-minimax", self.window)
