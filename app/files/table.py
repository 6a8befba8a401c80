"""Delimited text as rows of data, without the titles, comments and summaries around them."""

import itertools
import re
from collections import deque
from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

from app.files.cells import Row, comment, kind, split
from app.files.header import find_header, glued_names
from app.files.names import SUMMARY, Column, words
from app.files.shape import VALUES, Shape
from app.files.source import Line, Source
from app.files.tally import Reason, Tally
from app.files.values import decimal_marks, plain_number

_LONGEST_CELL = 20  # lines


class TimeBase(NamedTuple):
    """Times that an instrument states once, in its header."""

    start: Decimal
    step: Decimal
    column: Column | None  # the one that counts the steps; without it the rows do


class Table:
    may_omit_time = False

    def __init__(self, head: list[Line], shape: Shape, asked: list[str]) -> None:
        self._shape = shape
        self._header = find_header(from_heading(head), shape, asked)
        self.columns = self._header.columns
        self.separator = shape.separator
        self.support = shape.support
        above = [split(text, shape.separator) for number, text in head if number < self._header.start]
        self._above = {tuple(cells) for cells in above}
        self._labview = self.columns[0].name == "X_Value"
        self._starts_with_value = shape.kinds[0] in VALUES or self._labview
        self._labels = {row.cells[0] for row in shape.rows} if shape.kinds[0] == "word" else set()
        self.time_base = self._labview_base(above) or self._rigol_base()
        self.decimal = next((cells[1] for cells in above if cells[0] == "Decimal_Separator" and cells[1:]), None)

    def rows(self, source: Source, lines: Iterator[Line], tally: Tally) -> Iterator[Row]:
        separator, usual, width = self.separator, len(self._shape.kinds), len(self.columns)
        header = {row.line for row in self._header.rows}
        figures = 0  # the line below a row such as 'min,max,mean'
        for number, text in lines if source.live else _whole_cells(lines, separator):
            if number < self._header.start:
                if number not in header:
                    tally.add(Reason.PREAMBLE, number)
                continue
            cells = split(text, separator)
            plain = len(cells) == usual and cells[0][:1].isdigit() and not self._labels
            reason = None if plain else self._not_data(text, cells)
            if number == figures and not reason and "time" not in map(kind, cells):
                reason = Reason.SUMMARY
            if reason is None:
                yield Row(number, text, cells if len(cells) >= width else cells + [""] * (width - len(cells)))
                continue
            tally.add(reason, number, text)
            if reason is Reason.SUMMARY and not any(map(str.isdigit, text)):
                figures = number + 1

    def _not_data(self, text: str, cells: list[str]) -> Reason | None:
        shape = self._shape
        if not text.strip():
            return Reason.BLANK
        if comment(text) is not None:
            return Reason.COMMENT
        kinds = list(map(kind, cells))
        if "word" in kinds:
            if tuple(cells) in self._above or (self._labview and kinds[0] == "word"):
                return Reason.HEADER
            if glued_names(cells, shape):
                return Reason.TORN
            label = cells[kinds.index("word")]
            usual = label in self._labels and sum(row.cells[0] == label for row in shape.rows[:50]) > 1
            leads = not any(cells[: kinds.index("word")])
            if leads and not usual and SUMMARY.fullmatch(words(label)):
                return Reason.SUMMARY
            if not shape.has_values(cells) and not (label in self._labels and len(cells) == len(shape.kinds)):
                return Reason.TEXT
            if kinds[0] == "word" and self._starts_with_value and self._is_remark(cells):
                return Reason.TEXT
        elif not text.strip("-=_*|:+ \t") and re.search(r"[-=_*]{4}", text):  # a ruled line
            return Reason.BLANK
        if len(cells) < shape.required or "number" in kinds[len(self.columns) :]:
            return Reason.TORN if any(cells) else Reason.BLANK
        return None

    def _is_remark(self, cells: list[str]) -> bool:
        """'Operator,7' below the data, in contrast to a row whose first cell is damaged."""
        return not any(map(str.isdigit, cells[0])) and "time" not in map(kind, cells)

    def _labview_base(self, above: list[list[str]]) -> TimeBase | None:
        stated = {cells[0]: cells[1] for cells in above if len(cells) > 1}
        if not self._labview or self._shape.kinds[0] != "missing":
            return None
        return _base(stated.get("X0", ""), stated.get("Delta_X", ""), None)

    def _rigol_base(self) -> TimeBase | None:
        stated = {column.key: column.unit for column in self.columns}
        return _base(stated.get("start", ""), stated.get("increment", ""), self.columns[0])


def from_heading(head: list[Line]) -> list[Line]:
    """Without LabVIEW's settings, which have a value for each channel and so look like rows of data."""
    at = next((k for k, (_, text) in enumerate(head) if re.match(r"X_Value[\t,]", text)), None)
    return head if at is None else [head[at], *(line for line in head[at:] if not line[1][:1].isalpha())]


def _base(start: str, step: str, column: Column | None) -> TimeBase | None:
    if not (decimal_marks(start) and decimal_marks(step)):
        return None
    first, each = (Decimal(plain_number(text, decimal_marks(text)[-1 if "," in text else 0])) for text in (start, step))
    return TimeBase(first, each, column)


def _whole_cells(lines: Iterator[Line], separator: str) -> Iterator[Line]:
    """Joins the lines of a quoted cell that has line breaks. A quote that is never closed swallows nothing."""
    closing = re.compile(rf'(?:[^"]|"")*"(?:{re.escape(separator)}|$)')
    ahead: deque[Line] = deque()
    while line := ahead.popleft() if ahead else next(lines, None):
        number, text = line
        if '"' in text and text.count('"') % 2 and f'{separator}"' in separator + text:
            ahead.extend(itertools.islice(lines, _LONGEST_CELL - len(ahead)))
            last = next((k for k, (_, more) in enumerate(ahead) if '"' in more.replace('""', "")), None)
            if last is not None and closing.match(ahead[last][1]):
                text = " ".join([text, *(ahead.popleft()[1] for _ in range(last + 1))])
        yield number, text
