"""An open WebSocket, as batches of messages in and out.

uvicorn and websockets keep the handshake, control frames, fragments and every error. A message in one whole frame is
unpacked here instead, since their parser, their queue and ASGI would cost more than the filter and the store together.
"""

import asyncio
import logging
import struct
from collections.abc import Callable
from typing import Any

from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.frames import CloseCode, apply_mask  # type: ignore[attr-defined]

from app import metrics

log = logging.getLogger("corridor.access")

CHANNEL = "corridor.channel"  # its key among the extensions of a socket's scope

# The first two bytes of a frame, by RFC 6455, section 5.2.
_WHOLE_TEXT, _WHOLE_BINARY = 0x81, 0x82
_MASKED, _TWO_BYTE_LENGTH, _EIGHT_BYTE_LENGTH = 0x80, 126, 127

# Messages that wait are taken together, to share a commit. These keep such a turn short for the other clients.
_GROUP_MESSAGES = 128
_GROUP_BYTES = 1 << 15


class Channel(WebSocketsSansIOProtocol):
    def __init__(self, patience: float, **uvicorns: Any) -> None:
        """A client that has not read for `patience` seconds is dropped. uvicorn would wait for ever."""
        super().__init__(**uvicorns)
        # Called in place of waking `take`, for a message that finds it waiting. `settle` or `wake` must follow.
        self.on_arrival: Callable[[], None] = self.wake
        self._patience = patience
        self._dropping: asyncio.TimerHandle | None = None
        self._unfinished = bytearray()  # the start of a frame
        self._inbox: list[bytes] = []
        self._news: asyncio.Future[None] | None = None  # while `take` waits
        self._open = True  # to more messages
        self._breached = False  # of the protocol or a limit, which the client has yet to be told

    async def take(self) -> list[bytes]:
        """The next message, and some that wait behind it. None are left once the client has gone, or after `stop`."""
        inbox = self._inbox
        if inbox:
            await asyncio.sleep(0)
        elif self._open:
            self._news = self.loop.create_future()
            await self._news
        count = size = 0
        while count < min(len(inbox), _GROUP_MESSAGES) and size < _GROUP_BYTES:
            count, size = count + 1, size + len(inbox[count])
        taken, inbox[:count] = inbox[:count], []
        if self.read_paused and not inbox:
            self.read_paused = False
            self.transport.resume_reading()
        if not taken and self._breached:
            super().handle_parser_exception()
        return taken

    async def give(self, texts: list[bytes]) -> None:
        """Send each as a text frame, unless the client has gone."""
        if self._dropping is not None:
            await self.writable.wait()
        elif len(texts) > 1:  # others have a backlog too, and sends between their turns would empty the caches
            await asyncio.sleep(0)
        self._write(b"".join(map(_text_frame, texts)))

    def peek(self) -> bytes | None:
        """The message of `on_arrival`, if it is still alone, and its reply could be sent at once."""
        is_free = self._news is not None and not self.read_paused and self._dropping is None
        return self._inbox[0] if is_free and self._inbox else None

    def settle(self, text: bytes) -> None:
        """Answers the message of `peek`, of which `take` then never hears."""
        self._inbox.clear()
        self._write(_text_frame(text))

    def wake(self) -> None:
        news, self._news = self._news, None
        if news is not None and not news.done():
            news.set_result(None)

    def stop(self) -> None:
        """Let no more messages in. Those that have arrived can still be taken."""
        self._open = False
        self.wake()

    async def run_asgi(self) -> None:
        self.scope["extensions"][CHANNEL] = self  # type: ignore[assignment]
        await super().run_asgi()

    def data_received(self, data: bytes) -> None:
        if not self.handshake_initiated:  # uvicorn hands over the HTTP request, whole and alone
            return super().data_received(data)
        if self._breached:
            return None
        if self._inbox and not (self.read_paused or self.close_sent):
            self.read_paused = True
            self.transport.pause_reading()
        if self._unfinished:
            self._unfinished += data
            del self._unfinished[: self._unpack(self._unfinished)]
        elif (used := self._unpack(data)) < len(data):
            self._unfinished += data[used:]
        return None

    def send_receive_event_to_app(self) -> None:
        """uvicorn has collected the fragments of a message."""
        message, self.frames = b"".join(self.frames), []
        self._deliver(message, self.curr_msg_data_type == "text")

    def handle_parser_exception(self) -> None:
        """The messages before a breach are answered first. `take` closes the socket once it has none left."""
        if self.close_sent or not self.handshake_complete:
            return super().handle_parser_exception()
        self._breached = True
        self.stop_keepalive()
        return self.stop()

    def pause_writing(self) -> None:
        super().pause_writing()
        self._dropping = self.loop.call_later(self._patience, self._drop)

    def resume_writing(self) -> None:
        super().resume_writing()
        self._stop_dropping()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._stop_dropping()
        self.stop()

    def _unpack(self, data: bytes | bytearray) -> int:
        """Deals with each frame that is complete, and tells how many bytes those took."""
        at, end = 0, len(data)
        while at + 1 < end:
            kind, size, start = data[at], data[at + 1] - _MASKED, at + 6
            if size >= _TWO_BYTE_LENGTH:
                start += 8 if size == _EIGHT_BYTE_LENGTH else 2
                size = int.from_bytes(data[at + 2 : start - 4]) if start <= end else 0
            if not 0 <= size <= self.config.ws_max_size:  # websockets ends the connection, and says why
                self._pass_on(data[at:])
                return end
            if (stop := start + size) > end:
                break
            if _WHOLE_TEXT <= kind <= _WHOLE_BINARY and not self.frames:
                self._deliver(apply_mask(data[start:stop], data[start - 4 : start]), kind == _WHOLE_TEXT)
            else:
                self._pass_on(data[at:stop])
            at = stop
        return at

    def _pass_on(self, data: bytes | bytearray) -> None:
        if not (self._breached or self.transport.is_closing()):
            super().data_received(bytes(data))
            self._open &= not self.transport.is_closing()

    def _deliver(self, message: bytes, is_text: bool) -> None:
        if not self._open or self.close_sent:
            return
        if is_text and not message.isascii() and not _is_utf8(message):
            self.conn.fail(CloseCode.INVALID_DATA, "a text frame must hold UTF-8")
            self.handle_parser_exception()
            return
        self._inbox.append(message)
        if self._news is not None and len(self._inbox) == 1:
            self.on_arrival()
        else:
            self.wake()

    def _write(self, frames: bytes) -> None:
        if not (self.close_sent or self.transport.is_closing()):
            self.transport.write(frames)

    def _drop(self) -> None:
        log.warning("dropped %s, which has not read its replies for %g s", self.client, self._patience)
        metrics.REFUSALS.labels("too_slow").inc()
        self.transport.abort()

    def _stop_dropping(self) -> None:
        if self._dropping is not None:
            self._dropping.cancel()
            self._dropping = None


def _text_frame(text: bytes) -> bytes:
    if (size := len(text)) < _TWO_BYTE_LENGTH:
        return struct.pack("!BB", _WHOLE_TEXT, size) + text
    if size < 1 << 16:
        return struct.pack("!BBH", _WHOLE_TEXT, _TWO_BYTE_LENGTH, size) + text
    return struct.pack("!BBQ", _WHOLE_TEXT, _EIGHT_BYTE_LENGTH, size) + text


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True
