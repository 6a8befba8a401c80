"""Who has sent what: the bookkeeping that makes resending safe."""

import bisect
from array import array

from app.sessions.stored import Progress, Samples
from app.settings import Settings
from app.wire.frames import Item
from app.wire.messages import Error, Sample
from app.wire.replies import encode

# Far more than a client can have in flight.
_MOST_OWED = 1 << 17


class Producers:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.progress: dict[str, Progress] = {}  # the longest silent first
        # The seqs that got `unavailable`, in order, or the first such sample of a producer that sends no seq.
        # Kept in memory only: samples in flight end with the process.
        self.owed: dict[str, array[int] | Sample] = {}

    def note(self, entry: Samples, step: int) -> None:
        """Take in a stored entry, which ends at `step`."""
        if entry.producer is None:
            return
        for back, sample in enumerate(reversed(entry.samples)):
            if sample.seq is not None:
                known = self.progress.pop(entry.producer, None)
                if (
                    known is None
                    and len(self.progress) >= self._settings.max_producers
                    and self._one_is_gone(entry.arrival)
                ):
                    del self.progress[next(iter(self.progress))]
                self.progress[entry.producer] = Progress(sample.seq, step - back, entry.arrival)
                return

    def no_room(self, now: float) -> str | None:
        """Why a new producer is refused, if it is."""
        if len(self.progress) < self._settings.max_producers or self._one_is_gone(now):
            return None
        return f"this session is at {self._settings.limit('max_producers')}; use a name that it knows"

    def owe(self, producer: str, sample: Sample) -> None:
        if producer not in self.owed and len(self.owed) >= 2 * self._settings.max_producers:
            del self.owed[next(iter(self.owed))]
        owed = self.owed.setdefault(producer, sample if sample.seq is None else array("q"))
        if sample.seq is not None and isinstance(owed, array):
            _insert(owed, sample.seq)

    def hold_back(self, producer: str, item: Item, last: float) -> Error | None:
        """Refuses a sample that would overtake one that is still to be sent again."""
        owed, seq = self.owed[producer], item.seq
        if isinstance(owed, Sample):
            if item != owed:
                shown = encode(owed)[:100].decode(errors="ignore")
                return Error("unavailable", f"{shown} could not be stored; send it again, and then this one", seq)
        else:
            del owed[: bisect.bisect_right(owed, last)]
            if owed and (seq is None or seq > owed[0]):
                if seq is not None:
                    _insert(owed, seq)
                return Error("unavailable", f"seq {owed[0]} could not be stored; send it again, and then this one", seq)
            if owed and seq == owed[0]:
                del owed[0]
            if owed:
                return None
        del self.owed[producer]
        return None

    def _one_is_gone(self, now: float) -> bool:
        return now - next(iter(self.progress.values())).arrival >= self._settings.producer_timeout


def _insert(owed: "array[int]", seq: int) -> None:
    at = bisect.bisect_left(owed, seq)
    if at < _MOST_OWED and owed[at : at + 1].tolist() != [seq]:
        owed.insert(at, seq)
