"""Which columns hold what: the ones that were asked for, or the only ones that make sense."""

import difflib
import itertools
import re
from collections.abc import Iterable, Sequence
from functools import cached_property

from app.files.cells import Kind, Row, kind, usual_kind
from app.files.errors import ReadError
from app.files.names import Column, is_counter_name, is_entity_name, is_time_name, key, words
from app.files.times import is_time, split_time
from app.files.values import decimal_marks, is_enclosed, parse_number, split_unit
from app.wording import listed, quoted

_CALENDAR = (
    "year|yyyy|yy|yr|jahr",
    "month|mm|mo|monat",
    "day|dd|dy|tag",
    "hour|hh|hr",
    "minute|min|mm|mn",
    "second|sec|ss",
)


def find(columns: list[Column], name: str, flag: str) -> Column:
    """By its name, in any case and without its unit, or by its number from 1."""
    loose, plain = words(name), name.strip()
    for matches in (
        [column for column in columns if column.name == plain],
        [column for column in columns if column.name.casefold() == plain.casefold()],
        [column for column in columns if plain in column.numbers],
        [
            column
            for column in columns
            if loose and loose in (words(column.name), words(f"{column.group} {column.name}"))
        ],
        [column for column in columns if loose and loose in (column.key, key(column.name.rpartition(".")[2]))],
        [column for column in columns if plain and f" {plain.casefold()} " in f" {column.name.casefold()} "],
    ):
        if len(matches) == 1:
            return matches[0]
        if matches:
            choices = ", ".join(f"{flag} {column.handle} for {quoted(column.name)}" for column in matches[:6])
            raise ReadError(f"{flag} {quoted(name)} fits {len(matches)} columns; give {choices}")
    names = {column.name.casefold(): column.name for column in columns if column.name}
    if columns and all(column.is_stamp or not column.name for column in columns):
        last = columns[-1].handle
        raise ReadError(f"{flag} {quoted(name)}: the file has no header; give a number from 1 to {last}")
    nearest = difflib.get_close_matches(plain.casefold(), names, n=1, cutoff=0.5)
    hint = f"did you mean {quoted(names[nearest[0]])}? The" if nearest else "the"
    raise ReadError(f"{flag} {quoted(name)}: no such column; {hint} columns are {listed(list(names.values()), 60)}")


class Survey:
    """What the first rows show about each column."""

    def __init__(self, columns: list[Column], rows: list[Row]) -> None:
        self.columns = columns
        self.rows = rows

    def cells(self, column: Column) -> list[str]:
        return [row.cells[column.index] for row in self.rows]

    @cached_property
    def kinds(self) -> dict[Column, Kind]:
        return {column: usual_kind(self.cells(column)) for column in self.columns}

    def numbers(self, column: Column) -> list[float]:
        """Roughly, since the decimal mark may not be settled yet."""
        texts = [split_unit(cell)[0] for cell in self.cells(column) if kind(cell) == "number"]
        values = (parse_number(text, decimal_marks(text)[-1 if "," in text else 0]) for text in texts)
        return [value for value in values if value is not None]

    def time_choices(self, taken: list[Column]) -> list[list[Column]]:
        """The ways in which the rows tell the time, the likeliest first.

        Each is one column, a date and a clock, or a year, a month and so on.
        """
        free = [column for column in self.columns if column not in taken]
        written = [column for column in free if self._is_written_time(column)]
        counted = [column for column in free if self.kinds[column] == "number" and self._counts_time(column)]
        if not taken and list(self.kinds.values()).count("number") == 1 and (written or len(self.columns) == 1):
            counted = []  # the only numbers are the measurement, perhaps a temperature t or a latency
        choices = [self._with_clock(column, free) for column in written] + [[column] for column in counted]
        choices += [calendar] if (calendar := self._calendar(free)) else []
        # Times in an unknown spelling are to be asked about, not passed over.
        odd = [column for column in free if is_time_name(column.name) and self.kinds[column] == "word"]
        odd = [column for column in odd if any(map(str.isdigit, "".join(self.cells(column))))]
        return sorted(choices, key=self._time_score, reverse=True) or [[column] for column in odd[:1]]

    def _is_written_time(self, column: Column) -> bool:
        return self.kinds[column] == "time" or self.is_compact_date(column)

    def is_compact_date(self, column: Column) -> bool:
        """Whether the column's numbers are dates such as 20240131 or 20240131120000."""
        if self.kinds[column] != "number" or not (is_time_name(column.name) or column.index == 0):
            return False
        lengths = (8, 10, 12, 14) if re.search("dat[eu]", column.key) else (12, 14)
        return all(len(cell) in lengths and is_time(cell) for cell in self.cells(column) if kind(cell) == "number")

    def completed(self, named: list[Column]) -> list[Column]:
        """The named time columns, with the other half of a date and a clock if only one of the two was named."""
        if len(named) > 1:
            return named
        pairs = (self._with_clock(column, self.columns) for column in self.columns if self._is_written_time(column))
        return next((pair for pair in pairs if len(pair) > 1 and named[0] in pair), named)

    def _time_score(self, columns: list[Column]) -> tuple[bool, ...]:
        distinct = len(set(zip(*map(self.cells, columns), strict=True)))
        named = is_time_name(columns[0].name)
        return distinct > 1, len(columns) > 1, distinct > 0.9 * len(self.rows), named, self.kinds[columns[0]] == "time"

    def _with_clock(self, column: Column, free: list[Column]) -> list[Column]:
        stamps = [split_time(cell) for cell in self.cells(column) if is_time(cell)]
        if any(stamp.seconds is not None for stamp in stamps):
            return [column]
        for other in sorted(free, key=lambda other: (abs(other.index - column.index), -other.index)):
            if other != column and self._is_clock(other):
                halves = [half for half in free if set(self.cells(half)) <= {"AM", "PM", "am", "pm"}]
                return [column, other, *halves[:1]]
        return [column]

    def _is_clock(self, column: Column) -> bool:
        cells = [cell for cell in self.cells(column) if cell]
        if self.kinds[column] != "number":
            pattern = r"\d\d?([:.])\d\d?(?:\1.*|\D*)"
            return sum(re.fullmatch(pattern, cell) is not None for cell in cells) > len(cells) / 2
        digits = max(map(len, cells))  # hhmm or hhmmss, perhaps without the leading zeros
        packed = all(re.fullmatch(r"[0-2]\d(?:[0-5]\d){1,2}", cell.zfill(digits)) for cell in cells)
        return column.key in ("hour", "hh") or (packed and is_time_name(column.name))

    def _counts_time(self, column: Column) -> bool:
        values = self.numbers(column)
        if column.key == "t" and re.search("(?i)°|deg|[(\\[][CFK][)\\]]", f"{column.name} {column.unit}"):
            return False
        if column.name == "T" and (_rising_share(values) or 0) < 0.95 and len(values) > 1:
            return False
        if column.key in ("t", "ms") and not _in_order(values):
            return False
        if is_time_name(column.name) or (column.index == 0 and column.unit.strip("[]()").lower() in ("s", "second")):
            return not (column.key == "x value" and not values)
        epoch = bool(values) and any(1e9 * scale <= values[0] < 2.2e9 * scale for scale in (1, 1e3, 1e6, 1e9))
        return column.index == 0 and len(self.columns) > 1 and not column.name and epoch and _in_order(values)

    def _calendar(self, free: list[Column]) -> list[Column]:
        parts: list[Column] = []
        for names in _CALENDAR:
            part = next((column for column in free if column not in parts and re.fullmatch(names, column.key)), None)
            if part is None or self.kinds[part] != "number":
                break
            parts.append(part)
        return parts

    def measured(self, taken: list[Column], channels: int | None) -> list[Column]:
        """The columns to filter when none is named."""
        free = [column for column in self.columns if column not in taken]
        numeric = [column for column in free if self.kinds[column] == "number"]
        choices = [column for column in numeric if not self._is_bookkeeping(column)]
        choices = [column for column in choices if not is_enclosed(self.cells(column))] or choices  # else a remark
        # A sensor may say nothing for its first thousand rows.
        empty = [column for column in free if self.kinds[column] == "missing" and column.name]
        choices = choices or (empty if len(empty) == 1 else numeric if len(self.columns) == 1 or not taken else [])
        for fitting in (choices, [column for column in choices if not column.glued]):
            if len(fitting) == (channels or 1):
                return fitting
        keys = [column.key for column in choices]
        usual = [
            column
            for column in choices
            if column.key in ("value", "state", "y 0") or (column.key == "y" and "x" not in keys)
        ]
        if len(usual) == 1 == (channels or 1):
            return usual
        if not choices:
            names = listed([column.label for column in self.columns])
            raise ReadError(f"no column holds measurements; the columns are {names}. Name one with --column")
        raise ReadError(self._which(choices, channels or 1))

    def _which(self, choices: list[Column], channels: int) -> str:
        names = listed([column.label for column in choices], 60)
        if channels > 1:
            return f"the model has {channels} channels, and the numbers are in {names}: give --column for each channel"
        cure = f"choose with --column, such as --column {quoted(choices[0].label)}"
        if not choices[0].name:
            cure += "; --time names a column of times, and --decimal ',' makes 21,5 one number"
        return f"{len(choices)} columns hold numbers ({names}): {cure}"

    def _is_bookkeeping(self, column: Column) -> bool:
        """A row number, an identifier, or a second clock."""
        values = self.numbers(column)
        if column.is_stamp:
            return True
        if not all(value.is_integer() for value in values):
            return self._counts_time(column) and column.key not in ("t", "ms")
        rising = all(a < b for a, b in itertools.pairwise(values))
        if not column.name:
            from_start = values[:3] in ([0, 1, 2], [1, 2, 3]) and values[-1] - values[0] == len(values) - 1
            return column.index == 0 and len(self.columns) > 1 and rising and from_start
        numbered = is_counter_name(column.name) or column.key in ("sample", "reading") or column.unit == "Sequence"
        return (numbered and rising) or column.key.split()[-1:] == ["id"] or self._counts_time(column)

    def series_columns(self, time: list[Column], taken: Iterable[Column]) -> list[Column]:
        """The columns that may say which of several sensors a row is from."""
        found = []
        for column in self.columns:
            cells = self.cells(column)
            named = is_entity_name(column.name) and (self.kinds[column] == "word" or column.key.endswith("id"))
            repeats = len(set(cells)) <= max(len(cells) / 2, min(len(cells) - 1, 8))
            if (
                column not in taken
                and repeats
                and (named or self._parts_equal_times(column, time) or self._takes_turns(column))
            ):
                found.append(column)
        return found

    def _takes_turns(self, column: Column) -> bool:
        """As the labels do in lines such as 'temp,21.5' and 'hum,40'."""
        if column.name or column.index or self.kinds[column] != "word":
            return False
        return sum(a != b for a, b in itertools.pairwise(self.cells(column))) > max(2, 0.7 * len(self.rows))

    def _parts_equal_times(self, column: Column, time: list[Column]) -> bool:
        if not time or self.kinds[column] != "word":
            return False
        times, cells = list(zip(*map(self.cells, time), strict=True)), self.cells(column)
        return len(set(times)) <= len(times) / 2 and len(set(zip(times, cells, strict=True))) == len(times)


def called(columns: Sequence[Column], names: Sequence[str]) -> list[Column]:
    """The columns of these names, apart from case and unit, if all are there."""
    by_name = {column.key: column for column in columns} | {column.name: column for column in columns}
    found = [by_name.get(name) or by_name.get(key(name)) for name in names]
    return [column for column in found if column] if all(found) else []


def numbered(columns: Sequence[Column], letter: str, count: int) -> list[Column]:
    """The columns u, or u1, u2 and so on, if there are as many as the model needs."""
    found = [column for column in columns if re.fullmatch(rf"{letter} ?\d*", column.key)]
    return found if len(found) == count else []


def _rising_share(values: list[float]) -> float | None:
    """Of the steps that change the value. None if none does."""
    steps = [b > a for a, b in itertools.pairwise(values) if a != b]
    return sum(steps) / len(steps) if steps else None


def _in_order(values: list[float]) -> bool:
    """Oldest or newest first, give or take a few rows."""
    share = _rising_share(values)
    return share is None or share < 0.05 or share >= (0.7 if len(values) > 10 else 0.5)
