"""Opens and closes WebSockets, and counts them."""

import asyncio
import contextlib

from starlette.datastructures import QueryParams
from starlette.types import Receive, Scope, Send

from app import metrics
from app.errors import Crowded, ServiceError, ShuttingDown
from app.sessions.hub import Hub
from app.sessions.session import Session
from app.sessions.watch import follow
from app.web.channel import CHANNEL, Channel
from app.web.queries import StreamQuery, WatchQuery, of_socket
from app.web.rounds import Rounds, Stream
from app.web.stream import answer_all

SUBPROTOCOL = "corridor"

_LONGEST_REASON = 123  # bytes, by RFC 6455


async def refuse(scope: Scope, receive: Receive, send: Send, problem: ServiceError) -> None:
    """A browser is not told why a handshake failed, but it can read a close code."""
    metrics.REFUSALS.labels(problem.code).inc()
    await _accept(scope, receive, send)
    await _close(send, problem)


class Sockets:
    """The ASGI endpoint of `stream` and `watch`."""

    def __init__(self, hub: Hub) -> None:
        self._hub, self._rounds = hub, Rounds(hub.store)
        self._channels: set[Channel] = set()
        self._closing = False

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        channel = scope["extensions"][CHANNEL]
        self._channels.add(channel)
        try:
            try:
                query, session = await self._admit(scope)
            except ServiceError as problem:
                return await refuse(scope, receive, send, problem)
            step = session.step  # before the handshake ends, so that "from now" misses nothing sent after it
            await _accept(scope, receive, send)
            with metrics.CONNECTIONS.labels(scope["path_params"]["kind"]).track_inprogress():
                if isinstance(query, StreamQuery):  # in a task of its own, so that a frame wakes no middleware
                    stream = Stream(channel, session, query.producer, query.details)
                    await asyncio.create_task(answer_all(stream, self._rounds))
                else:
                    await _watch(channel, session, step if query.after is None else query.after, query.details)
            if self._closing:
                raise ShuttingDown("the server is shutting down")
        except ServiceError as problem:
            await _close(send, problem)
        finally:
            self._channels.discard(channel)

    async def close(self, timeout: float) -> None:
        """Let every socket finish what it has in hand, and close it with a code that says to reconnect."""
        self._closing = True
        for channel in self._channels:
            channel.stop()
        for _ in range(int(timeout / 0.02)):
            if not self._channels:
                break
            await asyncio.sleep(0.02)

    async def _admit(self, scope: Scope) -> tuple[StreamQuery | WatchQuery, Session]:
        query = of_socket(scope["path_params"]["kind"], dict(QueryParams(scope["query_string"])))
        if len(self._channels) > self._hub.settings.max_connections:
            raise Crowded(f"the server is at {self._hub.settings.limit('max_connections')}")
        session = await self._hub.get(scope["path_params"]["id"])
        if self._closing:
            raise ShuttingDown("the server is shutting down")
        return query, session


async def _watch(channel: Channel, session: Session, after: int, details: bool) -> None:
    async def forward() -> None:
        async with contextlib.aclosing(follow(session, after, details)) as batches:
            async for batch in batches:
                await channel.give(batch)

    async def ignore_input() -> None:
        while await channel.take():
            pass

    tasks = asyncio.create_task(forward()), asyncio.create_task(ignore_input())
    try:
        for task in (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]:
            task.result()
    finally:
        for task in tasks:
            task.cancel()


async def _accept(scope: Scope, receive: Receive, send: Send) -> None:
    await receive()
    await send(
        {"type": "websocket.accept", "subprotocol": SUBPROTOCOL if SUBPROTOCOL in scope["subprotocols"] else None}
    )


async def _close(send: Send, problem: ServiceError) -> None:
    reason = str(problem).encode()[:_LONGEST_REASON].decode(errors="ignore")
    with contextlib.suppress(OSError, RuntimeError):  # the client has left
        await send({"type": "websocket.close", "code": problem.close_code, "reason": reason})
