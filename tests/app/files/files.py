"""Reads text through the reader, from a file."""

import io
from datetime import datetime
from pathlib import Path

import openpyxl

from app.files.options import ReadOptions
from app.files.reader import Reader

CASES = Path(__file__).parent / "cases"


def read_path(path, needs=None, **options):
    """The samples, and the reader."""
    with Reader(str(path), ReadOptions(**options), needs) as reader:
        return [sample for _, sample in reader], reader


def read(folder, content, needs=None, **options):
    path = folder / "data.txt"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_path(path, needs, **options)


def workbook(**sheets):
    """The bytes of a workbook with these rows."""
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


def utc(text):
    moment = datetime.fromisoformat(text)
    return (moment if moment.tzinfo else datetime.fromisoformat(text + "+00:00")).timestamp()


def ys(samples):
    return [sample["y"] for sample in samples]


def ts(samples):
    return [sample.get("t") for sample in samples]
