"""The time of each row, in seconds, from whichever columns hold it."""

import itertools
import math
import re
import statistics
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime, tzinfo
from decimal import Decimal
from typing import NamedTuple

from app.files.cells import Row
from app.files.columns import Survey
from app.files.errors import ReadError
from app.files.names import Column, words
from app.files.options import ReadOptions
from app.files.table import TimeBase
from app.files.times import DAY, day_number, epoch_divisor, is_time, lacks_year, readings, split_time
from app.files.values import NumberColumn, plain_number, split_unit
from app.files.wraps import Unwrapper
from app.files.zones import NAIVE_EPOCH, Local, zone_of
from app.wording import quoted

# Raises ValueError for a row without a readable time. It may remember the row before, so each pass takes a new one.
Timeline = Callable[[list[str]], float]

_UNITS = {
    "ns": (r"ns|nsec|nanos|nanosec(?:ond)?s?", Decimal("1e-9")),
    "us": (r"[uμ]s|[uμ]sec|micros|microsec(?:ond)?s?", Decimal("1e-6")),
    "ms": (r"ms|msec|millis|millisec(?:ond)?s?", Decimal("1e-3")),
    "s": (r"s|secs?|seconds?", Decimal(1)),
    "min": (r"mins?|minutes?", Decimal(60)),
    "h": (r"h|hrs?|hours?", Decimal(3600)),
    "d": (r"d|days?", Decimal(DAY)),
}
_SPREADSHEET_1970 = 25569
_LEAP = 20  # usual intervals


def from_base(base: TimeBase) -> Timeline:
    count = itertools.count()
    steps = base.column

    def read(cells: list[str]) -> float:
        return float(base.start + base.step * (int(cells[steps.index]) if steps else next(count)))

    return read


class Times(NamedTuple):
    new_timeline: Callable[[], Timeline]
    assumes_utc: bool = False  # it reads dates as UTC for want of a zone
    guessed_unit: str | None = None
    note: str = ""


def from_columns(
    columns: list[Column], survey: Survey, numbers: NumberColumn, options: ReadOptions, rows: Iterable[Row]
) -> Times:
    """`rows` is the whole file, and is read only as far as it takes to settle the date order."""
    first, text, pattern = columns[0], _joiner(columns, survey), options.time_format
    unit, guessed = "", None
    counts = len(columns) == 1 and survey.kinds[first] == "number" and not pattern
    if counts and (options.time_unit or not survey.is_compact_date(first)):
        unit = options.time_unit or _stated_unit(first, survey) or (guessed := _likely_unit(first, survey))
    if unit in _UNITS:  # the same in every zone
        return Times(lambda: Counted(first, numbers, unit, UTC), False, guessed)
    stated = zone_of(options.timezone, "; ".join(f"{column.name} {column.unit}".strip() for column in columns))
    zone = stated or UTC
    if unit:
        return Times(lambda: Counted(first, numbers, unit, zone), not stated, guessed)
    if pattern:
        return Times(lambda: _Formatted(text, pattern, zone), not stated and "%z" not in pattern)
    stamp = next((split_time(cell) for row in survey.rows if is_time(cell := text(row.cells))), None)
    if stamp is None:
        raise ReadError(
            f"{quoted(text(survey.rows[0].cells))} in column {quoted(first.label)} (line {survey.rows[0].line}) is not "
            "a time; give its spelling with --time-format, another column with --time, or --time none"
        )
    if lacks_year(stamp):
        note = f"the dates have no year, such as {quoted(stamp.date)}, so they were counted from 1970"
        return Times(lambda: _Yearless(text), note=note)
    order = options.date_order or _date_order(((row.line, text(row.cells)) for row in rows), first)
    return Times(lambda: _Written(text, order, zone), not stated and bool(stamp.date) and stamp.offset is None)


def _joiner(columns: list[Column], survey: Survey) -> Callable[[list[str]], str]:
    """The cells of a time as one text."""
    places = [column.index for column in columns]
    if len(places) == 1:
        return lambda cells: cells[places[0]]
    numeric = [survey.kinds[column] == "number" for column in columns]
    if all(numeric) and not survey.is_compact_date(columns[0]):

        def calendar(cells: list[str]) -> str:
            parts = [cells[k].removesuffix(".0") for k in places]
            year, month, day, hour, minute, second = parts + ["1", "1", "0", "0", "0"][len(parts) - 1 :]
            century = "" if len(year) != 2 else "20" if year < "69" else "19"
            return f"{century}{year}-{month}-{day} {hour}:{minute}:{second}"

        return calendar
    digits = max(map(len, survey.cells(columns[1])))

    def date_and_clock(cells: list[str]) -> str:
        day, clock, *rest = (cells[k] for k in places)
        if clock.isdigit():  # an hour, hhmm or hhmmss
            clock = ":".join(re.findall("..", clock.zfill(digits + digits % 2))) + ":00" * (digits < 3)
        return " ".join([day, clock, *rest]) if day and clock else ""

    return date_and_clock


def _stated_unit(column: Column, survey: Survey) -> str | None:
    suffix = split_unit(survey.cells(column)[0])[1]
    title = re.sub(r"(?i)since.*|time of day|[hmsdy]+(?:[-:/.][hmsdy]+)+", "", f"{column.name} {column.unit} {suffix}")
    for name, (spellings, _) in _UNITS.items():
        if any(re.fullmatch(spellings, word) for word in words(title).split()):
            return name
    return None


def _likely_unit(column: Column, survey: Survey) -> str:
    values = survey.numbers(column)
    middle = statistics.median_low(values) if values else 0
    step = statistics.median([abs(b - a) for a, b in itertools.pairwise(values)] or [1])
    if 29221 < middle < 73051:  # as a spreadsheet's count of days, the years 1980 to 2099
        if re.search("dat[eu]", column.key):
            return "excel"
        # Many decimals that all come to whole seconds of a day are no chance, unless they are 128ths, as at 64 Hz.
        long = [value for value in values if round(value, 5) != value and value * 128 % 1]
        if len(long) >= 3 and all(abs(math.remainder(value * DAY, 1)) < 0.05 for value in values):
            return "excel"
        if column.key != "t" and (step < 1 or (step == 1 and column.key != "time")):
            raise ReadError(
                f"{values[0]:.15g} in column {quoted(column.label)} may be a spreadsheet's date or seconds; "
                "give --time-unit excel or --time-unit s",
                [["--time-unit", "excel"], ["--time-unit", "s"]],
            )
    return {1: "s", 10**3: "ms", 10**6: "us", 10**9: "ns"}[epoch_divisor(middle)]


class Counted:
    def __init__(self, column: Column, numbers: NumberColumn, unit: str, zone: tzinfo) -> None:
        self._index, self._numbers, self._unit = column.index, numbers, unit
        self._local = Local(zone)
        self.unwrapper = Unwrapper()

    def __call__(self, cells: list[str]) -> float:
        cell, numbers = cells[self._index], self._numbers
        if (value := numbers.read(cell)) is None:
            raise ValueError(cell)
        if self._unit == "excel":
            return self._local.utc(round((value - _SPREADSHEET_1970) * DAY, 3))
        wrapped = self.unwrapper(value)
        if self._unit == "s" and not wrapped:
            return value
        # In decimal, so that 1700000000123 ms is the same float as 1700000000.123 s.
        digits = cell if cell.isdecimal() else plain_number(split_unit(cell)[0], numbers.decimal or ".")
        return float((Decimal(digits) + wrapped) * _UNITS[self._unit][1])


def _date_order(texts: Iterator[tuple[int, str]], column: Column) -> str | None:
    """The one order under which the dates are valid."""
    orders, seen = {"dmy", "mdy", "ymd"}, list[str]()
    unclear: tuple[int, str] | None = None
    for line, text in texts:
        day = split_time(text).date if is_time(text) else None
        if day is None or day in seen[-1:]:
            continue
        days = readings(day)
        if not day or "" in days:
            return None
        seen = [*seen[:1], day]
        if len(seen) == 2 and seen[0][:5] != seen[1][:5] and orders != {"ymd"} and days.keys() != {"ymd"}:
            orders.discard("ymd")  # the first two fields would be a year and a month, yet they change first
        orders = orders & days.keys() or orders
        if len(orders) == 1:
            return orders.pop()
        if len({days[order] for order in orders - {"ymd"} if order in days}) > 1:
            unclear = unclear or (line, day)
        if len(seen) == 2 and "ymd" in orders and seen[0][:5] == seen[1][:5]:
            unclear = unclear or (line, day)
    if "ymd" in orders and len(seen) < 2:
        orders.remove("ymd")
    if unclear is None or len(orders) == 1 or (orders == {"dmy", "mdy"} and "." in unclear[1]):
        return min(orders)
    flags = " or ".join(f"--date-order {order}" for order in sorted(orders))
    raise ReadError(
        f"the date {quoted(unclear[1])} in column {quoted(column.label)} (line {unclear[0]}) is ambiguous, and no "
        f"other row shows which is the day and which the month; give {flags}",
        [["--date-order", order] for order in sorted(orders)],
    )


class _Written:
    def __init__(self, text: Callable[[list[str]], str], order: str | None, zone: tzinfo) -> None:
        self._text = text
        self._order = order
        self._local = Local(zone)
        self._dated = False
        self._recent: list[int] = []  # the last three clocks, in seconds since the first midnight

    def __call__(self, cells: list[str]) -> float:
        stamp = split_time(self._text(cells))
        if stamp.date:
            day, self._dated = day_number(stamp.date, self._order) * DAY, True
            offset = stamp.offset
            return stamp.plus(day - (self._local.offset(day + (stamp.seconds or 0)) if offset is None else offset))
        if stamp.seconds is None or self._dated:
            raise ValueError("no date")
        clock, last = stamp.seconds, self._recent[-1] if self._recent else 0
        if len(self._recent) == 3:  # one wrong clock, which leapt and is not followed, must not start a new day
            oldest, older, _ = self._recent
            leapt = abs(last - older) > _LEAP * max(1, older - oldest)
            last = older if leapt and (clock - older) % DAY < (clock - last) % DAY / 2 else last
        midnight = 0 if clock >= DAY else last - last % DAY + DAY * (last % DAY - clock > DAY / 2)
        self._recent = [*self._recent[-2:], midnight + clock]
        return stamp.plus(midnight - (stamp.offset or 0))


class _Yearless:
    """February has 28 days, unless a row has the 29th."""

    def __init__(self, text: Callable[[list[str]], str]) -> None:
        self._text = text
        self._day = self._added = self._leap = 0

    def __call__(self, cells: list[str]) -> float:
        stamp = split_time(self._text(cells))
        day = day_number(f"{stamp.date} 1972", None) - 730  # of a leap year, from 0
        if self._day - day > 183:
            self._added, self._leap = self._added + 365 + self._leap, 0
        self._day, self._leap = day, self._leap or day == 59
        return stamp.plus((self._added + day - (day > 59 and not self._leap)) * DAY)


class _Formatted:
    def __init__(self, text: Callable[[list[str]], str], pattern: str, zone: tzinfo) -> None:
        self._text = text
        self._pattern = pattern
        self._local = Local(zone)

    def __call__(self, cells: list[str]) -> float:
        try:
            moment = datetime.strptime(self._text(cells), self._pattern)
        except re.error as error:
            raise ReadError(f"--time-format {quoted(self._pattern)} is not usable: {error.msg}") from None
        return moment.timestamp() if moment.tzinfo else self._local.utc((moment - NAIVE_EPOCH).total_seconds())
