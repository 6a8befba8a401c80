"""How many samples may be faulty, and the cases that cover every choice of them."""

from dataclasses import dataclass

Suspects = tuple[tuple[float, ...], ...]  # groups of sample numbers, in order; each group holds at least one fault

_MOST_LEAVES = 32


@dataclass(frozen=True)
class Allowance:
    """At most `faults` of any `window` consecutive samples are faulty."""

    faults: int
    window: int

    def permits(self, suspects: Suspects) -> bool:
        return len(suspects) <= self.faults or all(
            sum(first <= group[0] and group[-1] < first + self.window for group in suspects) <= self.faults
            for first, *_ in suspects
        )

    def branches(self, suspects: Suspects, used: list[float]) -> list[Suspects]:
        """Cases that cover every way in which one of the `used` samples is faulty too."""
        possible = [sample for sample in sorted(set(used)) if self.permits((*suspects, (sample,)))]
        count = min(len(possible), int(_MOST_LEAVES ** (1 / self.faults) + 1e-9))
        ends = [len(possible) * (i + 1) // count for i in range(count)]
        return [(*suspects, tuple(possible[first:last])) for first, last in zip([0, *ends], ends, strict=False)]
