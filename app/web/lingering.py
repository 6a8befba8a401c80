"""Closes a connection so that the client gets what was sent last.

Closing a socket that has unread input resets it, and the client then loses the answer that says what was wrong. So
only the sending half is closed at first, and input is thrown away until the client stops (RFC 9112, section 9.6).
"""

import asyncio
from typing import Any

_QUIET_SECONDS = 2.0  # a client that has sent nothing for this long has finished


class Lingering:
    """Stands in for a transport, and lingers for `patience` seconds at most."""

    def __init__(self, transport: asyncio.Transport, patience: float) -> None:
        self._transport, self._patience = transport, patience
        self.write, self.is_closing = transport.write, transport.is_closing
        self.pause_reading = transport.pause_reading

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def close(self) -> None:
        if self.is_closing():
            return
        self.write, self.is_closing, self.pause_reading = lambda data: None, lambda: True, lambda: None
        self._transport.set_protocol(_Drain(self._transport, self._patience))
        self._transport.resume_reading()
        try:
            self._transport.write_eof()
        except OSError:
            self._transport.abort()


class _Drain(asyncio.Protocol):
    def __init__(self, transport: asyncio.Transport, patience: float) -> None:
        self._transport, self._loop = transport, asyncio.get_running_loop()
        self._owner: asyncio.BaseProtocol | None = transport.get_protocol()
        self._deadline = self._loop.time() + patience
        self._heard = True
        self._timer: asyncio.Handle = self._loop.call_soon(self._check)

    def data_received(self, data: bytes) -> None:
        self._heard = True

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        self._release(exc)

    def _check(self) -> None:
        if not self._transport.get_write_buffer_size():
            self._release(None)  # so that an idle client does not hold up a shutdown
        if self._heard and self._loop.time() < self._deadline:
            self._heard, self._timer = False, self._loop.call_later(_QUIET_SECONDS, self._check)
        else:
            self._transport.close()

    def _release(self, exc: Exception | None) -> None:
        owner, self._owner = self._owner, None
        if owner is not None:
            owner.connection_lost(exc)
