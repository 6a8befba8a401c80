"""Estimates as CSV."""

import csv
import io
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from app.wire.messages import Estimate, Values

_ALARM_PARTS = ("status", "earliest", "latest")

Sensors = Mapping[str, int] | None  # the first channel of each


def extras(config: Mapping[str, Any]) -> tuple[Sensors, list[str]]:
    """The `sensors` and `alarms` of a configuration's table."""
    measures = {name: own["measures"] for name, own in config.get("sensors", {}).items()}
    firsts = itertools.accumulate((1 if isinstance(it, str) else len(it) for it in measures.values()), initial=0)
    sensors = dict(zip(measures, firsts, strict=False))
    return sensors, [name for name, alarm in config.get("alarms", {}).items() if "silent" not in alarm]


def header(names: Sequence[str], channels: int, sensors: Sensors = None, alarms: Sequence[str] = ()) -> str:
    measured = ["y"] if channels == 1 else [f"y{i + 1}" for i in range(channels)]
    states = [f"{_as_text(name)}_{part}" for name in names for part in ("estimate", "lower", "upper")]
    more = ["sensor"] * bool(sensors) + [f"{_as_text(name)}_{part}" for name in alarms for part in _ALARM_PARTS]
    return _csv([["step", "t", *measured, *states, "bounds", "anomaly", "status", *more]])


def lines(estimates: Iterable[Estimate], channels: int, sensors: Sensors = None, alarms: Sequence[str] = ()) -> str:
    """A line for each estimate, which has its `y`. What is null in JSON is an empty cell."""

    def more(it: Estimate) -> list[object]:
        own: Mapping[str, Mapping[str, object]] = it.alarms or {}
        sensor = [_as_text(it.sensor or "")] if sensors else []
        return [*sensor, *(own.get(name, {}).get(part) for name in alarms for part in _ALARM_PARTS)]

    if not (sensors or alarms):
        return _csv(_cells(it, channels) for it in estimates)
    return _csv(_cells(it, channels, (sensors or {}).get(it.sensor or "", 0)) + more(it) for it in estimates)


def place(estimate: Estimate, own: Sequence[str], names: Sequence[str]) -> None:
    """Moves the values of the states that are named `own` to where those are among `names`."""

    def moved(values: Values) -> Values:
        return list(map(dict(zip(own, values, strict=True)).get, names))

    estimate.estimate, estimate.lower, estimate.upper = map(moved, (estimate.estimate, estimate.lower, estimate.upper))


def _cells(it: Estimate, channels: int, first: int = 0) -> list[object]:
    states = [value for triple in zip(it.estimate, it.lower, it.upper, strict=True) for value in triple]
    y = it.y or ()  # a named sensor has only its own channels, and a patch may have changed their number
    if first:
        y = [*[None] * min(first, channels - len(y)), *y]
    cells = [it.step, it.t, *y, *[None] * (channels - len(y)), *states, it.bounds, it.anomaly, it.status]
    return [None if isinstance(cell, float) and not math.isfinite(cell) else cell for cell in cells]


def _as_text(name: str) -> str:
    """A spreadsheet must not take a name for a formula, whichever separator it splits the line at."""
    name = "".join(letter if letter.isprintable() and letter != ";" else " " for letter in name)
    return f"'{name}" if name.lstrip().startswith(tuple("=+-@＝＋－＠")) else name


def _csv(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
