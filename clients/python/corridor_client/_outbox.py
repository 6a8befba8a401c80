"""The samples that have no reply yet: their numbers, their frames, and what to resend. There is no I/O here."""

import json
import threading
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from corridor_client._errors import CorridorError, SampleError
from corridor_client._messages import Estimate, encode

Outcome = Estimate | CorridorError
Settle = Callable[[Outcome], object]

_FRAME_SAMPLES = 500
_FRAME_BYTES = 256 * 1024


class _Entry(NamedTuple):
    text: str
    settle: Settle


class Outbox:
    """Settles every sample once, in the order given. Any thread may `put`; one thread does the rest."""

    def __init__(self) -> None:
        self.taken = 0
        self.settled = 0
        self.stalled: str | None = None  # why the server wants the samples again
        self._lock = threading.Lock()
        self._seq: int | None = None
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

    def put(self, fields: dict[str, Any], settle: Settle) -> None:
        with self._lock:
            seq = fields.setdefault("seq", (self._seq or 0) + 1)
            if type(seq) is not int or (self._seq is not None and seq <= self._seq):
                raise ValueError(f"seq must be an integer above the last ({self._seq}), not {seq!r}; or leave it out")
            self._waiting.append(_Entry(encode(fields), settle))
            self._seq = seq
            self.taken += 1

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
                self._settle(entry, SampleError(reply["message"], reply["code"], json.loads(entry.text)))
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
            self._settle(entry, SampleError(text, "too_large", json.loads(entry.text)))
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
        self.rewind()
        for _ in range(len(self._waiting)):
            self._settle(self._waiting.popleft(), error)

    def _settle(self, entry: _Entry, outcome: Outcome) -> None:
        self.settled += 1
        entry.settle(outcome)


def _text(frame: list[_Entry]) -> str:
    return f"[{','.join([entry.text for entry in frame])}]"
