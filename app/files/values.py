"""Text as a number, or as a word for a missing one."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

from app.files.errors import ReadError
from app.wording import quoted

_MISSING = re.compile(
    r"|[-–—?*._/]+|[-+]?(?:nan(?:\(\w*\))?|inf(?:inity)?|∞|1\.#\w+)|n[./]?[ad]\.?|<na>|nat|\\n|null|nil|none"
    r"|missing|unknown|unavailable|undefined|invalid|offline|no ?data|not available|err(?:or)?(?::\d+)?|ovf|overflow"
    r"|ol|#(?:n/a|nv|[\w/]+[!?])|#{3,}",
    re.IGNORECASE,
)
# What instruments that speak SCPI send for infinity and for NaN.
_OVERLOAD = frozenset([9.9e37, -9.9e37, 9.91e37])
_SPELLING = {
    decimal: re.compile(
        rf"[-+]?(?:[1-9]\d{{0,2}}(?:(?:[{group} '’]\d{{2,3}})*[{group} '’]\d{{3}})|\d+|(?=[{decimal}]\d))"
        rf"(?:[{decimal}]\d*)?(?:[eEdD][-+]?\d+)?",
        re.ASCII,
    )
    for decimal, group in (".,", ",.")
}
_PLAIN = {
    decimal: str.maketrans({decimal: ".", "d": "e", "D": "e"} | dict.fromkeys(group + " '’"))
    for decimal, group in (".,", ",.")
}
_UNIT = re.compile(
    r"(?:[nuµμmckhMG]?(?:V|A|W|Wh|Ah|VA|Pa|Hz|N|Nm|m|g|s|l|L|T|S|J|Ω|bar|[Oo]hms?|rad)|[°º*]\s?[CFK]?|[CFK%‰]|%?RH"
    r"|(?i:deg(?:rees?)?[ _]?[CF]?|celsius|kelvin|volts?|amps?|amperes?|watts?|newtons?|met(?:er|re)s?|percent|psi|ppm"
    r"|ppb|rpm|lux|lx|dbm?|mph|kph|knots|ft|in|lbs?|mmhg|counts?|sec(?:onds?)?|min|h|hr|units?))[23²³]?"
    r"(?:/\w{1,3}\^?[23²³]?)?"
)
# As spreadsheets may write negative numbers. One that has a sign of its own keeps it.
_ACCOUNTED = re.compile(r"\(([-+]?)(\.?\d[\d.,' ]*(?:[eE][-+]?\d+)?)\)|(\d[\d.,' ]*)-")
_SUFFIX = re.compile(r"(.*?\d)\s*([^\d\s.,].{0,11})")


def parse_number(text: str, decimal: str | None = None) -> float | None:
    """The number that `text` spells, or None for a word that means missing. Raises ValueError for anything else.

    Without `decimal`, a point is the decimal mark, and so is a comma where it cannot be grouping thousands.
    """
    text = _normal(text)
    if is_missing(text):
        return None
    marks = decimal_marks(text)
    if decimal is None and marks == ".," and "," in text:
        raise ValueError(f"the comma in {quoted(text)} may be a decimal mark or group thousands")
    mark = decimal or marks[:1]
    if not mark or mark not in marks:
        raise ValueError(f"{quoted(text)} is not a number")
    value = float(text.translate(_PLAIN[mark]))
    return value if math.isfinite(value) and value not in _OVERLOAD else None


def is_missing(text: str) -> bool:
    return _MISSING.fullmatch(text) is not None


def is_unit(text: str) -> bool:
    return _UNIT.fullmatch(text) is not None


def is_number(text: str) -> bool:
    """In any spelling, with or without a unit."""
    return bool(decimal_marks(split_unit(text)[0]))


def decimal_marks(text: str) -> str:
    """The decimal marks under which `text` is a number."""
    return "".join(mark for mark, spelling in _SPELLING.items() if spelling.fullmatch(text))


def split_unit(text: str) -> tuple[str, str]:
    text = _normal(text)
    if negative := _ACCOUNTED.fullmatch(text):
        text = (negative[1] or "-") + (negative[2] or negative[3])
    match = _SUFFIX.fullmatch(text)
    return (match[1], match[2]) if match and is_unit(match[2]) else (text, "")


def plain_number(text: str, decimal: str) -> str:
    """The digits as Python spells them, for arithmetic that a float would round."""
    return _normal(text).translate(_PLAIN[decimal])


def is_enclosed(cells: list[str]) -> bool:
    """Whether all numbers are in brackets, which are then no minus signs."""
    first = next((cell for cell in cells if is_number(cell)), "")
    return first.startswith("(") and all(cell.startswith("(") for cell in cells if is_number(cell))


def proven_decimal(cells: Iterable[str]) -> str | None:
    """The mark that most cells insist on, if any does."""
    votes = Counter(decimal_marks(split_unit(cell)[0]) for cell in cells)
    return max(".,", key=votes.__getitem__) if votes["."] or votes[","] else None


def _normal(text: str) -> str:
    if not text.isascii():
        # Folds wide digits and no-break spaces, but must not make 10² into 102.
        text = "".join(c if c in "⁰¹²³⁴⁵⁶⁷⁸⁹º" else unicodedata.normalize("NFKC", c) for c in text)
        text = text.replace("−", "-").replace("–", "-")
    text = text.strip()
    return text[0] + text[1:].lstrip() if text[:2] in ("- ", "+ ") else text  # scales pad between sign and digits


class NumberColumn:
    """Reads one column's cells in the spelling that its first rows showed."""

    def __init__(self, name: str, cells: list[str], decimal: str | None, missing: Iterable[str] = ()) -> None:
        self.name = name
        self.decimal = decimal
        units = Counter(split_unit(cell)[1] for cell in cells if is_number(cell))
        self._unit = max(units, key=units.__getitem__, default="")
        self.enclosed = is_enclosed(cells)
        codes = map(self._code, missing)
        self._codes = _OVERLOAD | {code for code in codes if code is not None}

    def read(self, cell: str) -> float | None:
        """Raises ValueError for a cell that is neither a number nor missing."""
        value: float | None
        try:
            if "_" in cell or (self.decimal == "," and "." in cell):
                raise ValueError(cell)
            value = float(cell.replace(",", ".") if self.decimal == "," else cell)
        except ValueError:
            value = self._spelled(cell)
        return value if value is not None and math.isfinite(value) and value not in self._codes else None

    def _spelled(self, cell: str) -> float | None:
        text, unit = split_unit(cell.strip("()") if self.enclosed else cell)
        if unit and unit != self._unit:  # 950 mV among volts
            raise ValueError(cell)
        if self.decimal is None and "," in text:
            self.decimal = proven_decimal([text])
            if self.decimal is None and decimal_marks(text):
                raise unclear_mark(self.name, text)
        return parse_number(text, self.decimal)

    def _code(self, word: str) -> float | None:
        marks = decimal_marks(_normal(word))
        return (
            parse_number(word, (self.decimal or ",") if marks == ".," and "," in word else marks[0]) if marks else None
        )


def unclear_mark(column: str, cell: str) -> ReadError:
    mark, other = (",", ".") if "," in cell else (".", ",")
    return ReadError(
        f"{quoted(cell)} in column {quoted(column)} is ambiguous: give --decimal '{mark}' if '{mark}' is the decimal "
        f"mark, or --decimal '{other}' if it groups thousands",
        [["--decimal", mark], ["--decimal", other]],
    )
