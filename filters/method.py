"""What a filtering method has to provide. Validation, time, snapshots and forecasts are done for it."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from filters.model.problem import Problem
from filters.model.schema import Section
from filters.rows import Array


class Method(ABC):
    """A deterministic recursion over the rows of `filters.rows`."""

    has_std: ClassVar[bool] = False  # its rows out end in std
    has_conflicts: ClassVar[bool] = False
    has_guaranteed: ClassVar[bool] = False  # its rows out end in the plain guaranteed bounds

    # All that changes from one sample to the next. The arrays keep their shapes and are changed in place: a
    # snapshot is restored by copying into them. Their names and meanings are part of the stored format.
    state: dict[str, NDArray[Any]]

    @abstractmethod
    def run(self, rows: Array, out: Array) -> None:
        """Take each row and fill every column of its row in `out`. Refuses nothing, and leaves `rows` as it is."""

    @abstractmethod
    def details(self) -> dict[str, Any]:
        """More about the latest step, from `state` alone, as plain numbers and lists."""

    def load(self, state: dict[str, NDArray[Any]]) -> None:
        """Go on from the `state` of another method that was built alike."""
        for name, array in self.state.items():
            array[...] = state[name]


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

    def parts(self, model_type: str) -> list[dict[str, Any]]:
        """The `filter` objects of the methods that this one is built from, whose kernels can compile side by side."""
        return []
