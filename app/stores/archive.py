"""An export: sessions as they are stored, in one file that any store can take in.

It is gzip around a line that names the format, then a length and MessagePack for each session, then a length of 0.
"""

import contextlib
import gzip
import zlib
from collections.abc import Callable, Iterator
from typing import IO

import msgspec

from app.errors import Damaged
from app.stores.base import FORMAT, Origin, Record, Store
from filters.model.schema import is_id

_MAGIC = b"corridor export "
_LENGTH_BYTES = 6
_CHUNK_BYTES = 1 << 24


class Exported(msgspec.Struct):
    id: str
    origin: bytes
    records: list[Record]
    snapshot: Record | None


class BadArchive(Exception):
    """Its message goes after the file's name."""


async def take(store: Store, origin: Origin) -> Exported:
    """The session at one moment, also while it is written to and trimmed."""
    records: list[Record] = []
    for _ in range(20):
        snapshot = await store.load_snapshot(origin)
        number, step = records[-1][:2] if records else (0, 0)
        more = await store.tail(origin, number, step)
        records = more if more and more[0].number > number + 1 else records + more
        saved = snapshot.number if snapshot else 0
        first, last = (records[0].number, records[-1].number) if records else (1, 0)
        if first - 1 <= saved <= last:
            return Exported(origin.id, origin.data, records, snapshot)
    raise Damaged("its snapshot and its log do not meet")


@contextlib.contextmanager
def writing(file: IO[bytes]) -> Iterator[Callable[[Exported], None]]:
    with gzip.GzipFile("", "wb", 1, file) as zipped:

        def write(session: Exported) -> None:
            data = msgspec.msgpack.encode(session)
            zipped.write(len(data).to_bytes(_LENGTH_BYTES) + data)

        zipped.write(b"%b%d\n" % (_MAGIC, FORMAT))
        yield write
        zipped.write(bytes(_LENGTH_BYTES))


def read(file: IO[bytes]) -> Iterator[Exported]:
    """The checksum comes last, so go through a file once before acting on it."""
    file.seek(0)
    with gzip.GzipFile("", "rb", fileobj=file) as zipped:
        _check_format(zipped)
        try:
            while length := int.from_bytes(_exactly(zipped, _LENGTH_BYTES)):
                session = msgspec.msgpack.decode(_exactly(zipped, length), type=Exported)
                if not is_id(session.id):
                    raise BadArchive("is damaged (a session has no valid id); export it again")
                yield session
            if zipped.read(1):
                raise BadArchive("goes on after its end; import one export at a time")
        except (EOFError, gzip.BadGzipFile, zlib.error, msgspec.DecodeError):
            raise BadArchive("is damaged or cut short; export it again") from None


def _check_format(zipped: gzip.GzipFile) -> None:
    line = b""
    with contextlib.suppress(EOFError, gzip.BadGzipFile, zlib.error):
        line = zipped.readline(64)
    version = line.removeprefix(_MAGIC).strip()
    if not (line.startswith(_MAGIC) and version.isdigit()):
        raise BadArchive("is not a file that `corridor export` wrote")
    if int(version) > FORMAT:
        raise BadArchive(f"has format version {int(version)}, newer than this release's {FORMAT}; upgrade Corridor")


def _exactly(zipped: gzip.GzipFile, length: int) -> bytes:
    """In chunks, since a damaged length may be any number."""
    data = bytearray()
    while len(data) < length:
        if not (chunk := zipped.read(min(length - len(data), _CHUNK_BYTES))):
            raise EOFError
        data += chunk
    return bytes(data)
