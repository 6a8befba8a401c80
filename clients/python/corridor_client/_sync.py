"""The blocking client: the asyncio one, on a thread of its own."""

import asyncio
import queue
import threading
import weakref
from collections.abc import AsyncGenerator, Coroutine, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from ssl import SSLContext
from typing import Any, Self, TypeVar

from corridor_client._async import DEFAULT_URL, AsyncClient, AsyncSession, OnGap, waits_after
from corridor_client._errors import CorridorError
from corridor_client._messages import Estimate, Forecast, RaisedAlarm, Sample, SessionInfo, Time, sample_fields
from corridor_client._outbox import Outcome, Run
from corridor_client._replies import OnError, accepted, all_accepted, resolver

T = TypeVar("T")


class Client:
    """A Corridor server. Threads may share one client.

    `connect_timeout`: seconds to keep trying a server that has not answered yet.
    `retry_for`: seconds to keep trying after that, in each outage; None for ever.
    `buffer`: samples of a session that may await their reply; beyond it, sending waits.
    `ssl`: a context that trusts a private certificate authority.
    """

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
        self._inner = AsyncClient(
            url, token=token, connect_timeout=connect_timeout, retry_for=retry_for, buffer=buffer, ssl=ssl
        )
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=_serve, args=(self._loop, self._inner), name="corridor", daemon=True)
        self._thread.start()
        self._stop = weakref.finalize(self, self._loop.call_soon_threadsafe, self._loop.stop)

    def create(
        self, config: Mapping[str, Any] | None = None, *, producer: str | None = None, details: bool = False
    ) -> "Session":
        """Creates a session, or finds the one with this `id` and the same configuration."""
        return Session(self, self._call(self._inner.create(config, producer=producer, details=details)))

    def session(self, id: str, *, producer: str | None = None, details: bool = False) -> "Session":
        """A session that exists. Nothing is asked of the server yet.

        With `details`, estimates carry them. A fixed `producer` lets a later run skip the samples that this one sent.
        """
        return Session(self, self._inner.session(id, producer=producer, details=details))

    def sessions(self, after: str | None = None, *, limit: int | None = None) -> list[SessionInfo]:
        """The sessions by id, after that one and up to `limit`; by default all."""
        return self._call(self._inner.sessions(after, limit=limit))

    def alarms(self) -> list[RaisedAlarm]:
        """The alarms of all sessions that are not clear."""
        return self._call(self._inner.alarms())

    def close(self, *, wait: bool = True) -> None:
        """Waits for the replies that are due, unless `wait` is false, then closes every socket."""
        if not self._stop.alive:
            return
        try:
            self._call(self._inner.close(wait=wait))
        finally:
            self._stop()
        self._thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.close(wait=waits_after(kind))

    def _check_callable(self) -> None:
        if threading.current_thread() is self._thread:
            raise RuntimeError("a callback runs on the client's own thread, so it cannot wait for the client")
        self._inner._server.check_open()

    def _call(self, work: Coroutine[Any, Any, T]) -> T:
        try:
            self._check_callable()
            future = asyncio.run_coroutine_threadsafe(work, self._loop)
        except Exception:
            work.close()
            raise
        try:
            return future.result()
        except CancelledError:
            raise CorridorError("closed", "the client was closed meanwhile") from None
        finally:
            future.cancel()  # after Ctrl-C

    def _iterate(self, source: AsyncGenerator[T, None]) -> Generator[T, None, None]:
        async def step() -> T | None:
            return await anext(source, None)

        # When this is dropped, so is `source`, and its loop closes it.
        while (item := self._call(step())) is not None:
            yield item


class Session:
    """One session, and one producer of samples for it."""

    def __init__(self, client: Client, inner: AsyncSession) -> None:
        self.id = inner.id
        self._client = client
        self._inner = inner
        self._room = inner._thread_room

    def send(self, y: Sample, **fields: Any) -> Estimate:
        """Sends one sample and waits for its estimate. `fields` are `t`, `u`, `x`, `std`, `bound` and so on."""
        return self.submit(y, **fields).result()

    def submit(self, y: Sample, **fields: Any) -> Future[Estimate]:
        """Queues one sample, waiting only while the buffer is full. Cancelling the future does not recall it."""
        future: Future[Estimate] = Future()
        self._put(sample_fields(y, fields), Run(resolver(future), self._room.release))
        return future

    def send_many(self, samples: Iterable[Sample], *, on_error: OnError = None) -> list[Estimate]:
        """Sends every sample, pipelined in batches. Without `on_error`, it then raises the first refusal."""
        outcomes: list[Outcome] = []
        self._feed(samples, Run(outcomes.append, self._room.release))
        return all_accepted(outcomes, on_error)

    def stream(self, samples: Iterable[Sample], *, on_error: OnError = None) -> Generator[Estimate, None, None]:
        """Sends a source of any length and yields each estimate as it comes.

        Another thread reads `samples`, up to `buffer` ahead, so a source that blocks holds back no estimate.
        A refused sample is passed to `on_error`; without that, it raises.
        """
        outcomes: queue.SimpleQueue[Estimate | BaseException | None] = queue.SimpleQueue()
        unread = threading.Semaphore(self._inner._buffer)
        run = Run(outcomes.put, self._room.release)

        def paced() -> Iterator[Sample]:
            for sample in samples:
                unread.acquire()
                yield sample

        def feed() -> None:
            try:
                self._feed(paced(), run)
                outcomes.put(None)
            except BaseException as error:
                outcomes.put(error)

        threading.Thread(target=feed, name="corridor-source", daemon=True).start()
        try:
            while (outcome := outcomes.get()) is not None:
                unread.release()
                if estimate := accepted(outcome, on_error):
                    yield estimate
        finally:
            run.stopped = True
            unread.release()

    def flush(self) -> None:
        """Waits until every sample queued so far has its outcome."""
        self._client._call(self._inner.flush())

    def watch(self, after: int | None = None, *, on_gap: OnGap = None) -> Generator[Estimate, None, None]:
        """Yields every estimate after that step (default: from now), with no gap and no repeat.

        Steps that have left the server's history are reported to `on_gap`; without that, they raise `GapError`.
        """
        return self._client._iterate(self._inner.watch(self.info().step if after is None else after, on_gap=on_gap))

    def history(
        self,
        after: int | None = None,
        *,
        from_: Time = None,
        to: Time = None,
        last: int | None = None,
        smooth: bool = False,
        on_gap: OnGap = None,
    ) -> Generator[Estimate, None, None]:
        """Yields the stored estimates after that step, with `from_` ≤ t ≤ `to`, or the `last` so many of those.

        With `smooth`, each uses all kept samples, later ones too.
        """
        return self._client._iterate(
            self._inner.history(after, from_=from_, to=to, last=last, smooth=smooth, on_gap=on_gap)
        )

    def info(self) -> SessionInfo:
        """The configuration, the state names and the latest estimate."""
        return self._client._call(self._inner.info())

    def forecast(self, horizon: float, u: float | Sequence[float] | None = None) -> Forecast:
        """The estimate that many seconds (or steps) ahead, under the input `u`. It changes nothing."""
        return self._client._call(self._inner.forecast(horizon, u))

    def patch(self, changes: Mapping[str, Any]) -> SessionInfo:
        """Merges these keys into the configuration, after the samples that are queued. None removes a key."""
        return self._client._call(self._inner.patch(changes))

    def reset(self) -> None:
        """Takes the filter back to its prior."""
        self._client._call(self._inner.reset())

    def delete(self) -> None:
        """Deletes the session and its history."""
        self._client._call(self._inner.delete())

    def close(self) -> None:
        """Waits for the replies that are due and frees the socket. Another sample opens a new one."""
        self._client._call(self._inner.close())

    def _feed(self, samples: Iterable[Sample], run: Run) -> None:
        try:
            for sample in samples:
                self._put(sample_fields(sample, {}), run)
                if run.stopped:
                    break
        except Exception:  # the source failed; what it gave before is still delivered
            with suppress(CorridorError):
                self.flush()
            raise
        self.flush()

    def _put(self, fields: dict[str, Any], run: Run) -> None:
        self._client._check_callable()
        self._room.acquire()
        self._inner._link.put(fields, run, self._client._loop)


def _serve(loop: asyncio.AbstractEventLoop, client: AsyncClient) -> None:
    with asyncio.Runner(loop_factory=lambda: loop) as runner:  # which ends every task and watch that is left
        runner.get_loop().run_forever()
        runner.run(client.close(wait=False))
