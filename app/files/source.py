"""Bytes as numbered lines, whatever their encoding and line ends."""

import codecs
import gzip
import io
import itertools
import os
import queue
import re
import stat
import sys
import threading
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from app.files.errors import ReadError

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
_COMPRESSED = (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")  # gzip is unpacked only from a file
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1": "a Parquet file",
    b"\x89HDF": "an HDF5 file",
    b"\x89PNG": "an image",
    b"%PDF": "a PDF document",
    b"SQLite format": "a database",
    b"TDSm": "a TDMS file",
    b"MATLAB 5": "a MAT file",
    b"\x93NUMPY": "a NumPy file",
}


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    """What is not UTF-8 is nearly always a degree sign or an accent from Windows, or noise on a serial line."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("corridor-windows", _as_windows)


class Source:
    """A file, which can be read many times, or a live stream such as a pipe or a serial port, which cannot."""

    def __init__(self, path: str, encoding: str | None = None) -> None:
        self.name = "standard input" if path == "-" else path
        self._encoding = encoding
        try:
            b"0".decode(encoding or "utf-8", "ignore")
            self._file = io.FileIO(sys.stdin.fileno(), closefd=False) if path == "-" else io.FileIO(Path(path))
        except (LookupError, UnicodeError):
            raise ReadError(f"--encoding {encoding} is not known; try utf-8, cp1252, cp1251 or shift_jis") from None
        except OSError as error:
            raise ReadError(f"cannot open {self.name}: {error.strerror}") from None
        status = os.fstat(self._file.fileno())
        self.live = not stat.S_ISREG(status.st_mode)
        self.size = None if self.live else status.st_size
        self._start = 0 if self.live else self._file.tell()

    def close(self) -> None:
        self._file.close()

    @property
    def position(self) -> int:
        return 0 if self.live else self._file.tell()

    def text(self) -> Iterator[str]:
        """From the start. A new pass over a file ends the one before."""
        chunks = self._bytes()
        first = next(chunks, b"")
        if first[:1] in (b"\xff", b"\xfe") and len(first) < 4:
            first += next(chunks, b"")
        encoding = codecs.lookup(self._encoding or self._detect(first)).name
        if encoding in ("utf-16", "utf-32") and not first.startswith(tuple(mark for mark, _ in _MARKS[:4])):
            encoding += "-be" if first.startswith(b"\0") else "-le"
        decoder = codecs.getincrementaldecoder(encoding)("corridor-windows" if encoding == "utf-8" else "replace")
        for chunk in itertools.chain([first], chunks):
            # A power cut leaves NULs on a memory card, and joined files keep their byte-order marks.
            yield decoder.decode(chunk).replace("\0", "").replace("\ufeff", "").replace("\x1a", "")

    def _bytes(self) -> Iterator[bytes]:
        stream: io.FileIO | gzip.GzipFile = self._file
        try:
            if not self.live:
                self._file.seek(self._start)
                packed = self._file.read(2) == b"\x1f\x8b"
                self._file.seek(self._start)
                stream = gzip.GzipFile(fileobj=self._file) if packed else stream
            while chunk := stream.read(_CHUNK):
                yield chunk
        except (OSError, EOFError, zlib.error) as error:
            raise ReadError(f"cannot read {self.name}: {error}") from None

    def _detect(self, start: bytes) -> str:
        for mark, encoding in _MARKS:
            if start.startswith(mark):
                return encoding
        if start.startswith(_COMPRESSED):
            raise ReadError(f"{self.name} is compressed; unpack it first")
        for mark, kind in _NOT_TEXT.items():
            if start.startswith(mark):
                raise ReadError(f"{self.name} is {kind}, not text; save or export the data as CSV")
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
        *lines, rest = _LINE_END.split(rest + (chunk.removeprefix("\n") if after_return else chunk))
        after_return = chunk.endswith("\r")
        yield from (_COLOUR.sub("", line) if "\x1b" in line else line for line in lines)
        if len(rest) > LONGEST_LINE:
            rest = "\ufffd" + rest[:80] + "\ufffd"
    if rest:
        yield rest


class Feed:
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
