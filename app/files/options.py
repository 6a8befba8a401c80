"""What a user may say about a file. Each field is a flag of the commands."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    columns: Sequence[str] = ()
    time: Sequence[str] = ()
    where: Sequence[str] = ()
    missing: Sequence[str] = ()
    regressors: Sequence[str] = ()
    intercept: bool = False
    inputs: Sequence[str] = ()
    std: Sequence[str] = ()
    bound: Sequence[str] = ()
    time_unit: str | None = None
    time_format: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_lines: int = 0

    @property
    def names(self) -> list[str]:
        """Every column that is asked for."""
        selectors = [condition.partition("=")[0] for condition in self.where]
        return [*self.columns, *self.time, *selectors, *self.regressors, *self.inputs, *self.std, *self.bound]


@dataclass(frozen=True)
class Needs:
    """What the model takes from each sample, as far as that is known."""

    channels: int | None = None
    regressors: int = 0
    inputs: int = 0
