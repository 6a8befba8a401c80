"""Draws a run. A long one is folded into a fixed number of ranges, so that no spike is lost and memory stays flat."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from app.cli.offline import Batch
from app.files.reader import Reader
from filters.engine import Engine
from filters.rows import CAUSES, STATUS, WORTH, WORTHS, Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_RANGES = 4000
_MOST_PANELS = 8
_BANDS = {"guaranteed": "#8fd0a8", "confidence": "#9ec5e8", "heuristic": "#f2c879"}


class Envelope:
    """The least and the greatest of each column, over stretches of rows that double in length as the rows come."""

    def __init__(self, width: int) -> None:
        self.low, self.high = np.empty((0, width)), np.empty((0, width))
        self.stride = 1
        self._starts = np.empty(0, np.int64)
        self._count = 0

    def add(self, rows: Array) -> None:
        starts = np.append(self._starts, np.arange(self._count, self._count + len(rows)))
        self._count += len(rows)
        while self._count > self.stride * _MOST_RANGES:
            self.stride *= 2
        firsts = np.flatnonzero(starts % self.stride == 0)
        self.low = np.fmin.reduceat(np.vstack([self.low, rows]), firsts)
        self.high = np.fmax.reduceat(np.vstack([self.high, rows]), firsts)
        self._starts = starts[firsts]


class Plot:
    def __init__(self, engine: Engine, reader: Reader) -> None:
        self._engine = engine
        self._title = Path(reader.source.name).name
        n, m = engine.problem.n, engine.problem.m
        self._channels = reader.channels if len(reader.channels) == m else [f"y{k + 1}" for k in range(m)]
        sizes = {"t": 1, "worth": len(WORTHS), "y": m, "outlier": m, "estimate": n, "lower": n, "upper": n}
        self._at = dict(zip(sizes, np.cumsum([0, *sizes.values()]).tolist(), strict=False))
        self._envelope = Envelope(sum(sizes.values()))

    def add(self, batch: Batch) -> None:
        if (out := batch.out) is None:
            return
        fields, m = self._engine.fields, self._engine.problem.m
        y = np.array([values or [None] * m for values in batch.measured], dtype=float)
        flagged = np.isin(out[:, STATUS, None], list(CAUSES))
        worth = out[:, WORTH, None] == np.arange(len(WORTHS))
        samples = np.where(flagged, np.nan, y), np.where(flagged, y, np.nan)
        states = out[:, fields.estimate], out[:, fields.lower], out[:, fields.upper]
        self._envelope.add(np.column_stack([batch.times, worth, *samples, *states]))

    def save(self, path: Path) -> None:
        from matplotlib import rc_context
        from matplotlib.figure import Figure

        panels = self._panels()
        shown = panels[:_MOST_PANELS]
        # A name may hold a dollar sign, or a letter that the font lacks.
        with rc_context({"text.parse_math": False, "date.converter": "concise"}), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            figure = Figure(figsize=(12, 2 + 2.6 * len(shown)), dpi=120, layout="constrained")
            axes = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
            t, label = self._time()
            for panel, (state, channel) in zip(axes, shown, strict=True):
                self._draw(panel, t, state, channel)
            axes[-1].set_xlabel(label)
            cut = f" (the first {len(shown)} of {len(panels)} quantities)" if panels != shown else ""
            figure.suptitle(f"{self._title}, {self._engine.config.filter.type} filter{cut}")
            entries = {
                name: mark for panel in axes for mark, name in zip(*panel.get_legend_handles_labels(), strict=True)
            }
            figure.legend(entries.values(), entries, loc="outside lower center", ncols=6, frameon=False)
            figure.savefig(path)

    def _panels(self) -> list[tuple[int | None, int | None]]:
        """A state and a channel share a panel where the channel measures just that state."""
        C = self._engine.problem.system.C
        direct = [int(row.argmax()) if np.count_nonzero(row) == 1 == row.max() else None for row in C]
        panels: list[tuple[int | None, int | None]] = [(state, k) for k, state in enumerate(direct)]
        return panels + [(state, None) for state in range(C.shape[1]) if state not in direct]

    def _range(self, name: str, index: int = 0) -> tuple[Array, Array]:
        column = self._at[name] + index
        return self._envelope.low[:, column], self._envelope.high[:, column]

    def _time(self) -> tuple[Any, str]:
        t = np.mean(self._range("t"), axis=0)
        if t.min() > 1e8 and t.max() < 1e10:
            return (t * 1e6).astype("datetime64[us]"), "time (UTC)"
        return t, "t"

    def _draw(self, panel: "Axes", t: Any, state: int | None, channel: int | None) -> None:
        bottom, top = self._limits(state, channel)
        if state is not None:
            self._draw_state(panel, t, state, bottom, top)
        if channel is not None:
            self._draw_samples(panel, t, channel, bottom, top)
        name = self._engine.problem.system.names[state or 0] if channel is None else self._channels[channel]
        panel.set_ylabel(name if len(name) <= 32 else name[:29] + "...")
        panel.set_ylim(bottom, top)
        panel.grid(alpha=0.25)

    def _limits(self, state: int | None, channel: int | None) -> tuple[float, float]:
        """Wild outliers and the wide bounds of the first steps must not flatten the picture."""
        values, reach = [np.empty(0)], [np.empty(0)]
        if channel is not None:
            values += self._range("y", channel)
            reach += self._range("outlier", channel)
        if state is not None:
            settled = slice(len(self._envelope.low) // 50 if channel is None else 0, None)
            values += [part[settled] for part in self._range("estimate", state)]
            for name, side, share in (("lower", 0, 0.05), ("upper", 1, 0.95)):
                bound = _finite([self._range(name, state)[side]])
                values += [np.quantile(bound, [share])] if len(bound) else []
        core = _finite(values) if len(_finite(values)) else np.zeros(1)
        span = float(np.ptp(core)) or max(abs(float(core[0])) * 1e-3, 1e-9)
        near = _finite(reach)
        shown = np.append(core, near[(near > core.min() - span) & (near < core.max() + span)])
        return float(shown.min()) - 0.06 * span, float(shown.max()) + 0.06 * span

    def _draw_state(self, panel: "Axes", t: Any, state: int, bottom: float, top: float) -> None:
        lower, upper = (
            self._range("lower", state)[0].clip(bottom, top),
            self._range("upper", state)[1].clip(bottom, top),
        )
        doubtful = self._range("worth", WORTHS.index("heuristic"))[1] > 0
        for index, worth in enumerate(WORTHS):
            # A stretch counts as what the weakest of its bounds is worth.
            where = doubtful if worth == "heuristic" else self._range("worth", index)[0] > 0
            if where.any():
                level = f"{self._engine.config.confidence * 100:g} % " if worth == "confidence" else ""
                if worth == "heuristic":  # it also covers the way from and to its neighbours
                    where = np.convolve(where, [1, 1, 1])[1:-1] > 0
                panel.fill_between(t, lower, upper, where, color=_BANDS[worth], lw=0, label=f"{level}{worth} bounds")
        low, high = self._range("estimate", state)
        panel.plot(
            np.repeat(t, 2), np.column_stack([low, high]).ravel(), color="#14467a", lw=1.1, label="estimate", zorder=3
        )

    def _draw_samples(self, panel: "Axes", t: Any, channel: int, bottom: float, top: float) -> None:
        low, high = self._range("y", channel)
        if self._envelope.stride > 2:
            panel.vlines(t, low, high, color="#777777", lw=0.4, alpha=0.35)
        both = np.tile(t, 2)
        panel.plot(both, np.append(low, high), ".", color="#666666", ms=5 if len(t) < 300 else 1.5, label="samples")
        outliers = np.concatenate(self._range("outlier", channel))
        for marker, where, name in (
            ("x", (outliers >= bottom) & (outliers <= top), "outliers"),
            ("^", outliers > top, "outliers above the scale"),
            ("v", outliers < bottom, "outliers below the scale"),
        ):
            if where.any():
                placed = outliers[where].clip(bottom, top)
                panel.plot(both[where], placed, marker, color="#d1342f", ms=5, label=name, clip_on=False, zorder=4)


def _finite(parts: list[Array]) -> Array:
    values = np.concatenate(parts)
    return values[np.isfinite(values)]
