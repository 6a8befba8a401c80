"""Filters a file's samples as a session would, but with no store and no server."""

import json
from collections.abc import Callable
from typing import NamedTuple

from app.cli.configs import Config, check_fit, sized_for
from app.cli.terminal import CommandError
from app.files.reader import Reader
from app.files.sampler import Numbered
from app.settings import Settings
from app.wire import frames, replies
from app.wire.messages import Error, Reply, Sample, Values
from filters import ConfigError, SampleError
from filters.engine import Engine
from filters.rows import Array, T

_BATCH = 1000
_LIMITS = Settings(max_frame_bytes=2**62)


class Batch(NamedTuple):
    lines: list[int]
    replies: list[Reply]  # one for each line
    # Of the accepted samples:
    measured: list[Values | None]
    times: list[float]
    out: Array | None


def build_engine(config: Config, reader: Reader) -> Engine:
    try:
        engine = Engine(sized_for(config, reader))
    except ConfigError as error:
        raise CommandError(f"--config: {error}") from None
    check_fit(reader, engine.config.filled(), engine.problem.m)
    return engine


def filter_file(reader: Reader, engine: Engine, details: bool, deliver: Callable[[Batch], None]) -> None:
    """A stream's samples are delivered whenever it pauses."""
    pending: list[Numbered] = []

    def flush() -> None:
        if taken := pending.copy():
            pending.clear()
            deliver(_filter(engine, taken, details))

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


def _filter(engine: Engine, samples: list[Numbered], details: bool) -> Batch:
    refusals: list[Error | None] = []
    accepted: list[Sample] = []
    rows = []
    for item in decoded(samples):
        if isinstance(item, Error):
            refusals.append(item)
            continue
        try:
            rows.append(engine.intake.row(item.y, item.t, item.extras()))
            accepted.append(item)
            refusals.append(None)
        except SampleError as error:
            refusals.append(Error(error.code, error.message, item.seq))
    lines, first, times = [line for line, _ in samples], engine.step + 1, [row[T] for row in rows]
    if not rows:
        return Batch(lines, [refusal for refusal in refusals if refusal], [], [], None)
    found: list[dict[str, object]] | None = [] if details else None
    out = engine.run_lists(rows, found)
    estimates = replies.estimates(engine.fields, out, first, times, [sample.seq for sample in accepted])
    for estimate, extra in zip(estimates, found or (), strict=False):
        estimate.details = extra
    fresh = iter(estimates)
    answers: list[Reply] = [refusal or next(fresh) for refusal in refusals]
    return Batch(lines, answers, [replies.measured(sample) for sample in accepted], times, out)
