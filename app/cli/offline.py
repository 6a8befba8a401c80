"""Filters a file's samples as a session would, but with no store and no server."""

import json
import time
from collections.abc import Callable
from typing import NamedTuple

from app.cli.configs import Config, check_fit, sized_for
from app.cli.terminal import CommandError
from app.files.reader import Reader
from app.files.sampler import Numbered
from app.sessions.admission import admit
from app.sessions.producers import Producers
from app.sessions.stored import Doubt, Rows, Samples
from app.settings import Settings
from app.wire import frames, replies
from app.wire.messages import Error, Estimate, Reply, Values
from filters import ConfigError
from filters.engine import Engine
from filters.rows import Array

_BATCH = 1000
_LIMITS = Settings(max_frame_bytes=2**62)


class Batch(NamedTuple):
    lines: list[int]
    replies: list[Reply]  # one for each line
    # Of the accepted samples:
    measured: list[Values | None]
    times: list[float]
    out: Array | None
    rows: Rows


def build_engine(config: Config, reader: Reader) -> Engine:
    try:
        engine = Engine(sized_for(config, reader))
    except ConfigError as error:
        raise CommandError(f"--config: {error}") from None
    check_fit(reader, engine.config.filled(), engine.channels)
    return engine


def filter_file(reader: Reader, engine: Engine, details: bool, deliver: Callable[[Batch], None]) -> None:
    """A stream's samples are delivered whenever it pauses."""
    pending: list[Numbered] = []
    doubt = None

    def flush() -> None:
        nonlocal doubt
        if taken := pending.copy():
            pending.clear()
            batch, doubt = _filter(engine, taken, details, doubt)
            deliver(batch)

    reader.on_idle = flush
    for numbered in reader:
        pending.append(numbered)
        if len(pending) == _BATCH:
            flush()
    flush()


def decoded(samples: list[Numbered]) -> list[frames.Item]:
    """Through the service's decoder, so that a sample is refused here exactly when it would be there."""
    # Not encoded by msgspec, which would turn a NaN into null, and so a bad input into none.
    items = frames.decode(json.dumps([sample for _, sample in samples]).encode(), _LIMITS)
    if isinstance(items, list):
        return items
    return [items] if len(samples) == 1 else [item for one in samples for item in decoded([one])]


def _filter(engine: Engine, samples: list[Numbered], details: bool, doubt: Doubt | None) -> tuple[Batch, Doubt | None]:
    entry = Samples(time.time(), doubt=doubt, details=[] if details else None)
    outcomes, rows = admit(decoded(samples), entry, engine, Producers(_LIMITS))
    out, estimates = None, iter(list[Estimate]())
    if entry.samples:
        out = engine.run_lists(rows, entry.details) if isinstance(rows, list) else engine.run(rows, entry.details)
        entry.take_output(rows, out, engine.fields)
        estimates = iter(entry.estimates(engine.step, details))
    answers: list[Reply] = [it if isinstance(it, Error) else next(estimates) for it in outcomes]
    measured = list(map(replies.measured, entry.samples))
    return Batch([line for line, _ in samples], answers, measured, entry.times, out, rows), entry.doubt
