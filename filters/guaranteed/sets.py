"""What the three kinds of set have in common, and the two that are exact."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from filters.guaranteed import polygons
from filters.guaranteed.intervals import run_boxes
from filters.rows import Array

Shapes = Sequence[tuple[int, ...]]


def size_of(shapes: Shapes) -> int:
    return sum(map(math.prod, shapes))


def carve(memory: Array, shapes: Shapes) -> list[Array]:
    """Views of consecutive parts of a flat array."""
    views = []
    for shape in shapes:
        views.append(memory[: math.prod(shape)].reshape(shape))
        memory = memory[math.prod(shape) :]
    return views


class StateSet(ABC):
    """Encloses the states of one block. All that changes lies in the flat array given to `attach`."""

    shapes: Shapes  # of the parts of that array; the first is the hull

    def attach(self, memory: Array) -> None:
        self._memory = memory
        self._parts = carve(memory, self.shapes)
        self.box = self._parts[0]

    def restart(self, box: Array) -> None:
        """Know nothing but this box. The next step must not move."""
        self._memory[:] = 0.0
        self.box[:] = box

    @abstractmethod
    def run(self, steps: Array) -> tuple[int, int]:
        """Take steps and fill in their hulls, up to one that does not end as TAKEN. Gives its index and outcome.

        After a CONFLICT the memory is of no use.
        """

    def vertices(self) -> Array | None:
        """The corners, anticlockwise, of a set that is kept as a polygon."""
        return None


class Box(StateSet):
    def __init__(self, n: int, period: float | None) -> None:
        self.shapes = [(2, n)]
        self._period = period or 0.0

    def run(self, steps: Array) -> tuple[int, int]:
        return run_boxes(steps, self.box, self._period)


class Polygon(StateSet):
    def __init__(self, m: int, generators: int) -> None:
        self.shapes = [(2, 2), (2, 2), (polygons.MOST_EDGES, 4), (1,)]
        self._spare = np.empty((polygons.MOST_EDGES + 2 * (m + generators) + 4, 4))
        self._motion = np.empty((4 + generators, 2))

    def run(self, steps: Array) -> tuple[int, int]:
        box, frame, edges, size = self._parts
        return polygons.run_polygons(steps, box, frame, edges, size, self._spare, self._motion)

    def vertices(self) -> Array | None:
        box, frame, edges, size = self._parts
        x, y, offset, _ = edges[: int(size[0])].T
        next_x, next_y, next_offset, _ = np.roll(edges[: int(size[0])], -1, axis=0).T
        turn = x * next_y - y * next_x
        corner = turn > 1e-12
        points = np.array([offset * next_y - next_offset * y, next_offset * x - offset * next_x]).T[corner]
        found: Array = np.clip(frame[0] + frame[1] * points / turn[corner, None], box[0], box[1])
        return found if len(found) else None
