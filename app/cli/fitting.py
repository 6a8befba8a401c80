"""Chooses a model for a recording, by how well each predicts the next sample once its noise is fitted."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from app.cli.configs import Config
from app.cli.offline import decoded
from app.cli.terminal import CommandError
from app.files.reader import Reader
from app.wire.messages import Error, Sample
from app.wire.replies import measured
from app.wording import counted
from filters import ConfigError, Estimates, SampleError, create_filter, fit_noise
from filters.calibration.fit import Recording
from filters.engine import Engine
from filters.model.values import padded
from filters.rows import Array, T

_MODELS = ("level", "velocity", "acceleration")
_WARMUP = len(_MODELS)
_WILD = 5  # an error beyond this many typical ones counts only as much as one of that size
_WORTHWHILE = 0.03  # the least share of the error that another state must save


class Fit(NamedTuple):
    model: str
    config: Config
    outliers: int
    misses: Array  # of the prediction of each sample from those before
    error: float = math.nan  # their root mean square, with wild ones cut short


def collect(reader: Reader, engine: Engine, count: int) -> Recording:
    """The first samples that the filter would accept."""
    samples: list[Sample] = []
    times, truth, refused, numbered = [], [], list[str](), iter(reader)
    own_time = engine.problem.columns.own_time if engine.config.max_delay else T
    for line, fields in itertools.islice(numbered, count):
        true_values = fields.pop("reference") if reader.reference_columns else []
        (item,) = decoded([(line, fields)])
        try:
            if isinstance(item, Error):
                raise SampleError(item.code, item.message)
            times.append(engine.row(item.y, item.t, item.extras())[own_time])
            samples.append(item)
            truth.append(true_values)
        except SampleError as error:
            refused.append(f"line {line}: {error}")
    if refused:
        reader.tally.notes.append(f"left out {counted(len(refused), 'refused sample')}, the first in {refused[0]}")
    if len(samples) + len(refused) == count and (reader.source.live or next(numbered, None)):
        reader.tally.notes.append(f"only the first {count:,} samples were read; --count takes more")
    named = engine.problem.measurement
    width = max(len(sensor.channels) for sensor in named.sensors) if named else engine.problem.m
    ys = padded([measured(sample) or [] for sample in samples], "y", width)
    keys = {key for sample in samples for key in sample.extras() or ()}
    timed = any(sample.t is not None for sample in samples)
    extras = {key: _stacked(key, samples, engine, width) for key in keys}
    return Recording(ys, np.array(truth, float), np.array(times) if timed else None, extras)


def _stacked(key: str, samples: list[Sample], engine: Engine, width: int) -> Array:
    """A row for each sample, with what leaving the key out means where one does."""
    values = [getattr(sample, key) for sample in samples]
    if key == "sensor":
        return np.array(values, object)
    if key in ("std", "bound"):
        return padded([value if isinstance(value, list) else [value] * width for value in values], key, width)
    if key == "given" or (key == "u" and engine.config.sensors):  # equations hold an input that is NaN
        return padded(values, key, max(np.size(value) for value in values))
    given = np.atleast_1d(next(value for value in values if value is not None))
    absent = np.zeros_like(given) if key in ("u", "x") else getattr(engine.problem.system, key)
    shape = given.shape if key in ("u", "x") else absent.shape
    return np.array([np.reshape(absent if value is None else value, shape) for value in values], dtype=float)


def fit_models(config: Config, recording: Recording) -> list[Fit]:
    """A fit of the configuration's model, or of each moving one if it names none."""
    model = config.get("model", {})
    first, *others = [model["type"]] if "type" in model else _MODELS
    try:
        fits = [_fit({**config, "model": {"type": first, **model}}, recording)]
    except (ConfigError, SampleError) as error:
        raise CommandError(f"cannot fit the noise: {error}") from None
    # Given sensors, a disturbance or a prior would mean something else in another model.
    for name in () if config.keys() & {"sensors", "disturbance", "prior"} else others:
        try:
            fits.append(_fit({**config, "model": {"type": name, **model}}, recording))
        except (ConfigError, SampleError):  # too few samples for so many states
            break
    return _scored(fits) if len(fits) > 1 else fits


def simplest_good(fits: list[Fit]) -> Fit:
    """A further state must save more of the error than chance would."""
    best = fits[0]
    for fit in fits[1:]:
        if fit.error < best.error * (1 - max(_WORTHWHILE, 4 / max(1, np.isfinite(fit.misses).sum()))):
            best = fit
    return best


def _fit(config: Config, recording: Recording) -> Fit:
    fitted = fit_noise(config, recording.ys, recording.t, **recording.extras)
    sections = [(fitted.get(key), config.get(key)) for key in ("sensor", "disturbance")]
    for found, given in sections + [(it, config["sensors"][name]) for name, it in fitted.get("sensors", {}).items()]:
        if found and found != given:
            found["std"] = _rounded(found["std"])
    running = create_filter(fitted)
    fitted.setdefault("filter", {"type": running.config["filter"]["type"]})
    if recording.t is not None and len(steps := np.diff(np.unique(recording.t))):
        fitted.setdefault("dt", _rounded(float(np.median(steps))))  # for a live sensor that sends no times
    estimates = running.update_many(recording.ys, recording.t, details=False, **recording.extras)
    model = fitted["model"]
    compared = model["type"] in _MODELS and "sensors" not in fitted
    misses = _misses(estimates, recording.ys, model.get("period")) if compared else np.empty(0)
    return Fit(model["type"], fitted, int((estimates.status == "outlier").sum()), misses)


def _misses(estimates: Estimates, ys: Array, period: float | None) -> Array:
    dt = np.diff(estimates.t)[:, None]
    derivatives = np.split(np.nan_to_num(estimates.estimate[:-1]), estimates.estimate.shape[1] // ys.shape[1], axis=1)
    misses: Array = ys[1:] - sum(part * dt**k / math.factorial(k) for k, part in enumerate(derivatives))
    return (misses if period is None else (misses + period / 2) % period - period / 2)[_WARMUP:]


def _scored(fits: list[Fit]) -> list[Fit]:
    """On one scale for all models, so that faulty samples cost each the same."""
    sizes = np.ma.masked_invalid(np.abs([fit.misses for fit in fits]))
    if not sizes.count(axis=1).all():
        return fits[:1]
    typical = np.nanquantile(sizes.filled(np.nan), 0.8, axis=1).max(axis=0)
    squares = (np.ma.minimum(sizes, np.where(typical > 0, _WILD * typical, np.inf)) ** 2).mean(axis=1)
    errors = np.exp(np.log(np.maximum(squares.filled(0), 1e-300)).mean(axis=1) / 2)  # channels have units of their own
    return [fit._replace(error=float(error)) for fit, error in zip(fits, errors, strict=True)]


def _rounded(value: float | list[float]) -> float | list[float]:
    return [float(f"{item:.5g}") for item in value] if isinstance(value, list) else float(f"{value:.5g}")
