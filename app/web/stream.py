"""The stream socket: one frame out for each frame in, in order."""

import asyncio

from starlette.types import Message, Receive, Send

from app.errors import ShuttingDown
from app.sessions.session import Session
from app.settings import Settings
from app.wire import frames, replies

# Frames that wait are answered together, with one commit. These keep such a turn short for the other clients.
_GROUP_FRAMES = 128
_GROUP_BYTES = 1 << 15


class Stream:
    def __init__(
        self, session: Session, producer: str | None, details: bool, settings: Settings, inbox: asyncio.Queue[Message]
    ) -> None:
        """`inbox` is the queue that the socket's `receive` takes from."""
        self._session, self._producer, self._details, self._settings = session, producer, details, settings
        self._inbox = inbox

    def stop(self) -> None:
        """Finish the frames in hand, and then close."""
        self._inbox.put_nowait({"type": "stop"})

    async def run(self, receive: Receive, send: Send) -> None:
        """Returns when the client leaves, and raises the reason if the server ends it."""
        self._session.listeners.add(self._on_change)
        try:
            self._on_change()
            while not (ending := await self._take_turn(receive, send)):
                if not self._inbox.empty():
                    await asyncio.sleep(0)
            if ending == "stop":
                raise self._session.ended or ShuttingDown("the server is shutting down")
        finally:
            self._session.listeners.discard(self._on_change)

    async def _take_turn(self, receive: Receive, send: Send) -> str | None:
        """A call of its own, so that an idle socket does not hold on to its last frames."""
        texts, ending = await self._gather(receive)
        answers = await self._answer(texts) if texts else []
        try:
            for text in answers:
                await send({"type": "websocket.send", "text": text.decode()})
        except (OSError, RuntimeError):
            pass  # the client has left, but what it sent before that still counts
        return ending

    async def _gather(self, receive: Receive) -> tuple[list[bytes], str | None]:
        """The next frame and those that wait behind it, and the type of the message that ends the socket, if any."""
        texts: list[bytes] = []
        size = 0
        while (message := await receive())["type"] == "websocket.receive":
            text = message.get("text")
            texts.append(message["bytes"] if text is None else text.encode())
            size += len(texts[-1])
            if self._inbox.empty() or size >= _GROUP_BYTES or len(texts) >= _GROUP_FRAMES:
                return texts, None
        return texts, message["type"]

    async def _answer(self, texts: list[bytes]) -> list[bytes]:
        decoded = [frames.decode(text, self._settings) for text in texts]
        items: list[frames.Item] = []
        for frame in decoded:
            items += frame if isinstance(frame, list) else (frame,)
        if self._session.ended:
            raise self._session.ended.with_traceback(None)
        answers = await self._session.submit(items, self._producer, self._details)
        grouped, at = [], 0
        for frame in decoded:
            count = len(frame) if isinstance(frame, list) else 1
            grouped.append(replies.as_list(answers[at : at + count]) if isinstance(frame, list) else answers[at])
            at += count
        return grouped

    def _on_change(self) -> None:
        if self._session.ended:
            self.stop()
