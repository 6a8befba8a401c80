"""The samples that have no reply yet: their numbers, their frames, and what to resend. There is no I/O here."""

import json
import threading
import uuid
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from corridor_client._errors import CorridorError, SampleError, UnavailableError
from corridor_client._messages import Estimate, encode

Outcome = Estimate | CorridorError
Settle = Callable[[Outcome], object]

_FRAME_SAMPLES = 500
_FRAME_BYTES = 256 * 1024


@dataclass
class Run:
    """The samples of one call. It stops at a failure that is not one sample's own, so as to leave no hole."""

    deliver: Settle
    release: Callable[[], None]  # frees a sample's place in the buffer
    stopped: bool = False


class _Entry(NamedTuple):
    seq: int
    text: str
    run: Run


class Outbox:
    """Settles every sample once, in the order given. Any thread may `put`; one thread does the rest."""

    def __init__(self, producer: str | None) -> None:
        self.producer = producer or _new_name()
        self.taken = 0
        self.settled = 0
        self.stalled: str | None = None  # why the server wants the samples again
        self._lock = threading.Lock()
        self._named = bool(producer)
        self._next_seq = 1
        self._last_seq: int | None = None  # the next must be above it
        self._in_doubt: dict[int, str] = {}  # given up under a fixed name, and perhaps stored
        self._waiting: deque[_Entry] = deque()
        self._flying: deque[list[_Entry]] = deque()
        self._held: list[_Entry] = []  # answered with `unavailable`, or behind one that was
        self._frame_samples = _FRAME_SAMPLES
        self._proven_samples = self._proven_bytes = 0
        self._probing = False

    @property
    def pending(self) -> int:
        return self.taken - self.settled

    @property
    def in_flight(self) -> bool:
        return bool(self._flying)

    def put(self, fields: dict[str, Any], run: Run) -> bool:
        """False, and nothing is queued, if the run has stopped."""
        with self._lock:
            if run.stopped:
                return False
            seq = self._number(fields)
            self._waiting.append(_Entry(seq, encode({**fields, "seq": seq}), run))
            self._in_doubt.pop(seq, None)
            self._last_seq, self._next_seq = seq, seq + 1
            self.taken += 1
            return True

    def _number(self, fields: dict[str, Any]) -> int:
        seq, last = fields.get("seq", self._next_seq), self._last_seq
        if type(seq) is not int or (last is not None and seq <= last):
            raise ValueError(f"seq must be an integer above the last ({last}), not {seq!r}; or leave it out")
        if "seq" not in fields and (text := self._in_doubt.get(seq)) and json.loads(text) != {**fields, "seq": seq}:
            raise ValueError(f"{text} may be stored; send that again first, or give this sample its own seq")
        return seq

    def next_frame(self) -> str | None:
        if self.stalled or self._probing or not self._waiting:
            return None
        frame, size = [self._waiting.popleft()], 0
        while self._waiting and len(frame) < self._frame_samples and size < _FRAME_BYTES:
            frame.append(self._waiting.popleft())
            size += len(frame[-1].text)
        text = _text(frame)
        # The server's limits are unknown. A frame larger than any that it has taken travels alone,
        # so that nothing overtakes it if it is refused.
        if len(frame) > self._proven_samples or len(text) > self._proven_bytes:
            if self._flying:
                self._waiting.extendleft(reversed(frame))
                return None
            self._probing = True
        self._flying.append(frame)
        return text

    def answer(self, replies: list[dict[str, Any]] | dict[str, Any]) -> None:
        """Takes the server's reply to the oldest frame in flight."""
        if self.stalled:
            self._held.extend(self._flying.popleft())
            return
        if isinstance(replies, dict):
            if replies["code"] == "too_many_samples" and self._probing:
                self.too_big(replies["message"])
                return
            replies = [replies] * len(self._flying[0])
        elif self._probing:
            self._proven_samples = max(self._proven_samples, len(replies))
            self._proven_bytes = max(self._proven_bytes, len(_text(self._flying[0])))
        frame, self._probing = self._flying[0], False
        outcomes = list(zip(frame, replies, strict=True))
        self._flying.popleft()
        for k, (entry, reply) in enumerate(outcomes):
            if reply["type"] != "error":
                self._settle(entry, Estimate(reply))
            elif reply["code"] != "unavailable":
                self._settle(entry, SampleError(reply["code"], reply["message"], sample=json.loads(entry.text)))
            else:
                self.stalled = reply["message"]
                self._held.extend(frame[k:])
                return

    def too_big(self, message: str) -> None:
        """The server refused a frame for its size: halve it, or refuse the one sample that it held."""
        if self._probing and len(self._flying[0]) == 1:
            (entry,) = self._flying.popleft()
            self._frame_samples = _FRAME_SAMPLES
            text = f"the sample's {len(entry.text)} bytes are over the server's limit for a frame ({message})"
            self._settle(entry, SampleError("too_large", text, sample=json.loads(entry.text)))
        elif self._probing:
            self._frame_samples = len(self._flying[0]) // 2
        self.rewind()

    def rewind(self) -> None:
        """Everything without a reply is to be sent again, perhaps to a server with other limits."""
        unanswered = [*self._held, *(entry for frame in self._flying for entry in frame)]
        self._waiting.extendleft(reversed(unanswered))
        self._held.clear()
        self._flying.clear()
        self._proven_samples = self._proven_bytes = 0
        self.stalled, self._probing = None, False

    def fail(self, error: CorridorError) -> None:
        """Gives up every sample that has no reply."""
        self.rewind()
        outage = isinstance(error, UnavailableError)
        with self._lock:
            failed, self._waiting = self._waiting, deque()
            for entry in failed:
                entry.run.stopped = True
            if failed and not self._named:
                self.producer = _new_name()  # under the old one, the server might wait for ever for these samples
            elif failed and outage:  # sent again under the same numbers, they count once whether stored or not
                self._in_doubt = {seq: text for seq, text in self._in_doubt.items() if seq >= self._next_seq}
                self._in_doubt |= {entry.seq: entry.text for entry in failed}
                self._last_seq, self._next_seq = None, failed[0].seq
        for entry in failed:
            own = UnavailableError(error.code, error.message, sample=json.loads(entry.text)) if outage else error
            self._settle(entry, own)

    def _settle(self, entry: _Entry, outcome: Outcome) -> None:
        self.settled += 1
        entry.run.deliver(outcome)
        entry.run.release()


def _new_name() -> str:
    return f"python-{uuid.uuid4().hex}"


def _text(frame: list[_Entry]) -> str:
    return f"[{','.join([entry.text for entry in frame])}]"
