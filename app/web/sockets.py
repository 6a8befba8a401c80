"""Opens and closes WebSockets, and counts them. It speaks plain ASGI, which is quicker than Starlette's wrapper."""

import asyncio
import contextlib
from collections.abc import Callable
from typing import Annotated

import msgspec
from starlette.datastructures import QueryParams
from starlette.types import Message, Receive, Scope, Send

from app import metrics
from app.errors import Crowded, Problem, ShuttingDown
from app.sessions.hub import Hub
from app.sessions.session import Session
from app.sessions.watch import follow
from app.web.connections import INBOX
from app.web.stream import Stream

SUBPROTOCOL = "corridor"
LONGEST_PRODUCER = 256
LAST_STEP = 2**62

_LONGEST_REASON = 123  # bytes, by RFC 6455


class Query(msgspec.Struct):
    producer: Annotated[str, msgspec.Meta(min_length=1, max_length=LONGEST_PRODUCER)] | None = None
    after: Annotated[int, msgspec.Meta(ge=0, le=LAST_STEP)] | None = None
    details: bool = False


async def refuse(scope: Scope, receive: Receive, send: Send, problem: Problem) -> None:
    """A browser is not told why a handshake failed, but it can read a close code."""
    metrics.REFUSALS.labels(problem.code).inc()
    await _accept(scope, receive, send)
    await _close(send, problem)


class Sockets:
    """The ASGI endpoint of `stream` and `watch`."""

    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self._count = 0
        self._stoppers: set[Callable[[], object]] = set()
        self.closing = False

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        self._count += 1
        try:
            try:
                query, session = await self._admit(scope)
            except Problem as problem:
                return await refuse(scope, receive, send, problem)
            kind = scope["path_params"]["kind"]
            # Fixed before the handshake ends, so that "from now" misses nothing that the client sends after it.
            after = session.journal.step if query.after is None else query.after
            await _accept(scope, receive, send)
            with metrics.CONNECTIONS.labels(kind).track_inprogress():
                if kind == "stream":
                    await self._stream(session, query, scope["extensions"][INBOX], receive, send)
                else:
                    await self._watch(session, after, query.details, receive, send)
        except Problem as problem:
            await _close(send, problem)
        finally:
            self._count -= 1

    async def close(self, timeout: float) -> None:
        """Let every socket finish what it has in hand, and close it with a code that says to reconnect."""
        self.closing = True
        for stop in self._stoppers:
            stop()
        for _ in range(int(timeout / 0.02)):
            if not self._count:
                break
            await asyncio.sleep(0.02)

    async def _admit(self, scope: Scope) -> tuple[Query, Session]:
        if scope["path_params"]["kind"] not in ("stream", "watch"):
            raise Problem("there is no such socket; the paths end in /stream and /watch")
        if self._count > self._hub.settings.max_connections:
            raise Crowded(f"the server is at {self._hub.settings.limit('max_connections')}")
        try:
            query = msgspec.convert(dict(QueryParams(scope["query_string"])), Query, strict=False)
        except msgspec.ValidationError as error:
            raise Problem(f"bad query: {str(error).replace('$.', '')}", code="bad_parameter") from None
        session = await self._hub.get(scope["path_params"]["id"])
        if self.closing:
            raise ShuttingDown("the server is shutting down")
        return query, session

    async def _stream(
        self, session: Session, query: Query, inbox: asyncio.Queue[Message], receive: Receive, send: Send
    ) -> None:
        stream = Stream(session, query.producer, query.details, self._hub.settings, inbox)
        self._stoppers.add(stream.stop)
        try:
            await stream.run(receive, send)
        finally:
            self._stoppers.discard(stream.stop)

    async def _watch(self, session: Session, after: int, details: bool, receive: Receive, send: Send) -> None:
        async def forward() -> None:
            async with contextlib.aclosing(follow(session, after, details)) as batches:
                with contextlib.suppress(OSError, RuntimeError):  # the client has left
                    async for batch in batches:
                        for text in batch:
                            await send({"type": "websocket.send", "text": text.decode()})

        async def ignore_input() -> None:
            while (await receive())["type"] == "websocket.receive":
                await asyncio.sleep(0)

        forwarding, listening = asyncio.create_task(forward()), asyncio.create_task(ignore_input())
        self._stoppers.add(listening.cancel)
        try:
            await asyncio.wait([forwarding, listening], return_when=asyncio.FIRST_COMPLETED)
            if forwarding.done():
                forwarding.result()
            if listening.cancelled():
                raise ShuttingDown("the server is shutting down")
        finally:
            self._stoppers.discard(listening.cancel)
            forwarding.cancel()
            listening.cancel()


async def _accept(scope: Scope, receive: Receive, send: Send) -> None:
    await receive()
    await send(
        {"type": "websocket.accept", "subprotocol": SUBPROTOCOL if SUBPROTOCOL in scope["subprotocols"] else None}
    )


async def _close(send: Send, problem: Problem) -> None:
    reason = str(problem).encode()[:_LONGEST_REASON].decode(errors="ignore")
    with contextlib.suppress(OSError, RuntimeError):  # the client has left
        await send({"type": "websocket.close", "code": problem.close_code, "reason": reason})
