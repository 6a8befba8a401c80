"""How many samples may be faulty, and the cases that cover every choice of them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from filters.rows import Array

# Groups of sample numbers, in order. They are disjoint, and each holds a fault.
Suspects = tuple[tuple[float, ...], ...]

_MOST_LEAVES = 32


@dataclass(frozen=True)
class Allowance:
    """At most `faults` of any `window` consecutive samples are faulty.

    In an autoregression a sample is also a regressor of the next `lags` equations, and a fault spoils them all.
    """

    faults: int
    window: int
    lags: int = 0

    def entering(self, equation: float) -> tuple[float, ...]:
        """The samples that an equation rests on. It has the number of the last."""
        return tuple(equation - lag for lag in range(self.lags, -1, -1))

    def spoiled(self, equations: Array, samples: Iterable[float]) -> NDArray[np.bool_]:
        """Which of the equations need not hold if any of these samples is faulty."""
        found = np.zeros(len(equations), bool)
        for equation in {sample + lag for sample in samples for lag in range(self.lags + 1)}:
            found |= equations == equation
        return found

    def permits(self, suspects: Suspects) -> bool:
        return len(suspects) <= self.faults or all(
            sum(first <= group[0] and group[-1] < first + self.window for group in suspects) <= self.faults
            for first, *_ in suspects
        )

    def branches(self, suspects: Suspects, used: list[float], healthy: Iterable[float] = ()) -> list[Suspects]:
        """Cases that cover every way in which one of the `used` equations is spoiled too."""
        samples = {sample for equation in used for sample in self.entering(equation)}.difference(healthy)
        possible = [sample for sample in sorted(samples) if self.permits((*suspects, (sample,)))]
        count = min(len(possible), int(_MOST_LEAVES ** (1 / self.faults) + 1e-9))
        ends = [len(possible) * (i + 1) // count for i in range(count)]
        return [(*suspects, tuple(possible[first:last])) for first, last in zip([0, *ends], ends, strict=False)]
