"""Frozen: reads the state that release 1.0 stored for both Gaussian filters.

Each block had a belief for each of its members (ten where the disturbance was learned, or else one), then that of the
candidate, which held the prior while `weighing`, and that of the follower, which was reported while `following`.
A belief was laid out as in `ud`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from filters.rows import Array
from filters.snapshot import SavedMethod, misfit


def _record(integers: str, floats: str, **vectors: int) -> np.dtype[Any]:
    fields: list[Any] = [(name, "<i8") for name in integers.split()] + [(name, "<f8") for name in floats.split()]
    return np.dtype(fields + [(name, "<f8", (size,)) for name, size in vectors.items()])


_BLOCK = _record(
    "started following weighing typical age pursuing idle suspects intervals",
    "step_dt waited interval boost credit checks log_likelihood total_log_likelihood",
    weights=10,
    grid=50,
)
_CHANNEL = _record(
    "present own judged learning seen filled surprises",
    "mean configured y variance taint innovation anomaly dof trend last change decimal quantum repeats jitter",
    prior=5,
    posterior=5,
    counts=5,
    learned=10,
    residuals=10,
    expected=10,
    squares=16,
    last_moves=3,
)


@dataclass(frozen=True)
class State:
    blocks: NDArray[Any]
    channels: NDArray[Any]
    stand_ins: Array
    _beliefs: Array

    def beliefs(self, rows: int, n: int) -> Array:
        try:
            return self._beliefs.reshape(len(self.blocks), -1, rows, n)
        except ValueError:
            raise misfit("beliefs") from None


def read(saved: SavedMethod, n: int, m: int, count: int) -> State:
    """For `count` blocks, each of n states and m channels."""
    blocks, channels, steps = saved.read("blocks", _BLOCK), saved.read("channels", _CHANNEL), saved.read("steps", "<f8")
    if (len(blocks), len(channels)) != (count, count * m):
        raise misfit("channels")
    return State(blocks, channels.reshape(count, m), steps[-n:], saved.read("beliefs", "<f8"))


def carry_fields(old: NDArray[Any], new: NDArray[Any]) -> None:
    """Copies the fields that both have."""
    for name in {*(old.dtype.names or ())} & {*(new.dtype.names or ())}:
        new[name] = old[name]
