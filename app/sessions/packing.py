"""The bytes in a store: a CRC-32, a byte for the format, and MessagePack."""

import zlib
from collections.abc import Callable
from typing import TypeVar

import msgspec

from app.errors import Damaged, TooNew
from app.sessions import format_1
from app.sessions.stored import Definition, Entry, State
from app.stores.base import FORMAT

S = TypeVar("S")
_Body = bytes | memoryview

_FORMAT_BYTE = bytes([FORMAT])
_MAP_OR_LIST = 0x80  # and above. Format 1 has no byte of its own, and starts with one of these

_encode = msgspec.msgpack.Encoder().encode


def pack(value: Definition | Entry | State) -> bytes:
    body = _FORMAT_BYTE + _encode(value)
    return zlib.crc32(body).to_bytes(4) + body


def damaged(cause: object) -> Damaged:
    return Damaged(f"the session's stored data is damaged ({cause}); restore a backup, or delete the session")


def _reader(current: Callable[[_Body], S], first: Callable[[_Body], S]) -> Callable[[bytes], S]:
    def unpack(data: bytes) -> S:
        body = memoryview(data)[4:]
        if not body or zlib.crc32(body).to_bytes(4) != data[:4]:
            raise damaged("a checksum does not match")
        if FORMAT < body[0] < _MAP_OR_LIST:
            raise TooNew(f"it has format {body[0]}, and this release reads up to {FORMAT}")
        try:
            return first(body) if body[0] >= _MAP_OR_LIST else current(body[1:])
        except msgspec.DecodeError as error:  # it is as its writer left it
            raise TooNew(error) from None

    return unpack


unpack_definition = _reader(msgspec.msgpack.Decoder(Definition).decode, format_1.definition)
unpack_state = _reader(msgspec.msgpack.Decoder(State).decode, format_1.state)
unpack_entry: Callable[[bytes], Entry] = _reader(msgspec.msgpack.Decoder(Entry).decode, format_1.entry)
