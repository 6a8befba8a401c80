"""Text as a time: the usual spellings of dates and clocks, and epoch counts."""

import re
from datetime import date
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from app.files.zones import NAMES, offset_of
from app.wording import quoted

DAY = 86400
_EPOCH = date(1970, 1, 1).toordinal()
# The starts of the names in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = [
    re.compile(rf"(?:{starts})[a-zéû]{{0,7}}")
    for starts in (
        *("jan|jän|ene|gen", "feb|fév|fev", "mar|mär|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu"),
        *("jul|juil|lug", "aug|aoû|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|déc|dic"),
    )
]
_AFTER_CLOCK = (
    r"\s*(?:(?P<half>[ap])\.? ?m\b\.?)?"
    rf"\s*(?P<zone>(?:{'|'.join(NAMES)})\b)?\s*(?P<offset>[-+]\d\d?(?::?\d\d)?(?![-/.\d]))?"
    r"(?(offset)\s*(?:\[.*\]|\(.*\)|[a-z]{3,5}$)?)"
)
_CLOCKS = [
    re.compile(clock + _AFTER_CLOCK, re.IGNORECASE)
    for clock in (
        r"(?<![\d+])(\d{1,3}):(\d\d?)(?::(\d\d?))?(?:[.,:](\d{1,30}))?(?![\d:])",
        r"(?<=\d[ T_])(\d\d?)[-.h](\d\d)(?:[-.m](\d\d)(?:[.,](\d{1,30}))?)?(?![-.\d])",
        r"(?:(?<=^\d{8})|(?<=\d[T_])|(?<=^\d{8}[- ]))(\d\d)(\d\d)?(\d\d)?(?:[.,](\d{1,30}))?(?![-\d])",
    )
]
_ISO = re.compile(r"(\d{4}-\d\d-\d\d)[T ]([01]\d|2[0-3]):([0-5]\d):([0-5]\d)(?:\.(\d{1,30}))?(Z)?")
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.年])\s?(\d\d?)[-/.月]\s?(\d{1,4})[.日]?")
_YEAR_FIRST = re.compile(r"((?:19|20)\d\d)(?:(\d\d)(\d\d)|[-/](\d\d))")
_YEARLESS = re.compile(r"[A-Za-z]{3} +\d\d?")
_FILLER = re.compile(
    r"\b(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|at|of|de)\b|(?<=\d)(?:st|nd|rd|th)\b"
)


class Stamp(NamedTuple):
    """A time as it was written."""

    date: str  # empty for a clock alone
    seconds: int | None  # since midnight; None for a date alone
    fraction: str
    offset: int | None  # seconds east of UTC

    def plus(self, whole: int) -> float:
        """The clock after `whole` seconds, rounded once."""
        scale: int = 10 ** len(self.fraction)
        return ((whole + (self.seconds or 0)) * scale + int(self.fraction or 0)) / scale


def parse_time(value: str | float) -> float:
    """Seconds since 1970 from a date, or from a count of seconds, ms, µs or ns. Raises ValueError.

    A time without a zone is UTC. A date such as 01/02/2024 is refused.
    """
    text = str(value).strip()
    if re.fullmatch(r"[-+]?\d{1,30}(?:\.\d*)?(?:[eE][-+]?\d\d?)?", text):
        return float(Decimal(text) / epoch_divisor(float(text)))
    stamp = split_time(text)
    if not stamp.date:
        raise ValueError(f"{quoted(text)} has no date")
    return stamp.plus(day_number(stamp.date, None) * DAY - (stamp.offset or 0))


def epoch_divisor(count: float) -> int:
    """Counts in a second. The ranges of the four units do not overlap between the years 1973 and 5138."""
    return 1 if count < 1e11 else 10**3 if count < 1e14 else 10**6 if count < 1e17 else 10**9


def split_time(text: str) -> Stamp:
    """Raises ValueError where the clock is impossible. The date is not checked."""
    if iso := _ISO.fullmatch(text):  # by far the commonest, so it has a short way
        day, hour, minute, second, fraction, zulu = iso.groups("")
        return Stamp(day, int(hour) * 3600 + int(minute) * 60 + int(second), fraction, 0 if zulu else None)
    text = text.replace("−", "-")
    for pattern in _CLOCKS:
        if match := pattern.search(text):
            break
    else:
        return Stamp(text, None, "", None)
    day = (text[: match.start()].rstrip("Tt_") if text[: match.start()][-2:-1].isdigit() else text[: match.start()]) + (
        text[match.end() :] and " " + text[match.end() :]
    )
    day = day.strip(" ,:-[]")
    hour, minute, second, fraction = match.group(1, 2, 3, 4)
    if second is None and fraction:  # a stopwatch's 12:34.5
        if day or minute is None:
            raise ValueError(f"{quoted(text)} is not a time")
        return Stamp("", int(hour) * 60 + int(minute), fraction, None)
    hours, minutes, seconds = int(hour), int(minute or 0), int(second or 0)
    if duration := "day" in day and re.fullmatch(r"(\d{1,6}) days?", day):
        day, hours = "", hours + 24 * int(duration[1])
    if minutes > 59 or seconds > 60 or (day and hours > 24) or (match["half"] and hours > 12):
        raise ValueError(f"{quoted(text)} is not a time")
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"] in "pP")
    return Stamp(day, hours * 3600 + minutes * 60 + seconds, fraction or "", _offset(match["zone"], match["offset"]))


def _offset(zone: str | None, offset: str | None) -> int | None:
    return offset_of(offset) if offset else NAMES[zone.lower()] * 3600 if zone else None


def is_time(text: str) -> bool:
    if len(text) > 80:
        return False
    try:
        stamp = split_time(text)
    except ValueError:
        return False
    if not stamp.date:
        return stamp.seconds is not None
    return bool(readings(stamp.date) or _NUMERIC_DATE.fullmatch(stamp.date) or lacks_year(stamp))


def lacks_year(stamp: Stamp) -> bool:
    """As 'Dec 18 08:00:00' does."""
    return stamp.seconds is not None and bool(_YEARLESS.fullmatch(stamp.date) and readings(f"{stamp.date} 1972"))


def day_number(text: str, order: str | None) -> int:
    """Days since 1970."""
    days = readings(text)
    if (day := days.get("", days.get(order or ""))) is not None:
        return day
    likely = {day for name, day in days.items() if name != "ymd"} if order is None else set()
    if len(likely) == 1:
        return likely.pop()
    if likely and "." in text:
        return days["dmy"]
    raise ValueError(f"{quoted(text)} may have the day or the month first" if likely else f"{quoted(text)} is no date")


@lru_cache(maxsize=256)
def readings(text: str) -> dict[str, int]:
    """The day that a date means under each order in which it is valid. The key is empty if no order is needed."""
    days = {}
    for order, (year, month, day) in _fields(text).items():
        if len(year) in (2, 4):
            century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
            try:
                days[order] = date(century + int(year), int(month), int(day)).toordinal() - _EPOCH
            except (ValueError, OverflowError):
                continue
    return days


def _fields(text: str) -> dict[str, tuple[str, str, str]]:
    """Year, month and day under each order."""
    text = _FILLER.sub("", text.lower()).strip(" ,")
    if match := _NUMERIC_DATE.fullmatch(text):
        a, b, c = match.group(1, 3, 4)
        return {"": (a, b, c)} if len(a) == 4 else {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
    if match := _YEAR_FIRST.fullmatch(text):
        return {"": (match[1], match[2] or match[4], match[3] or "1")}
    words, numbers = re.findall(r"[^\W\d_]+", text), re.findall(r"\d+", text)
    months = [str(k) for k, name in enumerate(_MONTHS, 1) if len(words) == 1 and name.fullmatch(words[0])]
    if months and len(numbers) == 2:
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        return {"": (year, months[0], day)}
    return {}
