"""Counts whatever was not read as it stood, so that nothing is dropped silently."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum

from app.wording import quoted

_EXAMPLES = 3


class Reason(Enum):
    """What happened, with a place for the count, and whether data may have been lost by it."""

    PREAMBLE = "skipped {} line{} above the table", False
    COMMENT = "skipped {} comment line{}", False
    BLANK = "skipped {} blank line{}", False
    HEADER = "skipped {} repeated header line{}", False
    UNSELECTED = "skipped {} row{} that --where leaves out", False
    OTHER = "skipped {} line{} with other readings only", False
    SUMMARY = "skipped {} summary row{}", False
    TEXT = "skipped {} line{} that held no data", True
    TORN = "skipped {} torn row{}, with too few or too many fields", True
    TIME = "skipped {} row{} without a readable time", True
    VALUE = "took {} unreadable value{} as missing", True
    REGRESSOR = "took {} row{} with a missing regressor as having no measurement", True
    GIVEN = "took {} row{} with a missing given number as having no measurement", True
    INPUT = "held the previous input over {} row{} without one", True

    def __init__(self, wording: str, loss: bool) -> None:
        self.wording = wording
        self.loss = loss


@dataclass
class Tally:
    counts: dict[Reason, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    # Hears of the first losses as they happen, for a stream whose end may never come.
    warn: Callable[[str], None] | None = None
    _examples: dict[Reason, list[tuple[int, str]]] = field(default_factory=dict)

    def add(self, reason: Reason, line: int, text: str = "") -> None:
        count = self.counts[reason] = self.counts.get(reason, 0) + 1
        if count <= _EXAMPLES:
            self._examples.setdefault(reason, []).append((line, quoted(text) if text else ""))
        if self.warn and reason.loss and (count <= _EXAMPLES or count.bit_count() == 1):
            self.warn(f"line {line}, {quoted(text)}: {_phrase(reason, count)} so far")

    @property
    def lost(self) -> int:
        return sum(count for reason, count in self.counts.items() if reason.loss)

    def report(self) -> list[str]:
        return [self._sentence(reason, count) for reason, count in self.counts.items()] + self.notes

    def _sentence(self, reason: Reason, count: int) -> str:
        shown = reason.loss or reason is Reason.SUMMARY
        places = [f"line {line}: {text}" if shown else f"line {line}" for line, text in self._examples[reason]]
        return f"{_phrase(reason, count)} ({', '.join(places)}{', ...' * (count > _EXAMPLES)})"


def _phrase(reason: Reason, count: int) -> str:
    return reason.wording.format(f"{count:,}", "s" * (count != 1))
