"""Every model as the same four matrices."""

from dataclasses import dataclass

import numpy as np

from filters.errors import ConfigError
from filters.model import schema, shapes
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
            names=self.names + _numbered("disturbance", q),
        )


def build_system(model: schema.Model) -> System:
    if isinstance(model, schema.KinematicModel):
        return _kinematic(model)
    if isinstance(model, schema.MatrixModel):
        return _from_matrices(model)
    n, stem = (model.regressors, "theta") if isinstance(model, schema.RegressionModel) else (model.order, "a")
    names = _named(model.names, tuple(f"{stem}{i + 1}" for i in range(n)))
    return System(np.eye(n), np.zeros((n, 0)), np.eye(n), np.zeros((1, n)), False, names)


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
    if model.type == "constant":
        return System(np.eye(n), np.zeros((n, 0)), np.zeros((n, 0)), np.eye(n), False, names)
    return System(np.eye(n, k=m), np.zeros((n, 0)), np.eye(n, m, k=m - n), np.eye(m, n), True, names)


def _from_matrices(model: schema.MatrixModel) -> System:
    n = max(len(model.A), 1) if isinstance(model.A, list) else 1
    A = shapes.matrix(model.A, n, n, "model.A", "square, with a row and a column for each state")
    C = shapes.matrix(model.C, None, n, "model.C", "a row for each channel, a column for each state")
    reason = "a row for each state, a column for each"
    B = np.zeros((n, 0)) if model.B is None else shapes.matrix(model.B, n, None, "model.B", f"{reason} input")
    G = np.eye(n) if model.G is None else shapes.matrix(model.G, n, None, "model.G", f"{reason} disturbance")
    for key, array in (("A", A), ("B", B), ("G", G), ("C", C)):
        if max(array.shape) > schema.MAX_STATES:
            raise ConfigError(f"model.{key}", f"is too large; give at most {schema.MAX_STATES} rows and columns")
    return System(A, B, G, C, model.type == "continuous", _named(model.names, _numbered("x", n)))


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
