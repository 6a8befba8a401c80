"""What a column's name says about it."""

import re
import unicodedata
from dataclasses import dataclass

_TIME = (
    r"t|ts|time|times|timestamp|time stamp|date ?time|date|epoch|unix ?(?:time(?:stamp)?)?|utc|elapsed|uptime|runtime"
    r"|millis|micros|(?:milli|micro|nano)?sec(?:ond)?s?|ms|stamp|last (?:changed|updated|seen)|x value|x axis"
    r"|(?:created|recorded|measured|received) at|zeit|zeitstempel|uhrzeit|datum|temps|heure|tiempo|fecha|hora|tijd|tid"
    r"|время|дата|час|时间|時間|日時"
)
_QUALIFIER = (
    r"[nuμm]?s|(?:milli|micro|nano|[num])?sec(?:ond)?s?|millis|micros|nanos|min(?:utes?)?|h|hrs?|hours?|d|days?"
    r"|utc|gmt|local|unix|epoch|iso|elapsed|rel|relative|abs|absolute|sample|system|device|host|gps|log|mess|in"
    r"|header|field|time|date"
)
_TIME_NAME = re.compile(rf"(?:(?:{_QUALIFIER}) )*(?:{_TIME})(?: (?:{_QUALIFIER}))*(?: since .*)?")
_COUNTER = re.compile(
    r"|unnamed 0|(?:n|k|no|nr|num|number|i|idx|index|id|seq|sequence|step|entry id|line|row|rownames|scan|record)"
    r"|(?:sample|reading|record|scan|row|line|frame|packet) (?:no|nr|num|number|id|index)|.* seq"
)
_ENTITY = re.compile(
    r"(?:.* )?(?:id|entity|sensor|device|topic|tag|name|channel|station|node|mote|anchor|series|metric|variable"
    r"|parameter|field|measurement|signal|location|host|key|address|mac|serial|symbol|tagname)"
)
STAMP = "prefix"  # a terminal's stamp that has no name, and either no number or no sign of being a time
SUMMARY = re.compile(
    r"(?:grand |sub)?(?:totals?|sum|summe|gesamt|summary|statistics|mean|average|avg|mittelwert|median|min(?:imum)?"
    r"|max(?:imum)?|std ?(?:dev)?|stdev|sd|standard deviation|variance|count)\b.{0,20}"
)


@dataclass(frozen=True)
class Column:
    index: int
    name: str  # empty where the table has no header
    unit: str = ""
    group: str = ""  # from a row above the names
    fields: tuple[int, ...] | None = None  # its numbers among a line's fields, where these are not simply index + 1
    glued: bool = False  # it shares its field with a stamp or a bracket

    @property
    def numbers(self) -> list[str]:
        return [str(k) for k in (self.fields if self.fields is not None else [self.index + 1])]

    @property
    def handle(self) -> str:
        """What a flag takes for this column. One without a number has a name."""
        return (self.numbers or [self.name])[0]

    @property
    def label(self) -> str:
        return self.name or self.handle

    @property
    def is_stamp(self) -> bool:
        return self.name == STAMP and self.fields is not None

    @property
    def key(self) -> str:
        return key(self.name)


def words(name: str) -> str:
    """Lower-case words with single spaces, so that timeMs, TIME_MS and 'Time (ms)' are alike."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def key(name: str) -> str:
    """The words of a name without its unit or remark."""
    return words(re.split(r"(?<=.)[(\[,]|\s/\s|/(?=[nuµm]?s$)", name, maxsplit=1)[0])


def is_time_name(name: str) -> bool:
    return _TIME_NAME.fullmatch(key(name)) is not None


def is_counter_name(name: str) -> bool:
    return name.endswith("#") or _COUNTER.fullmatch(key(name)) is not None


def is_entity_name(name: str) -> bool:
    return _ENTITY.fullmatch(key(name)) is not None
