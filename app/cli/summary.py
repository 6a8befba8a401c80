"""The progress bar of a file, and the account that is given after it."""

import contextlib
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator

import typer

from app.cli.printing import alarm, interval
from app.cli.terminal import CommandError, Exit, say
from app.files.reader import Reader
from app.wire.messages import Error, Estimate, Reply
from app.wording import counted, listed

_SHOWN_REFUSALS = 3
_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds", "excel": "spreadsheet dates"}


class Summary:
    def __init__(self, reader: Reader, names: list[str], say: Callable[[str], None] = say) -> None:
        self._reader, self._names, self._say = reader, names, say
        self._statuses: Counter[str] = Counter()
        self._refusals: Counter[str] = Counter()
        self._causes: Counter[str] = Counter()
        self._raised: Counter[tuple[str, str]] = Counter()  # by alarm and status
        self._repeats = 0
        self._last: Estimate | None = None

    def add(self, line: int, reply: Reply) -> None:
        if isinstance(reply, Error):
            self._refusals[reply.code] += 1
            if self._refusals[reply.code] <= _SHOWN_REFUSALS:
                self._say(f"warning: line {line} was refused ({reply.code}): {reply.message}")
        else:
            self._statuses[reply.status] += 1
            if isinstance(reply.cause, str):
                self._causes[reply.cause] += 1
            if reply.alarms:
                self._raised.update((name, it["status"]) for name, it in reply.alarms.items())
            self._repeats += reply.duplicate is True
            self._last = reply

    def tell(self, quiet: bool, with_last: bool = True) -> None:
        sentences = [] if quiet else [describe(self._reader), self._counts(), *self._standing(with_last)]
        sentences += account(self._reader, quiet)
        if self._refusals:
            causes = ", ".join(f"{count:,} {code}" for code, count in self._refusals.items())
            sentences.append(f"refused {counted(self._refusals.total(), 'sample')} ({causes})")
        for sentence in sentences:
            self._say(sentence)

    def conclude(self, strict: bool) -> None:
        if self._last is None:
            raise CommandError("no sample was accepted")
        if strict and (self._refusals or self._reader.tally.lost):
            raise typer.Exit(Exit.INCOMPLETE)

    def _standing(self, with_last: bool) -> Iterator[str]:
        if (last := self._last) is None:
            return
        if with_last:
            states = zip(self._names, last.estimate, last.lower, last.upper, strict=True)
            yield f"last estimate ({last.bounds}): {', '.join(f'{name} {interval(*rest)}' for name, *rest in states)}"
        for name, it in (last.alarms or {}).items():
            possible, certain = self._raised[name, "possible"], self._raised[name, "certain"]
            yield f"alarm {alarm(name, it)} (possible at {counted(possible, 'sample')}, certain at {certain:,})"

    def _counts(self) -> str:
        statuses = self._statuses
        causes = ", ".join(f"{count:,} {cause}" for cause, count in self._causes.items())
        outliers = counted(statuses["outlier"], "outlier") + (f" ({causes})" if self._causes.keys() - {"spike"} else "")
        parts = [outliers, f"{statuses['predicted']:,} without a measurement"]
        parts += [counted(statuses["reset"], "reset")] if statuses["reset"] else []
        if self._last and isinstance(self._last.conflicts, int):
            parts.append(counted(self._last.conflicts, "conflict"))
        parts += [f"{self._repeats:,} stored before"] if self._repeats else []
        return f"{counted(statuses.total(), 'sample')}: {', '.join(parts)}"


def describe(reader: Reader) -> str:
    time = f"the time from {listed(reader.time_columns)}" if reader.time_columns else "no time"
    return f"{reader.source.name}: read column{'s' * (len(reader.channels) > 1)} {listed(reader.channels)}, with {time}"


def account(reader: Reader, quiet: bool) -> list[str]:
    """What was assumed of the file, and what was not read as it stood."""
    if quiet or reader.time_unit is None:
        return reader.tally.report()
    unit = _UNITS[reader.time_unit]
    return [
        f"took the times in {listed(reader.time_columns)} as {unit}; if not, give --time-unit",
        *reader.tally.report(),
    ]


@contextlib.contextmanager
def progress(reader: Reader, wanted: bool) -> Iterator[Callable[[], None]]:
    """Gives a function that moves the bar to where the reader is. There is a bar only on a terminal."""
    if not wanted or not sys.stderr.isatty():
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

    columns = BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=reader.source.size)
        yield lambda: bar.update(task, completed=reader.source.position)


@contextlib.contextmanager
def slow_start() -> Iterator[Callable[[], None]]:
    """Explains a long wait to whoever is at the terminal. Gives a function to call once the work is under way."""
    timer = threading.Timer(4, say, ["still working: a filter is compiled when it is first used, and kept for later"])
    timer.daemon = True
    if sys.stderr.isatty():
        timer.start()
    try:
        yield timer.cancel
    finally:
        timer.cancel()
