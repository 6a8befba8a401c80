"""Checks samples and lays them out as rows. A sample that has become a row can no longer be refused."""

import math
from typing import Any

import numpy as np

from filters.errors import ConfigError, SampleError
from filters.model import schema, shapes
from filters.model.clock import Clock, seconds
from filters.model.problem import Problem, interval
from filters.rows import Array, Y

NAN, INF = math.nan, math.inf


class Intake:
    """Holds the little state that checking needs: the clock, and an autoregression's latest values."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._m = problem.m
        model, sensor = problem.setup.model, problem.sensor
        self._kind = model.type
        # What follows y in the row of a sample that brings nothing else.
        self._usual: list[float] = [NAN] * problem.m + sensor.lower.tolist() + sensor.upper.tolist() + [0.0] * problem.p
        self._regressors = model.regressors if isinstance(model, schema.RegressionModel) else 0
        self.clock = Clock(problem.setup)
        self.lags = [NAN] * model.order if isinstance(model, schema.AutoregressionModel) else []

    def save(self) -> dict[str, list[float]]:
        return {"clock": [self.clock.anchor, self.clock.implied], "lags": self.lags}

    def load(self, saved: dict[str, list[float]]) -> None:
        self.clock.anchor, self.clock.implied, self.lags = saved["clock"][0], int(saved["clock"][1]), saved["lags"]

    def row(self, y: Any, t: Any, extras: dict[str, Any] | None = None, arrival: float | None = None) -> list[float]:
        """The next row. `extras` holds whichever of u, x, std, bound, A, B, G and C the sample has."""
        values = [y] if type(y) is float and self._m == 1 and -INF < y < INF else self._measurement(y)
        if extras is None and not self._problem.has_regressors:
            return self.clock.advance(t, arrival) + values + self._usual
        rest = self._rest(extras or {}, measured=any(value == value for value in values))
        timing = self.clock.advance(t, arrival)
        if self.lags:
            return timing + self._lagged(values[0], rest, restart=math.isnan(timing[1]))
        return timing + values + rest

    def rows(self, ys: Any, times: Any, extras: dict[str, Any]) -> Array:
        """The rows of a whole series. If one is refused, none is taken."""
        ys = _series(ys, "y", self._m)
        count = len(ys)
        times = None if times is None else _times(times, count)
        saved = self.save()
        try:
            if count and not self.lags and extras.keys() <= {"u", "x"}:
                return self._table(ys, times, extras)
            return self._row_by_row(ys, times, extras)
        except SampleError:
            self.load(saved)
            raise

    def ahead(self, horizon: float, u: Any) -> tuple[float, list[tuple[list[float], int]]]:
        """The time `horizon` seconds or steps on, and the rows that lead there, each with its number of repeats."""
        problem, dt, in_steps = self._problem, self._problem.setup.dt, self._problem.in_steps
        if not 0 <= horizon <= shapes.LARGEST or (in_steps and horizon != int(horizon)):
            unit = "a whole number of steps" if in_steps else "a number of seconds"
            raise SampleError("bad_horizon", f"horizon must be {unit}, 0 or more")
        blank = [NAN] * self._m + self._rest({} if u is None else {"u": u}, measured=False)[: len(self._usual)]
        no_regressors = [0.0] * problem.n if problem.has_regressors else []
        started = self.clock.now == self.clock.now
        t = (self.clock.now if started else 0.0) + (horizon * dt if in_steps else horizon)
        rows = [] if started else [([0.0, 0.0, 0.0, *blank, *no_regressors], 1)]
        if not in_steps:
            rows.append(([t, horizon, math.ulp(horizon) if horizon else 0.0, *blank], 1))
        elif horizon:
            rows.append(([t, dt, 0.0, *blank, *no_regressors], int(horizon)))
        elif started:  # a step that moves nothing
            still = [*problem.system.C.ravel(), *np.eye(problem.n).ravel()]
            rows.append(([t, 0.0, 0.0, *blank, *still] + [0.0] * (problem.columns.end - problem.columns.B), 1))
        return t, rows

    def _table(self, ys: Array, times: Array | None, extras: dict[str, Any]) -> Array:
        columns, count = self._problem.columns, len(ys)
        rows = np.zeros((count, columns.A if self._regressors else columns.C))
        rows[:, Y : columns.std], rows[:, columns.std : columns.C] = ys, self._usual
        if "u" in extras:
            self._require_input()
            rows[:, columns.u : columns.C] = _per_row(extras["u"], "u", count, (self._problem.p,))
        if "x" in extras or self._regressors:
            self._require_regressors("x" in extras, needed=not np.isnan(ys).all())
        if "x" in extras:
            x = _per_row(extras["x"], "x", count, (self._regressors,))
            rows[:, columns.C : columns.C + self._regressors] = np.where(np.isnan(ys), 0.0, x)
        if extras and not np.isfinite(rows[:, columns.u :]).all():
            raise SampleError("bad_sample", "u and x must be finite numbers")
        self.clock.advance_many(times, rows)
        return rows

    def _row_by_row(self, ys: Array, times: Array | None, extras: dict[str, Any]) -> Array:
        sizes = {"u": self._problem.p, "x": self._regressors, "std": self._m, "bound": self._m}
        wanted = {**{key: (size,) for key, size in sizes.items()}, **self._matrix_shapes()}
        tables = {key: _per_row(value, key, len(ys), wanted[key]) for key, value in extras.items()}
        rows = []
        for k, y in enumerate(ys):
            t = None if times is None or np.isnan(times[k]) else times[k]
            try:
                rows.append(self.row(y, t, {key: table[k] for key, table in tables.items()}))
            except SampleError as error:
                raise SampleError(error.code, f"row {k}: {error}") from None
        return np.array(rows) if rows else np.empty((0, self._problem.columns.C))

    def _measurement(self, y: Any) -> list[float]:
        if y is None:
            return [NAN] * self._m
        values = _numbers(y, "y", self._m, "channel")
        if INF in values or -INF in values:
            raise SampleError("bad_sample", "y must be finite; send null for a missing measurement")
        return values

    def _rest(self, extras: dict[str, Any], measured: bool) -> list[float]:
        """All that follows y."""
        m, rest = self._m, self._usual.copy()
        if "std" in extras:
            rest[:m] = _accuracy(extras["std"], "std", m)
        if "bound" in extras:
            bound = np.array(_accuracy(extras["bound"], "bound", m))
            own = np.concatenate(interval(self._problem.sensor.mean, bound))
            rest[m : 3 * m] = np.where(np.isnan(own), rest[m : 3 * m], own).tolist()
        if "u" in extras:
            self._require_input()
            rest[3 * m :] = _finite(extras["u"], "u", self._problem.p, "column of B")
        if "x" in extras or self._regressors:
            self._require_regressors("x" in extras, needed=measured)
            x = _finite(extras["x"], "x", self._regressors, "regressor") if measured else []
            rest += x + [0.0] * (self._problem.n - len(x))
        if not extras.keys().isdisjoint("ABGC"):
            rest += self._matrices(extras)
        return rest

    def _lagged(self, y: float, rest: list[float], restart: bool) -> list[float]:
        """An autoregression's regressors are its latest values. One that was not measured is NaN."""
        lags = [NAN] * len(self.lags) if restart else self.lags
        low, high = self._problem.datasheet.range[:, 0]
        self.lags = [y if low <= y <= high else NAN, *lags[:-1]]
        return [y, *rest, *(lags if y == y else [0.0] * len(lags))] + [0.0] * (self._problem.n - len(lags))

    def _matrix_shapes(self) -> dict[str, tuple[int, int]]:
        problem = self._problem
        n = problem.n - problem.constants
        return {"C": (problem.m, n), "A": (n, n), "B": (n, problem.p), "G": (n, problem.q or problem.constants)}

    def _matrices(self, extras: dict[str, Any]) -> list[float]:
        if self._kind != "linear":
            raise SampleError("bad_sample", f"a sample brings A, B, G or C to a 'linear' model, not to '{self._kind}'")
        system, constants = self._problem.system, self._problem.constants
        whole = {"C": system.C.copy(), "A": system.A.copy(), "B": system.B.copy(), "G": system.G.copy()}
        for key, (height, width) in self._matrix_shapes().items():
            if key not in extras:
                continue
            if key == "B":
                self._require_input()
            try:
                block = shapes.matrix(_array(extras[key], key), height, width, key, "as in the model")
            except ConfigError as error:
                raise SampleError("wrong_length", str(error)) from None
            if np.isnan(block).any():
                raise SampleError("bad_sample", f"{key} must hold finite numbers")
            if key == "G" and constants:  # a constant disturbance acts through A
                whole["A"][:height, height:] = block
            else:
                whole[key][:height, :width] = block
        return [value for array in whole.values() for value in array.ravel().tolist()]

    def _require_input(self) -> None:
        if not self._problem.p:
            raise SampleError("bad_sample", "this model has no input; leave u and B out, or give the model a B")

    def _require_regressors(self, given: bool, needed: bool) -> None:
        if not self._regressors:
            raise SampleError("bad_sample", f"x is for the 'regression' model, not for '{self._kind}'; leave it out")
        if needed and not given:
            raise SampleError("bad_sample", f"x is missing; send the {self._regressors} regressors with each y")


def _numbers(value: Any, key: str, size: int, per: str) -> list[float]:
    """Exactly `size` floats, with NaN for a null. Nothing is broadcast."""
    items = value.tolist() if type(value) is np.ndarray else value
    if not isinstance(items, list | tuple):
        items = np.asarray(items).tolist() if hasattr(items, "__array__") and np.ndim(items) else [items]
    if len(items) != size:
        raise SampleError("wrong_length", f"{key} has {len(items)} of {size} values; send one for each {per}")
    return [item if type(item) is float else _number(item, key) for item in items]


def _number(item: Any, key: str) -> float:
    if item is None:
        return NAN
    if isinstance(item, list | tuple):
        raise SampleError("wrong_length", f"{key} must be a flat list, not a list of lists")
    try:
        if not isinstance(item, str | bytes | bool | np.bool_ | np.complexfloating):
            return float(item)
    except (TypeError, ValueError, OverflowError):
        pass
    raise SampleError("bad_sample", f"{key} must hold finite numbers, not {type(item).__name__}")


def _finite(value: Any, key: str, size: int, per: str) -> list[float]:
    values = _numbers(value, key, size, per)
    if not all(map(math.isfinite, values)):
        raise SampleError("bad_sample", f"{key} must hold finite numbers")
    return values


def _accuracy(value: Any, key: str, size: int) -> list[float]:
    """One number serves for all channels, and a null leaves a channel's configured accuracy."""
    single = not hasattr(value, "__len__")
    values = [_number(value, key)] * size if single else _numbers(value, key, size, "channel")
    if any(item < 0 or item > shapes.LARGEST for item in values):
        raise SampleError("bad_sample", f"{key} must lie between 0 and {shapes.LARGEST:g}")
    return values


def _array(value: Any, key: str) -> Array:
    try:
        array = np.ma.filled(value.astype(np.float64), NAN) if np.ma.isMaskedArray(value) else np.asarray(value)
        if array.dtype.kind in "fiuO":
            return np.asarray(array, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    raise SampleError("bad_sample", f"{key} must hold numbers, in rows of equal length")


def _series(values: Any, key: str, width: int) -> Array:
    if isinstance(values, list) and width > 1:
        values = [[NAN] * width if row is None else row for row in values]
    array = _array(values, key)
    if array.ndim == 1 and (width == 1 or not array.size):
        array = array.reshape(-1, width)
    if array.ndim != 2 or array.shape[1] != width:
        raise SampleError("wrong_length", f"{key} has shape {array.shape}; give a row of {width} for each step")
    if np.isinf(array).any():
        raise SampleError("bad_sample", f"{key} must be finite; use NaN for a missing measurement")
    return array


def _times(times: Any, count: int) -> Array:
    array = np.asarray(times)
    if array.shape != (count,):
        raise SampleError("wrong_length", f"t has shape {array.shape}; give one time for each of the {count} steps")
    if array.dtype.kind in "fiu":
        return array.astype(np.float64)
    return np.array([NAN if t is None else seconds(t) for t in array])


def _per_row(value: Any, key: str, count: int, shape: tuple[int, ...]) -> Array:
    """One value for each step, or a single one for all steps."""
    array = _array(value, key)
    one_each = shape == (1,) or key in ("std", "bound")
    if one_each and array.shape == shape == (count,) and count > 1:
        raise SampleError("wrong_length", f"{key} could be for each step or for each channel; give a row for each step")
    if array.shape == (count,) and one_each:
        array = array[:, None]
    elif array.shape not in ((count, *shape), shape) and not (array.ndim == 0 and one_each):
        raise SampleError("wrong_length", f"{key} has shape {array.shape}; give {(count, *shape)}: a row for each step")
    return np.broadcast_to(array, (count, *shape))
