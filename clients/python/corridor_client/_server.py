"""Reaching the server: requests, sockets, and how long to keep trying."""

import asyncio
import http.client
import json
import logging
import math
import random
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from ssl import SSLCertVerificationError, SSLContext
from typing import Any
from urllib.parse import urlencode, urlsplit

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidHandshake, InvalidStatus

from corridor_client._errors import (
    CorridorError,
    RequestError,
    TransientError,
    UnavailableError,
    close_error,
    http_error,
)
from corridor_client._messages import encode, plain

log = logging.getLogger("corridor_client")

_REQUEST_SECONDS = 120.0  # a cold server compiles a filter while it creates the first session of that kind
_FIRST_DELAY, _LONGEST_DELAY = 0.05, 3.0


class Server:
    def __init__(
        self, url: str, token: str | None, connect_timeout: float, retry_for: float | None, ssl: SSLContext | None
    ) -> None:
        self.url = _base_url(url)
        self.closed = False
        self._reached = False
        self._connect_timeout = connect_timeout
        self._retry_for = math.inf if retry_for is None else retry_for
        token = (token or "").strip()
        if not (token.isascii() and token.isprintable()):
            raise ValueError("a token holds only printable ASCII characters; check what was pasted")
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._socket_options: dict[str, Any] = {"ssl": ssl} if ssl and self.url.startswith("https") else {}
        handlers: list[urllib.request.BaseHandler] = [urllib.request.HTTPSHandler(context=ssl)]
        if urlsplit(self.url).hostname in ("localhost", "127.0.0.1", "::1"):  # a proxy cannot reach these
            handlers.append(urllib.request.ProxyHandler({}))
            self._socket_options["proxy"] = None
        self._opener = urllib.request.build_opener(*handlers)

    @property
    def patience(self) -> float:
        """A wrong address should fail soon, and a restart should be waited out."""
        return self._retry_for if self._reached else self._connect_timeout

    def check_open(self) -> None:
        if self.closed:
            raise CorridorError("closed", "the client is closed; make a new one")

    async def request(self, method: str, path: str, body: Any = None, **query: Any) -> Any:
        await self._reach()
        request = urllib.request.Request(self._address(path, query), method=method)
        if body is not None:
            request.data = encode(plain(body)).encode()
        for name, value in {**self._headers, "Content-Type": "application/json"}.items():
            request.add_unredirected_header(name, value)
        return await self._retried(request, _REQUEST_SECONDS)

    async def socket(self, path: str, **query: Any) -> ClientConnection:
        """To be opened and used within `translated`."""
        await self._reach()
        self.check_open()
        return await connect(
            "ws" + self._address(path, query).removeprefix("http"),
            additional_headers=self._headers,
            compression=None,
            max_size=None,
            ping_interval=10,
            close_timeout=1,
            **self._socket_options,
        )

    async def _reach(self) -> None:
        """A silent address must not get the long wait that a busy server does."""
        if not self._reached:
            with suppress(RequestError):  # a proxy may pass on nothing but /v1
                await self._retried(urllib.request.Request(f"{self.url}/healthz"), max(self._connect_timeout, 1.0))
            self._reached = True

    def _address(self, path: str, query: dict[str, Any]) -> str:
        given = {key: value for key, value in query.items() if value is not None and value is not False}
        text = urlencode({key: "true" if value is True else value for key, value in given.items()}, doseq=True)
        return f"{self.url}/v1{path}?{text}".removesuffix("?")

    async def _retried(self, request: urllib.request.Request, timeout: float) -> Any:
        backoff = Backoff(self, since=None if self._reached else time.monotonic())
        while True:
            self.check_open()
            try:
                with self.translated():
                    return await _on_thread(lambda: self._fetch(request, min(timeout, _REQUEST_SECONDS)))
            except TransientError as error:
                await backoff.wait(error)

    def _fetch(self, request: urllib.request.Request, timeout: float) -> Any:
        try:
            with self._opener.open(request, timeout=timeout) as response:
                body = response.read()
        except urllib.error.HTTPError as refusal:
            with refusal:
                raise http_error(refusal.code, refusal.read(), self.url) from None
        try:
            return json.loads(body) if body else None
        except ValueError:
            raise CorridorError("protocol", f"{self.url} does not answer as Corridor does; check the address") from None

    @contextmanager
    def translated(self) -> Iterator[None]:
        """Turns the failures of the network and the server into this package's errors."""
        try:
            yield
        except ConnectionClosed as closed:
            frame = closed.rcvd
            raise (close_error(frame.code, frame.reason) if frame else TransientError("connection lost")) from None
        except InvalidStatus as refusal:
            raise http_error(refusal.response.status_code, bytes(refusal.response.body), self.url) from None
        except (OSError, EOFError, InvalidHandshake, http.client.HTTPException) as error:
            cause = error.reason if isinstance(error, urllib.error.URLError) else error
            if isinstance(cause, SSLCertVerificationError):
                raise CorridorError(
                    "untrusted_certificate",
                    f"the certificate of {self.url} is not trusted ({cause.verify_message}); "
                    "pass ssl=ssl.create_default_context(cafile=...)",
                ) from None
            raise TransientError(str(cause) or type(cause).__name__) from None


class Backoff:
    """Waits longer after each failure in a row, and gives up when the server's patience is spent."""

    def __init__(self, server: Server, since: float | None = None) -> None:
        """`since` starts the clock before the first failure."""
        self._server, self._since = server, since
        self._delay = _FIRST_DELAY
        self._logged = False

    def succeeded(self) -> None:
        self._delay, self._since, self._logged = _FIRST_DELAY, None, False

    async def wait(self, cause: TransientError) -> None:
        url, now = self._server.url, time.monotonic()
        if self._since is None:
            self._since = now
        if not self._logged:
            self._logged = True
            log.info("%s: %s; trying again", url, cause)
        left = self._since + self._server.patience - now
        if left <= 0:
            raise UnavailableError(
                "unavailable",
                f"gave up on {url} after {now - self._since:.0f} s ({cause}); check that `corridor serve` runs there",
            ) from None
        # At random, so that many clients do not all return at once.
        await asyncio.sleep(min(left, self._delay * random.uniform(0.5, 1)))
        self._delay = min(2 * self._delay, _LONGEST_DELAY)


def _on_thread(work: Callable[[], Any]) -> asyncio.Future[Any]:
    """Unlike `asyncio.to_thread`, it does not hold up Ctrl-C until the request ends."""
    future: Future[Any] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    future.set_running_or_notify_cancel()
    threading.Thread(target=run, name="corridor-request", daemon=True).start()
    return asyncio.wrap_future(future)


def _base_url(url: str) -> str:
    parts = urlsplit(url if "://" in url else f"http://{url}")
    scheme = {"http": "http", "ws": "http", "https": "https", "wss": "https"}.get(parts.scheme)
    if not scheme or not parts.hostname or parts.port == 0 or parts.username or parts.query:
        raise ValueError("give the server's address alone, such as http://127.0.0.1:8000")
    return f"{scheme}://{parts.netloc}{parts.path.rstrip('/')}"
