"""A source of any format as lines of text, which are then rows of a table or records."""

import itertools
import re
from collections.abc import Iterator

from app.files.errors import ReadError
from app.files.gpx import track_lines
from app.files.kinds import is_gpx
from app.files.options import ReadOptions
from app.files.records import document_lines, is_document
from app.files.source import Line, Source, split_lines
from app.files.values import is_number
from app.files.workbook import Workbook

_ABOVE_JSON = re.compile(r"(?:(?:```|//|#).*\n)+")  # a comment, or the fence that it was copied with


class Text:
    def __init__(self, source: Source, options: ReadOptions) -> None:
        self._source, self._options = source, options
        self._workbook = Workbook(source.name, source.file, source.size or 0, options.sheet) if source.is_zip else None
        if options.sheet is not None and not self._workbook:
            raise ReadError(f"{source.name} is no workbook; leave --sheet out")
        self.notes = self._workbook.notes if self._workbook else []

    def lines(self) -> Iterator[Line]:
        """From the start. A new pass ends the one before."""
        lines = self._workbook.lines() if self._workbook else self._written()
        lines = itertools.dropwhile(lambda line: line[0] <= self._options.skip_lines, lines)
        # The user's words for missing become a known one here, so that they are not taken for names or remarks.
        words = [re.escape(word.strip()) for word in self._options.missing if word.strip() and not is_number(word)]
        cell = re.compile(rf'(?<![^\s,;|:="])(?:{"|".join(words)})(?![^\s,;|"])', re.IGNORECASE)
        yield from ((number, cell.sub("NaN", text)) for number, text in lines) if words else lines

    def _written(self) -> Iterator[Line]:
        source, chunks = self._source, self._source.text()
        first = next(chunks, "")
        while first.lstrip().startswith("<?xml") and first.count("<") < 2 and (more := next(chunks, "")):
            first = first[:1000] + more  # a stream may bring the declaration by itself
        if not self._options.skip_lines and is_gpx(source.name, first):
            return track_lines(source.name, itertools.chain([first.lstrip()], chunks), self.notes)
        if (above := _ABOVE_JSON.match(first)) and is_document(first[above.end() :], source.live):
            first = "\n" * above[0].count("\n") + first[above.end() :].replace("\n```", "\n")
        chunks = itertools.chain([first], chunks)
        return document_lines(chunks) if is_document(first, source.live) else enumerate(split_lines(chunks), 1)
