"""Some lines of a file, once they are filtered."""

from typing import NamedTuple

import numpy as np

from app.sessions.stored import Rows
from app.wire.messages import Estimate, Reply, Values
from filters.engine import Engine
from filters.results import Estimates, Source
from filters.rows import Array


class Reference(NamedTuple):
    """A sample's true values, and the regressors that they go with."""

    line: int
    values: Values
    x: list[float] | None


class Batch(NamedTuple):
    lines: list[int]
    replies: list[Reply]  # one for each line
    # Of the accepted samples:
    measured: list[Values | None]
    times: list[float]
    references: list[Reference]  # if they were asked for
    out: Array | None
    rows: Rows

    @property
    def accepted(self) -> list[Estimate]:
        return [reply for reply in self.replies if isinstance(reply, Estimate)]

    def as_arrays(self, engine: Engine) -> tuple[Estimates, Array]:
        """The estimates and the measurements of the accepted samples, of which there must be one."""
        assert self.out is not None
        named, accepted = engine.problem.measurement, self.accepted
        starts = {sensor.name: sensor.channels.start for sensor in named.sensors} if named else {}
        y = np.full((len(accepted), engine.channels), np.nan)
        for row, values, reply in zip(y, self.measured, accepted, strict=True):
            start = starts.get(reply.sensor or "", 0)
            row[start : start + len(values or ())] = np.array(values or (), float)
        source = Source(engine.problem, y, None)
        return Estimates(accepted[0].step, np.array(self.times), self.out, engine.fields, None, source), y
