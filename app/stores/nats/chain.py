"""Records as messages on one subject, each naming the one before it. `Link` is a stored format."""

import secrets
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
from isal import isal_zlib

from app.errors import Damaged
from app.stores.base import Record
from app.stores.nats.stream import Message, Stream


class Link(msgspec.Struct, array_like=True):
    previous: int  # the stream's sequence for the link before it, or 0
    step: int = 0  # of its last record
    number: int = 0
    body: bytes = b""  # the records, unless they are too large for one message
    parts: list[int] = []  # the sequences of the messages that then hold them
    zipped: bool = False
    ends: bool = False  # the session is deleted
    nonce: bytes = msgspec.field(default_factory=lambda: secrets.token_bytes(8))  # lets a writer know its own


class Place(NamedTuple):
    """Where a link is. Places sort as their links do."""

    step: int = 0
    number: int = 0
    seq: int = 0
    previous: int = 0


class PartMissing(Exception):
    """The link was dropped while it was being read."""


encode = msgspec.msgpack.Encoder().encode
_LINK = msgspec.msgpack.Decoder(Link)
_RECORDS = msgspec.msgpack.Decoder(list[Record])
_LINK_BYTES = 128  # at most, beside the body
_ZIP_BYTES = 2048  # from here on, compressing costs less than three nodes save by it


def link_in(message: Message) -> Link:
    try:
        return _LINK.decode(message.data)
    except msgspec.DecodeError:
        raise Damaged(f"message {message.seq} in NATS is damaged; delete the session, or import it again") from None


def place_of(link: Link, seq: int) -> Place:
    return Place(link.step, link.number, seq, link.previous)


class Chain:
    def __init__(self, stream: Stream, kind: str, key: str) -> None:
        self._stream = stream
        self.subject, self._parts = f"{stream.prefix}.{kind}.{key}", f"{stream.prefix}.{kind}-parts.{key}"

    async def link(self, previous: int, records: Sequence[Record]) -> Link:
        """A link to write. Any parts are stored first, and so lie between `previous` and the link."""
        link = Link(previous, records[-1].step, records[-1].number, encode(records))
        if len(link.body) > _ZIP_BYTES:
            link.body, link.zipped = isal_zlib.compress(link.body, 1), True  # five times as fast as zlib
        size = self._stream.connection.largest_message
        if len(link.body) > size - _LINK_BYTES:
            body, link.body = link.body, b""
            link.parts = [await self._stream.add(self._parts, body[at : at + size]) for at in range(0, len(body), size)]
        return link

    async def records(self, link: Link) -> list[Record]:
        pieces = [link.body]
        for seq in link.parts:
            part = await self._stream.first(self._parts, seq)
            if part is None or part.seq != seq:
                raise PartMissing
            pieces.append(part.data)
        body = b"".join(pieces)
        try:
            return _RECORDS.decode(zlib.decompress(body) if link.zipped else body) if body else []
        except (msgspec.DecodeError, zlib.error):
            raise Damaged("a message in NATS is damaged; delete the session, or import it again") from None

    async def drop_parts(self, through: int | None = None) -> None:
        if await self._stream.first(self._parts):  # there seldom are any, and a read is cheaper than a purge
            await self._stream.purge(self._parts, through)

    async def drop(self, through: int | None = None) -> None:
        await self._stream.purge(self.subject, through)
        await self.drop_parts(through)
