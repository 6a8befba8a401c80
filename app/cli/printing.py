"""Replies as JSON lines, CSV, or a table for people."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any, TextIO

import msgspec

from app.cli.flags import Format
from app.cli.terminal import printable
from app.wire import table
from app.wire.messages import Alarm, Estimate, Reply, Values

_PREVIEW = 5
_EXACT = Context(prec=60)
_encode_lines = msgspec.json.Encoder().encode_lines


class Printer:
    """With `abridged`, a table shows only its first and its last rows."""

    def __init__(
        self,
        out: TextIO,
        form: Format,
        names: Sequence[str],
        labels: Sequence[str],
        channels: int,
        config: Mapping[str, Any],
        abridged: bool = False,
    ) -> None:
        """Programs read a state's name, and people its label."""
        self._out, self._form, self._channels = out, form, channels
        self._names, self._headings = names, [f"{printable(label)} [lower, upper]" for label in labels]
        self._extras, self._abridged = table.extras(config), abridged
        self._first: list[Estimate] = []
        self._last: deque[Estimate] = deque(maxlen=_PREVIEW)
        self._begun = False

    def write(self, replies: Sequence[Reply], measured: Sequence[Values | None] | None = None) -> None:
        """`measured` is the y of each estimate. A reply in JSON does not repeat it, but the tables do."""
        if self._form is Format.JSONL:
            self._out.write(_encode_lines(replies).decode())
        else:
            estimates = [reply for reply in replies if isinstance(reply, Estimate)]
            for estimate, y in zip(estimates, measured or (), strict=False):
                estimate.y = y
            if self._abridged:
                room = _PREVIEW - len(self._first)
                self._first += estimates[:room]
                self._last += estimates[room:]
            else:
                self._rows(estimates)
        self._out.flush()

    def finish(self) -> None:
        if self._first:
            self._rows(self._first)
            if self._last and self._last[0].step > self._first[-1].step + 1:
                self._out.write(f"{'...':>7}  (--format jsonl, csv or table gives every step)\n")
            self._rows(list(self._last))
        self._out.flush()

    def _rows(self, estimates: list[Estimate]) -> None:
        if not estimates:
            return
        as_csv, shape = self._form is Format.CSV, (self._channels, *self._extras)
        if not self._begun:
            self._begun = True
            self._out.write(table.header(self._names, *shape) if as_csv else self._heading(estimates[0]))
        self._out.write(table.lines(estimates, *shape) if as_csv else "".join(map(self._line, estimates)))

    def _heading(self, first: Estimate) -> str:
        time = "t (UTC)" if _is_date(first.t) else "t"
        return self._columns(
            "step", time.rjust(len(_time(first.t))), "y", self._headings, "bounds", "anomaly", "status"
        )

    def _line(self, it: Estimate) -> str:
        y = " ".join(number(value) for value in it.y or [None])
        states = [interval(*state) for state in zip(it.estimate, it.lower, it.upper, strict=True)]
        anomaly = "-" if it.anomaly is None or math.isnan(it.anomaly) else f"{it.anomaly:.2f}"
        status = f"{it.status} ({it.cause})" if it.cause in ("range", "stuck") else it.status
        status += "".join(f"  {alarm(*pair)}" for pair in (it.alarms or {}).items() if pair[1]["status"] != "clear")
        return self._columns(str(it.step), _time(it.t), y, states, it.bounds, anomaly, status)

    def _columns(self, step: str, t: str, y: str, states: list[str], bounds: str, anomaly: str, status: str) -> str:
        estimates = "  ".join(state.ljust(max(30, len(it))) for state, it in zip(states, self._headings, strict=True))
        return f"{step:>7}  {t}  {y:>{10 * self._channels}}  {estimates}  {bounds:<10}  {anomaly:>7}  {status}\n"


def alarm(name: str, it: Alarm) -> str:
    """The times are rounded outward."""
    earliest, latest = (
        f"{float(Context(3, rounding).create_decimal(repr(value or 0))):g}"
        for value, rounding in ((it["earliest"], ROUND_FLOOR), (it["latest"], ROUND_CEILING))
    )
    when = (
        f"in {earliest} to {latest}" if it["latest"] else f"in {earliest} at the earliest" if it["earliest"] else "now"
    )
    return f"{printable(name)}: {it['status']}" + f" {when}" * (it["status"] != "clear")


def number(value: float | None) -> str:
    return "-" if value is None or not math.isfinite(value) else f"{value:.9g}"


def interval(estimate: float | None, lower: float | None, upper: float | None) -> str:
    """To three digits of the width, with the bounds rounded outward so that they claim no more than the real ones."""
    if estimate is None or lower is None or upper is None or not 1e-12 < upper - lower < 1e12:
        ends = ("-" if end is None or not math.isfinite(end) else repr(end) for end in (lower, upper))
        return f"{number(estimate)} [{', '.join(ends)}]"
    places = max(0, 2 - math.floor(math.log10(upper - lower)))
    step = Decimal(1).scaleb(-places)
    low, high = Decimal(lower).quantize(step, ROUND_FLOOR, _EXACT), Decimal(upper).quantize(step, ROUND_CEILING, _EXACT)
    return f"{estimate:.{places}f} [{low:f}, {high:f}]"


def _is_date(t: float) -> bool:
    return 1e8 < t < 1e10


def _time(t: float) -> str:
    return datetime.fromtimestamp(t, UTC).isoformat(" ", "milliseconds")[:23] if _is_date(t) else f"{t:12.9g}"
