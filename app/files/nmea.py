"""NMEA 0183 sentences as lines of JSON, with one line for all that a receiver says of one moment."""

import itertools
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from typing import Any

from app.files.source import Line

_SENTENCE = re.compile(r"\$[A-Z]{2}([A-Z]{3}),[ -#%-)+-~]{0,120}(?:\*([0-9A-Fa-f]{2}))?(?=\s*$|,)")
_POSITIONS = ("GGA", "RMC", "GLL", "GNS")
_READ = (*_POSITIONS, "VTG", "ZDA", "GST", "HDT", "HDG", "HDM", "ROT", "DBT", "DPT", "MTW", "MWV", "VHW")
# The columns that several sentences share. Any other field is named after its sentence, as DBT.depthm is.
_SHARED = {"time": "time", "lat": "lat", "lon": "lon", "alt": "alt", "numSV": "satellites", "HDOP": "hdop"}
_SHARED |= {"spd": "speed", "sogn": "speed", "cog": "course", "cogt": "course", "headingT": "heading"}
_OF_A_FIX = ("lat", "lon", "alt", "speed", "course")
_NOTHING = "{}"  # a line with other readings only


@dataclass
class _Moment:
    line: int
    clock: time | None
    day: date | None = None
    values: dict[str, float | None] = field(default_factory=dict)
    sentences: list[str] = field(default_factory=list)


def is_nmea(head: list[Line]) -> bool:
    """Whether a fair share of the lines are sentences. A receiver mixes them with binary messages and its maker's."""
    found = sum(match[1] in _READ for _, text in head if "$" in text and (match := _SENTENCE.search(text)))
    return found > 0 and found >= sum(bool(text.strip()) and "$" not in text for _, text in head) / 4


class Sentences:
    def __init__(self, head: list[Line], live: bool) -> None:
        self._live = live
        matches = [match for _, text in head if (match := _SENTENCE.search(text))]
        # Simulators and edited logs have no checksum that holds.
        self._checked = any(match[2] and _fields(match, checked=True) for match in matches)
        self.notes = [] if self._checked else ["no sentence has a right checksum, so damaged ones cannot be told"]
        first = next((match for match in matches if match[1] in _POSITIONS), matches[0])
        fields = _fields(first, checked=False) or {}
        # A number means that field of the first position sentence, as it would in a table.
        self.numbered = {
            str(k): _column(first[1], name, fields)
            for k, (name, value) in enumerate(fields.items(), 2)
            if (name in _SHARED or type(value) in (int, float)) and "," not in first.string[: first.start()]
        }

    def lines(self, lines: Iterable[Line]) -> Iterator[Line]:
        last: datetime | None = None
        for item in _dated_early(self._moments(lines)):
            if not isinstance(item, _Moment):
                yield item
                continue
            stamp = {}
            if item.clock is not None and (day := item.day or (last and last.date())):
                moment = datetime.combine(day, item.clock)
                midnight = item.day is None and last is not None and last - moment > timedelta(hours=12)
                last = moment + timedelta(days=midnight)
                stamp = {"time": f"{last.isoformat()}Z"}
            elif item.clock is not None:
                stamp = {"time": item.clock.isoformat()}
            yield item.line, json.dumps(stamp | item.values if item.values else {})

    def _moments(self, lines: Iterable[Line]) -> Iterator[_Moment | Line]:
        """A moment ends when the time changes or a sentence repeats; on a stream, with the one that ended the last."""
        moment, closer = _Moment(0, None), ""
        for number, text in lines:
            match = _SENTENCE.search(text)
            if (match and match[1] not in _READ) or (not match and re.match(r"\$P|!", text)):
                yield number, _NOTHING
                continue
            if not match or (fields := _fields(match, self._checked)) is None:
                yield number, text
                continue
            clock = fields["time"] if isinstance(fields.get("time"), time) else None
            sentence = match[1] + str(fields.get("reference", ""))
            if clock != moment.clock if clock is not None else sentence in moment.sentences:
                if moment.sentences:
                    closer = moment.sentences[-1]
                    yield moment
                moment = _Moment(number, None if "time" in fields else moment.clock)
            _add(moment, number, match[1], fields)
            moment.clock = moment.clock if clock is None else clock
            moment.sentences.append(sentence)
            if self._live and sentence == closer:
                yield moment
                moment = _Moment(number, moment.clock)
        if moment.sentences:
            yield moment


def _dated_early(items: Iterator[_Moment | Line]) -> Iterator[_Moment | Line]:
    """A log may begin just after the sentence that has the date, so the first moment takes that of the second."""
    head: list[_Moment | Line] = []
    moments: list[_Moment] = []
    while len(moments) < 2 and len(head) < 100 and (item := next(items, None)):
        head.append(item)
        moments += [item] if isinstance(item, _Moment) else []
    if len(moments) == 2:
        first, second = moments
        if not first.day and second.day and first.clock is not None and second.clock is not None:
            first.day = second.day - timedelta(days=first.clock > second.clock)
    return itertools.chain(head, items)


def _fields(match: re.Match[str], checked: bool) -> dict[str, Any] | None:
    """None for a damaged sentence."""
    from pynmeagps import NMEAReader

    if checked and not match[2]:
        return None
    try:
        message = NMEAReader.parse((match[0] if match[2] else match[0] + "*00").encode(), validate=int(checked))
    except Exception:  # the library's errors have no common base
        return None
    return message and {name: value for name, value in vars(message).items() if not name.startswith("_")}


def _column(sentence: str, name: str, fields: dict[str, Any]) -> str:
    return _SHARED.get(name) or f"{sentence}{fields.get('reference', '')}.{name}"


def _add(moment: _Moment, line: int, sentence: str, fields: dict[str, Any]) -> None:
    moment.line = moment.line if moment.sentences else line
    if sentence == "ZDA":
        try:
            moment.day = date(fields["year"], fields["month"], fields["day"])
        except (KeyError, TypeError, ValueError, OverflowError):
            return
        return
    moment.day = fields["date"] if isinstance(fields.get("date"), date) else moment.day
    # Without a fix, a receiver repeats its last position or sends zeros.
    void = fields.get("status") == "V" or fields.get("quality") == 0 or set(fields.get("posMode", "")) == {"N"}
    whole = sentence not in _POSITIONS or "EW" in fields  # else the position has lost its signs
    for name, value in fields.items():
        column, number = _column(sentence, name, fields), type(value) in (int, float)
        if (number or column in _OF_A_FIX) and moment.values.get(column) is None:
            unfounded = not whole or (void and (column in _OF_A_FIX or sentence not in _POSITIONS))
            moment.values[column] = value if number and not unfounded else None
