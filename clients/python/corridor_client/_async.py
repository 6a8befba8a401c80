"""The client for asyncio."""

import asyncio
import json
import math
import threading
import time
import uuid
from collections.abc import AsyncGenerator, AsyncIterable, AsyncIterator, Callable, Iterable, Mapping, Sequence
from functools import partial
from ssl import SSLContext
from typing import Any, Self
from urllib.parse import quote

from corridor_client._errors import GapError, NotFoundError, TransientError
from corridor_client._link import Link
from corridor_client._messages import Estimate, Forecast, RaisedAlarm, Sample, SessionInfo, Time, plain, sample_fields
from corridor_client._outbox import Outcome, Run
from corridor_client._replies import OnError, accepted, all_accepted, resolver
from corridor_client._server import Backoff, Server

OnGap = Callable[[GapError], object] | None
Samples = Iterable[Sample] | AsyncIterable[Sample]

DEFAULT_URL = "http://127.0.0.1:8000"
_KEPT_REPLIES = 10_000
_PAGE, _LARGEST_PAGE = 1000, 10_000
_STEADY_SECONDS = 2.0  # a socket that lasted this long was accepted, although it may have carried nothing


class AsyncClient:
    """A Corridor server, for asyncio. It takes the arguments of `Client`."""

    def __init__(
        self,
        url: str = DEFAULT_URL,
        *,
        token: str | None = None,
        connect_timeout: float = 3.0,
        retry_for: float | None = 300.0,
        buffer: int = 2000,
        ssl: SSLContext | None = None,
    ) -> None:
        if not 1 <= buffer <= _KEPT_REPLIES:
            raise ValueError(f"buffer must be 1 to {_KEPT_REPLIES}, the replies that a server keeps for resending")
        self._server = Server(url, token, connect_timeout, retry_for, ssl)
        self._buffer = buffer
        self._links: set[Link] = set()
        self._sessions: dict[tuple[str, str | None, bool], AsyncSession] = {}

    async def create(
        self, config: Mapping[str, Any] | None = None, *, producer: str | None = None, details: bool = False
    ) -> "AsyncSession":
        """Creates a session, or finds the one with this `id` and the same configuration."""
        config = dict(config or {})
        if config.get("id") is None:
            config["id"] = uuid.uuid4().hex[:12]  # chosen here, so that a repeated request makes no second session
        session = self.session(config["id"], producer=producer, details=details)
        await self._server.request("PUT", session._path, config)
        return session

    def session(self, id: str, *, producer: str | None = None, details: bool = False) -> "AsyncSession":
        """A session that exists. Nothing is asked of the server yet."""
        key = (id, producer, details)  # asking again must not cost the server another producer and socket
        return self._sessions.get(key) or self._sessions.setdefault(key, AsyncSession(self, *key))

    async def sessions(self, after: str | None = None, *, limit: int | None = None) -> list[SessionInfo]:
        """The sessions by id, after that one and up to `limit`; by default all."""
        found: list[SessionInfo] = []
        while True:
            size = _PAGE if limit is None else min(limit - len(found), _PAGE)
            page = await self._server.request("GET", "/sessions", after=after, limit=size)
            found += map(SessionInfo, page["sessions"])
            if (after := page["next"]) is None or len(found) == limit:
                return found

    async def alarms(self) -> list[RaisedAlarm]:
        """The alarms of all sessions that are not clear."""
        return list(map(RaisedAlarm, (await self._server.request("GET", "/alarms"))["alarms"]))

    async def close(self, *, wait: bool = True) -> None:
        """Waits for the replies that are due, unless `wait` is false, then closes every socket."""
        try:
            if wait:
                await asyncio.gather(*(link.flush() for link in list(self._links)))
        finally:
            self._server.closed = True
            await asyncio.gather(*(link.close() for link in list(self._links)))

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        await self.close(wait=waits_after(kind))


class AsyncSession:
    """One session, and one producer of samples for it. Its methods mean what those of `Session` do."""

    def __init__(self, client: AsyncClient, id: str, producer: str | None, details: bool) -> None:
        if not isinstance(id, str) or not id.strip("."):
            raise ValueError(f"a session's id is text such as 'scale', not {id!r}")
        self.id = id
        self._path = f"/sessions/{quote(id, safe='')}"
        self._server = client._server
        self._forget = partial(client._sessions.pop, (id, producer, details), None)
        self._buffer = client._buffer
        self._details = details
        self._link = Link(client._server, self._path, producer, details, client._links)
        self._room = asyncio.Semaphore(client._buffer)
        self._thread_room = threading.Semaphore(client._buffer)  # the blocking client's

    async def send(self, y: Sample, **fields: Any) -> Estimate:
        """Sends one sample and waits for its estimate."""
        return await (await self.submit(y, **fields))

    async def submit(self, y: Sample, **fields: Any) -> asyncio.Future[Estimate]:
        """Queues one sample, waiting only while the buffer is full."""
        future: asyncio.Future[Estimate] = asyncio.get_running_loop().create_future()
        await self._put(sample_fields(y, fields), Run(resolver(future), self._room.release))
        return future

    async def send_many(self, samples: Samples, *, on_error: OnError = None) -> list[Estimate]:
        """Sends every sample, pipelined in batches. Without `on_error`, it then raises the first refusal."""
        outcomes: list[Outcome] = []
        await self._feed(_each(samples), Run(outcomes.append, self._room.release))
        return all_accepted(outcomes, on_error)

    async def stream(self, samples: Samples, *, on_error: OnError = None) -> AsyncGenerator[Estimate, None]:
        """Sends a source of any length and yields each estimate as it comes."""
        outcomes: asyncio.Queue[Outcome | None] = asyncio.Queue()
        unread = asyncio.Semaphore(self._buffer)

        async def paced() -> AsyncIterator[Sample]:
            async for sample in _each(samples):
                await unread.acquire()
                yield sample

        feeder = asyncio.create_task(self._feed(paced(), Run(outcomes.put_nowait, self._room.release)))
        feeder.add_done_callback(lambda _: outcomes.put_nowait(None))
        try:
            while (outcome := await outcomes.get()) is not None:
                unread.release()
                if estimate := accepted(outcome, on_error):
                    yield estimate
            await feeder
        finally:
            feeder.cancel()

    async def flush(self) -> None:
        """Waits until every sample queued so far has its outcome."""
        await self._link.flush()

    async def watch(self, after: int | None = None, *, on_gap: OnGap = None) -> AsyncGenerator[Estimate, None]:
        """Yields every estimate after that step (default: from the start of the loop), with no gap and no repeat."""
        info = await self.info()
        last = info.step if after is None else after
        backoff = Backoff(self._server)
        while True:
            socket, opened = None, math.inf
            try:
                with self._server.translated():
                    socket = await self._server.socket(f"{self._path}/watch", after=last, details=self._details)
                    opened = time.monotonic()
                    while True:
                        message = json.loads(await socket.recv())
                        self._server.check_open()
                        backoff.succeeded()
                        if message["type"] == "gap":
                            last = _pass_gap(message, on_gap)
                        elif message["type"] == "estimate":
                            last = message["step"]
                            yield Estimate(message)
            except TransientError as error:
                if time.monotonic() - opened > _STEADY_SECONDS:
                    backoff.succeeded()
                await backoff.wait(error)
            finally:
                if socket:
                    await socket.close()
            if (await self.info()).created != info.created:
                raise NotFoundError("no_session", f"session {self.id} was deleted, and another has taken its id")

    async def history(
        self,
        after: int | None = None,
        *,
        from_: Time = None,
        to: Time = None,
        last: int | None = None,
        smooth: bool = False,
        on_gap: OnGap = None,
    ) -> AsyncGenerator[Estimate, None]:
        """Yields the stored estimates after that step, with `from_` ≤ t ≤ `to`, or the `last` so many of those.

        With `smooth`, each uses all kept samples, later ones too.
        """
        query = {"from": plain(from_), "to": plain(to), "details": self._details}
        if smooth:  # a page of a live session smooths its history anew, so the pages are large
            query |= {"smooth": True, "limit": min(last or _LARGEST_PAGE, _LARGEST_PAGE)}
        page, left = await self._server.request("GET", f"{self._path}/estimates", after=after, last=last, **query), last
        while True:
            if page.get("gap") and after is not None:
                _pass_gap(page["gap"], on_gap)
            for estimate in page["estimates"][:left]:
                yield Estimate(estimate)
            left = None if left is None else max(left - len(page["estimates"]), 0)
            if (after := page["next"]) is None or left == 0:
                return
            page = await self._server.request("GET", f"{self._path}/estimates", after=after, **query)

    async def info(self) -> SessionInfo:
        """The configuration, the state names and the latest estimate."""
        return SessionInfo(await self._server.request("GET", self._path, details=self._details))

    async def forecast(self, horizon: float, u: float | Sequence[float] | None = None) -> Forecast:
        """The estimate that many seconds (or steps) ahead, under the input `u`. It changes nothing."""
        await self.flush()
        return Forecast(await self._server.request("GET", f"{self._path}/forecast", horizon=horizon, u=u))

    async def patch(self, changes: Mapping[str, Any]) -> SessionInfo:
        """Merges these keys into the configuration, after the samples that are queued. None removes a key."""
        await self.flush()
        return SessionInfo(await self._server.request("PATCH", self._path, changes))

    async def reset(self) -> None:
        """Takes the filter back to its prior."""
        await self.flush()
        await self._server.request("POST", f"{self._path}/reset")

    async def delete(self) -> None:
        """Deletes the session and its history."""
        await self.close()
        await self._server.request("DELETE", self._path)
        self._forget()

    async def close(self) -> None:
        """Waits for the replies that are due and frees the socket. Another sample opens a new one."""
        await self.flush()
        await self._link.close()

    async def _feed(self, samples: AsyncIterator[Sample], run: Run) -> None:
        try:
            async for sample in samples:
                await self._put(sample_fields(sample, {}), run)
                if run.stopped:
                    break
        except Exception:  # the source failed; what it gave before is still delivered
            await self.flush()
            raise
        await self.flush()

    async def _put(self, fields: dict[str, Any], run: Run) -> None:
        await self._room.acquire()
        self._link.put(fields, run, asyncio.get_running_loop())


def waits_after(kind: type[BaseException] | None) -> bool:
    """Whether leaving a `with` block waits for replies. Ctrl-C and cancellation must not wait out an outage."""
    return kind is None or issubclass(kind, Exception)


async def _each(samples: Samples) -> AsyncIterator[Sample]:
    if isinstance(samples, AsyncIterable):
        async for sample in samples:
            yield sample
    else:
        for sample in samples:
            yield sample


def _pass_gap(gap: dict[str, Any], on_gap: OnGap) -> int:
    error = GapError("gap", gap["message"], after=gap["after"], first=gap["first"])
    if on_gap is None:
        raise error
    on_gap(error)
    return error.first - 1
