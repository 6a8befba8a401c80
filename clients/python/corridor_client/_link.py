"""Carries one session's outbox over a socket, and over the next when that one fails."""

import asyncio
import json
from contextlib import suppress
from typing import Any

from websockets.asyncio.client import ClientConnection
from websockets.exceptions import ConnectionClosed

from corridor_client._errors import CorridorError, FrameTooBigError, TransientError
from corridor_client._outbox import Outbox, Run
from corridor_client._server import Backoff, Server


class Link:
    def __init__(self, server: Server, path: str, producer: str | None, details: bool, active: set["Link"]) -> None:
        self._server = server
        self._path = f"{path}/stream"
        self._details = details
        self._active = active  # the client's links that hold a socket, which it must close
        self._outbox = Outbox(producer)
        self._task: asyncio.Task[None] | None = None
        self._sendable = asyncio.Event()
        self._progress = asyncio.Event()
        self._waking = False

    def put(self, fields: dict[str, Any], run: Run, loop: asyncio.AbstractEventLoop) -> None:
        """Fills a place in the buffer that the caller has acquired. Any thread may call this."""
        queued = False
        try:
            self._server.check_open()
            queued = self._outbox.put(fields, run)
        finally:
            if not queued:
                run.release()
        if not self._waking:
            self._waking = True
            self._active.add(self)
            loop.call_soon_threadsafe(self._wake)

    async def flush(self) -> None:
        target = self._outbox.taken
        while self._outbox.settled < target:
            self._progress.clear()
            await self._progress.wait()

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])
        self._fail(CorridorError("closed", "closed before the reply came; the sample may or may not be stored"))
        self._active.discard(self)

    def _wake(self) -> None:
        self._waking = False
        self._sendable.set()
        if self._server.closed:
            self._fail(CorridorError("closed", "the client is closed; make a new one"))
        elif self._outbox.pending and (self._task is None or self._task.done()):
            self._active.add(self)
            self._task = asyncio.create_task(self._run())

    async def _run(self) -> None:
        try:
            await self._deliver()
        except CorridorError as error:
            self._fail(error)
        except Exception as error:  # no caller may be left waiting, whatever the other end sent
            self._fail(CorridorError("protocol", f"{self._server.url} does not answer as Corridor does: {error!r}"))
        self._active.discard(self)

    async def _deliver(self) -> None:
        backoff = Backoff(self._server)
        while self._outbox.pending:
            try:
                with self._server.translated():
                    await self._exchange(backoff)
            except FrameTooBigError as error:
                self._outbox.too_big(str(error))
                self._progress.set()
            except TransientError as error:
                self._outbox.rewind()
                if self._outbox.pending:
                    await backoff.wait(error)

    async def _exchange(self, backoff: Backoff) -> None:
        socket = await self._server.socket(self._path, producer=self._outbox.producer, details=self._details)
        writer = asyncio.create_task(self._write(socket))
        try:
            await self._read(socket, backoff)
        finally:
            writer.cancel()
            await socket.close()

    async def _write(self, socket: ClientConnection) -> None:
        with suppress(ConnectionClosed):  # the reader reports it
            while True:
                self._sendable.clear()
                while frame := self._outbox.next_frame():
                    await socket.send(frame)
                await self._sendable.wait()

    async def _read(self, socket: ClientConnection, backoff: Backoff) -> None:
        outbox = self._outbox
        # After `unavailable`, every frame in flight is awaited: a late one could overtake the samples that are resent.
        while outbox.in_flight or not outbox.stalled:
            replies, before = json.loads(await socket.recv()), outbox.settled
            outbox.answer(replies)
            if outbox.settled > before:
                backoff.succeeded()
            self._sendable.set()
            self._progress.set()
        raise TransientError(outbox.stalled)

    def _fail(self, error: CorridorError) -> None:
        self._outbox.fail(error)
        self._progress.set()
