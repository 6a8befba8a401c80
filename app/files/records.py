"""Lines that name their own values, in JSON or as name:value pairs, as rows of data."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from app.files.cells import Row, comment, kind
from app.files.errors import ReadError
from app.files.names import Column, key
from app.files.source import LONGEST_LINE, Line, Source
from app.files.tally import Reason, Tally

SAMPLE_KEYS = frozenset(["y", "t", "seq", "u", "x", "std", "bound", "A", "B", "G", "C"])
_MOST_KEYS = 1000
_NAME = re.compile(r"(?:^|(?<=[\s>\]]))([^\W\d][\w./()\[\]°%-]*(?: [(\[][^)\]]*[)\]])?) ?[:=]\s*")
_BETWEEN_PAIRS = re.compile(r"[;|&]|(?<![:=])\t|,(?!\d)")
_LEADING_TIME = re.compile(r"(?:\[ *)?(\d[-\d/:.,TZ+ ]*[\dZ])\]?(?: ->|[:,;]|(?=\s))\s*")


class Records:
    time_base = None
    separator = ","
    decimal = None

    def __init__(self, records: list[dict[str, Any]], is_json: bool, support: float, asked: list[str]) -> None:
        self._is_json = is_json
        self.support = support
        # Samples as the service takes them go through whole, with their inputs and matrices.
        self.are_samples = is_json and all(record.keys() <= SAMPLE_KEYS for record in records[:1])
        self.are_samples &= any("y" in record for record in records)
        seen = Counter(name for record in records for name in _flat(record))
        # A name seen once among many lines is from a greeting, or from a line that lost its start.
        wanted, all_count = set(map(key, asked)), is_json or max(seen.values()) < 2
        names = [name for name, count in seen.items() if all_count or count > 1 or key(name) in wanted]
        self.columns = [Column(k, name) for k, name in enumerate(names[:_MOST_KEYS])]

    def rows(self, source: Source, lines: Iterator[Line], tally: Tally) -> Iterator[Row]:
        names = [column.name for column in self.columns]
        for number, text in lines:
            records = _json(text, bare=self.are_samples) if self._is_json else _pairs(text)
            for record in records:
                flat = _flat(record)
                yield Row(number, text, [flat.get(name, "") for name in names], record if self.are_samples else flat)
            if not records:
                reason = Reason.BLANK if not text.strip() else Reason.TEXT if comment(text) is None else Reason.COMMENT
                tally.add(reason, number, text)


def find_records(head: list[Line], asked: list[str]) -> tuple[Records | None, list[Line]]:
    """The records among the lines, if there are any, and the other lines."""
    best: tuple[Records | None, list[Line]] = None, head
    for is_json in (True, False):
        parsed = [(line, _json(line[1]) if is_json else _pairs(line[1])) for line in head]
        records = [record for _, found in parsed for record in found]
        shapes = Counter(tuple(record) for record in records)
        support = sum(count if is_json or count > 1 else 0.2 for count in shapes.values())
        if support > (best[0].support if best[0] else 0):
            best = Records(records, is_json, support, asked), [line for line, found in parsed if not found]
    return best


def is_document(start: str, live: bool) -> bool:
    """Whether the text is JSON that is not laid out as one record a line."""
    if re.match(r"\s*(?:\[\s*\{|\[\s*\n|\{\s*\n)", start):
        return True
    # One list of numbers is a series, but a list on each line is a sample of several channels.
    series = re.match(r"\s*\[[\s\[]*(?:-?\d[-+.\deE]*|null),", start)
    return not live and series is not None and not re.search(r"\].*\s*\n\s*\[", start)


def document_lines(chunks: Iterator[str]) -> Iterator[Line]:
    """Each item of a JSON array, or each of a series of objects, as if it stood on one line."""
    decoder, between = json.JSONDecoder(), re.compile(r"[\s,\]]*(?:\[(?=\s*\{))?\s*")
    text, line, ended = re.sub(r"^(\s*)\[", r"\1", next(chunks)), 1, False
    while not ended:
        chunk = next(chunks, None)
        text, at, ended = text + (chunk or ""), 0, chunk is None
        while (start := between.match(text, at).end()) < len(text):  # type: ignore[union-attr]
            try:
                end = decoder.raw_decode(text, start)[1]
            except (ValueError, RecursionError):
                if ended or len(text) - start > LONGEST_LINE:
                    number = line + text.count("\n", at, start)
                    raise ReadError(f"the JSON from line {number} on is damaged, or is one item over 1 MiB") from None
                break
            if not ended and text[end - 1].isdigit() and len(text) - end < 3:  # the number may go on
                break
            yield line + text.count("\n", at, start), text[start:end]
            line, at = line + text.count("\n", at, end), end
        text = text[at:]


def _json(text: str, bare: bool = False) -> list[dict[str, Any]]:
    text = text.strip().removesuffix(",")
    if not bare and not text.startswith(("{", "[")):
        return []
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        return []
    if isinstance(value, dict):
        return [value]
    if isinstance(value, list) and all(isinstance(item, dict) for item in value):
        return value
    return [{"y": value}]


def _pairs(text: str) -> list[dict[str, Any]]:
    if (":" not in text and "=" not in text) or "0x" in text or len(text) > 10_000 or comment(text) is not None:
        return []
    record, text = {}, text.strip()
    if (stamp := _LEADING_TIME.match(text)) and (kind(stamp[1]) == "time" or text.startswith("[")):
        record["time"], text = stamp[1], text[stamp.end() :]
    elif stamp := re.search(r" (\d{19})$", text):  # InfluxDB's line protocol
        record["time"], text = stamp[1], text[: stamp.start()]
    named = []
    for part in _BETWEEN_PAIRS.split(text):
        lead, *pieces = _NAME.split(part)
        if kind(lead.strip()) in ("number", "time"):  # a row of a table that has a remark in it
            return []
        if pieces and re.fullmatch(r"[^\W\d][\w ]* ", lead.lstrip()):
            pieces[0] = lead.lstrip() + pieces[0]
        named += [(name, value.strip().strip('"')) for name, value in zip(pieces[::2], pieces[1::2], strict=True)]
    measured = any(value and kind(value) in ("number", "missing") for _, value in named)
    return [record | dict(named)] if measured else []


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, str]:
    """Nested keys joined by dots, with the values as text."""
    flat = {}
    for name, value in record.items():
        if isinstance(value, dict | list) and prefix.count(".") < 8:
            inner = value if isinstance(value, dict) else {str(k): item for k, item in enumerate(value)}
            flat.update(_flat(inner, f"{prefix}{name}."))
        else:
            flat[prefix + name] = "" if value is None else str(value).strip()
    return flat
