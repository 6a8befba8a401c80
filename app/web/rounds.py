"""Answers the sockets that each have one sample waiting, together: the usual load of many slow sensors.

A round filters all the samples, stores them in one write, and only then sends the replies. No socket's task wakes for
that. Whatever would have to wait, or is refused, is left untouched for the task.
"""

import asyncio
import time
from typing import NamedTuple

from app import metrics
from app.sessions.session import Session
from app.stores.base import Append, Store
from app.web.channel import Channel
from app.wire import frames, replies
from app.wire.messages import Sample

_LARGEST_ROUND = 128  # sockets, so that the first reply does not wait long
_LONGEST_SAMPLE = 1024  # bytes. A longer frame is likely a list, and would be decoded twice


class Stream(NamedTuple):
    channel: Channel
    session: Session
    producer: str | None
    details: bool


class Rounds:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._waiting: list[Stream] = []

    def join(self, stream: Stream) -> None:
        """For a socket on which a message has just arrived."""
        if not self._waiting:
            asyncio.get_running_loop().call_soon(self._serve_all)
        self._waiting.append(stream)

    def _serve_all(self) -> None:
        waiting, self._waiting = self._waiting, []
        try:
            for start in range(0, len(waiting), _LARGEST_ROUND):
                self._serve(waiting[start : start + _LARGEST_ROUND])
        except BaseException:
            for stream in waiting:
                stream.channel.wake()
            raise

    def _serve(self, streams: list[Stream]) -> None:
        started, is_open = time.monotonic(), self._store.takes_together(len(streams))
        staged: list[Stream] = []
        appends: list[Append] = []
        is_stored = False
        try:
            for stream in streams:
                if is_open and (append := _stage(stream)):
                    staged.append(stream)
                    appends.append(append)
                else:
                    stream.channel.wake()
            is_stored = bool(appends) and self._store.append_together(appends)
        finally:
            for stream in () if is_stored else staged:
                stream.session.withdraw()
                stream.channel.wake()
        if is_stored:
            texts = [replies.encode(stream.session.confirm(started)) for stream in staged]
            metrics.TRAFFIC.waited(time.monotonic() - started, len(staged))
            for stream, text in zip(staged, texts, strict=True):
                stream.channel.settle(text)


def _stage(stream: Stream) -> Append | None:
    channel, session, producer, details = stream
    if (text := channel.peek()) is None or len(text) > _LONGEST_SAMPLE:
        return None
    frame = frames.decode(text, session.settings)
    return session.stage(frame, producer, details) if isinstance(frame, Sample) else None
