"""A configuration resolved into arrays: all that a method needs to know of it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from filters.errors import ConfigError
from filters.model import expressions, schema
from filters.model.noise import Datasheet, Noise, datasheet_of, noise_of, prior_of, prior_with_constant
from filters.model.sensors import Measurement, measurement_of
from filters.model.systems import System, build_system
from filters.rows import Columns


@dataclass(frozen=True)
class Problem:
    """With `disturbance.constant`, `system` and `prior` already hold the added states, and q is 0."""

    setup: schema.Setup
    kind: str  # the model's type; that of its matrices where named sensors do not read a kinematic model's values
    system: System
    measurement: Measurement | None  # of named sensors. `system.C`, `sensor` and `datasheet` are its own
    sensor: Noise
    datasheet: Datasheet
    disturbance: Noise
    prior: Noise  # its `cov` is `cov_max` where the setup gives that
    columns: Columns
    n: int
    m: int
    p: int
    q: int
    constants: int  # how many of the last states are a constant disturbance

    @property
    def kinematic(self) -> bool:
        """Whether channel i reads state i, the value of an axis of its own."""
        return self.kind in schema.KINEMATIC

    @property
    def period(self) -> float | None:
        """Of the first m states of a kinematic model."""
        return (self.system.periods.item(0) or None) if self.kinematic else None

    @cached_property
    def has_regressors(self) -> bool:
        """Whether every row brings its own C."""
        return self.kind in ("regression", "autoregression")

    @property
    def nonlinear(self) -> bool:
        """Whether the matrices do not say it all, so that a method needs the tapes and the periods too."""
        named = self.measurement
        if named is None or self.kinematic:
            return False
        periodic = named.periods.any() or self.system.periods.any()
        return bool(self.kind == "equations" or periodic or not named.linear.all())

    @property
    def in_steps(self) -> bool:
        """Whether the state moves once a sample, whatever the time."""
        return self.setup.model.type in ("linear", "regression", "autoregression")


def resolve(setup: schema.Setup) -> Problem:
    _require_fitting_sensors(setup)
    system = build_system(setup.model, setup.disturbance.constant)
    n, q = system.G.shape
    if q == 0:
        _require_no_disturbance(setup)
    disturbance = noise_of(setup.disturbance if q else schema.Uncertainty(), q, "disturbance", "disturbance input")
    constants = q if setup.disturbance.constant else 0
    if constants:
        system = system.with_constant_disturbance()
        prior = prior_with_constant(setup.prior, n, disturbance)
        disturbance = noise_of(schema.Uncertainty(), 0, "disturbance", "disturbance input")
    else:
        prior = prior_of(setup.prior, n)
    kind: str = setup.model.type
    if setup.sensors is None:
        named, m = None, len(system.C)
        sensor, datasheet = noise_of(setup.sensor, m, "sensor", "channel"), datasheet_of(setup.sensor, m, "sensor")
    else:
        expressions.require_usable(system.names, "model.names")
        named = measurement_of(setup.sensors, system.names, system.periods)
        as_usual = np.array_equal(named.C, system.C) and np.array_equal(named.periods, system.C @ system.periods)
        if kind in schema.KINEMATIC and not as_usual:
            kind = "continuous" if system.continuous else "linear"
        system, sensor, datasheet = replace(system, C=named.C), named.noise, named.datasheet
    if setup.max_delay and not system.keeps_time:
        cure = "use a continuous-time model such as 'level' or 'velocity', or 'equations' that use dt"
        raise ConfigError("max_delay", f"needs a model whose state moves with time; {cure}")
    (n, q), m, p = system.G.shape, len(system.C), system.B.shape[1]
    if isinstance(setup.unit, list) and len(setup.unit) not in (1, m):
        raise ConfigError("unit", f"has {len(setup.unit)} values; give one, or {m}: one for each channel")
    if setup.labels is not None and len(setup.labels) != m:
        raise ConfigError("labels", f"has {len(setup.labels)} values; give {m}: one for each channel")
    columns = Columns(n, m, p, q, named.sensors[-1].given.stop if named else None, bool(setup.max_delay))
    return Problem(setup, kind, system, named, sensor, datasheet, disturbance, prior, columns, n, m, p, q, constants)


def _require_fitting_sensors(setup: schema.Setup) -> None:
    model = setup.model
    if setup.sensors is None:
        if isinstance(model, schema.EquationsModel):
            example = f'{{"gauge": {{"measures": "{next(iter(model.next))}"}}}}'
            raise ConfigError("sensors", f"is missing; with 'equations', say what is measured, such as {example}")
        if isinstance(model, schema.MatrixModel) and model.C is None:
            raise ConfigError("model.C", "is missing; this type needs it, unless 'sensors' say what is measured")
    elif setup.sensor != schema.Sensor():
        raise ConfigError("sensor", "give either sensor or sensors, not both; each of the sensors takes these keys")
    elif isinstance(model, schema.RegressionModel | schema.AutoregressionModel):
        cure = "use 'constant' with names, and bring the regressors as 'given'"
        raise ConfigError("sensors", f"'{model.type}' says itself what is measured; {cure}")


def _require_no_disturbance(setup: schema.Setup) -> None:
    for key, value in setup.disturbance:
        if np.any(np.hstack(value) if isinstance(value, list) and value else value):
            message = "a constant has no disturbance; leave it out, or use the 'level' model"
            if setup.model.type == "equations":
                message = "the equations have none; name them in model.disturbances, or leave this out"
            raise ConfigError(f"disturbance.{key}", message)
