"""A configuration resolved into arrays: all that a method needs to know of it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from filters.errors import ConfigError
from filters.model import schema, shapes
from filters.model.systems import System, build_system
from filters.rows import Array, Columns


@dataclass(frozen=True)
class Noise:
    """What is known of an uncertain vector: a sensor's error, a disturbance or the first state."""

    mean: Array
    cov: Array | None  # None if none was given. In a prior, inf on the diagonal marks an unknown state.
    lower: Array  # of the value itself, mean included; rounded outward; infinite if none was given
    upper: Array

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.lower).all() and np.isfinite(self.upper).all())


@dataclass(frozen=True)
class Datasheet:
    """For each channel."""

    range: Array  # the lows over the highs; infinite if none was given
    resolution: Array  # NaN if none was given
    bias: Array  # 0 if none was given

    def outside(self, y: Array) -> NDArray[np.bool_]:
        return np.asarray((y < self.range[0]) | (y > self.range[1]))


@dataclass(frozen=True)
class Problem:
    """With `disturbance.constant`, `system` and `prior` already hold the added states, and q is 0."""

    setup: schema.Setup
    system: System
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
    period: float | None  # of the first m states
    has_regressors: bool  # every row brings its own C

    @property
    def in_steps(self) -> bool:
        """Whether the state moves once a sample, whatever the time."""
        return not self.system.continuous and self.setup.model.type != "constant"


def resolve(setup: schema.Setup) -> Problem:
    system = build_system(setup.model)
    n, q = system.G.shape
    sensor = _noise(setup.sensor, len(system.C), "sensor", "channel")
    if q == 0:
        _require_no_disturbance(setup.disturbance)
    disturbance = _noise(setup.disturbance if q else schema.Uncertainty(), q, "disturbance", "disturbance input")
    constants = q if setup.disturbance.constant else 0
    if constants:
        system = system.with_constant_disturbance()
        prior = _prior_with_constant(setup.prior, n, disturbance)
        disturbance = _noise(schema.Uncertainty(), 0, "disturbance", "disturbance input")
    else:
        prior = _prior(setup.prior, n)
    (n, q), m, p = system.G.shape, len(system.C), system.B.shape[1]
    period = setup.model.period if isinstance(setup.model, schema.KinematicModel) else None
    has_regressors = isinstance(setup.model, schema.RegressionModel | schema.AutoregressionModel)
    columns = Columns(n, m, p, q)
    datasheet = _datasheet(setup.sensor, m, "sensor")
    return Problem(
        setup, system, sensor, datasheet, disturbance, prior, columns, n, m, p, q, constants, period, has_regressors
    )


def interval(mean: Array, bound: Array) -> tuple[Array, Array]:
    """Encloses mean ± bound for all decimals that round to these floats."""
    reach = _up(_up(bound) + np.where(mean == 0, 0.0, np.spacing(np.abs(mean))))
    return -_up(reach - mean), _up(reach + mean)


def _up(values: Array) -> Array:
    """A zero stays one: it is exact both as a typed number and as the result of a sum."""
    return np.where(values == 0, 0.0, np.nextafter(values, np.inf))


def _noise(given: schema.Uncertainty, size: int, field: str, per: str) -> Noise:
    mean = shapes.vector(0.0 if given.mean is None else given.mean, size, f"{field}.mean", per)
    cov = _covariance(given, size, field, per)
    if given.bound is None:
        if (given.lower is None) != (given.upper is None):
            absent = "lower" if given.lower is None else "upper"
            raise ConfigError(f"{field}.{absent}", "is missing; give both lower and upper, or bound")
        return Noise(mean, cov, *_limits(given, size, field, per))
    if given.lower is not None or given.upper is not None:
        raise ConfigError(f"{field}.bound", "give either bound, or lower and upper, not both")
    return Noise(mean, cov, *interval(mean, shapes.spread(given.bound, size, f"{field}.bound", per)))


def _datasheet(given: schema.Sensor, m: int, field: str) -> Datasheet:
    limits = np.array([[-np.inf, np.inf]])
    if given.range is not None:
        limits = shapes.matrix(given.range, None, 2, f"{field}.range", "[low, high], or one such pair for each channel")
        if len(limits) not in (1, m):
            raise ConfigError(f"{field}.range", f"has {len(limits)} pairs; give one, or {m}: one for each channel")
        if (limits[:, 0] >= limits[:, 1]).any():
            raise ConfigError(f"{field}.range", "must be [low, high], with low below high")
    resolution, bias = (
        np.full(m, default) if value is None else shapes.spread(value, m, f"{field}.{key}", "channel")
        for key, value, default in (("resolution", given.resolution, np.nan), ("bias", given.bias, 0.0))
    )
    return Datasheet(np.broadcast_to(limits, (m, 2)).T.copy(), resolution, bias)


def _covariance(given: schema.Uncertainty | schema.Prior, size: int, field: str, per: str) -> Array | None:
    keys = [key for key in ("std", "cov", "cov_max") if getattr(given, key, None) is not None]
    if len(keys) > 1:
        raise ConfigError(f"{field}.{keys[1]}", f"give either {keys[0]} or {keys[1]}, not both")
    if not keys:
        return None
    if given.std is not None:
        return np.diag(shapes.spread(given.std, size, f"{field}.std", per) ** 2)
    return shapes.covariance(getattr(given, keys[0]), size, f"{field}.{keys[0]}", per)


def _limits(given: schema.Uncertainty | schema.Prior, size: int, field: str, per: str) -> tuple[Array, Array]:
    lower = shapes.vector(given.lower, size, f"{field}.lower", per, null=-np.inf)
    upper = shapes.vector(given.upper, size, f"{field}.upper", per, null=np.inf)
    if (lower > upper).any():
        raise ConfigError(f"{field}.lower", f"lies above {field}.upper; swap them")
    return -_up(-lower), _up(upper)


def _prior(given: schema.Prior, size: int) -> Noise:
    cov = _covariance(given, size, "prior", "state")
    if given.mean is not None and cov is None:
        raise ConfigError("prior.std", "is missing; say with std, cov or cov_max how well prior.mean is known")
    if given.mean is None and cov is not None:
        raise ConfigError("prior.mean", "is missing; give the state that the prior's spread lies around")
    mean = shapes.vector(0.0 if given.mean is None else given.mean, size, "prior.mean", "state")
    return Noise(mean, cov, *_limits(given, size, "prior", "state"))


def _prior_with_constant(given: schema.Prior, n: int, w: Noise) -> Noise:
    """The prior may cover the constant too. Where it says nothing of it, the disturbance's own numbers do."""
    size = n + len(w.mean)
    covers_constant = any(isinstance(value, list) and len(value) == size for _, value in given)
    prior = _prior(given, size if covers_constant else n)
    known = len(prior.mean)
    mean, cov = np.append(np.zeros(n), w.mean), np.diag(np.full(size, np.inf))
    lower, upper = np.append(np.full(n, -np.inf), w.lower), np.append(np.full(n, np.inf), w.upper)
    if w.cov is not None:
        cov[n:, n:] = w.cov
    if prior.cov is not None:
        mean[:known], cov[:known, :known] = prior.mean, prior.cov
    lower[:known], upper[:known] = np.maximum(lower[:known], prior.lower), np.minimum(upper[:known], prior.upper)
    if (lower > upper).any():
        raise ConfigError("prior.lower", "the prior of the constant lies outside of the disturbance's bounds")
    return Noise(mean, None if prior.cov is None and w.cov is None else cov, lower, upper)


def _require_no_disturbance(given: schema.Disturbance) -> None:
    for key, value in given:
        if np.any(np.hstack(value) if isinstance(value, list) and value else value):
            raise ConfigError(
                f"disturbance.{key}", "a constant has no disturbance; leave it out, or use the 'level' model"
            )
