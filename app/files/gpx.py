"""The points of a GPX track as lines of JSON. It is parsed as it comes, so memory stays flat."""

import json
from collections.abc import Iterable, Iterator
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from app.files.errors import ReadError
from app.files.source import Line
from app.wording import counted

_LONGEST_VALUE, _MOST_VALUES, _DEEPEST = 100, 100, 50


class _Points:
    """A parser's target. A point's values are its position and its innermost elements, those of extensions too."""

    def __init__(self) -> None:
        self.parser = DefusedXMLParser(target=self)
        self.ready: list[Line] = []
        self.places = 0  # waypoints and the points of routes, which were never measured in this order
        self._point: dict[str, str] | None = None
        self._line = self._depth = 0
        self._text = ""

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name, self._text = tag.rpartition("}")[2], ""
        self.places += name in ("wpt", "rtept")
        self._depth += 1
        if self._depth > _DEEPEST:
            raise ParseError("elements are nested too deeply")
        if name == "trkpt":
            self._point = {key: attributes.get(key, "") for key in ("lat", "lon")}
            self._line = self.parser.parser.CurrentLineNumber

    def data(self, text: str) -> None:
        self._text = (self._text + text).lstrip()[:_LONGEST_VALUE]

    def end(self, tag: str) -> None:
        name, text, self._text = tag.rpartition("}")[2], self._text.strip(), ""
        self._depth -= 1
        if self._point is None:
            return
        if name == "trkpt":
            self.ready.append((self._line, json.dumps(self._point)))
            self._point = None
        elif text and name not in ("name", "cmt", "desc") and len(self._point) < _MOST_VALUES:
            self._point.setdefault(name, text)


def track_lines(name: str, chunks: Iterable[str], notes: list[str]) -> Iterator[Line]:
    points, found = _Points(), 0
    try:
        for chunk in chunks:
            points.parser.feed(chunk)
            found += len(points.ready)
            yield from points.ready
            points.ready.clear()
        points.parser.close()
    except (ParseError, DefusedXmlException) as error:
        raise ReadError(f"{name} is a damaged GPX file ({error}); mend it, or export the track again") from None
    yield from points.ready
    if not found and not points.ready:
        raise ReadError(f"{name} has no track, and waypoints and routes are not measurements; export a recorded track")
    note = f"left out {counted(points.places, 'point')} of waypoints and routes"
    if points.places and note not in notes:
        notes.append(note)
