"""Estimates as CSV."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from app.wire.messages import Estimate, Values

_ALARM_PARTS = ("status", "earliest", "latest")


def extras(config: Mapping[str, Any]) -> tuple[bool, list[str]]:
    """The `sensors` and `alarms` of a configuration's table."""
    return "sensors" in config, [name for name, alarm in config.get("alarms", {}).items() if "silent" not in alarm]


def header(names: Sequence[str], channels: int, sensors: bool = False, alarms: Sequence[str] = ()) -> str:
    measured = ["y"] if channels == 1 else [f"y{i + 1}" for i in range(channels)]
    states = [f"{_as_text(name)}_{part}" for name in names for part in ("estimate", "lower", "upper")]
    more = ["sensor"] * sensors + [f"{_as_text(name)}_{part}" for name in alarms for part in _ALARM_PARTS]
    return _csv([["step", "t", *measured, *states, "bounds", "anomaly", "status", *more]])


def lines(estimates: Iterable[Estimate], channels: int, sensors: bool = False, alarms: Sequence[str] = ()) -> str:
    """A line for each estimate, which has its `y`. What is null in JSON is an empty cell."""

    def more(it: Estimate) -> list[object]:
        own: Mapping[str, Mapping[str, object]] = it.alarms or {}
        sensor = [_as_text(it.sensor or "")] if sensors else []
        return [*sensor, *(own.get(name, {}).get(part) for name in alarms for part in _ALARM_PARTS)]

    return _csv(_cells(it, channels) + more(it) if sensors or alarms else _cells(it, channels) for it in estimates)


def place(estimate: Estimate, own: Sequence[str], names: Sequence[str]) -> None:
    """Moves the values of the states that are named `own` to where those are among `names`."""

    def moved(values: Values) -> Values:
        return list(map(dict(zip(own, values, strict=True)).get, names))

    estimate.estimate, estimate.lower, estimate.upper = map(moved, (estimate.estimate, estimate.lower, estimate.upper))


def _cells(it: Estimate, channels: int) -> list[object]:
    states = [value for triple in zip(it.estimate, it.lower, it.upper, strict=True) for value in triple]
    y = it.y or ()  # a named sensor has only its own channels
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
