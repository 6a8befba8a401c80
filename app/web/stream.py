"""The stream socket: one frame out for each frame in, in order."""

import asyncio
import contextlib

from starlette.types import Receive, Send

from app.errors import ShuttingDown
from app.sessions.session import Session
from app.settings import Settings
from app.wire import frames, replies

# Frames that wait are answered together, with one commit. These keep such a turn short for the other clients.
_GROUP_FRAMES = 128
_GROUP_BYTES = 1 << 15


async def answer(
    session: Session, texts: list[bytes], producer: str | None, details: bool, settings: Settings
) -> list[bytes]:
    """The reply frame to each frame."""
    decoded = [frames.decode(text, settings) for text in texts]
    items = [item for frame in decoded for item in (frame if isinstance(frame, list) else (frame,))]
    answers = iter(await session.submit(items, producer, details))
    return [
        replies.as_list([next(answers) for _ in frame]) if isinstance(frame, list) else next(answers)
        for frame in decoded
    ]


class Stream:
    def __init__(self, session: Session, producer: str | None, details: bool, settings: Settings) -> None:
        self._session, self._producer, self._details, self._settings = session, producer, details, settings
        self._waiting: list[bytes] = []
        self._news = asyncio.Event()
        self._room = asyncio.Event()
        self._left = False
        self._stopping = False

    def stop(self) -> None:
        """Finish the frames in hand, and then close."""
        self._stopping = True
        self._news.set()

    async def run(self, receive: Receive, send: Send) -> None:
        """Returns when the client leaves, and raises the reason if the server ends it."""
        session = self._session
        reader = asyncio.create_task(self._read(receive))
        session.listeners.add(self._on_change)
        try:
            while not session.ended:
                if self._waiting:
                    await self._answer_waiting(send)
                elif self._left:
                    return
                elif not self._stopping:
                    self._news.clear()
                    await self._news.wait()
                    continue
                if self._stopping:
                    reader.cancel()
                    if not self._waiting:
                        raise ShuttingDown("the server is shutting down")
            raise session.ended.with_traceback(None)
        finally:
            reader.cancel()
            session.listeners.discard(self._on_change)

    async def _answer_waiting(self, send: Send) -> None:
        texts, self._waiting = self._waiting, []
        self._room.set()
        answers = await answer(self._session, texts, self._producer, self._details, self._settings)
        # What a client sent before it left still counts, so a failed send ends nothing.
        with contextlib.suppress(OSError, RuntimeError):
            for text in answers:
                await send({"type": "websocket.send", "text": text.decode()})
        if self._waiting:
            await asyncio.sleep(0)

    async def _read(self, receive: Receive) -> None:
        size = 0
        while (message := await receive())["type"] == "websocket.receive":
            text = message.get("text")
            frame = message["bytes"] if text is None else text.encode()
            size = size + len(frame) if self._waiting else len(frame)
            self._waiting.append(frame)
            self._news.set()
            if size >= _GROUP_BYTES or len(self._waiting) >= _GROUP_FRAMES:
                self._room.clear()
                await self._room.wait()
        self._left = True
        self._news.set()

    def _on_change(self) -> None:
        if self._session.ended:
            self._news.set()
