"""What a user may say about a file. Each field is a flag of the commands."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

_NAMING = ("columns", "time", "regressors", "inputs", "std", "bound", "references")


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
    sensor: str | None = None
    references: Sequence[str] = ()
    time_unit: str | None = None
    time_format: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_lines: int = 0
    sheet: str | None = None

    @property
    def names(self) -> list[str]:
        """Every column that is asked for."""
        selectors = [condition.partition("=")[0] for condition in self.where]
        return [*selectors, *filter(None, [self.sensor]), *(name for key in _NAMING for name in getattr(self, key))]

    def renamed(self, names: Mapping[str, str]) -> Self:
        changes: dict[str, Any] = {key: [names.get(name, name) for name in getattr(self, key)] for key in _NAMING}
        return replace(self, **changes)


class SensorNeeds(NamedTuple):
    channels: int
    given: Sequence[str]


@dataclass(frozen=True)
class Needs:
    """What the model takes from each sample, as far as that is known."""

    channels: int | None = None
    regressors: int = 0
    inputs: int = 0
    input_names: Sequence[str] = ()
    sensors: Mapping[str, SensorNeeds] = field(default_factory=dict)  # `channels` is then the most that one has
