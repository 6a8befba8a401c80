"""Draws a run from plain arrays. A long one is folded into ranges, so that no spike is lost and memory stays flat."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from filters.model.problem import Problem
from filters.rows import WORTHS, Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_RANGES = 4000
_MOST_GAPS = 500  # no range reaches across one of the longest intervals
_MOST_PANELS = 8
_LINE_POINTS = 500  # with more than one to every few pixels, a line turns into an area
_GAP = 8  # usual intervals
_BANDS = {"guaranteed": "#8fd0a8", "confidence": "#9ec5e8", "heuristic": "#f2c879"}


class Panel(NamedTuple):
    """Which columns are drawn together."""

    label: str
    state: int | None = None
    channel: int | None = None
    reference: int | None = None


def panels_for(problem: Problem, states: Sequence[str] = (), columns: Sequence[str] = ()) -> list[Panel]:
    """One for each channel, which a state shares if the channel measures just that. Then the other states.

    `columns` are the channels' names in a file.
    """
    setup, names = problem.setup, states or problem.system.names
    channels = setup.labels or columns or [names[i] if problem.kinematic else f"y{i + 1}" for i in range(problem.m)]
    if problem.measurement and not setup.labels:
        sensors = [(it.name, len(it.channels)) for it in problem.measurement.sensors]
        channels = [f"{name} {i + 1}" if size > 1 else name for name, size in sensors for i in range(size)]
    units = np.broadcast_to(setup.unit or "", problem.m).tolist()
    labels = [f"{it} ({unit})" if unit else it for it, unit in zip(channels, units, strict=True)]
    direct = [int(row.argmax()) if np.count_nonzero(row) == 1 == row.max() else None for row in problem.system.C]
    others = [Panel(name, state) for state, name in enumerate(names) if state not in direct]
    return [Panel(labels[k], state, k) for k, state in enumerate(direct)] + others


class _Envelope:
    """The least and the greatest of each column, over stretches of rows that double in length as the rows come."""

    def __init__(self, width: int) -> None:
        self.low, self.high = np.empty((0, width)), np.empty((0, width))
        self.stride = 1
        self.starts = np.empty(0, np.int64)
        self.count = 0

    def add(self, rows: Array) -> None:
        """Their first column is the time."""
        starts = np.append(self.starts, np.arange(self.count, self.count + len(rows)))
        self.count += len(rows)
        while self.count > self.stride * _MOST_RANGES:
            self.stride *= 2
        low, high = np.vstack([self.low, rows]), np.vstack([self.high, rows])
        begins = starts % self.stride == 0
        if self.stride > 1:
            pauses = np.abs(low[1:, 0] - high[:-1, 0])
            begins[1:] |= pauses > max(np.sort(pauses)[-_MOST_GAPS:][0], 2 * float(np.median(pauses)))
        firsts = np.flatnonzero(begins)
        self.low, self.high, self.starts = np.fmin.reduceat(low, firsts), np.fmax.reduceat(high, firsts), starts[firsts]


class Drawing:
    """Takes a run in one piece or in many, and then gives its figure."""

    def __init__(self, panels: Sequence[Panel], confidence: float) -> None:
        self._panels, self._confidence = list(panels), confidence
        self._at: dict[str, int] = {}
        self._envelope = _Envelope(0)

    def add(
        self,
        t: Array,
        y: Array,
        estimate: Array,
        lower: Array,
        upper: Array,
        status: NDArray[np.str_],
        bounds: NDArray[np.str_],
        reference: Array | None = None,
        missed: NDArray[np.bool_] | None = None,
    ) -> None:
        """A row for each step, as `Estimates` has them. `missed` marks the true values that the bounds left out."""
        flagged, warming = (status == "outlier")[:, None], (status == "warmup")[:, None]
        bounded = np.isfinite(lower) & np.isfinite(upper) & ~warming
        parts = {
            "t": t[:, None],
            "worth": bounds[:, None] == np.array(WORTHS),
            "y": np.where(flagged, np.nan, y),
            "outlier": np.where(flagged, y, np.nan),
            "estimate": estimate,
            "lower": np.where(bounded, lower, np.nan),
            "upper": np.where(bounded, upper, np.nan),
        }
        if reference is not None and missed is not None:
            parts |= {"reference": reference, "missed": np.where(missed, reference, np.nan)}
        if not self._at:
            *starts, width = np.cumsum([0, *(part.shape[1] for part in parts.values())]).tolist()
            self._at, self._envelope = dict(zip(parts, starts, strict=True)), _Envelope(width)
        self._envelope.add(np.hstack(list(parts.values())))

    def figure(self, title: str = "", for_pyplot: bool = False) -> "Figure":
        """Only a figure that pyplot knows appears in a notebook, or by `show()`."""
        if for_pyplot:
            from matplotlib.pyplot import figure as new_figure
        else:
            from matplotlib.figure import Figure as new_figure  # type: ignore[assignment]

        shown = self._panels[:_MOST_PANELS]
        with _style():
            figure = new_figure(figsize=(12, 2 + 2.6 * len(shown)), dpi=120, layout="constrained")
            axes = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
            for where, panel in zip(axes, shown, strict=True):
                self._draw(where, panel)
            axes[-1].set_xlabel("time (UTC)" if self._is_dated() else "t")
            cut = f" (the first {len(shown)} of {len(self._panels)} quantities)" if shown != self._panels else ""
            figure.suptitle(title + cut)
            entries = {name: mark for it in axes for mark, name in zip(*it.get_legend_handles_labels(), strict=True)}
            figure.legend(entries.values(), entries, loc="outside lower center", ncols=6, frameon=False)
        return figure

    def save(self, path: Path, title: str = "") -> None:
        with _style():
            self.figure(title).savefig(path)

    def _range(self, name: str, index: int = 0) -> tuple[Array, Array]:
        column = self._at[name] + index
        return self._envelope.low[:, column], self._envelope.high[:, column]

    def _is_dated(self) -> bool:
        first, last = self._range("t")
        return bool(first.min() > 1e8 and last.max() < 1e10)

    def _on_axis(self, t: Array) -> Any:
        return (t * 1e6).astype("datetime64[us]") if self._is_dated() else t

    def _after_gaps(self) -> NDArray[np.intp]:
        """The ranges before which the time stood far longer than usual, and visibly so, or ran back."""
        first, last = self._range("t")
        pauses = first[1:] - last[:-1]
        usual = np.quantile(pauses[pauses > 0], 0.75, method="lower") if (pauses > 0).any() else 0.0
        return np.flatnonzero((pauses < 0) | (pauses > max(_GAP * usual, (last.max() - first.min()) / 1000))) + 1

    def _draw(self, axes: "Axes", panel: Panel) -> None:
        bottom, top = self._limits(panel)
        if panel.state is not None:
            self._draw_bands(axes, panel.state, bottom, top)
            self._draw_line(axes, "estimate", panel.state, color="#14467a", zorder=3)
        if panel.channel is not None:
            self._draw_samples(axes, panel.channel)
            self._draw_marks(axes, "outlier", panel.channel, "outliers", "x", "#d1342f", (bottom, top))
        if panel.reference is not None:
            self._draw_line(axes, "reference", panel.reference, color="black", ls="--", zorder=3)
            self._draw_marks(axes, "missed", panel.reference, "misses", "o", "#a020b0", (bottom, top))
        axes.set_ylabel(panel.label if len(panel.label) <= 32 else panel.label[:29] + "...")
        axes.set_ylim(bottom, top)
        axes.grid(alpha=0.25)

    def _limits(self, panel: Panel) -> tuple[float, float]:
        """Wild outliers and the wide bounds of the first steps must not flatten the picture."""
        values, reach = [np.empty(0)], [np.empty(0)]
        if panel.channel is not None:
            values += self._range("y", panel.channel)
            reach += self._range("outlier", panel.channel)
        if panel.reference is not None:
            values += self._range("reference", panel.reference)
        if panel.state is not None:
            settled = slice(len(self._envelope.low) // 50 if panel.channel is None else 0, None)
            values += [part[settled] for part in self._range("estimate", panel.state)]
            for name, side, share in (("lower", 0, 0.05), ("upper", 1, 0.95)):
                bound = _finite([self._range(name, panel.state)[side]])
                values += [np.quantile(bound, [share])] if len(bound) else []
        core = _finite(values) if len(_finite(values)) else np.zeros(1)
        span = float(np.ptp(core)) or max(abs(float(core[0])) * 1e-3, 1e-9)
        near = _finite(reach)
        shown = np.append(core, near[(near > core.min() - span) & (near < core.max() + span)])
        return float(shown.min()) - 0.06 * span, float(shown.max()) + 0.06 * span

    def _draw_bands(self, axes: "Axes", state: int, bottom: float, top: float) -> None:
        lower, upper = self._range("lower", state)[0], self._range("upper", state)[1]
        # First bounds that fill the whole scale would be a stripe that says nothing.
        settled = np.logical_or.accumulate((lower > bottom) | (upper < top))
        gaps, t = self._after_gaps(), np.mean(self._range("t"), axis=0)
        t = self._on_axis(np.insert(t, gaps, t[gaps]))
        lower, upper = (
            np.insert(np.where(settled, it, np.nan).clip(bottom, top), gaps, np.nan) for it in (lower, upper)
        )
        for index, worth in enumerate(WORTHS):
            # A stretch counts as what the weakest of its bounds is worth, and so does the way to its neighbours.
            always, ever = (part > 0 for part in self._range("worth", index))
            where = np.convolve(ever, [1, 1, 1])[1:-1] > 0 if worth == "heuristic" else always
            if (where := np.insert(where, gaps, False) & np.isfinite(lower)).any():
                level = f"{self._confidence * 100:g} % " if worth == "confidence" else ""
                axes.fill_between(t, lower, upper, where, color=_BANDS[worth], lw=0, label=f"{level}{worth} bounds")

    def _draw_line(self, axes: "Axes", name: str, index: int, **look: Any) -> None:
        """Zoomed out, it is thin and runs through the medians of neighbours: a mean would cross an angle's wrap."""
        t, values = (np.mean(part, axis=0) for part in (self._range("t"), self._range(name, index)))
        each = 1 if len(t) <= 2 * _LINE_POINTS else len(t) // _LINE_POINTS
        gaps = self._after_gaps()
        firsts = np.union1d(np.arange(0, len(t), each), gaps)
        t = np.add.reduceat(t, firsts) / np.diff(firsts, append=len(t))
        values = np.array([np.nanquantile(part, 0.5, method="lower") for part in np.split(values, firsts[1:])])
        gaps = np.searchsorted(firsts, gaps)
        t, values = self._on_axis(np.insert(t, gaps, t[gaps])), np.insert(values, gaps, np.nan)
        axes.plot(t, values, lw=1.1 if each == 1 else 0.7, label=name, **look)

    def _draw_samples(self, axes: "Axes", channel: int) -> None:
        low, high = self._range("y", channel)
        t, few = self._on_axis(np.mean(self._range("t"), axis=0)), len(low) < 300
        t, y = (np.tile(t, 2), np.append(low, high)) if self._envelope.stride > 1 else (t, low)
        size, alpha = (5, 1.0) if few else (3, 0.8) if len(y) < 2000 else (2.2, 0.7)
        axes.plot(t, y, ".", color="#555555", ms=size, mew=few, alpha=alpha, label="samples")

    def _draw_marks(
        self, axes: "Axes", name: str, index: int, label: str, marker: str, color: str, scale: tuple[float, float]
    ) -> None:
        bottom, top = scale
        t, values = np.tile(np.mean(self._range("t"), axis=0), 2), np.concatenate(self._range(name, index))
        for shape, where, place in (
            (marker, (values >= bottom) & (values <= top), ""),
            ("^", values > top, " above the scale"),
            ("v", values < bottom, " below the scale"),
        ):
            if where.any():
                points = self._on_axis(t[where]), values[where].clip(bottom, top)
                size = 5 if marker == "x" else 3
                axes.plot(*points, shape, color=color, ms=size, label=label + place, clip_on=False, zorder=4)


@contextmanager
def _style() -> Iterator[None]:
    """A name may hold a dollar sign, or a letter that the font lacks."""
    from matplotlib import rc_context

    with rc_context({"text.parse_math": False, "date.converter": "concise"}), warnings.catch_warnings(action="ignore"):
        yield


def _finite(parts: list[Array]) -> Array:
    values = np.concatenate(parts)
    return values[np.isfinite(values)]
