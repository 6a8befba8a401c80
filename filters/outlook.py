"""A forecast under way, which can be worked off a few steps at a time."""

import numpy as np

from filters.fields import Fields
from filters.method import Method
from filters.rows import PREDICTED, STATUS, Array


class Outlook:
    def __init__(self, twin: Method, fields: Fields, t: float, rows: list[tuple[list[float], int]]) -> None:
        """`twin` is a copy of the filter, to be used up. Each of the `rows` comes with its number of repeats."""
        self.twin, self._fields, self._rows = twin, fields, [pair for pair in rows if pair[1]]
        self._out = np.empty((1, fields.of_method))
        self.t = t

    @property
    def steps_left(self) -> int:
        return sum(repeats for _, repeats in self._rows)

    def advance(self, steps: int) -> None:
        while steps and self._rows:
            row, repeats = self._rows[0]
            count = min(steps, repeats)
            self._out = np.empty((count, self._fields.of_method))
            self.twin.run(np.tile(row, (count, 1)), self._out)
            self._rows[:1] = [(row, repeats - count)] if count < repeats else []
            steps -= count

    def row(self) -> Array:
        """The row out, once no step is left."""
        self._out[-1, STATUS] = PREDICTED
        return self._fields.blank(self._out[-1])
