"""A configuration from a calibration run, and a trial of the method on a part that it did not see."""

import copy
import math
from collections.abc import Mapping
from decimal import ROUND_CEILING, Context, Decimal
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from filters.calibration import motion, sensor
from filters.config import parse_config
from filters.errors import ConfigError, SampleError
from filters.fitting import fit_noise
from filters.model.problem import Problem, resolve
from filters.rows import Array
from filters.scoring import Score, periods_of, wrapped
from filters.streaming import create_filter

Config = dict[str, Any]

_MODELS = ("level", "velocity", "acceleration")
_FITTED_SHARE = 2 / 3  # the rest is for the trial
_WORTHWHILE = 0.05  # the least share of the width, or of the error, that another state must save
_ENOUGH_TO_CHOOSE = 1000  # samples
_SLACK = 0.01  # the share of the sensor's bound to which a reference is taken to be exact
_UPWARD = Context(prec=3, rounding=ROUND_CEILING)


class Recording(NamedTuple):
    """As `update_many` takes it, with the true value of each channel beside. NaN is a missing one."""

    ys: Array
    truth: Array
    t: Array | None
    extras: dict[str, Array]

    def part(self, rows: slice) -> "Recording":
        t = None if self.t is None else self.t[rows]
        return Recording(self.ys[rows], self.truth[rows], t, {key: it[rows] for key, it in self.extras.items()})


class Fit(NamedTuple):
    config: Config
    channels: list[sensor.ChannelErrors]
    faulty: NDArray[np.bool_]  # for each sample
    motion: list[float] | None  # the least disturbance that the reference needs, if a bound was fitted


class Calibration(NamedTuple):
    fit: Fit  # to the whole recording
    fitted: int  # how many of the first samples the trial was fitted to
    trial: Score  # on the others


def calibrate(config: Mapping[str, Any], recording: Recording, margin: float) -> Calibration:
    """Keeps what `config` gives. Its filter is the guaranteed one unless it names another.

    Bounds and the allowance are 1 + `margin` times the worst that was seen. Raises ConfigError or SampleError.
    """
    options = config.get("filter", {})
    given = {**config, "filter": {"type": "guaranteed", **options} if isinstance(options, dict) else options}
    _problem(given)
    paired = np.cumsum(np.isfinite(recording.ys - recording.truth).any(axis=1))
    split = int(np.searchsorted(paired, _FITTED_SHARE * paired[-1:].sum())) + 1
    first = recording.part(slice(split))
    given["model"] = _model(given, first, margin)
    if given["filter"]["type"] == "guaranteed" and "point" not in given["filter"]:
        given["filter"] |= _point(_fit(given, first, margin).config, first)
    trial = score(_fit(given, first, margin).config, recording.part(slice(split, None)))
    return Calibration(_fit(given, recording, margin), split, trial)


def score(config: Config, recording: Recording) -> Score:
    """Of a filter that starts anywhere in a run, so without the prior."""
    config = {key: value for key, value in config.items() if key != "prior"}
    result = Score(_problem(config), recording.truth.shape[1])
    run = create_filter(config).update_many(recording.ys, recording.t, details=False, **recording.extras)
    result.add(run, recording.ys, recording.truth, recording.extras.get("x"))
    return result


def _problem(config: Config) -> Problem:
    problem = resolve(parse_config(config))
    if "sensors" in config or problem.kind in ("autoregression", "equations"):
        key, cure = ("sensors", "leave it out") if "sensors" in config else ("model.type", "use 'level' or 'velocity'")
        raise ConfigError(key, f"a reference calibrates one sensor that measures it directly; {cure} for this run")
    return problem


def _model(given: Config, recording: Recording, margin: float) -> Config:
    """The simplest one, unless another state makes the bounds narrower, or a statistical filter's error less."""
    model = given.get("model", {})
    if "type" in model or given.keys() & {"disturbance", "prior"}:
        return {"type": "level", **model}
    best, least = {"type": "level", **model}, math.inf
    if given["filter"]["type"] == "adaptive-window":
        return {"type": "constant", **model}
    for name in _MODELS:
        try:
            config = _fit({**given, "model": {"type": name, **model}}, recording, margin).config
            result = score(config, recording.part(slice(_ENOUGH_TO_CHOOSE)))
        except (ConfigError, SampleError):  # the samples are too few for so many states, or a key rules it out
            break
        sizes = (
            result.labels["guaranteed"].widths.mean if config["filter"]["type"] == "guaranteed" else result.errors.rms
        )
        cost = float(np.exp(np.log(sizes).mean())) if sizes.all() else math.inf  # channels have units of their own
        if not cost < least * (1 - _WORTHWHILE):
            break
        best, least = config["model"], cost
    return best


def _point(config: Config, recording: Recording) -> Config:
    """The middle of wide bounds lags behind a moving value, where Kalman's estimate may not."""
    recording, clipped = recording.part(slice(_ENOUGH_TO_CHOOSE)), {"point": "kalman"}
    try:
        errors = score({**config, "filter": config["filter"] | clipped}, recording).errors.rms
    except ConfigError:
        return {}
    return clipped if (errors < (1 - _WORTHWHILE) * score(config, recording).errors.rms).all() else {}


def _fit(given: Config, recording: Recording, margin: float) -> Fit:
    problem, config = _problem(given), copy.deepcopy(given)
    bounded, options = config["filter"]["type"].endswith("guaranteed"), config["filter"]
    ys = np.where(problem.datasheet.outside(recording.ys), np.nan, recording.ys)
    errors = wrapped(ys - recording.truth, periods_of(problem, problem.system.C))
    if (fewest := np.isfinite(errors).sum(axis=0).min()) < 2 * sensor.FEWEST:
        needed = math.ceil(2 * sensor.FEWEST / _FITTED_SHARE)
        raise SampleError(
            "bad_sample", f"a channel has {fewest} samples with a true value to fit to; record {needed} or more"
        )
    faults = np.column_stack([sensor.faults_among(*channel) for channel in zip(errors.T, ys.T, strict=True)])
    if bounded and faults.any():
        limits = None if problem.period else sensor.allowance(np.asarray(faults.any(axis=1)), margin)
        if limits and "outliers" not in options:
            options["outliers"] = {"max": limits[0], "window": limits[1]}
        faults &= bool((options.get("outliers") or {}).get("max"))  # else the bound has to cover them
    healthy = np.where(faults, np.nan, errors)
    channels = [sensor.describe(column[np.isfinite(column)], problem.setup.confidence) for column in healthy.T]
    config["sensor"] = _sensor(problem, channels, bounded, margin) | config.get("sensor", {})
    t: Array = np.arange(len(ys), dtype=np.float64) * problem.setup.dt if recording.t is None else recording.t
    if recording.t is not None and len(steps := np.diff(np.unique(t))):
        config.setdefault("dt", float(f"{np.median(steps):.5g}"))  # for a live sensor that sends no times
    needed_motion = None
    if bounded and problem.q and not problem.has_regressors and not problem.disturbance.bounded:
        needed_motion = _motion(config, problem, recording, t, channels)
        bound = _one_or_each([_up((1 + margin) * size) for size in needed_motion])
        config["disturbance"] = {**config.get("disturbance", {}), "bound": bound}
    elif options["type"] in ("kalman", "fault-tolerant"):
        config = fit_noise(config, np.where(faults, np.nan, ys), recording.t, **recording.extras)
        if config.get("disturbance") != given.get("disturbance"):
            config["disturbance"]["std"] = _one_or_each([_up(std) for std in np.ravel(config["disturbance"]["std"])])
    order = ["model", "sensor", "disturbance", "filter"]
    config = {key: config[key] for key in order if key in config} | config
    return Fit(config, channels, np.asarray(faults.any(axis=1)), needed_motion)


def _sensor(problem: Problem, channels: list[sensor.ChannelErrors], bounded: bool, margin: float) -> Config:
    """A guaranteed filter takes `bias` as constant, so an error that wanders is for its bound to cover."""
    from scipy.special import ndtri

    given, reach = problem.setup.sensor, float(ndtri((1 + problem.setup.confidence) / 2))
    found: dict[str, list[float]] = {"mean": [], "bias": [], "std": [], "bound": []}
    for it, stated in zip(channels, problem.sensor.mean, strict=True):
        places = 2 - math.floor(math.log10(it.std or abs(it.offset) or 1.0))
        mean = round(it.offset, places) if given.mean is None else float(stated)
        rest = abs(it.offset - mean)
        found["mean"].append(mean)
        found["bias"].append(_up(rest + (it.offset_error if bounded else max(it.offset_error, reach * it.wander))))
        found["std"].append(_up(it.std if bounded else it.noise))
        # Where `bias` is given, the bound takes what that may not cover.
        found["bound"].append(_up((1 + margin) * it.largest + (0.0 if given.bias is None else rest)))
    if given.cov is not None:
        del found["std"]
    if not bounded or given.lower is not None:
        del found["bound"]
    return {key: _one_or_each(values) for key, values in found.items()}


def _motion(
    config: Config, problem: Problem, recording: Recording, t: Array, channels: list[sensor.ChannelErrors]
) -> list[float]:
    if problem.kinematic and not problem.disturbance.mean.any():
        order = problem.n // problem.m
        return [motion.largest_derivative(t, values, order, problem.period) for values in recording.truth.T]
    slack = _SLACK * np.array([it.largest for it in channels]) + 1e-12 * np.nanmax(np.abs(recording.truth), axis=0)
    return [motion.least_disturbance(config, recording.truth, recording.t, recording.extras.get("u"), slack)]


def _up(value: float) -> float:
    """To three digits, never down."""
    return float(_UPWARD.plus(Decimal(repr(float(value)))))


def _one_or_each(values: list[float]) -> float | list[float]:
    return values[0] if len(values) == 1 else values
