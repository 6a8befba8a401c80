"""Checks samples and lays them out as rows. A sample that has become a row can no longer be refused."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from filters.errors import ConfigError, SampleError
from filters.model import schema, shapes, values
from filters.model.clock import Clock, seconds
from filters.model.delays import Delays
from filters.model.noise import interval
from filters.model.problem import Problem
from filters.model.routing import Router
from filters.rows import DT, Array, T, Y

NAN, INF = math.nan, math.inf


class Intake:
    """Holds the little state that checking needs: the clock, an autoregression's latest values, and a held input."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._m, self._kind = problem.m, problem.setup.model.type
        model, sensor, max_delay = problem.setup.model, problem.sensor, problem.setup.max_delay
        # What follows y in the row of a sample that brings nothing else.
        self._usual: list[float] = [NAN] * problem.m + sensor.lower.tolist() + sensor.upper.tolist() + [0.0] * problem.p
        self._regressors = model.regressors if isinstance(model, schema.RegressionModel) else 0
        self.clock = Clock(problem.setup)
        self._router = Router(problem.measurement.sensors) if problem.measurement else None
        self.delays = Delays(max_delay, self.clock) if max_delay else None
        self._plain = not (problem.has_regressors or self._router or self.delays)
        self.lags = [NAN] * model.order if isinstance(model, schema.AutoregressionModel) else []
        self._held = [0.0] * problem.p if self._kind == "equations" else []  # the u that was last given

    def save(self) -> dict[str, list[float]]:
        saved = self.clock.save()
        saved["lags"] = self.lags
        if self._held:
            saved["input"] = self._held
        if self.delays:
            saved["delays"] = self.delays.save()
        return saved

    def load(self, saved: dict[str, list[float]]) -> None:
        self.clock.load(saved)
        self.lags, self._held = saved["lags"], saved.get("input", [])
        if self.delays:
            self.delays.load(saved["delays"])

    def row(self, y: Any, t: Any, extras: dict[str, Any] | None = None, arrival: float | None = None) -> list[float]:
        """The next row. `extras` holds whichever of u, x, std, bound, A, B, G, C, sensor and given the sample has."""
        if self._router:
            ys, extras, routed = self._router.one(y, extras or {})
            return self._row(ys, t, extras, routed, arrival)
        ys = [y] if type(y) is float and self._m == 1 and -INF < y < INF else values.measurement(y, self._m)
        if extras is None and self._plain:
            return self.clock.advance(t, arrival) + ys + self._usual
        return self._row(ys, t, extras or {}, [], arrival)

    def rows(self, ys: Any, times: Any, extras: dict[str, Any]) -> Array:
        """The rows of a whole series. If one is refused, none is taken."""
        if self._router:
            ys, extras, routed = self._router.many(ys, extras)
        else:
            _require_no_sensor(extras)
            ys = values.series(ys, "y", self._m)
            routed = np.empty((len(ys), 0))
        times = None if times is None else values.as_times(times, len(ys))
        saved = self.save()
        try:
            if len(ys) and not (self.lags or self.delays) and extras.keys() <= {"u", "x"}:
                return self._table(ys, times, extras, routed)
            return self._row_by_row(ys, times, extras, routed)
        except SampleError:
            self.load(saved)
            raise

    def ahead(self, horizon: float, u: Any) -> tuple[float, list[tuple[list[float], int]]]:
        """The time `horizon` seconds or steps on, and the rows that lead there, each with its number of repeats."""
        problem, dt, in_steps = self._problem, self._problem.setup.dt, self._problem.in_steps
        if not 0 <= horizon <= shapes.LARGEST or (in_steps and horizon != int(horizon)):
            unit = "a whole number of steps" if in_steps else "a number of seconds"
            raise SampleError("bad_horizon", f"horizon must be {unit}, 0 or more")
        blank = [NAN] * self._m + self._accuracy_and_input({} if u is None else {"u": u})
        blank += [0.0] * (problem.columns.C - problem.columns.given)
        no_regressors = [0.0] * problem.n if problem.has_regressors else []
        started = self.clock.now == self.clock.now
        t = (self.clock.now if started else 0.0) + (horizon * dt if in_steps else horizon)
        rows = [] if started else [([0.0, 0.0, 0.0, *blank, *no_regressors], 1)]
        if self._kind == "equations":
            # Decimals, so that 0.3 s are three steps of 0.1.
            steps, rest = divmod(Fraction(repr(float(horizon))), Fraction(repr(dt)))
            rest = rest if problem.system.keeps_time else Fraction(0)
            rows.append(([t, dt, math.ulp(dt), *blank], steps))
            rows.append(([t, float(rest), 2 * math.ulp(horizon) if rest else 0.0, *blank], 1))
        elif not in_steps:
            rows.append(([t, horizon, math.ulp(horizon) if horizon else 0.0, *blank], 1))
        elif horizon:
            rows.append(([t, dt, 0.0, *blank, *no_regressors], int(horizon)))
        elif started:  # a step that moves nothing
            still = [*problem.system.C.ravel(), *np.eye(problem.n).ravel()]
            rows.append(([t, 0.0, 0.0, *blank, *still] + [0.0] * (problem.columns.end - problem.columns.B), 1))
        return t, rows

    def _row(
        self, ys: list[float], t: Any, extras: dict[str, Any], routed: list[float], arrival: float | None
    ) -> list[float]:
        _require_no_sensor(extras)
        rest = self._accuracy_and_input(extras)
        matrices = self._own_matrices(extras, measured=any(y == y for y in ys))
        timing, own_time = self._timing(t, "u" in extras, arrival)
        if self._held:
            self._held = rest[3 * self._m :]
        if self.lags:
            return timing + self._lagged(ys[0], rest, restart=math.isnan(timing[DT]))
        return timing + ys + rest + routed + own_time + matrices

    def _timing(self, t: Any, brings_u: bool, arrival: float | None) -> tuple[list[float], list[float]]:
        """T, DT and DT_ERROR, and under `max_delay` the sample's own time."""
        if not self.delays:
            return self.clock.advance(t, arrival), []
        late = t is not None and self.delays.is_late(t := seconds(t), brings_u)
        timing = [self.clock.now, 0.0, 0.0] if late else self.clock.advance(t, arrival)
        self.delays.note(restarts=math.isnan(timing[DT]))
        return timing, [t if late else timing[T]]

    def _table(self, ys: Array, times: Array | None, extras: dict[str, Any], routed: Array) -> Array:
        at, count = self._problem.columns, len(ys)
        rows = np.zeros((count, at.A if self._regressors else at.C))
        rows[:, Y : at.std], rows[:, at.std : at.given], rows[:, at.given : at.C] = ys, self._usual, routed
        if "u" in extras or self._held:
            self._require_input()
            u = values.per_row(extras.get("u", self._held), "u", count, (self._problem.p,))
            rows[:, at.u : at.given] = u if self._plain else self._where_absent(u)
        if "x" in extras or self._regressors:
            self._require_regressors("x" in extras, needed=not np.isnan(ys).all())
        if "x" in extras:
            x = values.per_row(extras["x"], "x", count, (self._regressors,))
            rows[:, at.C : at.C + self._regressors] = np.where(np.isnan(ys), 0.0, x)
        if extras and not (np.isfinite(rows[:, at.u : at.given]).all() and np.isfinite(rows[:, at.C :]).all()):
            raise SampleError("bad_sample", "u and x must be finite numbers")
        self.clock.advance_many(times, rows)
        if self._held:
            self._held = rows[-1, at.u : at.given].tolist()
        return rows

    def _where_absent(self, u: Array) -> Array:
        """A row of NaN is a sample without a u."""
        present = np.asarray(~np.isnan(u).all(axis=1))
        if not self._held:
            return np.where(present[:, None], u, 0.0)
        return np.vstack([self._held, u[present]]).take(present.cumsum(), axis=0)

    def _row_by_row(self, ys: Array, times: Array | None, extras: dict[str, Any], routed: Array) -> Array:
        sizes = {"u": self._problem.p, "x": self._regressors, "std": self._m, "bound": self._m}
        wanted = {**{key: (size,) for key, size in sizes.items()}, **self._matrix_shapes()}
        tables = {key: values.per_row(value, key, len(ys), wanted[key]) for key, value in extras.items()}
        rows = []
        for k, (y, tail) in enumerate(zip(ys.tolist(), routed.tolist(), strict=True)):
            t = None if times is None or np.isnan(times[k]) else times[k]
            own = {key: table[k] for key, table in tables.items()}
            if "u" in own and not self._plain and self._problem.p and np.isnan(own["u"]).all():
                del own["u"]
            try:
                rows.append(self._row(y, t, own, tail, None))
            except SampleError as error:
                raise SampleError(error.code, f"row {k}: {error}") from None
        return np.array(rows) if rows else np.empty((0, self._problem.columns.C))

    def _accuracy_and_input(self, extras: dict[str, Any]) -> list[float]:
        """std, lower, upper and u."""
        m, rest = self._m, self._usual.copy()
        if "std" in extras:
            rest[:m] = values.accuracy(extras["std"], "std", m)
        if "bound" in extras:
            bound = np.array(values.accuracy(extras["bound"], "bound", m))
            own = np.concatenate(interval(self._problem.sensor.mean, bound))
            rest[m : 3 * m] = np.where(np.isnan(own), rest[m : 3 * m], own).tolist()
        if "u" in extras:
            self._require_input()
            rest[3 * m :] = values.finite(extras["u"], "u", self._problem.p, "input" if self._held else "column of B")
        elif self._held:
            rest[3 * m :] = self._held
        return rest

    def _own_matrices(self, extras: dict[str, Any], measured: bool) -> list[float]:
        regressors = []
        if "x" in extras or self._regressors:
            self._require_regressors("x" in extras, needed=measured)
            x = values.finite(extras["x"], "x", self._regressors, "regressor") if measured else []
            regressors = x + [0.0] * (self._problem.n - len(x))
        return regressors if extras.keys().isdisjoint("ABGC") else self._matrices(extras)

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
        if self._router and ("C" in extras or self._problem.nonlinear):
            raise SampleError("bad_sample", "these sensors take no matrices; send what changes as 'given'")
        system, constants = self._problem.system, self._problem.constants
        whole = {"C": system.C.copy(), "A": system.A.copy(), "B": system.B.copy(), "G": system.G.copy()}
        for key, (height, width) in self._matrix_shapes().items():
            if key not in extras:
                continue
            if key == "B":
                self._require_input()
            try:
                block = shapes.matrix(values.as_array(extras[key], key), height, width, key, "as in the model")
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
            cure = "u out, or name model.inputs" if self._kind == "equations" else "u and B out, or give the model a B"
            raise SampleError("bad_sample", f"this model has no input; leave {cure}")

    def _require_regressors(self, given: bool, needed: bool) -> None:
        if not self._regressors:
            raise SampleError("bad_sample", f"x is for the 'regression' model, not for '{self._kind}'; leave it out")
        if needed and not given:
            raise SampleError("bad_sample", f"x is missing; send the {self._regressors} regressors with each y")


def _require_no_sensor(extras: dict[str, Any]) -> None:
    if "sensor" in extras or "given" in extras:
        raise SampleError("bad_sample", "sensor and given are for a configuration with 'sensors'; leave them out")
