"""The listening socket, and a new connection until it has made its request."""

import asyncio
import contextlib
import socket
import sys
from typing import Any, cast

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from app.errors import StartError
from app.settings import Settings
from app.web.lingering import Lingering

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
    """uvicorn limits neither the time nor the size of a request's headers, so dead devices would use up its slots.

    It also drops the body of a request that offers an upgrade to anything but a WebSocket, such as HTTP/2.
    """

    def __init__(self, patience: float, **uvicorns: Any) -> None:
        super().__init__(**uvicorns)
        self._patience = patience
        self._closing: asyncio.TimerHandle | None = None
        self._head_bytes = 0  # since a head or a piece of a body last came out of the parser

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(cast(asyncio.Transport, Lingering(transport, self._patience)))
        self._expect_headers()

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        if self.cycle is None or self.cycle.response_complete:
            self._expect_headers()
        self._head_bytes += len(data)
        try:
            while data := self._parse(data):
                pass
        except httptools.HttpParserError:
            if self._head_bytes <= _LARGEST_HEAD:
                return self.send_400_response("This is not a valid request in HTTP/1.1, without TLS.")
        if self._head_bytes > _LARGEST_HEAD:
            self.send_400_response(f"The request's headers are longer than {_LARGEST_HEAD} bytes.")
        return None

    def _parse(self, data: bytes) -> bytes:
        """Gives what is left to parse."""
        try:
            self.parser.feed_data(data)
        except httptools.HttpParserUpgrade as upgrade:
            if not self._should_upgrade():
                # The parser has skipped the body. So a new one reads the request again, without the offer.
                head = self._head_without_offer()
                self.parser = httptools.HttpRequestParser(self)
                self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # as uvicorn has it
                return head + data[upgrade.args[0] :]
            self.handle_websocket_upgrade()
        return b""

    def _head_without_offer(self) -> bytes:
        start = b"%b %b HTTP/%b" % (self.parser.get_method(), self.url, self.parser.get_http_version().encode())
        return b"\r\n".join([start, *(b"%b: %b" % pair for pair in self.headers if pair[0] != b"upgrade"), b"", b""])

    def on_headers_complete(self) -> None:
        self._stop_expecting()
        self._head_bytes = len(self.url) + sum(len(name) + len(value) + len(": \r\n") for name, value in self.headers)
        if self._head_bytes > _LARGEST_HEAD or self.parser.get_method() == b"CONNECT":  # an upgrade with no header
            raise httptools.HttpParserError
        self._head_bytes = 0
        if not self.parser.should_upgrade() or self._should_upgrade():
            super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._head_bytes = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._head_bytes = 0
        if not self.parser.should_upgrade():
            super().on_message_complete()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_expecting()
        super().connection_lost(exc)

    def _expect_headers(self) -> None:
        self._closing = self._closing or self.loop.call_later(self._patience, self.transport.close)

    def _stop_expecting(self) -> None:
        if self._closing is not None:
            self._closing.cancel()
        self._closing = None


def _allow_many_files() -> None:
    """The usual soft limit of 1,024 is below `max_connections`."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 65536 if hard < 0 else hard), hard))
