"""Runs the service under uvicorn, from the listening socket to a clean end."""

import asyncio
import contextlib
import functools
import gc
import logging
import signal
import socket
import sys

import uvicorn

from app.errors import StartError
from app.sessions.hub import Hub
from app.settings import Settings
from app.sources import plan, startup
from app.stores import open_store, where
from app.web.access import is_loopback, safety_headers
from app.web.application import create_app
from app.web.channel import Channel
from app.web.listener import Http, listen
from app.web.sockets import Sockets

log = logging.getLogger("corridor")

# Each of the two long waits of a shutdown, which in all stays within the 10 s that Docker allows.
_GRACE_SECONDS = 3


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, websockets: Sockets, hub: Hub) -> None:
        super().__init__(config)
        self._websockets, self._hub = websockets, hub

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        # uvicorn would close WebSockets at once, with replies still to send.
        log.info("shutting down")
        for server in self.servers:
            server.close()
        self._hub.stop_waiting()
        await self._websockets.close(_GRACE_SECONDS)
        # Closing a socket that has unread input resets it, and the client can then lose replies that were on their
        # way. So give clients a second to answer the close frame, which they send after all their other frames.
        for _ in range(50):
            if not any(getattr(connection, "close_sent", False) for connection in self.server_state.connections):
                break
            await asyncio.sleep(0.02)
        await super().shutdown(sockets)


def serve(settings: Settings) -> None:
    """Returns after SIGTERM or Ctrl-C. Raises StartError."""
    _check_tokens(settings)
    safety_headers(settings)  # a fault in them must show before anything is started
    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s: %(message)s", level=logging.WARNING)
    log.setLevel(settings.log_level.upper())
    # The event loop gives up the GIL at every system call, and must get it back soon from a filtering thread.
    sys.setswitchinterval(0.0005)
    gc.freeze()  # scanning the imported libraries would stall a full collection for 100 ms
    gc.enable()
    gc.set_threshold(20_000)  # a large frame's lists are freed before a collection would look at them
    with asyncio.Runner(loop_factory=uvicorn.Config("", log_config=None).get_loop_factory()) as runner:
        runner.run(_serve(settings))


async def _serve(settings: Settings) -> None:
    declared = plan.load(settings)
    async with contextlib.AsyncExitStack() as stack:
        store = await open_store(settings)
        stack.push_async_callback(store.close)
        listener = stack.enter_context(listen(settings))
        hub = Hub(store, settings)
        stack.push_async_callback(hub.close)
        stack.callback(asyncio.create_task(hub.sweep_for_ever()).cancel)
        await stack.enter_async_context(startup.running(declared, hub))
        if not settings.compile_on_demand:
            wildcards = [source.session_config for _, _, source in declared.subscriptions if not source.only_session]
            stack.push_async_callback(_cancel, asyncio.create_task(hub.compiler.compile_ahead(wildcards)))
        sockets = Sockets(hub)
        server = _Server(_configure(hub, sockets), sockets, hub)
        for stop in (signal.SIGINT, signal.SIGTERM):  # uvicorn raises the signal again, which would cut off the rest
            signal.signal(stop, server.handle_exit)
        _greet(settings, listener.getsockname()[1])
        await server.serve([listener])


async def _cancel(task: asyncio.Task[None]) -> None:
    task.cancel()
    await asyncio.wait([task])


def _configure(hub: Hub, sockets: Sockets) -> uvicorn.Config:
    settings = hub.settings
    return uvicorn.Config(
        create_app(hub, sockets),
        lifespan="off",
        log_config=None,
        log_level=logging.WARNING,  # at INFO it logs every socket's query string
        access_log=False,
        server_header=False,
        http=functools.partial(Http, settings.client_timeout),  # type: ignore[arg-type]
        ws=functools.partial(Channel, settings.client_timeout),  # type: ignore[arg-type]
        ws_max_size=settings.max_frame_bytes,
        ws_per_message_deflate=False,  # costs more than filtering does
        ws_ping_timeout=None,  # a pong can wait long behind a backlog of frames; TCP notices a dead peer by the ping
        limit_concurrency=settings.max_connections + 1024,
        timeout_keep_alive=75,  # a device that posts at just that interval would race the close, so no round number
        timeout_graceful_shutdown=_GRACE_SECONDS,
    )


def _check_tokens(settings: Settings) -> None:
    if settings.read_token and settings.token in ("", settings.read_token):
        raise StartError("CORRIDOR_READ_TOKEN needs a different CORRIDOR_TOKEN beside it, or it would guard nothing")
    if not (settings.token or settings.allow_no_token or is_loopback(settings.host)):
        raise StartError(
            f"listening on {settings.host!r} would let anyone on the network in; "
            "set CORRIDOR_TOKEN, or pass --allow-no-token if something else guards the port"
        )


def _greet(settings: Settings, port: int) -> None:
    host = {"0.0.0.0": "127.0.0.1", "": "127.0.0.1", "::": "::1"}.get(settings.host, settings.host)
    url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    print(
        f"Corridor is at {url} and keeps its sessions {where(settings)}\n"
        f"  Dashboard and demo: {url}/\n"
        f"  API:                {url}/docs\n"
        f"  A simulated sensor: corridor demo --url {url}",
        flush=True,
    )
