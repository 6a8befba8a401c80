"""A file or a stream as samples."""

import contextlib
import itertools
import marshal
import re
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Self

from app.files.cells import Row
from app.files.columns import Survey
from app.files.errors import ReadError, quoted
from app.files.options import Needs, ReadOptions
from app.files.plan import Plan, Selection
from app.files.records import Records, document_lines, find_records, is_document
from app.files.sampler import Numbered, Sampler
from app.files.shape import find_shape
from app.files.source import Feed, Line, Source, split_lines
from app.files.table import Table, from_heading
from app.files.tally import Reason, Tally
from app.files.values import is_number
from app.files.zones import speaks_of_zone

_HEAD = 1000  # lines, or rows, from which the layout is learned
_HEAD_CHARACTERS = 1 << 19
_ABOVE_JSON = re.compile(r"(?:(?:```|//|#).*\n)+")  # a comment, or the fence that it was copied with
_GLANCE = 0.2  # seconds for which a stream is read between two attempts to learn its layout
_PATIENCE = 1.5  # seconds after which a stream's only row must do


class Reader:
    """Learns the layout on opening, so that whatever is ambiguous raises ReadError before any sample is given.

    Iterating gives each sample, as the service takes it, with the number of its line.
    """

    def __init__(self, path: str, options: ReadOptions | None = None, needs: Needs | None = None) -> None:
        self._options = options = options or ReadOptions()
        self._needs = needs or Needs()
        self.source = Source(path, options.encoding)
        self.tally = Tally()
        self.on_idle: Callable[[], None] = lambda: None  # called before waiting for a stream's next line
        self._head: list[Line] = []
        try:
            if self.source.live:
                self._feed = Feed(self._lines())
                self._learn_live()
            else:
                self._head = _first_lines(self._lines())
                self._learn(self._find_layout())
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self.source.close()

    @property
    def channels(self) -> list[str]:
        return [column.label for column in self._plan.measured]

    @property
    def time_columns(self) -> list[str]:
        return [column.label for column in self._plan.time]

    def count(self, key: str) -> int:
        """How many columns feed a sample's x, u, std or bound."""
        return len(self._plan.extras.get(key, ())) + (key == "x" and self._options.intercept)

    @property
    def has_whole_samples(self) -> bool:
        """Whether the lines are samples in the service's own form, which may each bring anything."""
        return self._plan.whole_samples

    def __iter__(self) -> Iterator[Numbered]:
        self.tally.notes += self._plan.notes
        lines = self._live_lines() if self.source.live else self._lines()
        samples = Sampler(self._plan, self._options, self.tally).samples(self._selected(lines, self.tally))
        steps = self._first_steps()
        if steps[0] > max(1, steps.total() / 2):
            self.tally.notes.append(
                "most of the first rows have the same time as the row before; "
                "if they are not measurements of one moment, give a finer --time, or --time none"
            )
        newest_first = steps[-1] > max(1, 9 * steps[1]) and (not self.source.live or self._feed.ended)
        if not newest_first:
            return samples
        self.tally.notes.append("the newest row comes first, so the rows were taken from last to first")
        return _backwards(samples)

    def _lines(self) -> Iterator[Line]:
        chunks = self.source.text()
        first = next(chunks, "")
        if (above := _ABOVE_JSON.match(first)) and is_document(first[above.end() :], self.source.live):
            first = "\n" * above[0].count("\n") + first[above.end() :].replace("\n```", "\n")
        chunks = itertools.chain([first], chunks)
        lines = document_lines(chunks) if is_document(first, self.source.live) else enumerate(split_lines(chunks), 1)
        lines = itertools.dropwhile(lambda line: line[0] <= self._options.skip_lines, lines)
        # The user's words for missing become a known one here, so that they are not taken for names or remarks.
        words = [re.escape(word.strip()) for word in self._options.missing if word.strip() and not is_number(word)]
        cell = re.compile(rf'(?<![^\s,;|:="])(?:{"|".join(words)})(?![^\s,;|"])', re.IGNORECASE)
        yield from ((number, cell.sub("NaN", text)) for number, text in lines) if words else lines

    def _live_lines(self) -> Iterator[Line]:
        yield from self._head
        while not self._feed.ended:
            if (line := self._feed.take(0)) is None:
                self.on_idle()
                line = self._feed.take()
            if line:
                yield line

    def _find_layout(self) -> Table | Records:
        records, others = find_records(from_heading(self._head), self._options.names)
        shape = find_shape(others, self._options)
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
        self._survey = Survey(layout.columns, rows)
        self._plan = Plan(layout, self._survey, self._options, self._needs, self._known_rows)
        above = (line for line in self._head if line[0] <= rows[0].line and speaks_of_zone(line[1]))
        if self._plan.assumes_utc and (line := next(above, None)):
            self._plan.notes.append(
                f"read the times as UTC, although line {line[0]} names a zone ({quoted(line[1])}); give --timezone"
            )

    def _learn_live(self) -> None:
        """Waits through a device's greeting, and no longer than it must for a slow sensor's second line."""
        since: float | None = None
        while True:
            self._glance()
            done = self._feed.ended or len(self._head) >= _HEAD
            waited = 0.0 if since is None else time.monotonic() - since
            layout = None
            try:
                layout = self._find_layout()
                since = since or time.monotonic()
                if done or layout.support >= 2 or (waited > _PATIENCE and (layout.support >= 1 or len(self._head) < 3)):
                    return self._learn(layout)
            except ReadError:
                # The column or the series that was asked for may be on a line that has yet to come.
                if done or (layout and layout.support >= 2 and waited > 2 * _PATIENCE and not self._options.where):
                    raise

    def _glance(self) -> None:
        end = time.monotonic() + _GLANCE
        while len(self._head) < _HEAD and (line := self._feed.take(max(0.0, end - time.monotonic()))):
            self._head.append(line)

    def _known_lines(self) -> Iterator[Line]:
        return iter(self._head) if self.source.live else self._lines()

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
        if self._plan.new_timeline is None:
            return Counter()
        timeline, times = self._plan.new_timeline(), []
        for row in self._survey.rows:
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
