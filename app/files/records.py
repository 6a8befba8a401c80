"""Lines that name their own values, in JSON or as name:value pairs, as rows of data."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from app.files.cells import Row, comment, kind, stamp_of, without_types
from app.files.errors import ReadError
from app.files.names import Column, is_time_name, key
from app.files.source import LONGEST_LINE, Line, Source
from app.files.tally import Reason, Tally

SAMPLE_KEYS = frozenset(["y", "t", "seq", "u", "x", "std", "bound", "A", "B", "G", "C"])
_MOST_KEYS = 1000
_NAME = re.compile(r"(?:^|(?<=[\s>\]]))([^\W\d][\w./()\[\]°%-]*(?: [(\[][^)\]]*[)\]])?) ?[:=]\s*")
_BETWEEN_PAIRS = re.compile(r"[;|&]|(?<![:=])\t|,(?!\d)")
_LEADING_TIME = re.compile(r"(?:\[ *)?(\d[-\d/:.,TZ+ ]*[\dZ])\]?(?: ->|[:,;]|(?=[\s{]))\s*")
_NAMED_LIST = re.compile(r"\b([^\W\d]\w{0,40}) ?[:=] ?[(\[]([-+.\w ]+(?:,[-+.\w ]+)+)[)\]]")
_OBJECT = re.compile(r'\s*\{\s*"')
# What printf, Arduino and Python write where JSON has no word, or another.
_NOT_A_NUMBER = re.compile(r"(?<=[:,\[\s])[-+]?(?:nan(?:\(\w*\))?|inf|ovf)(?=\s*[,\]}])", re.IGNORECASE)
_PRINTED = re.compile(r""""(?:[^"\\]|\\.)*"?|'([^']*)'|\b(?:None|True|False)\b|[()]|,(?=\s*[\]}])""")
_PYTHON_WORDS = {"None": "null", "True": "true", "False": "false", "(": "[", ")": "]", ",": ""}
_TELEPLOT = re.compile(r">([^:|,§]+)(?:,[^:|]*)?:([^§|]+)(?:§[^|]*)?(?:\|(.*))?")
_TELEPLOT_TIME = "time (ms)"

Parser = Callable[[str], list[dict[str, Any]]]


class Records:
    time_base = None
    separator = ","
    decimal = None

    def __init__(
        self, records: list[dict[str, Any]], parse: Parser, support: float, asked: list[str], sensors: bool
    ) -> None:
        self._parse, is_json = parse, parse is _json
        self.may_omit_time = parse is _teleplot
        self.support = support
        # Samples as the service takes them go through whole, with their inputs and matrices.
        keys = SAMPLE_KEYS | {"sensor", "given"} if sensors else SAMPLE_KEYS  # else `sensor` tells series apart
        self.are_samples = is_json and all(record.keys() <= keys for record in records[:1])
        self.are_samples &= any("y" in record for record in records)
        seen = Counter(name for record in records for name in _flat(record))
        # A name seen once among many lines is from a greeting, or from a line that lost its start.
        wanted, all_count = set(map(key, asked)), parse in (_json, _teleplot) or max(seen.values()) < 2
        names = [name for name, count in seen.items() if all_count or count > 1 or key(name) in wanted]
        # A printed list is one field to --column N, so beside one the columns go by their names alone.
        glued = _glued(records) if parse is _pairs_and_lists else set()
        self.columns = [
            Column(k, name, fields=() if glued else None, glued=name in glued)
            for k, name in enumerate(names[:_MOST_KEYS])
        ]

    def rows(self, source: Source, lines: Iterator[Line], tally: Tally) -> Iterator[Row]:
        names = [column.name for column in self.columns]
        for number, text in lines:
            records = _json(text, bare=True) if self.are_samples else self._parse(text)
            for record in records:
                flat = _flat(record)
                yield Row(number, text, [flat.get(name, "") for name in names], record if self.are_samples else flat)
            if not records:
                reason = Reason.BLANK if not text.strip() else Reason.TEXT if comment(text) is None else Reason.COMMENT
                tally.add(reason, number, text)


def _glued(records: list[dict[str, Any]]) -> set[str]:
    """The items of lists beside other numbers, and else those that touch a bracket."""
    glued = set()
    for record in records:
        alone = not any(isinstance(it, str) and kind(it) == "number" for name, it in record.items() if name != "time")
        for name, items in record.items():
            if isinstance(items, list):
                glued |= {f"{name}.{k}" for k in ((0, len(items) - 1) if alone else range(len(items)))}
    return glued


def find_records(head: list[Line], asked: list[str], sensors: bool) -> tuple[Records | None, list[Line]]:
    """The records among the lines, if there are any, and the other lines."""
    best: tuple[Records | None, list[Line]] = None, head
    for parse in (_json, _teleplot, _pairs if any(map(str.isdigit, asked)) else _pairs_and_lists):
        parsed = [(line, parse(line[1])) for line in head]
        records = [record for _, found in parsed for record in found]
        if parse is _json and _are_rows([line[1] for line, found in parsed if found], asked):
            continue
        shapes = Counter(tuple(record) for record in records)
        support = sum(count if parse in (_json, _teleplot) or count > 1 else 0.2 for count in shapes.values())
        if support > (best[0].support if best[0] else 0):
            best = Records(records, parse, support, asked, sensors), [line for line, found in parsed if not found]
    return best[0], [line for line in best[1] if not _OBJECT.match(line[1])]  # damaged JSON is no row of a table


def _are_rows(texts: list[str], asked: list[str]) -> bool:
    """Whether printed lists are the rows of a table, and not each a measurement of several channels."""
    if not all(text.lstrip().startswith("[") and "{" not in text for text in texts):
        return False
    return any(not name.startswith("y") and name != "none" for name in asked) or any("'" in text for text in texts)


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
        text, at, ended = _NOT_A_NUMBER.sub("NaN", text + (chunk or "")), 0, chunk is None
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
    if text.endswith("}") and text[0] != "{":
        lead = _LEADING_TIME.match(text)
        if lead and not (kind(lead[1]) == "time" or re.fullmatch(r"\d+|\d{10}\.\d+", lead[1])):
            lead = None  # a row of a table, whose last cell is JSON
        stamp, rest = stamp_of(text) or ((lead[1], text[lead.end() :]) if lead else ("", ""))
        if rest.startswith("{"):  # a terminal's time stamp gives way to the device's own
            return [it if any(map(is_time_name, it)) else it | {"time": stamp} for it in _json(rest)]
    if not bare and not text.startswith(("{", "[")):
        return []
    try:
        try:
            value = json.loads(text)
        except ValueError:
            value = json.loads(_PRINTED.sub(_as_json, _NOT_A_NUMBER.sub("NaN", without_types(text))))
    except (ValueError, RecursionError):
        return []
    if isinstance(value, dict):
        return [value]
    if isinstance(value, list) and all(isinstance(item, dict) for item in value):
        return value
    return [{"y": value}]


def _as_json(token: re.Match[str]) -> str:
    return json.dumps(token[1]) if token[1] is not None else _PYTHON_WORDS.get(token[0], token[0])


def _teleplot(text: str) -> list[dict[str, Any]]:
    """>name:value or >name:ms:value;ms:value, perhaps with §unit and |flags. Under |xy it is >name:x:y:ms."""
    if not (match := _TELEPLOT.fullmatch(text.strip())):
        return []
    name, points, flags = match.groups("")
    values = [f"{name}.x", f"{name}.y"] if "xy" in flags else [name]
    timed = [*values, _TELEPLOT_TIME] if "xy" in flags else [_TELEPLOT_TIME, name]
    records = []
    for point in filter(None, points.split(";")):
        parts = [part.strip() for part in point.split(":")]
        if len(parts) not in (len(values), len(timed)) or any(
            kind(part) not in ("number", "missing") for part in parts
        ):
            return []
        records.append(dict(zip(values if len(parts) == len(values) else timed, parts, strict=True)))
    return records


def _pairs_and_lists(text: str) -> list[dict[str, Any]]:
    """A value may be a printed list or tuple, as in acc=(0.1, 0.2, 9.8)."""
    lists = {name: items.split(",") for name, items in _NAMED_LIST.findall(text)}
    records = _pairs(_NAMED_LIST.sub(lambda found: f"{found[1]}={found[2].split(',')[0]}", text))
    return [{name: lists.get(name.rpartition(" ")[2], value) for name, value in it.items()} for it in records]


def _pairs(text: str) -> list[dict[str, Any]]:
    if (":" not in text and "=" not in text) or "0x" in text or len(text) > 10_000 or comment(text) is not None:
        return []
    if _OBJECT.match(text):
        return []
    text = text.strip()
    record: dict[str, Any] = {}
    last = {}  # any other stamp is no field of the line, so it comes after those that are
    if (stamp := _LEADING_TIME.match(text)) and (kind(stamp[1]) == "time" or text.startswith("[")):
        record["time"], text = stamp[1], text[stamp.end() :]
    elif (stamped := stamp_of(text)) and kind(stamped[0]) == "time":
        last["time"], text = stamped
    elif stamp := re.search(r" (\d{19})$", text):  # InfluxDB's line protocol
        record["time"], text = stamp[1], text[: stamp.start()]
    named = []
    for part in _BETWEEN_PAIRS.split(text):
        lead, *pieces = _NAME.split(part)
        if kind(lead.strip()) in ("number", "time") and "(" not in lead:  # a row of a table that has a remark in it
            return []
        if pieces and re.fullmatch(r"[^\W\d][\w ]* ", lead.lstrip()):
            pieces[0] = lead.lstrip() + pieces[0]
        named += [(name, value.strip().strip('"')) for name, value in zip(pieces[::2], pieces[1::2], strict=True)]
    measured = any(value and kind(value) in ("number", "missing") for _, value in named)
    record |= named
    return [record | last | record] if measured else []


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
