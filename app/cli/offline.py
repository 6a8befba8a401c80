"""Filters a file's samples as a session would, but with no store and no server."""

import itertools
import json
import time
from collections.abc import Callable

from app.cli.batch import Batch, Reference
from app.cli.configs import Config, check_fit, sized_for
from app.cli.terminal import CommandError
from app.files.reader import Reader
from app.files.sampler import Numbered
from app.sessions.admission import admit
from app.sessions.producers import Producers
from app.sessions.stored import Doubt, Samples
from app.settings import Settings
from app.wire import frames, replies
from app.wire.messages import Error, Estimate, Reply
from filters import ConfigError
from filters.engine import Engine

_BATCH = 1000
_LIMITS = Settings(max_frame_bytes=2**62)


def build_engine(config: Config, reader: Reader) -> Engine:
    try:
        engine = Engine(sized_for(config, reader))
    except ConfigError as error:
        raise CommandError(f"--config: {error}") from None
    check_fit(reader, engine.config.filled(), engine.channels)
    return engine


def filter_file(
    reader: Reader, engine: Engine, deliver: Callable[[Batch], None], details: bool = False, most: int | None = None
) -> bool:
    """Whether the file had no more than `most` samples. A stream's are delivered whenever it pauses."""
    samples = iter(reader)
    pending: list[Numbered] = []
    doubt = None

    def flush() -> None:
        nonlocal doubt
        if taken := pending.copy():
            pending.clear()
            batch, doubt = _filter(engine, taken, details, bool(reader.reference_columns), doubt)
            deliver(batch)

    reader.on_idle = flush
    for numbered in itertools.islice(samples, most):
        pending.append(numbered)
        if len(pending) == _BATCH:
            flush()
    flush()
    return next(samples, None) is None


def decoded(samples: list[Numbered]) -> list[frames.Item]:
    """Through the service's decoder, so that a sample is refused here exactly when it would be there."""
    # Not encoded by msgspec, which would turn a NaN into null, and so a bad input into none.
    items = frames.decode(json.dumps([sample for _, sample in samples]).encode(), _LIMITS)
    if isinstance(items, list):
        return items
    return [items] if len(samples) == 1 else [item for one in samples for item in decoded([one])]


def _filter(
    engine: Engine, samples: list[Numbered], details: bool, scored: bool, doubt: Doubt | None
) -> tuple[Batch, Doubt | None]:
    beside = [Reference(line, it.pop("reference"), it.get("x")) for line, it in samples if scored]
    entry = Samples(time.time(), doubt=doubt, details=[] if details else None)
    outcomes, rows = admit(decoded(samples), entry, engine, Producers(_LIMITS))
    out, estimates = None, iter(list[Estimate]())
    if entry.samples:
        out = engine.run_lists(rows, entry.details) if isinstance(rows, list) else engine.run(rows, entry.details)
        entry.take_output(rows, out, engine.fields)
        estimates = iter(entry.estimates(engine.step, details))
    answers: list[Reply] = [it if isinstance(it, Error) else next(estimates) for it in outcomes]
    measured = list(map(replies.measured, entry.samples))
    references = [it for it, reply in zip(beside, answers, strict=False) if isinstance(reply, Estimate)]
    return Batch([line for line, _ in samples], answers, measured, entry.times, references, out, rows), entry.doubt
