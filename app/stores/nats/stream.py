"""One JetStream stream: reads, and conditional writes whose outcome is found out.

A deposed leader may go on answering for some seconds. What it holds is true, but what it lacks proves nothing. So a
lost race is believed only on reading the winner, and an empty subject only once a quorum has confirmed it.
"""

import asyncio
import contextlib
import logging
import secrets
import time
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import msgspec
from nats.aio.msg import Msg

from app.errors import StartError, Unavailable
from app.stores.base import FORMAT
from app.stores.nats.connection import Connection, Failed, Full, Refused
from app.stores.nats.health import Health

log = logging.getLogger("corridor.store")

R = TypeVar("R")

_EXPECT = "Nats-Expected-Last-Subject-Sequence"
_ROLLUP = {"Nats-Rollup": "sub"}  # the message replaces the earlier ones of its subject
_FORMAT_KEY = "corridor_format"
_SCAN_BYTES = 1 << 18
_BUSY_SECONDS = 0.001

# JetStream's error codes.
_NO_MESSAGE, NO_STREAM, _NO_PEERS, _NOT_CLUSTERED, _WRONG_SEQUENCE = 10037, 10059, 10005, 10074, 10071
_CONFLICTS = (_WRONG_SEQUENCE, 10158, 10164)  # the other two: a write to the subject is in flight
_TURNED_AWAY = (10054, 10167)  # for size or load, before replication
NO_ROOM, _ACCOUNT_IS_FULL, _STORE_FAILED, UNAVAILABLE = 10023, 10002, 10077, 10008
_STREAM_IS_FULL = ("maximum bytes exceeded", "maximum messages exceeded")
_NO_JETSTREAM = (10039, 10076)
_BAD_CONFIG = (10052, 10065, 10113)


class Message(NamedTuple):
    seq: int
    data: bytes


class Outrun(Exception):
    """A conditional write lost. `successor` is the oldest kept message after the expected one, if any is kept."""

    def __init__(self, successor: Message | None, unanswered: bool) -> None:
        self.successor, self.unanswered = successor, unanswered


class ApiError(Failed):
    def __init__(self, error: dict[str, Any]) -> None:
        super().__init__(error.get("description"))
        self.code = error.get("err_code")


class _Stored(msgspec.Struct):
    seq: int
    data: bytes = b""


class _Got(msgspec.Struct):
    message: _Stored | None = None
    error: dict[str, Any] = {}


class Stream:
    """Holds the subjects under `prefix`. Unless it says otherwise, a call retries and then raises Unavailable."""

    def __init__(self, connection: Connection, health: Health, store_name: str, kind: str) -> None:
        self.connection, self._health = connection, health
        self.name, self.prefix = f"{store_name}-{kind}", f"{store_name}.{kind}"
        self.copies = 0  # until it is prepared
        self._probe = self._probe_of(FORMAT)

    async def prepare(self, copies: int | None, upgrade: bool) -> bool:
        """Create the stream or check it, in one try. True if it was upgraded.

        Replicas that start together make the same requests.
        """
        wanted = copies or (3 if self.connection.may_be_clustered else 1)
        try:
            config = (await self.info_or_create(self._config(wanted)))["config"]
        except Refused:
            if not self.connection.is_open:
                raise
            if self.connection.may_be_clustered:
                raise Refused("JetStream has no leader yet, or is not turned on") from None
            raise StartError(f"{self.connection.address} runs without JetStream; start it with --jetstream") from None
        except ApiError as error:
            if error.code == _NOT_CLUSTERED and copies is None:
                return await self.prepare(1, upgrade)
            if error.code == _NOT_CLUSTERED:
                raise StartError(f"a single server keeps one copy ({error}); pass --store-copies 1") from None
            if error.code in _NO_JETSTREAM + _BAD_CONFIG:
                raise StartError(f"NATS cannot keep the stream {self.name}: {error}") from None
            if error.code == _NO_PEERS:
                raise Failed(
                    f"{error}; {wanted} copies need as many nodes, so start them or set --store-copies"
                ) from None
            raise
        found = config.get("metadata", {}).get(_FORMAT_KEY, "")
        if not found.isdecimal():
            raise StartError(f"the stream {self.name} is not Corridor's; choose another --store-name")
        if int(found) > FORMAT:
            raise StartError(
                f"stream {self.name} has format version {found}, newer than this release's {FORMAT}; upgrade Corridor"
            )
        self.copies = config["num_replicas"]
        if self.copies < wanted and (copies or self.connection.is_clustered):
            log.warning("the stream %s has fewer than %d copies; raise its replicas in NATS", self.name, wanted)
        if upgrade and int(found) < FORMAT:
            await self.api("UPDATE", config | self._format_keys(config["metadata"]))
        if upgrade and await self._get({"last_by_subj": self._probe_of(1)}):
            await self.api("PURGE", {"filter": self._probe_of(1)})  # or it would count as a session
        self._probe = self._probe_of(FORMAT if upgrade else int(found))
        return upgrade and int(found) < FORMAT

    async def probe(self) -> None:
        """One try at a write."""
        await self.call(self._probe, b"", _ROLLUP)

    async def last(self, subject: str, certain: bool = False) -> Message | None:
        """For None, a quorum has confirmed that the subject is empty.

        That takes a write. So while NATS is full the leader's word has to do, unless the answer must be `certain`.
        """

        async def attempt() -> Message | None:
            while (message := await self._get({"last_by_subj": subject})) is None:
                try:
                    await self.call(self._probe, b"", {_EXPECT: "0", f"{_EXPECT}-Subject": subject, **_ROLLUP})
                    break
                except Full:
                    if certain:
                        raise
                    break
                except ApiError as error:
                    if error.code not in _CONFLICTS:
                        raise
                    await self._breathe(since, error)
            return message

        since = time.monotonic()
        return await self._retry(attempt)

    async def first(self, subject: str, start: int = 1) -> Message | None:
        """The oldest message from that sequence on, as the leader has it."""
        return await self._retry(lambda: self._get({"seq": start, "next_by_subj": subject}))

    async def scan(self, subject: str, start: int) -> list[Message]:
        """Some messages from that sequence on, in one try. Any node answers, so some or all may be missing."""
        batch: list[Msg] = []
        query = {"seq": start, "next_by_subj": subject, "batch": 1000, "max_bytes": _SCAN_BYTES}
        with contextlib.suppress(Failed):
            await self.connection.request(f"$JS.API.DIRECT.GET.{self.name}", msgspec.json.encode(query), batch=batch)
        return [Message(int(found.headers["Nats-Sequence"]), found.data) for found in batch if found.headers]

    async def add(self, subject: str, data: bytes, *, deletes: bool = False) -> int:
        """An unconditional write, which may be stored twice. Gives its sequence."""
        if not deletes:
            await self._health.wait(time.monotonic(), for_room=True)
        return int((await self._retry(lambda: self.call(subject, data)))["seq"])

    async def add_after(
        self, subject: str, data: bytes, seq: int, *, insist: bool, replace: bool = False, deletes: bool = False
    ) -> int:
        """Write if the subject ends at `seq`, which is 0 for an empty one, or raise Outrun. `data` must be unique.

        With `insist` it raises Unavailable only if nothing was stored, and otherwise waits as long as it takes to know.
        The room that a full cluster has kept in reserve is for a write that `deletes` a session, or is in doubt.
        """
        headers = {_EXPECT: str(seq), "Nats-Msg-Id": secrets.token_hex(12), **(_ROLLUP if replace else {})}
        since, in_doubt, unanswered = time.monotonic(), False, False
        while True:
            try:
                await self._health.wait(since, for_room=not (deletes or (insist and in_doubt)))
                try:
                    return int((await self.call(subject, data, headers))["seq"])
                except Failed as error:
                    code = error.code if isinstance(error, ApiError) else None
                    in_doubt |= not isinstance(error, Refused)
                    if code not in _CONFLICTS and not (in_doubt and isinstance(error, Full)):
                        unanswered |= not isinstance(error, Refused)
                        await self._health.pause(since, error)
                        continue
                    conflict = error
                successor = await self.first(subject, seq + 1)
                if successor is not None and successor.data == data:
                    return successor.seq
                if successor is not None or (seq and code == _WRONG_SEQUENCE and not await self.last(subject, True)):
                    raise Outrun(successor, unanswered)
                await self._breathe(since, conflict)
            except Unavailable:
                if not (insist and in_doubt):
                    raise
                await self._health.insist()
                since = time.monotonic()

    async def purge(self, subject: str, through: int | None = None) -> None:
        query = {"filter": subject} | ({} if through is None else {"seq": through + 1})
        if through != 0:  # NATS takes a limit of 1 for none
            await self._retry(lambda: self.api("PURGE", query))

    async def count_subjects(self) -> int:
        """Without the probe's."""
        return int((await self._retry(lambda: self._leaders_info({})))["state"].get("num_subjects", 1)) - 1

    async def subjects(self, pattern: str) -> tuple[set[str], int]:
        """The subjects that match, and a sequence up to which none is missing."""
        found: set[str] = set()
        offset, seqs = 0, []
        while True:
            info = await self._retry(partial(self._leaders_info, {"subjects_filter": pattern, "offset": offset}))
            page = info["state"].get("subjects", {})
            found.update(page)
            seqs.append(info["state"]["last_seq"])
            if not page or offset + len(page) >= info["total"]:
                return found, seqs[0]
            offset += len(page) * 99 // 100  # pages overlap, since deletions meanwhile shift them

    async def _leaders_info(self, query: dict[str, Any]) -> dict[str, Any]:
        info = await self.api("INFO", query)
        if self.copies > 1 and not info.get("cluster", {}).get("leader"):
            raise Refused("JetStream has no leader")
        return info

    async def info_or_create(self, config: dict[str, Any]) -> dict[str, Any]:
        try:
            return await self.api("INFO", {})
        except ApiError as error:
            if error.code != NO_STREAM:
                raise
        return await self.api("CREATE", config | {"name": self.name, "storage": "file"})

    def _config(self, copies: int) -> dict[str, Any]:
        return self._format_keys({}) | {
            "num_replicas": copies,
            "discard": "new",  # should anyone set a limit, it refuses samples rather than drop stored ones
            "allow_rollup_hdrs": True,
            "allow_direct": True,
        }

    def _format_keys(self, metadata: dict[str, str]) -> dict[str, Any]:
        """The subjects leave out the probes of other formats. So a running replica of one stops within a second."""
        subjects = [f"{self.prefix}.*.>", self._probe_of(FORMAT)]
        return {"subjects": subjects, "metadata": metadata | {_FORMAT_KEY: str(FORMAT)}}

    def _probe_of(self, version: int) -> str:
        return f"{self.prefix}.probe" + (f"-{version}" if version > 1 else "")

    async def _breathe(self, since: float, conflict: Failed) -> None:
        """Gives a write that is in flight the time to land, which is long only if the leader has lost its quorum."""
        if time.monotonic() - since < 0.5 and not isinstance(conflict, Full):
            await asyncio.sleep(_BUSY_SECONDS)
        else:
            await self._health.pause(since, conflict)

    async def _retry(self, attempt: Callable[[], Awaitable[R]]) -> R:
        since = time.monotonic()
        while True:
            await self._health.wait(since)
            try:
                return await attempt()
            except Failed as error:
                await self._health.pause(since, error)

    async def _get(self, query: dict[str, Any]) -> Message | None:
        reply = await self.connection.request(f"$JS.API.STREAM.MSG.GET.{self.name}", msgspec.json.encode(query))
        got = msgspec.json.decode(reply.data, type=_Got)
        if got.message is not None:
            return Message(got.message.seq, got.message.data)
        if got.error.get("err_code") != _NO_MESSAGE:
            raise ApiError(got.error)
        return None

    async def api(self, verb: str, query: dict[str, Any] | None) -> dict[str, Any]:
        return await self.call(
            f"$JS.API.STREAM.{verb}.{self.name}", b"" if query is None else msgspec.json.encode(query)
        )

    async def call(self, subject: str, data: bytes, headers: dict[str, str] | None = None) -> dict[str, Any]:
        reply = await self.connection.request(subject, data, headers)
        if not reply.data:
            raise Failed(f"NATS answered {reply.headers}")
        answer: dict[str, Any] = msgspec.json.decode(reply.data)
        if error := answer.get("error"):
            raise self._failure(error)
        return answer

    def _failure(self, error: dict[str, Any]) -> Failed:
        """Others leave a write in doubt: a leader can fail to store a message that its followers have stored."""
        code, description = error.get("err_code", 0), error.get("description", "")
        if code in (NO_ROOM, _ACCOUNT_IS_FULL) or (code == _STORE_FAILED and description in _STREAM_IS_FULL):
            full = Full(description, code)
            if code == NO_ROOM:
                self._health.note_full_node(full)
            return full
        return Refused(description) if code in _TURNED_AWAY else ApiError(error)
