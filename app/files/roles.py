"""Settles, from the first rows and the flags, which part of a sample each column is, and how it is spelled."""

import contextlib
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property

from app.files import timeline
from app.files.cells import WHOLE, Row, kind
from app.files.columns import Survey, called, find, numbered
from app.files.errors import ReadError
from app.files.names import Column
from app.files.options import Needs, ReadOptions
from app.files.records import Records
from app.files.series import Selection, distinct, several_series
from app.files.table import Table
from app.files.values import NumberColumn, decimal_marks, proven_decimal, split_unit, unclear_mark
from app.files.zones import zone_of
from app.wording import listed, quoted

Field = tuple[int, NumberColumn]

_WIDEST_ZONE, _FINEST_ZONE = 14 * 3600, 900  # seconds from UTC


class Roles:
    def __init__(
        self,
        layout: Table | Records,
        survey: Survey,
        options: ReadOptions,
        needs: Needs,
        rows: Callable[[], Iterator[Row]],
    ) -> None:
        """`rows` starts a pass over all the selected rows that can be known in advance."""
        self._layout, self._survey, self._options = layout, survey, options
        self.notes: list[str] = []
        self.may_omit_time = layout.may_omit_time
        self.are_samples = isinstance(layout, Records) and layout.are_samples
        self.whole_samples = self.are_samples and not options.columns and not options.references
        self.ignores_time = [name.casefold() for name in options.time] == ["none"]
        selectors = list(Selection(layout.columns, options.where).wanted)
        extras = self._extras(needs)
        measured = self._named(options.columns, "--column")
        self.sensor, given = (None, {}) if self.whole_samples else self._sensor_columns(needs)
        taken = [*selectors, *measured, *(column for it in (*extras.values(), *given.values()) for column in it)]
        taken += [
            column for column in layout.columns if needs.sensors and (column == self.sensor or column.name == "sensor")
        ]
        self.time, *other_times = self._time_choices(taken) or [[]]
        if self.whole_samples:
            measured = [column for column in layout.columns if re.fullmatch(r"y(\.\d+)?", column.name)]
            measured = [column for column in measured if column.name != "y"] or measured
        self.measured = measured or survey.measured([*taken, *self.time], needs.channels)
        self._require_numbers(self.measured)
        self._note_numbering([*taken, *self.time, *self.measured], chosen=not measured)
        self.references = extras["reference"]
        self.y = self._fields(self.measured)
        self.extras = {key: self._fields(columns) for key, columns in extras.items() if columns}
        # For each named sensor: how many of the measured columns are its own, and what else its samples bring.
        self.sensors = {name: (needs.sensors[name].channels, self._fields(it)) for name, it in given.items()}
        zone_of(options.timezone, "")  # a wrong flag is refused even where it has no effect
        times = self._times(self.time, rows) if self.time else None
        if times and times.assumes_utc:
            self.time, times = self._with_zone(times, other_times, rows) or (self.time, times)
        self.new_timeline = times.new_timeline if times else None
        self.assumes_utc = times is not None and times.assumes_utc
        self.notes += [times.note] if times and times.note else []
        unit = times.guessed_unit if times else None
        self.guessed_unit = None if self.whole_samples and unit == "s" else unit  # the service defines its t
        self.series = survey.series_columns(self.time, [*taken, *self.time, *self.measured])
        for column, values in distinct(rows() if self.series else (), self.series).items():
            if len(values) > 1:
                raise several_series(column, values)

    def _named(self, names: Sequence[str], flag: str) -> list[Column]:
        return [find(self._layout.columns, name, flag) for name in names]

    def _note_numbering(self, used: list[Column], chosen: bool) -> None:
        numeric = [column for column, found in self._survey.kinds.items() if found == "number" and not column.is_stamp]
        if chosen and (others := [column.label for column in numeric if column.glued and column not in used]):
            self.notes.append(f"there are numbers in {listed(others)} too; --column chooses")
        if numeric and numeric[0].numbers == ["2", "1"]:
            self.notes.append("a bracket that stands apart counts as a field, so the first number is column 2")

    def _extras(self, needs: Needs) -> dict[str, list[Column]]:
        options, columns = self._options, [] if self.whole_samples else self._layout.columns
        extras = {
            "x": self._named(options.regressors, "--regressor")
            or numbered(columns, "x", needs.regressors - options.intercept),
            "u": self._named(options.inputs, "--input-column")
            or called(columns, needs.input_names)
            or numbered(columns, "u", needs.inputs),
            "std": self._named(options.std, "--std-column"),
            "bound": self._named(options.bound, "--bound-column"),
            "reference": self._named(options.references, "--reference"),
        }
        self._require_numbers([*extras["x"], *extras["u"], *extras["reference"]])
        return extras

    def _sensor_columns(self, needs: Needs) -> tuple[Column | None, dict[str, list[Column]]]:
        """The one that names a row's sensor, and those that hold each sensor's given numbers."""
        columns, name = self._layout.columns, self._options.sensor
        if name and not needs.sensors:
            raise ReadError("--sensor-column needs a configuration with sensors; --where picks one series of several")
        naming = [find(columns, name, "--sensor-column")] if name else []
        if len(needs.sensors) > 1 and not (naming := naming or called(columns, ["sensor"])):
            raise ReadError(
                f"give --sensor-column: the column that says whether a row is from {listed(list(needs.sensors))}"
            )
        given = {
            name: [find(columns, it, f"sensors.{name}.given") for it in own.given]
            for name, own in needs.sensors.items()
        }
        return next(iter(naming), None), given

    def _time_choices(self, taken: list[Column]) -> list[list[Column]]:
        names = self._options.time
        if self.ignores_time:
            return []
        if len(names) > 6:
            raise ReadError("give --time at most six times: year, month, day, hour, minute and second")
        if names:
            named = self._named(names, "--time")
            base = self._layout.time_base
            if base is None or named != [self._layout.columns[0]]:
                return [self._survey.completed(named)]
        if self._layout.time_base:
            return [[self._layout.columns[0]]]
        if self.whole_samples:
            return [[it] for it, found in self._survey.kinds.items() if it.name == "t" and found != "missing"]
        return self._survey.time_choices(taken)

    def _times(self, columns: list[Column], rows: Callable[[], Iterator[Row]]) -> timeline.Times:
        if (base := self._layout.time_base) and columns == [self._layout.columns[0]]:
            return timeline.Times(lambda: timeline.from_base(base))
        numbers = self._number_column(columns[0], missing=())
        return timeline.from_columns(columns, self._survey, numbers, self._options, rows())

    def _with_zone(
        self, local: timeline.Times, others: list[list[Column]], rows: Callable[[], Iterator[Row]]
    ) -> tuple[list[Column], timeline.Times] | None:
        """Other columns that tell the same moments as a wall clock does, and leave no doubt of the zone."""
        for columns in others:
            with contextlib.suppress(ReadError):
                times = self._times(columns, rows)
                wall, absolute, shifts = local.new_timeline(), times.new_timeline(), []
                for row in self._survey.rows[:50]:
                    with contextlib.suppress(ValueError, ArithmeticError):
                        shifts.append(absolute(row.cells) - wall(row.cells))
                # The wall clock may leave its seconds out.
                same = all(abs(shift) <= _WIDEST_ZONE + 60 and shift % _FINEST_ZONE < 60 for shift in shifts)
                if same and not times.assumes_utc and any(not 0 <= shift < 60 for shift in shifts):
                    return columns, times
        return None

    def _require_numbers(self, columns: list[Column]) -> None:
        survey = self._survey
        for column in columns:
            odd = [row for row in survey.rows if kind(row.cells[column.index]) != "missing"]
            if survey.kinds[column] in ("word", "time") and odd and not survey.numbers(column):
                raise ReadError(
                    f"column {quoted(column.label)} holds no numbers: line {odd[0].line} has "
                    f"{quoted(odd[0].cells[column.index])}. Choose another column, or give that word to --missing"
                )

    def _fields(self, columns: list[Column]) -> list[Field]:
        return [(column.index, self._number_column(column, self._options.missing)) for column in columns]

    def _number_column(self, column: Column, missing: Sequence[str]) -> NumberColumn:
        cells = self._survey.cells(column)
        stated = self._options.decimal or self._layout.decimal
        decimal = stated or proven_decimal(_marked(cells)) or self._usual_decimal or self._assumed(column, cells)
        numbers = NumberColumn(column.label, cells, decimal, missing)
        if numbers.enclosed:
            self.notes.append(
                f"every number in {quoted(column.label)} is in brackets, so they were not taken as negative"
            )
        return numbers

    @cached_property
    def _usual_decimal(self) -> str | None:
        numeric = [column for column, found in self._survey.kinds.items() if found == "number"]
        return proven_decimal(_marked(cell for column in numeric for cell in self._survey.cells(column)[:100]))

    def _assumed(self, column: Column, cells: list[str]) -> str | None:
        """The decimal mark where every number that has a mark looks like 1.234 or 1,234."""
        unclear = [text for cell in _marked(cells) if decimal_marks(text := split_unit(cell)[0])]
        if not unclear:
            return None
        mark, separator = "," if "," in unclear[0] else ".", self._layout.separator
        if mark == "." and separator == ",":
            return mark
        like_thousands = any(re.fullmatch(r"-?[1-9]\d\d", cell) for cell in cells)
        if like_thousands or (mark == "," and separator != ";"):
            raise unclear_mark(column.label, unclear[0])
        if separator not in (WHOLE, " "):
            other = "." if mark == "," else ","
            self.notes.append(
                f"took '{mark}' in {quoted(unclear[0])} as the decimal mark; if not, give --decimal '{other}'"
            )
        return mark


def _marked(cells: Iterable[str]) -> Iterator[str]:
    return (cell for cell in cells if "." in cell or "," in cell)
