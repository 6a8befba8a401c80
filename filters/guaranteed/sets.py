"""What the three kinds of set have in common, and the two that are exact."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from filters.guaranteed import polygons
from filters.guaranteed.intervals import run_boxes
from filters.rows import Array

Layout = list[tuple[Any, ...]]  # of a NumPy record: the name, the type and the shape of each field
Memory = NDArray[np.void]  # such records


def plain(records: Memory) -> Array:
    """Their numbers as one flat view, which is how kernels take them."""
    return records.reshape(-1).view(np.float64)


class StateSet(ABC):
    """Encloses the states of one block. All that changes lies in the record given to `attach`.

    A set that stands alone gets `np.zeros((), its.layout)`, then a box by `restart`, then steps by `run`.
    """

    layout: Layout  # its field `box` is the hull: the lows over the highs

    def attach(self, memory: Memory) -> None:
        self.memory = memory
        self.box: Array = memory["box"]

    def restart(self, box: Array) -> None:
        """Know nothing but this box. The next step must not move."""
        plain(self.memory)[:] = 0.0
        self.box[:] = box

    @abstractmethod
    def run(self, steps: Array) -> tuple[int, int]:
        """Take steps and fill in their hulls, up to one that does not end as TAKEN. Gives its index and outcome.

        After a CONFLICT the memory is of no use.
        """

    def vertices(self) -> Array | None:
        """The corners, anticlockwise, of a set that is kept as a polygon."""
        return None

    def extents(self, directions: Array) -> Array | None:
        """The least and the greatest d·x for each row d, rigorously, if it can say more than its box does."""
        return None


class Box(StateSet):
    def __init__(self, n: int, period: float | None) -> None:
        self.layout = [("box", float, (2, n))]
        self._period = period or 0.0

    def run(self, steps: Array) -> tuple[int, int]:
        return run_boxes(steps, self.box, self._period)


class Polygon(StateSet):
    def __init__(self, m: int, generators: int) -> None:
        self.layout = [
            ("box", float, (2, 2)),
            ("frame", [("centre", float, (2,)), ("radius", float, (2,))]),
            ("edges", [(name, float) for name in ("x", "y", "offset", "angle")], (polygons.MOST_EDGES,)),
            ("count", float, (1,)),
        ]
        self._spare = np.empty((polygons.MOST_EDGES + 2 * (m + generators) + 4, 4))
        self._motion = np.empty((4 + generators, 2))

    def attach(self, memory: Memory) -> None:
        super().attach(memory)
        self._frame, self._edges = plain(memory["frame"]).reshape(2, 2), plain(memory["edges"]).reshape(-1, 4)
        self._count = memory["count"]

    def run(self, steps: Array) -> tuple[int, int]:
        return polygons.run_polygons(steps, self.box, self._frame, self._edges, self._count, self._spare, self._motion)

    def extents(self, directions: Array) -> Array | None:
        count, found = int(self._count[0]), np.empty((2, len(directions)))
        directions = (
            directions if count else directions[:0]
        )  # the kernel is called all the same, so that it is compiled
        polygons.find_extents(self._frame, self._edges, count, directions, found)
        return found if count else None

    def vertices(self) -> Array | None:
        box, frame, edges = self.box, self._frame, self._edges[: int(self._count[0])]
        x, y, offset, _ = edges.T
        next_x, next_y, next_offset, _ = np.roll(edges, -1, axis=0).T
        turn = x * next_y - y * next_x
        corner = turn > 1e-12
        points = np.array([offset * next_y - next_offset * y, next_offset * x - offset * next_x]).T[corner]
        found: Array = np.clip(frame[0] + frame[1] * points / turn[corner, None], box[0], box[1])
        return found if len(found) else None
