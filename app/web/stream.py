"""One frame out for each frame in, in order."""

import asyncio
import functools

from app.sessions.session import Session
from app.web.rounds import Rounds, Stream
from app.wire import frames, replies
from app.wire.messages import Error, Reply

# Details hold a covariance, so beyond ten states a frame with them may have fewer samples in proportion.
_DETAILS_PER_SAMPLE = 100


async def answer_all(stream: Stream, rounds: Rounds) -> None:
    """Returns once the channel has no more frames, or raises the reason why the session has ended."""
    channel, session, producer, details = stream

    def on_change() -> None:
        if session.ended:
            channel.stop()

    session.listeners.add(on_change)
    channel.on_arrival = functools.partial(rounds.join, stream)
    try:
        while not session.ended and (texts := await channel.take()) and not session.ended:
            decoded = [decode(text, session, details) for text in texts]
            await channel.give(await answer(decoded, session, producer, details))
            del texts, decoded  # an idle socket must not hold on to them
    finally:
        session.listeners.discard(on_change)
        channel.on_arrival = channel.wake
    if session.ended:
        raise session.ended.with_traceback(None)


def decode(text: bytes, session: Session, details: bool) -> frames.Frame:
    frame = frames.decode(text, session.settings)
    if details and isinstance(frame, list):
        states = len(session.definition.names)
        most = max(session.settings.max_frame_samples * _DETAILS_PER_SAMPLE // states**2, 1)
        if len(frame) > most:
            limit = f"{most} with details of {states} states, by {session.settings.limit('max_frame_samples')}"
            return Error("too_many_samples", f"the frame has {len(frame)} samples, past {limit}")
    return frame


async def answer(decoded: list[frames.Frame], session: Session, producer: str | None, details: bool) -> list[bytes]:
    """The frames' samples go to the session together, so that they can share a commit."""
    if len(decoded) == 1 and not isinstance(decoded[0], list):  # the usual case, with less to do
        return [replies.encode((await session.submit([decoded[0]], producer, details))[0])]
    items: list[frames.Item] = []
    for frame in decoded:
        items += frame if isinstance(frame, list) else (frame,)
    answers = await session.submit(items, producer, details)
    texts, at = [], 0
    for frame in decoded:
        if isinstance(frame, list):
            texts.append(await _encode_in_turns(answers[at : at + len(frame)]))
            at += len(frame)
        else:
            texts.append(replies.encode(answers[at]))
            at += 1
    return texts


async def _encode_in_turns(answers: list[Reply], turn: int = 500) -> bytes:
    if len(answers) <= turn:
        return replies.encode(answers)
    parts = []
    for start in range(0, len(answers), turn):
        parts.append(memoryview(replies.encode(answers[start : start + turn]))[1:-1])
        await asyncio.sleep(0)
    return b"[%b]" % b",".join(parts)
