"""Decides which samples of a batch the filter takes, and lays those out as rows."""

import math
import operator
from typing import cast

from app.sessions.producers import Producers
from app.sessions.stored import Doubt, Rows, Samples
from app.wire.frames import Item, Plain
from app.wire.messages import Error, Sample
from filters import SampleError
from filters.engine import Engine

# A refusal, the sample itself if it is a repeat, or None if it is accepted.
Outcome = Error | Sample | None

_WORTH_AN_ARRAY = 48


def admit(items: list[Item], entry: Samples, engine: Engine, producers: Producers) -> tuple[list[Outcome], Rows]:
    """Puts the samples to accept into `entry`, brings its `doubt` up to date, and moves the engine's clock on."""
    producer = entry.producer
    known = None if producer is None else producers.progress.get(producer)
    last = -math.inf if known is None else known.seq
    crowded = None if producer is None or known else producers.no_room(entry.arrival)
    if len(items) >= _WORTH_AN_ARRAY and not (crowded or entry.doubt or producer in producers.owed):
        table = _as_one_array(items, engine, None if producer is None else last)
        if table is not None:
            entry.samples = cast("list[Sample]", items)
            return [None] * len(items), table
    outcomes: list[Outcome] = []
    rows = []
    for item in items:
        seq = item.seq
        outcome: Outcome = None
        if isinstance(item, Sample) and producer is not None and seq is not None and seq <= last:
            outcome = item
        elif producer in producers.owed and (held := producers.hold_back(producer, item, last)):
            outcome = held
        elif isinstance(item, Error):
            outcome = item
        elif crowded:
            outcome = Error("too_many_producers", crowded, seq)
        else:
            if entry.doubt and seq is not None and item == entry.doubt.last:  # resent, so it must not count twice
                engine.refused_times = entry.doubt.times[:-1]
            try:
                rows.append(engine.row(item.y, item.t, item.extras(), entry.arrival))
                entry.samples.append(item)
                last, entry.doubt = last if seq is None else seq, None
            except SampleError as error:
                outcome = Error(error.code, error.message, seq)
                if (times := engine.refused_times) != (entry.doubt.times if entry.doubt else ()):
                    entry.doubt = Doubt(times, item) if times else None
        outcomes.append(outcome)
    return outcomes, rows


def admit_usual(sample: Sample, entry: Samples, engine: Engine, producers: Producers) -> list[float] | None:
    """The row of one sample, if it is new, acceptable and from a known producer or none. Else it changes nothing."""
    if entry.doubt or producers.owed:
        return None
    if entry.producer is not None:
        known = producers.progress.get(entry.producer)
        if known is None or (sample.seq is not None and sample.seq <= known.seq):
            return None
    try:
        row = engine.row(sample.y, sample.t, sample.extras(), entry.arrival)
    except SampleError:
        engine.refused_times = ()
        return None
    entry.samples = [sample]
    return row


def _as_one_array(items: list[Item], engine: Engine, last_seq: float | None) -> Rows | None:
    """The same rows, several times faster, if every sample is plain, new and acceptable. Else it changes nothing."""
    samples = cast("list[Sample]", items)
    if engine.config.sensors or not all(issubclass(kind, Plain) for kind in set(map(type, items))):
        return None
    if last_seq is not None:
        seqs = [sample.seq for sample in samples if sample.seq is not None]
        if not all(map(operator.lt, [last_seq, *seqs], seqs)):
            return None
    times = [sample.t for sample in samples]
    untimed = times.count(None)
    if untimed and engine.config.clock == "server":
        return None
    try:
        return engine.rows([sample.y for sample in samples], None if untimed == len(times) else times, {})
    except SampleError:
        return None
