"""Sends a reader's samples to a session, and accounts for each reply."""

import contextlib
import itertools
import sys
import time
from collections import deque
from collections.abc import Iterator
from typing import Any

from app.cli.configs import Config, check_fit, needs_of, sized_for
from app.cli.flags import Format
from app.cli.printing import Printer
from app.cli.remote import as_estimate
from app.cli.summary import Summary, progress
from app.cli.terminal import say
from app.files.reader import Reader
from app.files.sampler import Numbered
from app.labels import labelled
from app.wire.messages import Error, Estimate, Reply
from corridor_client import Client, RequestError, Session, SessionInfo


def open_session(
    client: Client, name: str, found: SessionInfo | None, given: Config | None, reader: Reader, quiet: bool
) -> SessionInfo:
    """Creates nothing that the file would not fit."""
    if found is None or given is not None:
        config = {**sized_for(given or {}, reader), "id": name}
        check_fit(reader, config, needs_of(config).channels or len(reader.channels))
        session = client.create(config)
        info = session.info()
        if found is None and reader.labels and not config.keys() & {"labels", "sensors"}:
            # By a patch, so that creating it with this configuration still matches. A server of release 1.0 has none.
            with contextlib.suppress(RequestError):
                info = session.patch({"labels": reader.labels})
        if found is None and not quiet:
            model, method = (info.config[key]["type"] for key in ("model", "filter"))
            say(f"created session {name}: {model} model, {method} filter")
        found = info
    check_fit(reader, found.config, found.channels)
    return found


class Replay:
    def __init__(self, reader: Reader, info: SessionInfo, form: Format | None, quiet: bool) -> None:
        self._reader, self._quiet, self._dt = reader, quiet, info.config["dt"]
        labels = labelled(info.names, info.config, reader.labels)
        self.summary = Summary(reader, labels)
        if form is None and reader.source.live and sys.stdout.isatty() and not quiet:
            form = Format.TABLE
        self._printer = Printer(sys.stdout, form, info.names, labels, info.channels, info.config) if form else None
        self._unanswered: deque[Numbered] = deque()  # replies come in order

    def run(self, session: Session, speed: float) -> None:
        bar = not self._quiet and not (self._printer and sys.stdout.isatty())
        replies = session.stream(
            self._samples(speed), on_error=lambda error: self._take(Error(error.code, error.message))
        )
        try:
            with progress(self._reader, bar) as advance:
                for estimate in replies:
                    self._take(as_estimate(estimate))
                    advance()
        except KeyboardInterrupt:
            if self._unanswered:
                say(f"stopped with the samples from line {self._unanswered[0][0]} on unanswered; some may be stored")
            if self._unanswered or not self._reader.source.live:  # for a stream, it is the usual way to end
                raise
        finally:
            self.summary.tell(self._quiet)

    def _samples(self, speed: float) -> Iterator[dict[str, Any]]:
        pace = _Pace(speed, self._dt)
        looks_ahead = speed and not self._reader.source.live
        samples = itertools.chain(self._reader, [(0, dict[str, Any]())])
        pairs = itertools.pairwise(samples) if looks_ahead else ((it, (0, {})) for it in self._reader)
        for (line, sample), (_, following) in pairs:
            sample.pop("seq", None)  # the client numbers the samples itself
            if speed:
                pace.wait_for(sample.get("t"), following.get("t"))
            self._unanswered.append((line, sample))
            yield sample

    def _take(self, reply: Reply) -> None:
        line, sample = self._unanswered.popleft()
        self.summary.add(line, reply)
        if self._printer:
            y = sample["y"]
            measured = y if isinstance(y, list) or y is None else [y]
            self._printer.write([reply], [measured] if isinstance(reply, Estimate) else [])


class _Pace:
    """Holds each sample until its recorded time has come, counted from the first so that delays do not add up."""

    _LONGEST_GAP = 3652.5 * 86400  # beyond it a time is a mistake, which the server will refuse

    def __init__(self, speed: float, dt: float) -> None:
        self._speed, self._dt = speed, dt
        self._due: float | None = None
        self._last = 0.0

    def wait_for(self, t: Any, following: Any) -> None:
        if not isinstance(t, float):
            t = self._last + self._dt
        if isinstance(following, float) and following < t:  # one wrong stamp must not stop the replay for years
            return
        # A time that is out of place is gone on from only if the next one agrees with it.
        out_of_place = not 0 <= t - self._last <= self._LONGEST_GAP
        if self._due is None or (
            out_of_place and isinstance(following, float) and following - t < abs(following - self._last)
        ):
            self._due, self._last = time.monotonic(), t
        elif not out_of_place:
            self._due, self._last = self._due + (t - self._last) / self._speed, t
            time.sleep(min(max(0.0, self._due - time.monotonic()), self._LONGEST_GAP))
