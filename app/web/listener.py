"""The listening socket, and a new connection until it has made its request."""

import asyncio
import contextlib
import socket
import sys
from typing import Any

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from app.errors import StartError
from app.settings import Settings

_LARGEST_HEAD = 1 << 16


def listen(settings: Settings) -> socket.socket:
    _allow_many_files()
    try:
        family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
        listener = socket.create_server((settings.host, settings.port), family=family, backlog=2048)
    except OSError as error:
        where = f"{settings.host} port {settings.port}"
        raise StartError(f"cannot listen on {where} ({error.strerror}); change --host or --port") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if hasattr(socket, "TCP_USER_TIMEOUT"):  # accepted sockets inherit it; it also ends dead peers and HTTP clients
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, int(min(settings.client_timeout, 1e6) * 2000))
    return listener


class Http(HttpToolsProtocol):
    """uvicorn limits neither the time nor the size of a request's headers, so dead devices would use up its slots."""

    def __init__(self, patience: float, **uvicorns: Any) -> None:
        super().__init__(**uvicorns)
        self._patience = patience
        self._closing: asyncio.TimerHandle | None = None
        self._waited_bytes = 0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._expect_headers()

    def data_received(self, data: bytes) -> None:
        if self.cycle is None or self.cycle.response_complete:
            self._expect_headers()
        super().data_received(data)
        if self._closing is not None and self.scope is not None and "method" not in self.scope:
            self._waited_bytes += len(data)
            if self._waited_bytes > _LARGEST_HEAD and not self.transport.is_closing():
                self.send_400_response(f"The request's headers are longer than {_LARGEST_HEAD} bytes.")

    def on_headers_complete(self) -> None:
        self._stop_expecting()
        super().on_headers_complete()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_expecting()
        super().connection_lost(exc)

    def _expect_headers(self) -> None:
        self._closing = self._closing or self.loop.call_later(self._patience, self.transport.close)

    def _stop_expecting(self) -> None:
        if self._closing is not None:
            self._closing.cancel()
        self._closing, self._waited_bytes = None, 0


def _allow_many_files() -> None:
    """The usual soft limit of 1,024 is below `max_connections`."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 65536 if hard < 0 else hard), hard))
