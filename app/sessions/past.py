"""Stored samples as a filter takes them again, under a configuration that may have changed since."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from app.sessions.stored import Samples
from app.wire.messages import Sample
from filters.config import Config
from filters.engine import Engine
from filters.model.clock import seconds
from filters.model.delays import oldest_in_time
from filters.model.problem import resolve
from filters.model.schema import EquationsModel, Prior


class Past(NamedTuple):
    sample: Sample
    t: float  # as its reply had it
    entry: Samples
    place: int  # in that

    @property
    def is_late(self) -> bool:
        return self.sample.t is not None and seconds(self.sample.t) < self.t

    def is_in_time(self, config: Config) -> bool:
        return self.sample.t is None or seconds(self.sample.t) >= oldest_in_time(self.t, config.max_delay or 0)

    def with_input(self, held: Any) -> "Past":
        """A sample that says itself which input was held, so that a rerun may start with it."""
        if self.sample.u is not None or self.is_late:
            return self
        return self._replace(sample=replace(self.sample, u=held))


def past_of(entry: Samples) -> list[Past]:
    return [Past(sample, entry.times[k], entry, k) for k, sample in enumerate(entry.samples)]


def holds_input(config: Config) -> bool:
    return isinstance(config.model, EquationsModel) and bool(config.model.inputs)


def later_priors(config: Config, first: Past | None) -> Iterator[Prior]:
    """The given prior says nothing of a later sample. So none, or else twice the bounds of that sample's reply."""
    yield Prior()
    if first and config.prior != Prior():
        reply = first.entry.estimates(0, details=False)[first.place]
        x, lower, upper = np.array([reply.estimate, reply.lower, reply.upper])
        if len(x) == resolve(config).n and np.isfinite(x + (width := upper - lower)).all():
            yield Prior(mean=x, std=width / 2, lower=x - width, upper=x + width)


def row_maker(engine: Engine) -> Callable[[Past], list[float]]:
    config = engine.config
    unused = engine.unused_extras()

    def row(past: Past) -> list[float]:
        sample, t = past.sample, past.sample.t
        if t is None and config.clock == "sample" and (past.t == past.entry.arrival or not engine.started):
            t = past.t  # an arrival was a real time, whereas the others are counted anew with the new dt
        extras: dict[str, Any] = {key: value for key, value in (sample.extras() or {}).items() if key not in unused}
        if config.sensors and sample.sensor and sample.sensor not in config.sensors:  # its time and input still hold
            return engine.row(None, t, {"u": extras["u"]} if "u" in extras else None, past.entry.arrival)
        return engine.row(sample.y, t, extras or None, past.entry.arrival)

    return row
