"""Turns rows into samples by their columns' roles, and counts what it cannot use."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from app.files.cells import Row
from app.files.options import ReadOptions
from app.files.records import SAMPLE_KEYS
from app.files.roles import Field, Roles
from app.files.series import is_piece, several_series
from app.files.tally import Reason, Tally
from app.files.timeline import Counted
from app.files.times import parse_time
from app.files.values import NumberColumn
from app.wording import counted

Numbered = tuple[int, dict[str, Any]]

# Loggers' usual codes for missing. Each could be a real reading, so they are only pointed out.
_SUSPECTS = frozenset([-99.0, -99.9, -99.99, -127.0, -200.0, -999.0, -999.9, -999.25, -6999.0, -7999.0, -9999.0])
_SUSPECTS |= {-9999.9, -99999.0, -32768.0, 999.9, 9999.0, 9999.9, 99999.0, 65535.0}


class Sampler:
    def __init__(self, roles: Roles, options: ReadOptions, tally: Tally) -> None:
        self._roles = roles
        self._intercept = [1.0] * options.intercept
        self._tally = tally
        self._timeline = roles.new_timeline() if roles.new_timeline else None
        self._held: list[float] = [0.0] * len(roles.extras.get("u", ()))
        self._series: dict[int, str] = {}
        self._suspects: Counter[float] = Counter()

    def samples(self, rows: Iterable[Row]) -> Iterator[Numbered]:
        empty = range(0)  # rows of bare separators: steps between data, but only padding below them
        for row in rows:
            if not any(row.cells) and row.record is None:
                if self._timeline:
                    self._tally.add(Reason.BLANK, row.line)
                else:
                    empty = range(empty.start if empty else row.line, (empty.stop if empty else row.line) + 1)
                continue
            if (sample := self._sample(row)) is not None:
                if empty:
                    yield from ((line, self._nothing()) for line in empty)
                    empty = range(0)
                yield row.line, sample
        for line in empty:
            if row.text.strip() == '""':  # how pandas and R write a missing value in a single column
                yield line, self._nothing()
            else:
                self._tally.add(Reason.BLANK, line)
        if isinstance(self._timeline, Counted) and (wraps := self._timeline.unwrapper.wraps):
            self._tally.notes.append(f"the time's counter ran over {counted(wraps, 'time')}, and was counted on")
        for code, count in self._suspects.items():
            self._tally.notes.append(
                f"{code:g} was read as a measurement {counted(count, 'time')}; "
                f"if it stands for a missing one, give --missing={code:g}"
            )

    def _sample(self, row: Row) -> dict[str, Any] | None:
        roles = self._roles
        if roles.series and not self._same_series(row):
            return self._skip(Reason.TORN, row)
        if row.record is not None and roles.whole_samples:
            return self._whole(row, row.record)
        if row.record is not None and self._is_about_others(row.record):
            return self._skip(Reason.OTHER, row)
        untimed = roles.may_omit_time and not any(row.cells[column.index] for column in roles.time)
        try:
            t = self._timeline(row.cells) if self._timeline and not untimed else None
        except (ValueError, ArithmeticError):
            return self._skip(Reason.TIME, row)
        if len(row.cells) == 1 and row.record is None:  # a garbled line shows nothing of a step
            try:
                values = [roles.y[0][1].read(row.cells[0])] * len(roles.y)
            except ValueError:
                return self._skip(Reason.TEXT, row)
        else:
            values = self._values(roles.y, row)
        if not _SUSPECTS.isdisjoint(values):
            self._suspects.update(value for value in values if value is not None and value in _SUSPECTS)
        sample: dict[str, Any] = {"y": values[0] if len(values) == 1 else values}
        if t is not None:
            sample["t"] = t
        if roles.extras or self._intercept:
            self._add_extras(sample, row)
        if roles.sensors:
            self._add_sensor(sample, values, row)
        return sample

    def _nothing(self) -> dict[str, Any]:
        references = self._roles.references
        return {"y": None} | ({"reference": [None] * len(references)} if references else {})

    def _skip(self, reason: Reason, row: Row) -> dict[str, Any] | None:
        self._tally.add(reason, row.line, row.text)
        return None

    def _same_series(self, row: Row) -> bool:
        """A stream can bring a second sensor at any time."""
        for column in self._roles.series:
            name = row.cells[column.index]
            first = self._series.get(column.index) or name
            if name and name != first:
                if is_piece(name, [first]):
                    return False
                if not is_piece(first, [name]):
                    raise several_series(column, [first, name])
            self._series[column.index] = name or first
        return True

    def _is_about_others(self, record: dict[str, Any]) -> bool:
        if any(column.name in record for column in self._roles.measured) or (self._roles.are_samples and "y" in record):
            return False
        return not record.keys() <= {column.name for column in self._roles.time} or not record

    def _values(self, fields: list[Field], row: Row) -> list[float | None]:
        return [self._value(column, row.cells[index], row) for index, column in fields]

    def _value(self, column: NumberColumn, cell: str, row: Row) -> float | None:
        try:
            return column.read(cell)
        except ValueError:
            self._tally.add(Reason.VALUE, row.line, cell)
            return None

    def _add_extras(self, sample: dict[str, Any], row: Row) -> None:
        found = {key: self._values(fields, row) for key, fields in self._roles.extras.items()}
        x = found.get("x", [])
        if None in x:
            if sample["y"] is not None:
                self._tally.add(Reason.REGRESSOR, row.line, row.text)
            sample["y"] = None
        elif x or self._intercept:
            sample["x"] = [*self._intercept, *x]
        if u := found.get("u"):
            if None in u:
                self._tally.add(Reason.INPUT, row.line, row.text)
            sample["u"] = self._held = [old if new is None else new for old, new in zip(self._held, u, strict=True)]
        if "reference" in found:
            sample["reference"] = found["reference"]
        for key in ("std", "bound"):
            if any(value is not None for value in found.get(key, ())):
                sample[key] = found[key][0] if len(found[key]) == 1 else found[key]

    def _add_sensor(self, sample: dict[str, Any], values: list[float | None], row: Row) -> None:
        sensors, column = self._roles.sensors, self._roles.sensor
        name = row.cells[column.index] if column else next(iter(sensors))
        channels, fields = sensors.get(name, (len(values), []))  # the filter refuses a name that it does not know
        own, given = values[:channels], self._values(fields, row)
        measured = any(value is not None for value in own)
        if measured and None in given:
            self._tally.add(Reason.GIVEN, row.line, row.text)
        if not measured or None in given:
            for key in ("std", "bound"):
                sample.pop(key, None)
            sample["y"] = None
            return
        sample |= {"y": own[0] if channels == 1 else own, "sensor": name} | ({"given": given} if given else {})
        sample |= {key: sample[key][:channels] for key in ("std", "bound") if isinstance(sample.get(key), list)}

    def _whole(self, row: Row, record: dict[str, Any]) -> dict[str, Any] | None:
        """A sample that is already in the service's form. What is wrong with it is for the filter to say."""
        if record.keys().isdisjoint(SAMPLE_KEYS):
            return self._skip(Reason.TEXT, row)
        sample, y = dict(record), record.get("y")
        sample["y"] = [self._measurement(item, row) for item in y] if isinstance(y, list) else self._measurement(y, row)
        if self._roles.ignores_time:
            sample.pop("t", None)
        elif isinstance(record.get("t"), str | int | float) and not isinstance(record["t"], bool):
            try:
                sample["t"] = self._whole_time(row, record["t"])
            except (ValueError, ArithmeticError):
                return self._skip(Reason.TIME, row)
        return sample

    def _whole_time(self, row: Row, t: str | float) -> float:
        try:
            if self._timeline:
                return self._timeline(row.cells)
        except ValueError:
            pass  # the service takes text and seconds side by side
        return parse_time(t)

    def _measurement(self, item: Any, row: Row) -> Any:
        if type(item) is float and not math.isfinite(item):
            return None
        return self._value(self._roles.y[0][1], str(item), row) if type(item) in (str, int, float) else item
