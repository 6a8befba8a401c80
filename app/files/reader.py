"""A file or a stream as samples."""

import contextlib
import itertools
import marshal
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, Self

from app.files.cells import Row
from app.files.columns import Survey
from app.files.errors import ReadError
from app.files.nmea import Sentences, is_nmea
from app.files.options import Needs, ReadOptions
from app.files.records import Records, find_records
from app.files.roles import Roles
from app.files.sampler import Numbered, Sampler
from app.files.series import Selection
from app.files.shape import find_shape
from app.files.source import Line, LiveLines, Source, Upload
from app.files.table import Table, from_heading
from app.files.tally import Reason, Tally
from app.files.text import Text
from app.files.zones import speaks_of_zone
from app.wording import quoted

_HEAD = 1000  # lines, or rows, from which the layout is learned
_HEAD_CHARACTERS = 1 << 19
_LONGEST_LABEL = 128
_GLANCE = 0.2  # seconds for which a stream is read between two attempts to learn its layout
_PATIENCE = 1.5  # seconds after which a stream's only row must do
_REMINDER = 60.0  # seconds between two warnings that a stream cannot be read
_CODE_PAGE = "the text is not UTF-8; if it is not Windows-1252 either, give --encoding, such as shift_jis or cp1251"


class Reader:
    """Learns the layout on opening, so that whatever is ambiguous raises ReadError before any sample is given.

    Iterating gives each sample, as the service takes it, with the number of its line. Where references are asked
    for, a sample also has its true values, as `reference`.
    """

    def __init__(
        self,
        origin: str | Upload,
        options: ReadOptions | None = None,
        needs: Needs | None = None,
        warn: Callable[[str], None] | None = None,
    ) -> None:
        """`origin` is a path, - for standard input, or bytes. `warn` hears at once what goes wrong in a stream."""
        self._options = options = options or ReadOptions()
        self._needs = needs or Needs()
        self.source = Source(origin, options.encoding)
        self.tally = Tally(warn=warn if self.source.live else None)
        self.on_idle: Callable[[], None] = lambda: None  # called before waiting for a stream's next line
        self._head: list[Line] = []
        self._sentences: Sentences | None = None
        try:
            self._text = Text(self.source, options)
            if self.source.is_zip:
                self._options = replace(options, separator=",")
            if self.source.live:
                self._stream = LiveLines(self._text.lines())
                self._learn_live()
            else:
                self._head = _first_lines(self._text.lines())
                self._learn(self._find_layout())
        except BaseException as error:
            self.close()
            if isinstance(error, ReadError):
                error.survey = getattr(self, "survey", None)
                error.args = (f"{error}. Also, {_CODE_PAGE}",) if self.source.misdecoded else error.args
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self.source.close()

    @property
    def channels(self) -> list[str]:
        return [column.label for column in self._roles.measured]

    @property
    def reference_columns(self) -> list[str]:
        return [column.label for column in self._roles.references]

    @property
    def labels(self) -> list[str] | None:
        """The channels, as a configuration takes them, unless they are mere numbers or the service's y."""
        named = all(column.name for column in self._roles.measured) and not self._roles.are_samples
        return [name[:_LONGEST_LABEL] for name in self.channels] if named else None

    @property
    def time_columns(self) -> list[str]:
        return [column.label for column in self._roles.time]

    def count(self, key: str) -> int:
        """How many columns feed a sample's x, u, std or bound."""
        return len(self._roles.extras.get(key, ())) + (key == "x" and self._options.intercept)

    @property
    def has_whole_samples(self) -> bool:
        """Whether the lines are samples in the service's own form, which may each bring anything."""
        return self._roles.whole_samples

    @property
    def time_unit(self) -> str | None:
        """The unit that the times were taken to have, where neither the file nor a flag states one."""
        return self._roles.guessed_unit

    def __iter__(self) -> Iterator[Numbered]:
        self.tally.notes += self._roles.notes
        samples = self._samples()
        steps = self._first_steps()
        if steps[0] > max(1, steps.total() / 2):
            self.tally.notes.append(
                "most of the first rows have the same time as the row before; "
                "if they are not measurements of one moment, give a finer --time, or --time none"
            )
        newest_first = steps[-1] > max(1, 9 * steps[1]) and (not self.source.live or self._stream.ended)
        if newest_first:
            self.tally.notes.append("the newest row comes first, so the rows were taken from last to first")
            samples = _backwards(samples)
        return samples

    def _samples(self) -> Iterator[Numbered]:
        lines = self._translated(self._live_lines() if self.source.live else self._text.lines())
        yield from Sampler(self._roles, self._options, self.tally).samples(self._selected(lines, self.tally))
        self.tally.notes += self._text.notes + (self._sentences.notes if self._sentences else [])
        if self.source.misdecoded and self.tally.lost:
            self.tally.notes.append(_CODE_PAGE)

    def _translated(self, lines: Iterable[Line]) -> Iterator[Line]:
        return self._sentences.lines(lines) if self._sentences else iter(lines)

    def _live_lines(self) -> Iterator[Line]:
        yield from self._head
        while not self._stream.ended:
            if (line := self._stream.take(0)) is None:
                self.on_idle()
                line = self._stream.take()
            if line:
                yield line

    def _find_layout(self) -> Table | Records:
        if not self._options.separator and is_nmea(self._head):
            sentences = Sentences(self._head, self.source.live)
            options = self._options.renamed(sentences.numbered)
            if not any(map(str.isdigit, options.names)):  # else they are asked for as the fields of a table
                self._sentences, self._options = sentences, options
        head = from_heading(list(self._translated(self._head)))
        records, others = find_records(head, self._options.names, bool(self._needs.sensors))
        shape = None if self._sentences else find_shape(others, self._options)
        if records and (shape is None or records.support >= shape.support or records.are_samples):
            return records
        if shape and (shape.support >= 0.5 or len(self._head) < 4):  # else a number in a text
            return Table(self._head, shape, self._options.names)
        name, written = self.source.name, [line for line in self._head if line[1].strip()]
        if not written:
            raise ReadError(f"{name} is empty")
        raise ReadError(
            f"{name} has no rows of numbers up to line {written[-1][0]}, {quoted(written[-1][1])}; "
            "if it does hold data, give --separator, --encoding or --skip-lines"
        )

    def _learn(self, layout: Table | Records) -> None:
        self._layout = layout
        self._selection = Selection(layout.columns, self._options.where)
        rows = list(itertools.islice(self._known_rows(), max(20, min(_HEAD, 50_000 // len(layout.columns or [0])))))
        if not rows and self._options.where:
            raise self._selection.nothing_found(layout.rows(self.source, self._known_lines(), Tally()))
        if not rows:
            raise ReadError(f"{self.source.name} has no rows of data")
        self.survey = Survey(layout.columns, rows)
        self._roles = Roles(layout, self.survey, self._options, self._needs, self._known_rows)
        above = (line for line in self._head if line[0] <= rows[0].line and speaks_of_zone(line[1]))
        if self._roles.assumes_utc and (line := next(above, None)):
            self._roles.notes.append(
                f"read the times as UTC, although line {line[0]} names a zone ({quoted(line[1])}); give --timezone"
            )

    def _learn_live(self) -> None:
        """Waits through a device's greeting, and no longer than it must for a slow sensor's second line."""
        since: float | None = None
        warn, warn_at = self.tally.warn, time.monotonic() + 2 * _PATIENCE
        while True:
            self._glance()
            done = self._stream.ended or len(self._head) >= _HEAD
            waited = 0.0 if since is None else time.monotonic() - since
            layout, trouble = None, f"no two lines of {self.source.name} are alike"
            try:
                layout = self._find_layout()
                since = since or time.monotonic()
                if done or layout.support >= 2 or (waited > _PATIENCE and (layout.support >= 1 or len(self._head) < 3)):
                    return self._learn(layout)
            except ReadError as error:
                # The column or the series that was asked for may be on a line that has yet to come.
                if done or (layout and layout.support >= 2 and waited > 2 * _PATIENCE and not self._options.where):
                    raise
                trouble = str(error) if self._head else f"no line of {self.source.name} has ended; check the baud rate"
            if warn and time.monotonic() > warn_at + 2 * _GLANCE:
                warn(f"nothing is read yet: {trouble}")
                warn_at = time.monotonic() + _REMINDER

    def _glance(self) -> None:
        end = time.monotonic() + _GLANCE
        while len(self._head) < _HEAD and (line := self._stream.take(max(0.0, end - time.monotonic()))):
            self._head.append(line)

    def _known_lines(self) -> Iterator[Line]:
        return self._translated(self._head if self.source.live else self._text.lines())

    def _known_rows(self) -> Iterator[Row]:
        return self._selected(self._known_lines(), Tally())

    def _selected(self, lines: Iterator[Line], tally: Tally) -> Iterator[Row]:
        for row in self._layout.rows(self.source, lines, tally):
            if not self._options.where or self._selection(row):
                yield row
            else:
                tally.add(Reason.UNSELECTED, row.line)

    def _first_steps(self) -> Counter[int]:
        """How often the time rises (1), stays (0) and falls (-1) in the first rows."""
        if self._roles.new_timeline is None:
            return Counter()
        timeline, times = self._roles.new_timeline(), []
        for row in self.survey.rows:
            with contextlib.suppress(ValueError, ArithmeticError):
                times.append(timeline(row.cells))
        return Counter((b > a) - (b < a) for a, b in itertools.pairwise(times))


def _first_lines(lines: Iterable[Line]) -> list[Line]:
    head, size = [], 0
    for line in itertools.islice(lines, _HEAD):
        head.append(line)
        size += len(line[1])
        if size > _HEAD_CHARACTERS and len(head) >= 20:
            break
    return head


def _backwards(samples: Iterator[Numbered]) -> Iterator[Numbered]:
    """Through a temporary file, so that memory stays flat."""
    with tempfile.TemporaryFile() as spool:
        starts = []
        while block := list(itertools.islice(samples, 4096)):
            starts.append(spool.tell())
            marshal.dump(block, spool)
        for start in reversed(starts):
            spool.seek(start)
            stored: list[tuple[int, dict[str, Any]]] = marshal.load(spool)
            yield from reversed(stored)
