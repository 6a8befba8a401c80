"""What the guaranteed filter asks of the set for a whole model."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from filters.guaranteed.allowance import Allowance
from filters.rows import Array, Indices
from filters.snapshot import SavedMethod


class Enclosure(ABC):
    most_rows: int  # for one call of `run`
    samples = 0
    suspect = 0  # the latest sample that must not be a regressor; at first, the one before the start
    faults: tuple[int, ...] = ()  # the numbers of the latest samples that were proved faulty
    guessed = False  # whether it started from a box that nothing vouches for

    @abstractmethod
    def restart(self, box: Array) -> None:
        """Know nothing but this box. The next row does not move the state."""

    def start_over(self, box: Array, earlier: "Enclosure") -> None:
        """`restart` without the prior, in place of a set that may be wrong."""
        self.restart(box)

    def fall_back(self, box: Array) -> None:
        """`restart` without the prior, for a set that has lost its guarantee and cannot even be moved on."""
        self.restart(box)

    @abstractmethod
    def run(self, rows: Array, out: Array) -> int:
        """Take up to `most_rows` rows, and fill in their bounds and anomaly. Gives how many come before a conflict.

        If that is not all of them, the set is as it was before the call.
        """

    @abstractmethod
    def hull(self) -> Array:
        """The lows over the highs. The model's own states come first."""

    @abstractmethod
    def leeway(self, before: Array) -> Array:
        """After a `run` of one row from this hull: how far below and above each reading it could have lain.

        NaN for a channel that is missing or sees no state. No bound rests on this, so it is not rounded outward.
        """

    def vertices(self) -> Array | None:
        """The corners, anticlockwise, of a set that is kept as a polygon."""
        return None

    @abstractmethod
    def checkpoint(self) -> Any: ...

    @abstractmethod
    def rewind(self, checkpoint: Any) -> None: ...

    @abstractmethod
    def state(self, name: str) -> dict[str, NDArray[Any]]:
        """What is stored, under this name."""

    @abstractmethod
    def prepare(self, name: str, saved: SavedMethod) -> None:
        """Read all but the sets, so that `state` has the names and shapes that were saved."""

    def _within_allowance(self, allowance: Allowance, earlier: int, faulty: Array) -> int:
        """Note the faulty ones of the samples after the `earlier`. Gives how many come before one that is too many."""
        for k in np.flatnonzero(faulty).tolist():
            sample = earlier + k + 1
            if len(self.faults) == allowance.faults and sample - (self.faults[0] - allowance.lags) < allowance.window:
                return int(k)
            self.suspect, self.faults = sample, (*self.faults, sample)[-allowance.faults :]
        return len(faulty)

    def extents(self, states: Indices, directions: Array) -> Array | None:
        """The least and the greatest d·x for each row d over states of one block, if it can say more than its hull."""
        return None
