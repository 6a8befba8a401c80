"""The library's streaming interface."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any

from numpy.typing import ArrayLike

from filters import frames
from filters.engine import Engine
from filters.model.schema import duration
from filters.results import Estimate, Estimates, Source
from filters.rows import Array, T, Y

_EXTRAS = frozenset(["u", "x", "std", "bound", "A", "B", "G", "C", "sensor", "given"])


class Filter:
    """A running filter. Make one with `create_filter` or `restore_filter`."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    @property
    def config(self) -> dict[str, Any]:
        """The configuration, with its defaults filled in."""
        return self._engine.config.filled()

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each state."""
        return self._engine.problem.system.names

    @property
    def step(self) -> int:
        """How many samples have been accepted."""
        return self._engine.step

    def update(
        self,
        y: Any,
        t: float | str | datetime | timedelta | None = None,
        *,
        details: bool = False,
        **extras: ArrayLike | None,
    ) -> Estimate:
        """Take one sample. None or NaN is a missing measurement.

        `extras` are the sample's u, x, std, bound, A, B, G, C, sensor and given. A refused sample raises
        SampleError and changes nothing.
        """
        engine = self._engine
        row = engine.intake.row(y, t, given_extras(extras) or None if extras else None)
        found: list[dict[str, Any]] | None = [] if details else None
        out = engine.run_one(row, found)
        return Estimate(engine.step, row[T], out[0], engine.fields, found[0] if found else None)

    def update_many(self, ys: Any, t: Any = None, *, details: bool = False, **extras: ArrayLike | None) -> Estimates:
        """Take a series, with a row for each step and NaN for missing, exactly as `update` would one by one.

        Each of `extras` has a row for each step, or one value for all. If one sample is refused, none is taken.
        """
        frames.warn_of_ignored_index(ys, t, "update_many")
        engine = self._engine
        rows = engine.intake.rows(ys, t, given_extras(extras))
        found: list[dict[str, Any]] | None = [] if details else None
        return as_estimates(engine, rows, engine.run(rows, found), found, frames.labels_of(ys, t))

    def forecast(self, horizon: float | timedelta, u: ArrayLike | None = None) -> Estimate:
        """The state `horizon` seconds ahead (steps, in a model that steps once a sample), with the input `u` held."""
        t, row = self._engine.forecast(duration(horizon), u)
        return Estimate(self.step, t, row, self._engine.fields, None)

    def snapshot(self) -> bytes:
        """All that `restore_filter` needs to go on bit for bit."""
        return self._engine.snapshot()

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy, shallow or deep, and a pickle are all independent filters."""
        return restore_filter, (self.snapshot(),)

    def __repr__(self) -> str:
        return f"Filter({self._engine.config.filter.filled()['type']!r}, names={self.names}, step={self.step})"


def create_filter(config: Mapping[str, Any]) -> Filter:
    """A new filter. Raises ConfigError, which names the field and the cure."""
    return Filter(Engine(config))


def restore_filter(snapshot: bytes) -> Filter:
    """A filter that goes on exactly as the one that gave the snapshot would. Raises SnapshotError."""
    return Filter(Engine.restore(snapshot))


def as_estimates(
    engine: Engine, rows: Array, out: Array, details: list[dict[str, Any]] | None, labels: Any
) -> Estimates:
    """Of the rows that the engine has just taken."""
    source = Source(engine.problem, rows[:, Y : Y + engine.channels].copy(), labels)
    return Estimates(engine.step - len(rows) + 1, rows[:, T].copy(), out, engine.fields, details, source)


def given_extras(extras: dict[str, Any]) -> dict[str, Any]:
    if unknown := extras.keys() - _EXTRAS:
        raise TypeError(f"a sample has no {min(unknown)!r}; it may have {', '.join(sorted(_EXTRAS))}")
    return {key: value for key, value in extras.items() if value is not None}
