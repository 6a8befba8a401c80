"""Time zones, as files and flags state them. One that is stated but not understood is never taken for UTC."""

import math
import re
import unicodedata
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from app.files.errors import ReadError
from app.wording import quoted

# Hours east of UTC, for the names that mean one thing in practice.
NAMES = {"z": 0, "ut": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2}
NAMES |= {"eet": 2, "eest": 3, "msk": 3, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
NAMES |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
NAIVE_EPOCH = datetime(1970, 1, 1)

_AREAS = "Africa|America|Antarctica|Arctic|Asia|Atlantic|Australia|Europe|Indian|Pacific|Etc|US|Canada"
_LONG_NAMES = "|".join(name for name in NAMES if len(name) > 2)
# Whatever may be a zone. That is far more than is understood.
_MENTION = re.compile(
    rf"(?<![A-Za-z])(?:(?:{_AREAS})/[\w/+-]+"
    rf"|(?i:{_LONG_NAMES})(?![A-Za-z])(?:[^\w,;()\[\]]*[_(]?[-+]?\d[\d:.,]*(?<![.,])|\s*[-+](?![-+ ]*\w))?"
    r"|(?:[A-Z]{1,2}[SD]T|[ECMP]T|HKT|SGT|BRT|ICT|WIB)(?![A-Za-z])(?<!LAST|TEST|HOST|LIST|DIST|POST)"
    r"|(?:Eastern|Central|Mountain|Pacific)(?![a-z]))"
    r"|(?<![\w:.])[-+]\d\d?(?::\d+|\d\d)(?![\w.])"
)
_STATEMENT = re.compile(
    r"(?i:time[ _]?zone|zeitzone|fuseau|zona horaria|\btz(?![a-z])|(?:utc|gmt)[ _]?(?:offset|[-+ ] ?\d))"
    rf"|\b(?:{'|'.join(name.upper() for name, hours in NAMES.items() if hours)})\b"
)


def offset_of(text: str) -> int:
    """Seconds east of UTC in +2, -0530 or +05:30. Raises ValueError."""
    match = re.fullmatch(r"([-+])(\d\d?)(?::?([0-5]\d)(?::00)?)?", text)
    if not match or int(match[2]) > 18:
        raise ValueError(f"{quoted(text)} is no offset from UTC")
    return (int(match[2]) * 3600 + int(match[3] or 0) * 60) * (-1 if match[1] == "-" else 1)


def zone_of(flag: str | None, title: str) -> tzinfo | None:
    """The zone of --timezone, or else the one in the title of the time column, as in 'Date Time, GMT-04:00'."""
    if not (stated := [flag] if flag else _MENTION.findall(_plain(title))):
        return None
    try:
        (zone,) = {_zone(_plain(text)) for text in stated}
    except (KeyError, ValueError, OSError):
        what = f"--timezone {quoted(flag)}" if flag else f"the zone in the header {quoted(title)}"
        raise ReadError(f"{what} is not understood; give --timezone as Europe/Berlin, +02:00 or UTC") from None
    return zone


def speaks_of_zone(text: str) -> bool:
    """Whether a line above the data, such as 'Time zone: GMT+2', says that times may not be in UTC."""
    text = _plain(text)
    return bool(_STATEMENT.search(text)) and not re.search(r"(?i)(?:utc|gmt)(?:[-+]0[0:]*)?[\W_]*$", text)


def _plain(text: str) -> str:
    return re.sub("[−–—‐]", "-", unicodedata.normalize("NFKC", text))


def _zone(text: str) -> tzinfo:
    if text.lower() in NAMES:
        return timezone(timedelta(hours=NAMES[text.lower()]))
    if shift := re.fullmatch(r"(?i)(?:utc|gmt)?[ _(]*([-+]) ?([\d:]+)", text):
        return timezone(timedelta(seconds=offset_of(shift[1] + shift[2])))
    return ZoneInfo(text)


class Local:
    """Turns a wall clock into UTC. In the hour that autumn repeats, the second pass is the one that runs back."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        fixed = zone.utcoffset(None)
        self._fixed = None if fixed is None else int(fixed.total_seconds())
        self._last = -math.inf

    def offset(self, wall: float) -> int:
        if self._fixed is not None:
            return self._fixed
        moment = NAIVE_EPOCH + timedelta(seconds=wall)
        summer, winter = (
            int((self._zone.utcoffset(moment.replace(fold=fold)) or timedelta()).total_seconds()) for fold in (0, 1)
        )
        repeated = wall - summer < self._last or (wall - summer == self._last and wall % 3600 == 0)
        offset = winter if repeated else summer
        self._last = wall - offset
        return offset

    def utc(self, wall: float) -> float:
        return wall - self.offset(wall)
