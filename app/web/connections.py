"""TCP: the listening socket, and dropping clients that do not read."""

import asyncio
import contextlib
import logging
import socket
import sys

from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

from app import metrics
from app.errors import StartError
from app.settings import Settings

log = logging.getLogger("corridor.access")

# In a socket's scope: its queue of received messages. ASGI itself cannot tell whether more are waiting.
INBOX = "corridor.inbox"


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


def socket_protocol(timeout: float) -> type[asyncio.Protocol]:
    """uvicorn's WebSocket protocol, which on its own waits for ever on a client that never reads."""

    class Protocol(WebSocketsSansIOProtocol):
        _patience: asyncio.TimerHandle | None = None

        async def run_asgi(self) -> None:
            self.scope["extensions"][INBOX] = self.queue  # type: ignore[assignment]
            await super().run_asgi()

        def send_receive_event_to_app(self) -> None:
            # uvicorn stops reading after every message, at two system calls. A backlog is the time for that.
            if self.read_paused or not self.queue.empty():
                super().send_receive_event_to_app()
            else:
                self.read_paused = True
                super().send_receive_event_to_app()
                self.read_paused = False

        def pause_writing(self) -> None:
            super().pause_writing()
            self._patience = self.loop.call_later(timeout, self._drop)

        def resume_writing(self) -> None:
            super().resume_writing()
            if self._patience is not None:
                self._patience.cancel()

        def _drop(self) -> None:
            if self in self.connections:
                log.warning("dropped %s, which has not read its replies for %g s", self.client, timeout)
                metrics.REFUSALS.labels("too_slow").inc()
                self.transport.abort()

    return Protocol


def _allow_many_files() -> None:
    """The usual soft limit of 1,024 is below `max_connections`."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 65536 if hard < 0 else hard), hard))
