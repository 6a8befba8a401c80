"""A line as cells, and what kind of thing each cell holds."""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, Literal, NamedTuple

from app.files.times import is_time
from app.files.values import is_missing, is_number

Kind = Literal["number", "time", "word", "missing"]

SPACES, WHOLE = " ", ""  # beside the separators that are one character
# As terminals and loggers put before each line.
_STAMP = re.compile(
    r"(\d[-\d/. T]{0,11}\d:\d\d:\d\d(?:[.,]\d+)?)(?: ->|:) "  # 12:00:00.123 -> 21.5
    r"|(?:\[ *([^\[\]]{4,40})\]|\(([^(),]{1,20}:[^(),]{2,20})\))(?::| ->)?[ \t]? *(?=[^\s,;|])"  # [12:00:00] 21.5
    r"|([A-Z][a-z]{2} [ \d]?\d \d\d:\d\d:\d\d(?:\.\d+)?) +"  # Jan 31 12:00:00 21.5
    r"(?!(?:[A-Z]{2,4} )?(?:19|20)\d\d[\s,;|]+\S)"  # but not Jan 31 12:00:00 2024,21.5
)
_ARDUINO = re.compile(r"(\d\d:\d\d:\d\d\.\d{3}) -> ")
_TYPED = re.compile(r"\b(?:np\.(?:float|u?int)\d+|Decimal|array)\(([^()]*)\)")
_PRINTED_ROW = re.compile(r"\((?![-+\d.eE]+\))([^()]*)\)|\[([^\[\]]*)\],?|b'([^'\\]*)(?:\\r)?(?:\\n)?'")
_BETWEEN_SPACES = re.compile(r'"([^"]*)"|([^ \t]+)')
_PADDED_SIGN = re.compile(
    r"(?<![^\sA-Z])([-+]) +(?=[\d.,]+ ?(?:[km]?g|lb|oz|ct|N|t)\s*$)"
)  # as a scale prints its weight
_COMMENT = re.compile(r"\s*(?:#+|//|%|;(?= ?[^\W\d])|```|~~~)")


class Row(NamedTuple):
    line: int
    text: str
    cells: list[str]
    record: dict[str, Any] | None = None  # of a line of JSON or of name:value pairs


def without_types(text: str) -> str:
    """np.float64(21.5), as Python prints it in a list, becomes 21.5."""
    return _TYPED.sub(r"\1", text)


def stamp_of(text: str) -> tuple[str, str] | None:
    """A terminal's time stamp, and the line that the device sent."""
    match = _STAMP.match(text) if ":" in text or text[:1] == "[" else None
    stamp = match[match.lastindex or 0].strip() if match else ""
    return (stamp, text[match.end() :]) if match and kind(stamp) in ("time", "number") else None


def split(text: str, separator: str) -> list[str]:
    """A terminal's stamp is a cell of its own, or two, and the brackets of a printed row are left out."""
    if stamped := stamp_of(text):
        parts = stamped[0].split()
        apart = separator == SPACES and len(parts) == 2 and all(kind(part) == "time" for part in parts)
        return [*(parts if apart else stamped[:1]), *_fields(_unwrapped(stamped[1]), separator)]
    return _fields(_unwrapped(text), separator)


def written_fields(text: str, separator: str) -> list[str]:
    """What a column's number counts, and has in every release: only Arduino's stamp and a tuple are taken apart."""
    if stamp := _ARDUINO.match(text):
        return [stamp[1], *written_fields(text[stamp.end() :], separator)]
    is_tuple = text[:1] == "(" and text[-1] == ")" and text.count("(") == 1
    return _fields(text[1:-1].rstrip(",") if is_tuple else text, separator)


def _unwrapped(text: str) -> str:
    """The inside of a printed tuple, list or bytes."""
    if text.startswith(("(", "[", "b'")) and (row := _PRINTED_ROW.fullmatch(without_types(text).rstrip())):
        return "".join(row.groups("")).replace("'", '"').rstrip(",")
    return text


def _fields(text: str, separator: str) -> list[str]:
    if " # " in text and '"' not in text and text[0].isdigit():
        text = text.partition(" # ")[0]
    if separator == WHOLE:
        return [text.strip().strip('"').strip()]
    if separator == SPACES:
        text = _PADDED_SIGN.sub(r"\1", text)
        return [inside or bare for inside, bare in _BETWEEN_SPACES.findall(text)] or [""]
    if '"' in text:
        try:
            return [cell.strip() for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True))]
        except csv.Error:
            return [text]
    return [cell.strip() for cell in text.split(separator)]


def comment(text: str) -> str | None:
    """What follows the mark, if the line is a comment. '#N/A' is a value, and '#,Date' a header."""
    mark = _COMMENT.match(text)
    if mark is None:
        return None
    first = re.split(r"[,;\t ]", text.strip(), maxsplit=1)[0]
    if len(first) > 3 and first.strip("#") and is_missing(first):
        return None
    return None if re.match(r"#[,;\t].|#{3,}[,;\t]", text) else text[mark.end() :].strip()


@lru_cache(maxsize=4096)
def _kind(cell: str) -> Kind:
    if is_missing(cell):
        return "missing"
    if not any(map(str.isdigit, cell)):
        return "word"
    return "number" if is_number(cell) else "time" if is_time(cell) else "word"


def kind(cell: str) -> Kind:
    if len(cell) > 80:
        return "word"
    return "number" if cell.isascii() and cell.replace(".", "", 1).isdigit() else _kind(cell)


def usual_kind(cells: Iterable[str]) -> Kind:
    kinds = Counter(map(kind, cells))
    del kinds["missing"]
    return max(kinds, key=lambda name: (kinds[name], name != "word"), default="missing")
