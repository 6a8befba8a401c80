"""What a configuration says of each uncertain vector, as arrays."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from filters.errors import ConfigError
from filters.model import schema, shapes
from filters.rows import Array


@dataclass(frozen=True)
class Noise:
    """What is known of an uncertain vector: a sensor's error, a disturbance or the first state."""

    mean: Array
    cov: Array | None  # None if not given. On its diagonal, inf marks an unknown state, and NaN a learned channel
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


def interval(mean: Array, bound: Array) -> tuple[Array, Array]:
    """Encloses mean ± bound for all decimals that round to these floats."""
    reach = _up(_up(bound) + np.where(mean == 0, 0.0, np.spacing(np.abs(mean))))
    return -_up(reach - mean), _up(reach + mean)


def shifted(noise: Noise, offset: Array) -> Noise:
    """Of the same vector plus an offset, which is a float next to the true one."""
    low, high = interval(offset, np.zeros_like(offset))
    lower = np.where(offset == 0, noise.lower, -_up(-(noise.lower + low)))
    upper = np.where(offset == 0, noise.upper, _up(noise.upper + high))
    return Noise(noise.mean + offset, noise.cov, lower, upper)


def _up(values: Array) -> Array:
    """A zero stays one: it is exact both as a typed number and as the result of a sum."""
    return np.where(values == 0, 0.0, np.nextafter(values, np.inf))


def noise_of(given: schema.Uncertainty, size: int, field: str, per: str) -> Noise:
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


def datasheet_of(given: schema.Sensor, m: int, field: str) -> Datasheet:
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


def prior_of(given: schema.Prior, size: int) -> Noise:
    cov = _covariance(given, size, "prior", "state")
    if given.mean is not None and cov is None:
        raise ConfigError("prior.std", "is missing; say with std, cov or cov_max how well prior.mean is known")
    if given.mean is None and cov is not None:
        raise ConfigError("prior.mean", "is missing; give the state that the prior's spread lies around")
    mean = shapes.vector(0.0 if given.mean is None else given.mean, size, "prior.mean", "state")
    return Noise(mean, cov, *_limits(given, size, "prior", "state"))


def prior_with_constant(given: schema.Prior, n: int, w: Noise) -> Noise:
    """The prior may cover the constant too. Where it says nothing of it, the disturbance's own numbers do."""
    size = n + len(w.mean)
    covers_constant = any(isinstance(value, list) and len(value) == size for _, value in given)
    prior = prior_of(given, size if covers_constant else n)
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
