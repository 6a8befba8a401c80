"""Gives a table's columns their numbers, where a terminal's stamp or a bracket makes these differ from their places."""

import statistics
from dataclasses import replace

from app.files.cells import SPACES, Row, kind, split, stamp_of, written_fields
from app.files.names import STAMP, Column
from app.files.shape import Shape


def stamp_width(row: Row, separator: str) -> int:
    """How many of its cells a terminal's stamp takes."""
    stamped = stamp_of(row.text)
    return len(row.cells) - len(split(stamped[1], separator)) if stamped else 0


def with_numbers(columns: list[Column], shape: Shape) -> list[Column]:
    """Numbers count the fields of a line as it is written, of which a stamp may be none, or several."""
    separator, rows = shape.separator or SPACES, shape.rows[:50][::-1]  # the first may be a stamped header
    if all(written_fields(row.text, shape.separator) == row.cells for row in rows):
        return columns
    counts = [_fields_before(row.text, separator) for row in rows]
    before = statistics.mode(counts)  # padding comes and goes with the size of a number
    row = rows[counts.index(before)]
    width, fields = stamp_width(row, shape.separator), written_fields(row.text, separator)
    numbers = [tuple(range(k + 1, (before if k == width - 1 else min(k + 1, before)) + 1)) for k in range(width)]
    numbers += [(before + 1 + k,) for k in range(len(columns) - width)]
    if before and not width:  # a bracket that stands apart goes with the first number
        numbers[0] += (1,)
    shared = {k for k, field in enumerate(fields, 1) if kind(field) == "word"}
    columns = [
        replace(it, fields=own, glued=not shared.isdisjoint(own[:1])) for it, own in zip(columns, numbers, strict=True)
    ]
    stamp = columns[width - 1]
    if width and kind(stamp.name) != "word" and (not stamp.fields or shape.kinds[width - 1] == "number"):
        columns[width - 1] = replace(stamp, name=STAMP)  # so that it is no measurement
    return columns


def _fields_before(text: str, separator: str) -> int:
    """How many written fields end before the first of the device's own cells."""
    cells, fields = split((stamp_of(text) or [text])[-1], separator), written_fields(text, separator)
    closing = cells[-1].strip("()") not in fields[-1]
    return max(0, len(fields) - closing - len(cells))
