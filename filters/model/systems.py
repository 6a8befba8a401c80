"""Every model as the same four matrices, or as equations in their place."""

from dataclasses import dataclass

import numpy as np

from filters.errors import ConfigError
from filters.model import expressions, schema, shapes
from filters.numerics.tape import VARIABLE, Tape
from filters.rows import Array

_ORDERS = {"constant": 1, "level": 1, "velocity": 2, "acceleration": 3}
_DERIVATIVES = ("", "rate", "acceleration")


@dataclass(frozen=True)
class System:
    """x' = A x + B u + G w and y = C x + v. With `continuous`, x' is dx/dt. Otherwise it is the next state."""

    A: Array  # n × n
    B: Array  # n × p
    G: Array  # n × q
    C: Array  # m × n; zero where the samples bring regressors
    continuous: bool
    names: tuple[str, ...]
    periods: Array  # of each state; 0 for none. Each is within one float of the true one
    # x' = f(x, w, u, dt), with its variables in that order. The matrices then only have their shapes.
    transition: Tape | None = None
    disturbances: tuple[str, ...] = ()  # their names in it

    @property
    def keeps_time(self) -> bool:
        """Whether a step depends on how long it takes."""
        if self.transition is None:
            return self.continuous
        nodes, dt = self.transition.nodes, sum(self.G.shape) + self.B.shape[1]
        return bool(((nodes["op"] == VARIABLE) & (nodes["a"] == dt)).any())

    def with_constant_disturbance(self) -> "System":
        """The disturbance moves into the state, after the other states, and none is left."""
        n, q = self.G.shape
        held = np.zeros((q, q)) if self.continuous else np.eye(q)
        return System(
            A=np.block([[self.A, self.G], [np.zeros((q, n)), held]]),
            B=np.pad(self.B, ((0, q), (0, 0))),
            G=np.zeros((n + q, 0)),
            C=np.pad(self.C, ((0, 0), (0, q))),
            continuous=self.continuous,
            names=self.names + (self.disturbances or _numbered("disturbance", q)),
            periods=np.pad(self.periods, (0, q)),
            transition=self.transition,
        )


def build_system(model: schema.Model, constant_disturbance: bool) -> System:
    if isinstance(model, schema.EquationsModel):
        return _from_equations(model, constant_disturbance)
    if isinstance(model, schema.KinematicModel):
        return _kinematic(model)
    if isinstance(model, schema.MatrixModel):
        return _from_matrices(model)
    n, stem = (model.regressors, "theta") if isinstance(model, schema.RegressionModel) else (model.order, "a")
    names = _named(model.names, tuple(f"{stem}{i + 1}" for i in range(n)))
    return System(np.eye(n), np.zeros((n, 0)), np.eye(n), np.zeros((1, n)), False, names, np.zeros(n))


def _kinematic(model: schema.KinematicModel) -> System:
    m, order = model.channels, _ORDERS[model.type]
    n = m * order
    values = model.names if model.names and len(model.names) == m else None
    if values or m > 1:
        stems = values or _numbered("value", m)
        default = tuple(f"{stem}_{part}" if part else stem for part in _DERIVATIVES[:order] for stem in stems)
    else:
        default = ("value", *_DERIVATIVES[1:order])
    names = _named(list(default) if values else model.names, default)
    periods = np.zeros(n)
    if model.period is not None:
        periods[:m] = expressions.period(model.period, "model.period")
    if model.type == "constant":
        return System(np.eye(n), np.zeros((n, 0)), np.zeros((n, 0)), np.eye(n), False, names, periods)
    return System(np.eye(n, k=m), np.zeros((n, 0)), np.eye(n, m, k=m - n), np.eye(m, n), True, names, periods)


def _from_matrices(model: schema.MatrixModel) -> System:
    n = max(len(model.A), 1) if isinstance(model.A, list) else 1
    A = shapes.matrix(model.A, n, n, "model.A", "square, with a row and a column for each state")
    reason = "a row for each channel, a column for each state"
    C = np.zeros((0, n)) if model.C is None else shapes.matrix(model.C, None, n, "model.C", reason)
    reason = "a row for each state, a column for each"
    B = np.zeros((n, 0)) if model.B is None else shapes.matrix(model.B, n, None, "model.B", f"{reason} input")
    G = np.eye(n) if model.G is None else shapes.matrix(model.G, n, None, "model.G", f"{reason} disturbance")
    for key, array in (("A", A), ("B", B), ("G", G), ("C", C)):
        if max(array.shape) > schema.MAX_STATES:
            raise ConfigError(f"model.{key}", f"is too large; give at most {schema.MAX_STATES} rows and columns")
    return System(A, B, G, C, model.type == "continuous", _named(model.names, _numbered("x", n)), np.zeros(n))


def _from_equations(model: schema.EquationsModel, constant_disturbance: bool) -> System:
    names, w, u = tuple(model.next), model.disturbances, model.inputs
    expressions.require_usable(names, "model.next")
    expressions.require_usable(w, "model.disturbances", names)
    expressions.require_usable(u, "model.inputs", [*names, *w])
    recorder, n = expressions.Recorder(), len(names)
    recorder.start({name: index for index, name in enumerate([*names, *w, *u, "dt"])})
    for name, text in (model.next | {name: name for name in w if constant_disturbance}).items():
        recorder.add(text, f"model.next.{name}")
    periods = np.zeros(n)
    for name, period in model.period.items():
        if name not in names:
            raise ConfigError("model.period", f"{name[:64]!a} is no state; {schema.suggest(name, list(names))}")
        periods[names.index(name)] = expressions.period(period, f"model.period.{name}")
    matrices = np.zeros((n, n)), np.zeros((n, len(u))), np.zeros((n, len(w))), np.zeros((0, n))
    return System(*matrices, False, names, periods, recorder.tape(), tuple(w))


def _numbered(stem: str, count: int) -> tuple[str, ...]:
    return (stem,) if count == 1 else tuple(f"{stem}{i + 1}" for i in range(count))


def _named(names: list[str] | None, default: tuple[str, ...]) -> tuple[str, ...]:
    if names is None:
        return default
    if len(names) != len(default):
        raise ConfigError("model.names", f"has {len(names)} names; give {len(default)}: one for each state")
    if len(set(names)) < len(names):
        raise ConfigError("model.names", "holds one name twice; give each state its own")
    return tuple(names)
