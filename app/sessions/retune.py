"""Brings a new filter up to date by running it over a session's recent samples.

No guarantee rests on anything of the old filter, so none rests on an assumption that was withdrawn.
"""

import asyncio
import functools
import itertools
import math
from typing import Any

import numpy as np

from app.sessions import lanes
from app.sessions.packing import unpack_entry
from app.sessions.past import Past, holds_input, later_priors, past_of, row_maker
from app.sessions.stored import Reset, Samples
from app.stores.base import Record
from filters import ConfigError, SampleError
from filters.config import Config
from filters.engine import Engine
from filters.model.clock import seconds
from filters.model.problem import resolve
from filters.model.schema import EquationsModel, Prior
from filters.rows import Array

MOST_SAMPLES = 10_000
_FEWEST_SAMPLES = 16
_GROWTH = 32  # from one try to the next, at most
# Of processor time: for a try, and for one that is needed since a state is not known yet.
_SECONDS, _MOST_SECONDS = 2.0, 10.0


async def rerun(config: Config, state_bytes: int, records: list[Record], old: Engine) -> Engine:
    """Takes as many of the latest samples as it can afford. With all since the start, it equals an unbroken run."""
    size = sum(len(record.data) for record in records)
    past, whole = await lanes.aside(lambda: _usable(config, *_since_start(records)), size)
    if holds_input(config):
        past = _with_known_inputs(config, past, whole, old.held_input)
    count, worker = min(_FEWEST_SAMPLES, len(past)), lanes.Worker(state_bytes)
    while True:
        at_start = whole and count == len(past)
        taken = past if at_start else _from_newest(past[len(past) - count :])
        engine, known, cost = await _attempt(config, taken, at_start, old, worker)
        affordable = (_SECONDS if known else _MOST_SECONDS) / cost
        if count == len(past) or (engine and affordable < 2):
            break
        count = min(int(count * min(affordable, _GROWTH)), len(past)) if engine else len(past)
    if engine is None:
        raise ConfigError(
            "prior", "is needed, but the sample that it describes is too far back; reset the session first"
        )
    if config.clock == "sample" or old.config.clock == "server":  # else the samples' arrivals have set the time
        engine.follow_clock(old)
    if not at_start:
        engine.refuse_late(before=taken[0].t if taken else math.inf)
    return engine


def _from_newest(past: list[Past]) -> list[Past]:
    """From the first sample that came in order, without those that belong before it. So it ends at the newest time."""
    past = list(itertools.dropwhile(lambda it: it.is_late, past))
    return [it for it in past if not it.is_late or seconds(it.sample.t) >= past[0].t]


def _since_start(records: list[Record]) -> tuple[list[Past], bool]:
    """The samples since the last reset, and whether those are all of them."""
    past: list[Past] = []
    whole = not records or records[0].number == 1
    for record in records:
        entry = unpack_entry(record.data)
        if isinstance(entry, Reset):
            past, whole = [], True
        elif isinstance(entry, Samples):
            past += past_of(entry)
    return past[-MOST_SAMPLES:], whole and len(past) <= MOST_SAMPLES


def _with_known_inputs(config: Config, past: list[Past], whole: bool, latest: list[float]) -> list[Past]:
    """Without the samples whose input was given too long ago to be known."""
    assert isinstance(config.model, EquationsModel)
    held: Any = [0.0] * len(config.model.inputs) if whole else None
    if not whole and all(it.sample.u is None for it in past):
        held = latest if len(latest) == len(config.model.inputs) else [0.0] * len(config.model.inputs)
    known = []
    for one in past:
        if (held := held if one.sample.u is None else one.sample.u) is not None:
            known.append(one.with_input(held))
    return known


def _usable(config: Config, past: list[Past], whole: bool) -> tuple[list[Past], bool]:
    """Those after the last one that does not fit the new model, less the ones that would now come too late."""
    past = [it for it in past if it.is_in_time(config)]
    engine, start = Engine(config), 0
    row = row_maker(engine)
    with engine.replaying():
        for count, one in enumerate(past, 1):
            try:
                row(one)
            except SampleError:
                start = count
    return past[start:], whole and not start


async def _attempt(
    config: Config, past: list[Past], at_start: bool, old: Engine, worker: lanes.Worker
) -> tuple[Engine | None, bool, float]:
    """A filter after these samples if one can start there, whether it knows every state, and the seconds spent."""
    engine, known, before = None, False, worker.seconds
    first = past[0] if past and resolve(config).system.names == old.names else None
    for prior in [config.prior] if at_start else later_priors(config, first):
        try:
            engine = await worker.chore(functools.partial(Engine, config.model_copy(update={"prior": prior})))
        except ConfigError:  # its expressions need a point to start from
            continue
        if not at_start and prior != Prior():
            engine.doubt_prior()
        if known := await _run(engine, past, worker):
            break
    return engine, known, worker.seconds - before + 1e-9


async def _run(engine: Engine, past: list[Past], worker: lanes.Worker) -> bool:
    """Whether every state has bounds afterwards."""
    row, done, known = row_maker(engine), 0, False

    def feed(batch: list[Past]) -> Array:
        with engine.replaying():
            return engine.run_lists(list(map(row, batch)))

    while batch := past[done : done + worker.batch_size]:
        out = await worker.run(functools.partial(feed, batch), len(batch))
        done, known = done + len(batch), bool(np.isfinite(out[-1, engine.fields.lower]).all())
        await asyncio.sleep(0)
    return known
