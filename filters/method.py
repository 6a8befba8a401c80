"""What a filtering method has to provide. Validation, time, snapshots and forecasts are done for it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from filters.errors import ConfigError, NewerSnapshotError, SnapshotError
from filters.model.problem import Problem
from filters.model.schema import Section, Setup
from filters.rows import Array
from filters.snapshot import SavedMethod, misfit, saved_arrays

Checkpoint = list[Any]


class Method(ABC):
    """A deterministic recursion over the rows of `filters.rows`."""

    has_std: ClassVar[bool] = False  # its rows out end in std
    has_conflicts: ClassVar[bool] = False
    has_guaranteed: ClassVar[bool] = False  # its rows out end in the plain guaranteed bounds

    # What a snapshot calls this method, and the version of its `state`. Version 1 is that of release 1.0. A change
    # to the names, types, shapes or meanings of its arrays needs a new version, and a `migrate` from the old one.
    name: ClassVar[str]
    version: ClassVar[int] = 1

    # All that changes from one sample to the next. The arrays are contiguous, keep their shapes and are changed in
    # place: a snapshot is restored by copying into them.
    state: dict[str, NDArray[Any]]
    parts: Mapping[str, "Method"] = MappingProxyType({})  # the methods that this one runs, each with its own state

    @abstractmethod
    def run(self, rows: Array, out: Array) -> None:
        """Take each row and fill every column of its row in `out`. Refuses nothing, and leaves `rows` as it is."""

    @abstractmethod
    def details(self) -> dict[str, Any]:
        """More about the latest step, from `state` alone, as plain numbers and lists."""

    def stored(self) -> dict[str, NDArray[Any]]:
        """What a snapshot holds. A method that keeps more than `state` overrides this, `checkpoint` and `rewind`."""
        return self.state

    def arrays(self) -> list[NDArray[Any]]:
        """All that it and its parts store."""
        return [*self.stored().values(), *(array for part in self.parts.values() for array in part.arrays())]

    def checkpoint(self) -> Checkpoint:
        """A copy of all that changes, cheap enough to take before every frame."""
        return [*map(np.ndarray.tobytes, self.state.values()), *(part.checkpoint() for part in self.parts.values())]

    def rewind(self, checkpoint: Checkpoint) -> None:
        for raw, saved in zip(self._raw_state, checkpoint, strict=False):
            raw.data[:] = saved
        for part, saved in zip(self.parts.values(), checkpoint[len(self.state) :], strict=True):
            part.rewind(saved)

    @cached_property
    def _raw_state(self) -> list[NDArray[np.uint8]]:
        """NumPy would copy records field by field."""
        return [np.frombuffer(array, np.uint8) for array in self.state.values()]

    def load(self, twin: "Method") -> None:
        """Go on from where another method is, which was built alike."""
        self.rewind(twin.checkpoint())

    def after_clock_jump(self, earlier: "Method | None") -> None:
        """This new method starts in mid-stream, where no guarantee may rest on the prior. It replaces `earlier`."""
        for name, part in self.parts.items():
            part.after_clock_jump(earlier and earlier.parts[name])

    def save(self) -> SavedMethod:
        parts = {name: part.save() for name, part in self.parts.items()}
        return SavedMethod(self.name, self.version, saved_arrays(self.stored()), parts)

    def restore(self, saved: SavedMethod) -> None:
        """Go on from what this release saved, or an earlier one. Raises SnapshotError."""
        if saved.version > self.version:
            raise NewerSnapshotError(f"the snapshot has version {saved.version} of the method {saved.name!a}")
        if saved.version < self.version:
            self.migrate(saved)
            return
        if saved.name not in ("", self.name) or saved.parts.keys() != self.parts.keys():
            raise misfit(saved.name)
        saved.copy_into(self.stored())
        for name, part in self.parts.items():
            part.restore(saved.parts[name])

    def migrate(self, saved: SavedMethod) -> None:
        """Carry over what the numbers of an earlier version mean, into this new method and its parts."""
        raise SnapshotError(f"the method {self.name!a} has no migration from version {saved.version}")


class Smoother(ABC):
    """Smooths a stretch of rows that are in order, screened and without a jump of the clock.

    It gets each piece twice: first to last in `forward`, and then last to first in `backward`. What it holds between
    two calls must not grow with the stretch. `out` comes as the filter wrote it, but a late sample's has no bounds.
    """

    length: int  # the rows of a piece. The last has up to twice as many

    @abstractmethod
    def forward(self, rows: Array, out: Array, count: int) -> list[Array]:
        """The piece is the first `count` rows, and some of the next follow. Gives a note for the way back."""

    @abstractmethod
    def backward(self, rows: Array, out: Array, note: list[Array]) -> None:
        """Rewrites `out` with all that the stretch says."""


def as_detail(values: Any) -> Any:
    """Plain numbers, with None for one that is not known."""
    plain = np.asarray(values).astype(object)
    plain[~np.isfinite(values)] = None
    return plain.tolist()


class Options(Section, ABC):
    """The `filter` object of a configuration. A subclass has a literal `type`, and is listed in `registry`."""

    @abstractmethod
    def build(self, problem: Problem) -> Method:
        """A method that has seen no sample. Raises ConfigError if it does not fit the problem. Compiles nothing."""

    def for_setup(self, setup: Setup) -> Self:
        """With the defaults that depend on the rest of the configuration."""
        return self

    def takes_equations(self) -> bool:
        """Whether `build` knows what to do with a problem that is `nonlinear`."""
        return False

    def smoother(self, problem: Problem, after_jump: bool) -> Smoother:
        """`after_jump` is as for `Method.after_clock_jump`. Raises ConfigError if there is none. Compiles nothing."""
        cure = "use 'kalman', 'fault-tolerant' or 'guaranteed'"
        raise ConfigError("filter", f"{self.filled()['type']!a} has no smoother; {cure}")

    def compiled_apart(self, model_type: str) -> list[dict[str, Any]]:
        """The `filter` objects of the methods that this one is built from, whose kernels can compile side by side."""
        return []
