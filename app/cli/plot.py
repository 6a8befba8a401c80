"""`--plot`."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from app.cli.batch import Batch
from app.cli.terminal import printable
from app.files.reader import Reader
from filters.engine import Engine
from filters.plotting import Drawing, panels_for
from filters.rows import Array
from filters.scoring import Score

Truth = tuple[Array, NDArray[np.bool_]]  # the true values of a batch, and which of them the bounds missed


class Plot:
    def __init__(self, engine: Engine, reader: Reader, states: list[str], score: Score | None) -> None:
        self._engine = engine
        setup, panels = engine.config, panels_for(engine.problem, states, reader.labels or ())
        self._title = printable(f"{setup.title or Path(reader.source.name).name}, {setup.filter.type}")
        for k, panel in enumerate(panels if score else ()):
            column = panel.channel if score and score.of_channels else panel.state
            if column is not None and column < len(reader.reference_columns):
                panels[k] = panel._replace(reference=column)
        self._drawing = Drawing(panels, engine.config.confidence)

    def add(self, batch: Batch, truth: Truth | None) -> None:
        if batch.out is not None:
            run, y = batch.as_arrays(self._engine)
            self._drawing.add(run.t, y, run.estimate, run.lower, run.upper, run.status, run.bounds, *truth or ())

    def save(self, path: Path, smoothed: bool) -> None:
        self._drawing.save(path, f"{self._title} {'smoother' if smoothed else 'filter'}")
