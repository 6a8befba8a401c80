"""Turns a message's payload into a sample."""

import math
import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import msgspec

from app.files.times import parse_time
from app.files.values import is_missing, parse_number
from app.settings import Settings
from app.sources.schema import Source
from app.wire import frames
from app.wire.messages import Error, Sample
from app.wording import listed, quoted

_ABSENT: Any = object()
_DIGITS = {"s": 0, "ms": 3, "us": 6, "ns": 9}
# A device's printf writes these where JSON has no word. The first branch steps over strings.
_NOT_FINITE = re.compile(r'("(?:[^"\\]++|\\.)*+"?)|[-+]?\b(?:nan|inf(?:inity)?)\b', re.IGNORECASE | re.DOTALL)


class NoSample(Exception):
    """A message that is about something else, such as a device's battery."""


class Payloads:
    def __init__(self, source: Source, settings: Settings, channel: int = 0) -> None:
        """For the topic of that channel, if the source has one for each."""
        self._source, self._settings, self._channel = source, settings, channel
        paths = source.y or []
        self._y = [path for path in ([paths[channel]] if source.topics and paths[1:] else paths) if path]
        self._words = {word.strip().casefold() for word in source.missing}
        self._codes = {float(word) for word in self._words if re.fullmatch(r"[-+]?\d+(\.\d*)?(e[-+]?\d+)?", word)}

    def read(self, payload: bytes) -> Sample | Error:
        """Raises NoSample."""
        if len(payload) > self._settings.max_frame_bytes:
            return Error("too_large", f"the message is past {self._settings.limit('max_frame_bytes')}")
        try:
            text = payload.decode("utf-8-sig").strip("\0 \t\r\n")
            document = _json(text) if text.startswith(("{", "[", '"')) else text
            fields = self._fields(document)
            if self._source.topics:
                fields |= {"y": self._among_channels(fields["y"]), "seq": None}  # each topic has a count of its own
            if self._source.sensor:
                fields["sensor"] = self._source.sensor
        except RecursionError:
            return Error("too_deep", "the message is nested too deeply")
        except UnicodeDecodeError:
            return Error("bad_sample", "it is not UTF-8; send the number as text, such as 21.5, or in JSON")
        except msgspec.DecodeError as error:
            return Error("bad_json", str(error)[:200])
        except (ValueError, ArithmeticError) as error:
            return Error("bad_sample", str(error)[:200])
        item = frames.decode(msgspec.json.encode(fields), self._settings)  # the same checks as on a socket
        assert not isinstance(item, list)
        return item

    def _among_channels(self, y: float | list[float | None] | None) -> list[float | None] | None:
        values = y if isinstance(y, list) else [y]
        if len(values) != 1:
            raise ValueError(f"it has {len(values)} numbers, but its topic feeds one channel; pick one by a path in y")
        row = [values[0] if channel == self._channel else None for channel in range(len(self._source.filters))]
        return None if values[0] is None else row

    def _fields(self, document: Any) -> dict[str, Any]:
        source = self._source
        if not self._y:
            if not isinstance(document, dict):
                return {"y": self._numbers(document)}
            if "y" not in document:
                raise NoSample(f"it is JSON with {_keys(document)}; give the source a path as its y")
            return document | {"y": self._numbers(document["y"])}
        if isinstance(document, str):
            if not self._is_word_for_missing(document):
                raise NoSample(f"it is {quoted(document)}, not JSON with {listed(self._y)}")
            fields = {"y": None}
        elif (y := self._gather(document, self._y)) is _ABSENT:
            raise NoSample(f"it has no {listed(self._y)}, only {_keys(document)}")
        else:
            fields = {"y": y}
        for key in ("u", "x", "std", "bound", "given"):
            if (paths := getattr(source, key)) and (values := self._gather(document, paths)) is not _ABSENT:
                fields[key] = values
        return fields | self._position(document, measured=fields["y"] is not None)

    def _position(self, document: Any, measured: bool) -> dict[str, Any]:
        source, fields = self._source, {}
        if source.seq and (seq := find(document, source.seq)) is not _ABSENT:
            fields["seq"] = int(seq) if isinstance(seq, str) and seq.isdecimal() else seq
        if source.t:
            if (t := find(document, source.t)) in (_ABSENT, None):
                kind = ValueError if measured else NoSample
                raise kind(f"it has no time at {quoted(source.t)}")
            fields["t"] = _seconds(t, source.t_unit)
        return fields

    def _gather(self, document: Any, paths: list[str]) -> Any:
        found = [find(document, path) for path in paths]
        if all(value is _ABSENT for value in found):
            return _ABSENT
        return self._numbers(found[0] if len(paths) == 1 else found)

    def _numbers(self, value: Any) -> float | list[float | None] | None:
        return [self._number(item) for item in value] if isinstance(value, list) else self._number(value)

    def _number(self, value: Any) -> float | None:
        if isinstance(value, str):
            value = None if self._is_word_for_missing(value) else _parsed(value)
        if value is None or value is _ABSENT:
            return None
        if type(value) not in (int, float):
            raise ValueError(f"{quoted(msgspec.json.encode(value).decode())} is not a number")
        return None if value in self._codes else float(value)

    def _is_word_for_missing(self, text: str) -> bool:
        return len(text) <= 100 and (is_missing(text.strip()) or text.strip().casefold() in self._words)


def find(node: Any, path: str) -> Any:
    """The value at a path such as `ENERGY.Power[0]`. A key may itself have dots, as `PM2.5` does."""
    return next(_descend(node, path.removeprefix("$").removeprefix(".") if path[:2] in ("$.", "$[") else path), _ABSENT)


def _descend(node: Any, path: str) -> Iterator[Any]:
    if not path:
        yield node
    elif isinstance(node, dict):
        for end in (len(path), *(mark.start() for mark in re.finditer(r"[.\[]", path))):
            if path[:end] in node:
                yield from _descend(node[path[:end]], path[end:].removeprefix("."))
    elif step := re.match(r"\[?(\d+)\]?(?:\.|$|(?=\[))", path):
        # A lone value is its own first item: Tasmota sends a list only from a device with several channels.
        for item in (node if isinstance(node, list) else [node])[int(step[1]) :][:1]:
            yield from _descend(item, path[step.end() :])


def _json(text: str) -> Any:
    try:
        return msgspec.json.decode(text)
    except msgspec.DecodeError:
        return msgspec.json.decode(_NOT_FINITE.sub(lambda match: match[1] or "null", text))


def _parsed(text: str) -> float | None:
    try:
        if len(text) > 100:
            raise ValueError(f"{quoted(text)} is not a number")
        return parse_number(text)
    except ValueError as error:
        raise ValueError(f"{error}; if it stands for no measurement, add it to the source's missing") from None


def _seconds(t: Any, unit: str | None) -> float:
    if type(t) in (int, float, str) and len(str(t)) <= 100:
        if unit is None:
            return parse_time(t)
        if re.fullmatch(r"[-+]?\d+(\.\d*)?([eE][-+]?\d+)?", str(t)):
            seconds = float(Decimal(str(t)).scaleb(-_DIGITS[unit]))
            if math.isfinite(seconds):
                return seconds
    raise ValueError(f"{quoted(str(t))} is not a time")


def _keys(document: Any) -> str:
    def paths(node: Any, prefix: str) -> Iterator[str]:
        for key, value in node.items() if isinstance(node, dict) else ():
            yield from paths(value, f"{prefix}{key}.") if isinstance(value, dict) else [prefix + key]

    return listed(list(paths(document, ""))) or "no keys"
