"""Requests and news over one NATS connection at a time."""

import asyncio
import contextlib
import itertools
import logging
import re
import secrets
import ssl
from collections.abc import Callable, Coroutine
from typing import Any

from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.aio.subscription import Subscription
from nats.errors import Error as NatsError
from nats.errors import SecureConnWantedError

from app.errors import StartError
from app.stores.nats import address

log = logging.getLogger("corridor.store")

# The oldest that passes the tests. 2.9 acknowledges both of two racing writes, and 2.12.1 deadlocks on batched reads.
_OLDEST = (2, 12, 2)
_ANSWER_SECONDS = 2.0
# Any node may be asked for a batch, a frozen one too. A replica that waited long for it would miss its turn to write.
_BATCH_SECONDS = 0.15
_NO_RESPONDERS = "503"
_FAILURES = (NatsError, OSError)


class Failed(Exception):
    """A request failed, and may have had its effect all the same."""


class Refused(Failed):
    """A request certainly had no effect."""


class Full(Refused):
    """A write found no room, which NATS checks before it replicates."""

    def __init__(self, description: str, code: int) -> None:
        super().__init__(f"NATS is full ({description}); delete sessions, or raise its limit on storage")
        self.code = code


class Connection:
    def __init__(self, servers: dict[str, dict[str, Any]]) -> None:
        self._servers = servers
        self._turn = secrets.randbelow(len(servers))  # replicas spread over the nodes
        self._client = Client()
        self.address = ""
        self._inbox = f"_INBOX.{secrets.token_hex(8)}."
        self._numbers = itertools.count()
        self._waiting: dict[str, tuple[asyncio.Future[Msg | None], list[Msg] | None]] = {}
        self._listeners: dict[str, Callable[[bytes], None]] = {}
        self._subscriptions: dict[str, Subscription] = {}
        self._chores: set[asyncio.Task[None]] = set()

    @property
    def is_open(self) -> bool:
        return self._client.is_connected

    @property
    def largest_message(self) -> int:
        """Leaves room for headers, since a server closes the connection on a message past its limit."""
        return min(self._client.max_payload, 1 << 20) - 512

    @property
    def may_be_clustered(self) -> bool:
        """A leaf node may have a JetStream of its own, or lead to that of a cluster."""
        return "cluster" in self._client._server_info

    @property
    def is_clustered(self) -> bool:
        """A lone leaf node makes up a cluster of its own name."""
        info = self._client._server_info
        return self.may_be_clustered and info["cluster"] != info.get("server_name")

    async def open_next(self) -> None:
        """Move to the next server. Raises Failed, or StartError if trying again would not help."""
        for found in self._client.discovered_servers:  # only now, since a node names the others at any time
            options = address.like(self._servers[self.address], found.hostname or "")
            self._servers.setdefault(f"nats://{found.netloc}", options)
        self._drop()
        self._turn += 1
        self.address, options = list(self._servers.items())[self._turn % len(self._servers)]
        self._client = await self._connect(options)
        version = self._client._server_info.get("version", "0.0")
        if tuple(map(int, re.findall(r"\d+", version)[:3])) < _OLDEST:
            self._drop()
            raise StartError(
                f"{self.address} runs NATS {version}, whose conditional writes or batched reads are unsafe; "
                f"upgrade every node to {'.'.join(map(str, _OLDEST))} or later"
            )
        with contextlib.suppress(*_FAILURES):
            await self._client.subscribe(f"{self._inbox}*", cb=self._on_reply)
        for subject in list(self._listeners):
            await self._subscribe(subject)

    async def request(
        self, subject: str, data: bytes, headers: dict[str, str] | None = None, batch: list[Msg] | None = None
    ) -> Msg:
        """The reply. With `batch`, replies are put there until one has a status, or for a short time."""
        if not self.is_open:
            raise Refused(f"the connection to {self.address} is lost")
        inbox, reply = f"{self._inbox}{next(self._numbers)}", asyncio.get_running_loop().create_future()
        self._waiting[inbox] = reply, batch
        try:
            async with asyncio.timeout(_ANSWER_SECONDS if batch is None else _BATCH_SECONDS):
                await self._client.publish(subject, data, inbox, headers)
                message: Msg | None = await reply
        except _FAILURES:
            message = None
        finally:
            del self._waiting[inbox]
        if message is None:
            raise Failed(f"no answer through {self.address}")
        if message.headers and message.headers.get("Status") == _NO_RESPONDERS:
            raise Refused("JetStream has no leader")
        return message

    async def tell(self, subject: str, data: bytes) -> None:
        """To the other connections that listen now, at most once."""
        if self.is_open:
            with contextlib.suppress(*_FAILURES):
                await self._client.publish(subject, data)

    async def listen(self, subject: str, hear: Callable[[bytes], None]) -> None:
        self._listeners[subject] = hear
        await self._subscribe(subject)

    def ignore(self, subject: str) -> None:
        self._listeners.pop(subject, None)
        if subscription := self._subscriptions.pop(subject, None):
            self._in_background(subscription.unsubscribe())

    async def close(self) -> None:
        self._drop()
        await asyncio.wait(self._chores, timeout=1)

    async def _connect(self, options: dict[str, Any]) -> Client:
        # The client's own reconnecting is off: it would stay with a node that is cut off from the others.
        # So is its wait for room in the buffer, which swallows a timeout and then lasts as long as a node is frozen.
        client = self._client = Client()
        causes: list[Exception] = []

        async def on_error(error: Exception) -> None:
            if client.is_connected and "permissions violation" in str(error):
                log.error("NATS refuses this user: %s", error)
            causes[:] = [error]

        async def on_close() -> None:
            if client is self._client:
                self._give_up_waiting()

        try:
            async with asyncio.timeout(_ANSWER_SECONDS):
                await client.connect(
                    self.address, on_error, closed_cb=on_close, name="corridor", no_echo=True,
                    allow_reconnect=False, max_reconnect_attempts=1, reconnect_time_wait=0, pending_size=0, **options,
                )  # fmt: skip
        except _FAILURES as error:
            raise self._explain(causes[0] if causes else error) from None
        return client

    def _explain(self, error: Exception) -> Exception:
        if "authorization violation" in str(error).lower():
            return StartError(
                f"{self.address} refuses the login; set CORRIDOR_STORE_USER and CORRIDOR_STORE_PASSWORD, "
                "CORRIDOR_STORE_TOKEN, or --store-credentials"
            )
        if isinstance(error, SecureConnWantedError):
            return StartError(f"{self.address} offers no TLS; turn it on there, or use nats:// without certificates")
        if isinstance(error, ssl.SSLCertVerificationError):
            return StartError(f"{self.address} is not trusted ({error.verify_message}); check --store-ca and the host")
        if isinstance(error, ssl.SSLError) and "CERTIFICATE" in str(error):
            return StartError(f"{self.address} wants a certificate that it trusts; check --store-cert and --store-key")
        return Failed(f"cannot reach {self.address}: {str(error) or 'no answer'}")

    async def _subscribe(self, subject: str) -> None:
        async def on_news(message: Msg) -> None:
            if hear := self._listeners.get(subject):
                hear(message.data)

        if self.is_open and subject in self._listeners and subject not in self._subscriptions:
            with contextlib.suppress(*_FAILURES):
                self._subscriptions[subject] = await self._client.subscribe(subject, cb=on_news)

    async def _on_reply(self, message: Msg) -> None:
        reply, batch = self._waiting.get(message.subject, (None, None))
        if reply is None or reply.done():
            return
        if batch is None or "Status" in (message.headers or ()):
            reply.set_result(message)
        else:
            batch.append(message)

    def _drop(self) -> None:
        old, self._client = self._client, Client()
        self._subscriptions.clear()
        self._give_up_waiting()
        self._in_background(old.close())  # which takes long if the server is frozen

    def _give_up_waiting(self) -> None:
        for reply, _ in self._waiting.values():
            if not reply.done():
                reply.set_result(None)

    def _in_background(self, work: Coroutine[Any, Any, None]) -> None:
        async def quietly() -> None:
            with contextlib.suppress(Exception):
                await work

        task = asyncio.create_task(quietly())
        self._chores.add(task)
        task.add_done_callback(self._chores.discard)
