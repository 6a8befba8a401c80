"""`--plot`."""

from pathlib import Path

import numpy as np

from app.cli.offline import Batch
from app.cli.terminal import printable
from app.files.reader import Reader
from filters import Estimates
from filters.engine import Engine
from filters.plotting import Drawing, panels_of


class Plot:
    def __init__(self, engine: Engine, reader: Reader, states: list[str]) -> None:
        self._engine = engine
        self._title = printable(f"{Path(reader.source.name).name}, {engine.config.filter.type} filter")
        m = engine.problem.m
        channels = reader.channels if len(reader.channels) == m else [f"y{k + 1}" for k in range(m)]
        panels = panels_of(engine.problem.system.C, states, [printable(name) for name in channels])
        self._drawing = Drawing(panels, engine.config.confidence)

    def add(self, batch: Batch) -> None:
        if batch.out is None:
            return
        y = np.array([values or [None] * self._engine.problem.m for values in batch.measured], dtype=float)
        run = Estimates(0, np.array(batch.times), batch.out, self._engine.fields, None)
        self._drawing.add(run.t, y, run.estimate, run.lower, run.upper, run.status, run.bounds)

    def save(self, path: Path) -> None:
        self._drawing.save(path, self._title)
