"""Bytes as numbered lines, whatever their encoding and line ends."""

import codecs
import gzip
import io
import itertools
import math
import os
import queue
import re
import shutil
import stat
import sys
import tempfile
import threading
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, NamedTuple

from app.files.errors import ReadError
from app.files.kinds import GZIP, ZIP, refuse_binary

Line = tuple[int, str]

LONGEST_LINE = 1 << 20
_CHUNK = 1 << 16
_LINE_END = re.compile(r"\r{0,2}\n|\r")
_COLOUR = re.compile(r"\x1b\[[\d;]*[A-Za-z]")  # as firmware logs and terminal captures have
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
# What an upload may unpack to. Text seldom packs to less than a twentieth, and a short file may do as it likes.
_MOST_GROWTH, _ANY_MAY_UNPACK_TO = 200, 64 << 20


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    """What is not UTF-8 is nearly always a degree sign or an accent from Windows, or noise on a serial line."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("corridor-windows", _as_windows)


class Upload(NamedTuple):
    """A file that someone else has sent, with the name that messages call it by."""

    name: str
    data: bytes


class Source:
    """A file, which can be read many times, or a live stream such as a pipe or a serial port, which cannot."""

    def __init__(self, origin: str | Upload, encoding: str | None = None) -> None:
        self.name = origin.name if isinstance(origin, Upload) else "standard input" if origin == "-" else origin
        self._encoding = encoding
        self._is_upload = isinstance(origin, Upload)
        self.misdecoded = False  # it was taken for UTF-8, and some of it is not
        self.file: IO[bytes]
        try:
            b"0".decode(encoding or "utf-8", "ignore")
        except (LookupError, ValueError):
            raise ReadError(f"--encoding {encoding} is not known; try utf-8, cp1252, cp1251 or shift_jis") from None
        try:
            self._open(origin)
        except OSError as error:
            raise ReadError(f"cannot open {self.name}: {error.strerror}") from None

    def _open(self, origin: str | Upload) -> None:
        if isinstance(origin, Upload):
            self.file, self.live = io.BytesIO(origin.data), False
        else:
            self.file = io.FileIO(sys.stdin.fileno(), closefd=False) if origin == "-" else io.FileIO(Path(origin))
            self.live = not stat.S_ISREG(os.fstat(self.file.fileno()).st_mode)
        self._start = 0 if self.live else self.file.tell()
        self._first = self.file.read(_CHUNK)
        self.is_zip = self._first.startswith(ZIP)
        if self.live and self._first.startswith((ZIP, GZIP)):  # no device sends these, and a zip is read from its end
            with self.file as stream:
                self.file, self.live = tempfile.TemporaryFile(), False  # noqa: SIM115
                self.file.write(self._first)
                shutil.copyfileobj(stream, self.file)
        self.size = None if self.live else self.file.seek(0, os.SEEK_END)

    def close(self) -> None:
        self.file.close()

    @property
    def position(self) -> int:
        return 0 if self.live else self.file.tell()

    def text(self) -> Iterator[str]:
        """From the start. A new pass over a file ends the one before."""
        chunks = self._bytes()
        first = next(chunks, b"")
        if first[:1] in (b"\xff", b"\xfe") and len(first) < 4:
            first += next(chunks, b"")
        refuse_binary(self.name, first)
        encoding = codecs.lookup(self._encoding or self._detect(first)).name
        if encoding in ("utf-16", "utf-32") and not first.startswith(tuple(mark for mark, _ in _MARKS[:4])):
            encoding += "-be" if first.startswith(b"\0") else "-le"
        decoder = codecs.getincrementaldecoder(encoding)("corridor-windows" if encoding == "utf-8" else "replace")
        for chunk in itertools.chain([first], chunks):
            if encoding == "utf-8" and not self.misdecoded and not chunk.isascii():
                self.misdecoded = "\ufffd" in chunk.decode(errors="replace")[3:-1]  # a letter may span two chunks
            try:
                text = decoder.decode(chunk)
            except UnicodeError as error:  # from a codec that cannot skip what is wrong
                raise ReadError(f"{self.name} is not {encoding} ({error}); give another --encoding") from None
            # A power cut leaves NULs on a memory card, and joined files keep their byte-order marks.
            yield text.replace("\0", "").replace("\ufeff", "").replace("\x1a", "")

    def _bytes(self) -> Iterator[bytes]:
        stream: IO[bytes] | gzip.GzipFile = self.file
        room = math.inf
        try:
            if self.size is None:
                yield self._first
            else:
                self.file.seek(self._start)
                if self._first.startswith(GZIP):
                    stream = gzip.GzipFile(fileobj=self.file, mode="rb")
                    room = _ANY_MAY_UNPACK_TO + _MOST_GROWTH * self.size if self._is_upload else room
            while self._first and (chunk := stream.read(_CHUNK)):
                if (room := room - len(chunk)) < 0:
                    raise ReadError(f"{self.name} unpacks to over {_MOST_GROWTH} times its size; unpack it first")
                yield chunk
        except (OSError, EOFError, zlib.error) as error:
            raise ReadError(f"cannot read {self.name}: {error}") from None

    def _detect(self, start: bytes) -> str:
        for mark, encoding in _MARKS:
            if start.startswith(mark):
                return encoding
        even, odd = start[0:400:2].count(0), start[1:400:2].count(0)
        if max(even, odd) > max(1, len(start[:400]) // 4, 4 * min(even, odd)):
            return "utf-16-be" if even > odd else "utf-16-le"
        if not self.live and len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > len(start) / 20 + 16:
            raise ReadError(f"{self.name} is binary, not text; export the data as CSV, or give --encoding")
        return "utf-8"


def split_lines(chunks: Iterable[str]) -> Iterator[str]:
    """Gives a line as soon as it ends, also at a bare CR. An endless line is cut short and marked as damaged."""
    rest, after_return = "", False
    for chunk in filter(None, chunks):
        first, *others = _LINE_END.split(chunk.removeprefix("\n") if after_return else chunk)
        *lines, rest = rest + first, *others
        after_return = chunk.endswith("\r")
        yield from (_COLOUR.sub("", line) if "\x1b" in line else line for line in lines)
        if len(rest) > LONGEST_LINE:
            rest = "\ufffd" + rest[:80] + "\ufffd"
    if rest:
        yield rest


class LiveLines:
    """A live source's lines, read by a thread so that waiting for one can time out."""

    def __init__(self, lines: Iterator[Line]) -> None:
        self._queue: queue.Queue[Line | Exception | None] = queue.Queue(1024)
        self.ended = False
        threading.Thread(target=self._fill, args=(lines,), daemon=True).start()

    def _fill(self, lines: Iterator[Line]) -> None:
        try:
            for line in lines:
                self._queue.put(line)
            self._queue.put(None)
        except Exception as error:
            self._queue.put(error)

    def take(self, timeout: float | None = None) -> Line | None:
        """The next line. None at the end, or once the time is up."""
        try:
            item = None if self.ended else self._queue.get(timeout=timeout)
        except queue.Empty:
            return None
        if isinstance(item, Exception):
            raise item
        self.ended = item is None
        return item
