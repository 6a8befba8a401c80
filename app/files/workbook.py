"""A sheet of an Excel workbook as the lines of its CSV, each with the number of its row."""

import contextlib
import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time
from decimal import Decimal
from typing import IO, Any

from app.files.cells import kind
from app.files.errors import ReadError
from app.files.kinds import not_read
from app.files.source import Line
from app.wording import listed, quoted

# Workbooks of measurements unpack to between 5 and 20 times their size.
_MOST_GROWTH, _ANY_MAY_UNPACK_TO = 50, 4 << 20
_MOST_TAGS = 300_000  # outside of rows and strings, or within one: these are held in memory together
_MOST_ROWS = 1 << 20  # Excel's own limit
_HEAD = 200  # rows from which a sheet's width and worth are judged
_OTHER_ARCHIVES = {
    "xl/workbook.bin": "a binary workbook (.xlsb)",
    "content.xml": "an OpenDocument file (.ods)",
    "word/document.xml": "a Word document",
    "Index/Document.iwa": "a Numbers spreadsheet",
    "doc.kml": "a KMZ file",
}


class Workbook:
    def __init__(self, name: str, file: IO[bytes], size: int, sheet: str | None) -> None:
        import openpyxl  # slow to import, and it loads NumPy

        self._name = name
        self._budget = _ANY_MAY_UNPACK_TO + _MOST_GROWTH * size
        self.notes: list[str] = []
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions that it leaves out
        with self._as_read_error():
            self._check_archive(zipfile.ZipFile(file))
            sheets = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False).worksheets
            self._sheet = self._with_data(sheets) if sheet is None else _named(sheets, sheet)

    def lines(self) -> Iterator[Line]:
        rows = self._rows(self._sheet)
        head = list(itertools.islice(rows, _HEAD))
        width = max(map(len, head), default=0)
        for number, cells in enumerate(itertools.chain(head, rows), 1):
            text = io.StringIO()
            csv.writer(text, lineterminator="").writerow(cells + [""] * (width - len(cells)))
            yield number, text.getvalue()

    @contextlib.contextmanager
    def _as_read_error(self) -> Iterator[None]:
        try:
            yield
        except ReadError:
            raise
        except Exception as error:  # openpyxl passes on whatever a damaged part makes its parsers raise
            cause = quoted(str(error) or type(error).__name__)
            raise ReadError(f"{self._name} is a damaged spreadsheet ({cause}); save it again, or as CSV") from None

    def _too_large(self) -> ReadError:
        return ReadError(f"{self._name} unpacks to far more than a workbook of its size does; save the sheet as CSV")

    def _check_archive(self, archive: zipfile.ZipFile) -> None:
        names = archive.namelist()
        for part, other in _OTHER_ARCHIVES.items():
            if part in names:
                raise not_read(self._name, other)
        if "[Content_Types].xml" not in names:
            raise ReadError(f"{self._name} is a zip archive of {listed(names, 3)}; unpack it first")
        if sum(part.file_size for part in archive.infolist()) > self._budget:  # zipfile reads no more than is stated
            raise self._too_large()
        for part in names:
            if not re.search(r"(?:media|charts|pivotCache|embeddings)/|calcChain", part):  # these are never parsed
                self._check_part(archive.open(part))

    def _check_part(self, part: IO[bytes]) -> None:
        tags = 0
        while chunk := part.read(1 << 16):
            tags = 0 if re.search(rb"[/:](?:row|si)>|<(?:\w+:)?row ", chunk) else tags + chunk.count(b"<")
            if tags > _MOST_TAGS:
                raise self._too_large()

    def _with_data(self, sheets: list[Any]) -> Any:
        """The first sheet that is no mere cover or summary beside another."""
        sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
        if len(sheets) == 1:
            return sheets[0]
        heads = (itertools.islice(self._rows(sheet), _HEAD) for sheet in sheets)
        counts = [sum("number" in map(kind, cells) for cells in head) for head in heads]
        chosen = next(sheet for sheet, count in zip(sheets, counts, strict=True) if count >= min(10, 0.6 * max(counts)))
        if others := [sheet.title for sheet, count in zip(sheets, counts, strict=True) if count and sheet != chosen]:
            self.notes.append(f"read the sheet {quoted(chosen.title)}; --sheet chooses another: {listed(others)}")
        return chosen

    def _rows(self, sheet: Any) -> Iterator[list[str]]:
        """Without the empty cells at their ends."""
        sheet.reset_dimensions()  # some programs state a wrong size, which would cut the table short
        spanned = 0
        with self._as_read_error():
            for number, row in enumerate(sheet.iter_rows(), 1):
                spanned += len(row)
                if number > _MOST_ROWS or spanned > self._budget:
                    raise self._too_large()
                cells = [_text(cell) for cell in row]
                while cells and not cells[-1]:
                    cells.pop()
                yield cells


def _named(sheets: list[Any], name: str) -> Any:
    by_name = {str(k): sheet for k, sheet in enumerate(sheets, 1)} | {s.title.strip().casefold(): s for s in sheets}
    if (sheet := by_name.get(name.strip().casefold())) is None:
        raise ReadError(f"--sheet {quoted(name)}: no such sheet; the sheets are {listed([s.title for s in sheets])}")
    return sheet


def _text(cell: Any) -> str:
    """With all of its digits, and spelled so that it can be read in one way only."""
    value = cell.value
    if value is None:
        return ""
    if type(value) in (int, float):
        if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format):
            value = float(Decimal(repr(value)) * 100)
        text = repr(value)
        return text + "0" if text[-4:-3] == "." and "e" not in text else text  # 1.234 could be a thousand and more
    if isinstance(value, datetime) and value.time() == time():  # its clock may stand in the next column
        return value.date().isoformat()
    return " ".join(str(value).split())
