"""`--plot`."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from app.cli.offline import Batch
from app.cli.terminal import printable
from app.files.reader import Reader
from app.wire.messages import Estimate
from filters import Estimates
from filters.engine import Engine
from filters.plotting import Drawing, panels_for
from filters.rows import Array
from filters.scoring import Score

Truth = tuple[Array, NDArray[np.bool_]]  # the true values of a batch, and which of them the bounds missed


def as_arrays(batch: Batch, engine: Engine) -> tuple[Estimates, Array]:
    """The estimates and the measurements of the accepted samples, of which there must be one."""
    assert batch.out is not None
    run, named = Estimates(0, np.array(batch.times), batch.out, engine.fields, None), engine.problem.measurement
    starts = {sensor.name: sensor.channels.start for sensor in named.sensors} if named else {}
    y = np.full((len(run), engine.channels), np.nan)
    for row, values, reply in zip(
        y, batch.measured, (it for it in batch.replies if isinstance(it, Estimate)), strict=True
    ):
        start = starts.get(reply.sensor or "", 0)
        row[start : start + len(values or ())] = np.array(values or (), float)
    return run, y


class Plot:
    def __init__(self, engine: Engine, reader: Reader, states: list[str], score: Score | None) -> None:
        self._engine = engine
        setup, panels = engine.config, panels_for(engine.problem, states, reader.channels if reader.has_names else ())
        self._title = printable(f"{setup.title or Path(reader.source.name).name}, {setup.filter.type}")
        for k, panel in enumerate(panels if score else ()):
            column = panel.channel if score and score.of_channels else panel.state
            if column is not None and column < len(reader.reference_columns):
                panels[k] = panel._replace(reference=column)
        self._drawing = Drawing(panels, engine.config.confidence)

    def add(self, batch: Batch, truth: Truth | None) -> None:
        if batch.out is not None:
            run, y = as_arrays(batch, self._engine)
            self._drawing.add(run.t, y, run.estimate, run.lower, run.upper, run.status, run.bounds, *truth or ())

    def save(self, path: Path, smoothed: bool) -> None:
        self._drawing.save(path, f"{self._title} {'smoother' if smoothed else 'filter'}")
