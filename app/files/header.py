"""Finds where a table's data start, and which of the lines above name its columns."""

import itertools
import re
from dataclasses import dataclass

from app.files.cells import SPACES, WHOLE, Row, comment, kind, split, stamp_of
from app.files.errors import ReadError
from app.files.names import Column, is_time_name, key
from app.files.numbering import stamp_width, with_numbers
from app.files.shape import VALUES, Shape
from app.files.source import Line
from app.files.values import is_unit

_MOST_HEADER_ROWS = 6


@dataclass
class Header:
    columns: list[Column]
    rows: list[Row]  # the names, and what lies between them and the data
    start: int  # the first line of data


def find_header(head: list[Line], shape: Shape, asked: list[str]) -> Header:
    wanted = {key(name) for name in asked}
    start = _first_data(head, shape, wanted)
    above = [Row(number, text, _cells(text, shape, wanted)) for number, text in head if number < start and text.strip()]
    above = above[-_MOST_HEADER_ROWS:] if any(comment(row.text) is None for row in above[-1:]) else above
    if shape.separator == WHOLE:  # nothing in a device's greeting is a name
        above = list(itertools.takewhile(lambda row: "0x" not in row.text, reversed(above)))[::-1]
    scores = [(score, k) for k, row in enumerate(above) if (score := _score(row, shape, wanted))]
    at = max(scores)[1] if scores else -1
    # A first row of data may be incomplete or damaged.
    early = (row.line for row in above[at + 1 :] if _is_data(row, shape))
    start = next(early, start)
    if not scores:
        return Header(with_numbers([Column(k, "") for k in range(len(shape.kinds))], shape), [], start)
    rows = [above[at], *(row for row in above[at + 1 :] if row.line < start and not re.match(r"# |//", row.text))]
    _check_width(rows[0], shape)
    names = _padded(rows[0].cells, shape)
    units = _padded(next((row.cells for row in rows[1:] if re.search(r"\w", row.text)), []), shape)
    groups = _groups(above[at - 1].cells if at and above[at - 1].line == rows[0].line - 1 else [], len(names))
    columns = [
        Column(k, "time" if kind(name) == "time" else name, units[k] if k < len(units) else "", groups[k])
        for k, name in enumerate(names)
    ]
    return Header(with_numbers(columns, shape), rows, start)


def _first_data(head: list[Line], shape: Shape, wanted: set[str]) -> int:
    """The first row that fits, unless it belongs to a small table of settings above the real one."""
    rows = [Row(number, text, split(text, shape.separator)) for number, text in head if comment(text) is None]
    fitting = [row.line for row in rows if shape.fits(row.cells) and not glued_names(row.cells, shape)]
    fitting = fitting or [shape.rows[0].line]
    seen = {row.text for row in rows if row.line < fitting[0]}
    for before, row, after in zip(rows, rows[1:], rows[2:], strict=False):
        if not fitting[0] < row.line < fitting[len(fitting) // 2] or row.text in seen:
            continue
        # A device that restarts when its port is opened writes its header onto what was left in the buffer.
        if glued_names(row.cells, shape) and _starts_again(before, after) and after.line in fitting:
            return after.line
        names = [cell for cell in glued_names(row.cells, shape) or row.cells if kind(cell) == "word"]
        announced = any(is_time_name(name) or key(name) in wanted for name in names)
        set_apart = len(names) > 1 and not any(before.cells)
        if len(names) == len(shape.kinds) and (announced or set_apart) and sum(n < row.line for n in fitting) <= 20:
            return next(number for number in fitting if number > row.line)
    return fitting[0]


def glued_names(cells: list[str], shape: Shape) -> list[str] | None:
    """The names in a line such as '9900,2.Time,Level', which begins as a row of data and ends as the header."""
    width = len(shape.kinds)
    if width < 2 or len(cells) < width or "word" in shape.kinds or "time" in map(kind, cells[-width:]):
        return None
    torn, (first, *others) = cells[:-width], cells[-width:]
    names = [first.lstrip("-+.:0123456789"), *others]
    is_torn = all(cell[:1].isdigit() or kind(cell) == "number" for cell in torn)
    begins_as_data = is_torn if torn else names[0] != first and is_time_name(names[0]) and " " not in first[:3]
    if not any(map(is_time_name, names)) and shape.fits(cells):  # a whole row, with remarks
        return None
    return names if begins_as_data and all(kind(name) == "word" for name in names) else None


def _starts_again(before: Row, after: Row) -> bool:
    try:
        return 0 <= 2 * float(after.cells[0]) < float(before.cells[0])
    except ValueError:
        return False


def _cells(text: str, shape: Shape, wanted: set[str]) -> list[str]:
    """A header's cells. It may be a comment, or be laid out with spaces above rows that have tabs."""
    remark = comment(text)
    text, width = text if remark is None else remark, len(shape.kinds)
    if shape.separator == WHOLE:
        return split(re.sub(r"^Data:\s+", "", text), WHOLE)
    cells = split(text, shape.separator)
    if stamp_of(text):
        return cells
    if names := glued_names(cells, shape):
        return names
    if shape.separator != SPACES:
        if len(cells) == width - 1 > 1 and stamp_width(shape.rows[0], shape.separator):
            return ["", *cells]  # the device's header, which the terminal did not stamp
        # Above commas, spaced words are a title, unless a name that was asked for is among them.
        expected = shape.separator == "\t" or not wanted.isdisjoint(map(key, cells[0].split()))
        if any(cells[1:]) or kind(cells[0]) != "word" or not expected:
            return cells
        text, width = cells[0], max(k for k, usual in enumerate(shape.kinds, 1) if usual != "missing")
    return _spaced(text, shape, width)


def _spaced(text: str, shape: Shape, width: int) -> list[str]:
    """Names may have spaces of their own, so the split that gives one for each column is taken."""
    spaced = split(text, SPACES)
    ways = [spaced, re.split(r"\s{2,}|\t", text.strip()), re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", text)]
    ways += [spaced[1:]] if spaced[0].endswith(":") else []
    if fitting := next((way for way in ways if len(way) == width), None):
        return fitting
    if len(spaced) == width - 1 and shape.separator == SPACES:
        if shape.kinds[:2] == ["time", "time"]:  # one name above a date and a clock
            return [spaced[0], *spaced]
        if [row.cells[0] for row in shape.rows[:2]] == ["1", "2"] and text.startswith('"'):  # R's row names
            return ["", *spaced]
    return [text.strip()]


def _score(row: Row, shape: Shape, wanted: set[str]) -> tuple[float, ...] | None:
    """How well a line would serve as the names, or None if not at all."""
    used = [k for k, usual in enumerate(shape.kinds) if usual != "missing"]
    cells = [row.cells[k] for k in used if k < len(row.cells)]
    names = [cell for cell in cells if kind(cell) == "word" or (cell.isalpha() and _named(row))]
    numbered = {cell for cell in cells if kind(cell) in VALUES}
    remark = comment(row.text) is not None
    if not any(re.search(r"\w", name) for name in names) or len(names) + len(numbered) < min(2, len(used) - 1):
        return None
    if len(row.cells) == 1 and (len(shape.kinds) > 1 or (remark and re.search("[:=]", row.text))):
        return None
    if (remark and len(row.cells) != len(shape.kinds)) or (numbered and not _numbered_header(row, shape)):
        return None
    if shape.separator == WHOLE and len(row.text.split()) > 6:  # a sentence
        return None
    damaged = shape.separator == WHOLE and any(kind(word) == "number" for word in row.text.split())
    asked = sum(key(cell) in wanted for cell in row.cells)
    covered = (len(set(names)) + len(names) + len(numbered)) / len(used) / 2
    timed = any(map(is_time_name, names))
    return (
        asked,
        not (damaged or _are_units(cells)),
        timed,
        covered > 0.7,
        not remark,
        -abs(len(row.cells) - len(shape.kinds)),
        covered,
    )


def _named(row: Row) -> bool:
    """Among names, 'error' or 'Na' is one too."""
    return any(kind(cell) == "word" for cell in row.cells) or (row.line == 1 and row.text.lower() == "error")


def _numbered_header(row: Row, shape: Shape) -> bool:
    """Whether a line with numbers can be names: 'time,1,2' can, a remark or a damaged row of data cannot."""
    if stamped := stamp_of(row.text):
        return all(kind(cell) == "word" for cell in split(stamped[1], shape.separator))
    led = kind(row.cells[0]) == "word" or row.cells[0].startswith("(")
    return is_time_name(row.cells[0]) or (led and kind(row.cells[-1]) == "word" != shape.kinds[-1])


def _are_units(cells: list[str]) -> bool:
    if cells[:2] == ["TS", "RN"]:  # Campbell's units of the time stamp and the record number
        return True
    units = [
        cell for cell in cells if is_unit(cell) or re.fullmatch(r"[(\[].*[)\]]|(?i:[hmsdy]+[-:/.][-:/. hmsdy]+)", cell)
    ]
    named = [cell for cell in cells if cell.strip("-")]
    if len(units) == len(named):
        return True
    return 2 * len(units) >= len(named) and not any(is_time_name(cell) and cell not in units for cell in named)


def _is_data(row: Row, shape: Shape) -> bool:
    if comment(row.text) is not None or (len(row.cells) == 1 < len(shape.kinds)):
        return False
    blank = all(kind(cell) == "missing" for cell in row.cells)
    gap = blank and (any(map(str.isalpha, row.text)) or not row.text.strip('",; \t'))
    damaged = shape.separator == WHOLE and any(map(str.isdigit, row.text)) and not is_unit(row.cells[0])
    return gap or damaged or (shape.has_values(row.cells) and not _remark(row, shape))


def _remark(row: Row, shape: Shape) -> bool:
    return shape.kinds[0] != "word" and kind(row.cells[0]) == "word" and not any(map(str.isdigit, row.cells[0]))


def _check_width(names: Row, shape: Shape) -> None:
    if shape.separator == "," and len(names.cells) < len(shape.kinds) and shape.kinds[-2:] == ["number", "number"]:
        raise ReadError(
            f"line {names.line} names {len(names.cells)} columns, but line {shape.rows[0].line} has {len(shape.kinds)} "
            "fields. If commas are also inside the numbers, save the file with semicolons or quotes; if "
            f"line {names.line} is a title, give --skip-lines {names.line}"
        )


def _padded(cells: list[str], shape: Shape) -> list[str]:
    return cells + [""] * (len(shape.kinds) - len(cells))


def _groups(cells: list[str], width: int) -> list[str]:
    """A spreadsheet saves a merged cell in its first column only."""
    groups = [""]
    for k in range(width):
        groups.append(cells[k] if len(cells) > max(k, 1) and cells[k] else groups[-1])
    return groups[1:]
