"""Named sensors, as the channels of one measurement side by side. A sample fills those of its own sensor."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from filters.errors import ConfigError
from filters.model import expressions, schema, shapes
from filters.model.noise import Datasheet, Noise, datasheet_of, noise_of, shifted
from filters.numerics.tape import Tape
from filters.rows import Array


@dataclass(frozen=True)
class Sensor:
    name: str
    channels: range
    given: range  # its places among the `given` columns of a row


@dataclass(frozen=True)
class Measurement:
    """y = h(x, given) + v, for the channels of all sensors."""

    sensors: tuple[Sensor, ...]
    linear: NDArray[np.bool_]  # the channels whose h is their row of C. A constant term has gone into `noise`
    C: Array  # zero for the others
    tape: Tape  # the h of the others, by channel. Its variables are the states, and then every sensor's `given`
    periods: Array  # 0 for none; each within one float of the true one
    noise: Noise
    datasheet: Datasheet


def measurement_of(given: dict[str, schema.NamedSensor], names: tuple[str, ...], periods: Array) -> Measurement:
    """`names` and `periods` are those of the states."""
    recorder, n = expressions.Recorder(), len(names)
    sensors: list[Sensor] = []
    forms: list[list[Fraction] | None] = []
    noises, datasheets, own_periods = [], [], []
    for name, keys in given.items():
        field, texts = f"sensors.{name}", [keys.measures] if isinstance(keys.measures, str) else keys.measures
        start = sensors[-1].given.stop if sensors else 0
        sensor = Sensor(name, range(len(forms), len(forms) + len(texts)), range(start, start + len(keys.given)))
        if max(sensor.channels.stop, sensor.given.stop) > schema.MAX_STATES:
            raise ConfigError(field, f"the sensors have over {schema.MAX_STATES} channels or given numbers together")
        expressions.require_usable(keys.given, f"{field}.given", names)
        variables = dict(zip([*names, *keys.given], [*range(n), *(n + i for i in sensor.given)], strict=True))
        noise = noise_of(keys, len(texts), field, "channel")
        for i, text in enumerate(texts):
            recorder.start(variables)
            recorder.add(text, f"{field}.measures")
            forms.append(_usable(recorder.linear(n), noise.mean[i]))
        offsets = [float(form[-1]) if form else 0.0 for form in forms[sensor.channels.start :]]
        sensors.append(sensor)
        noises.append(shifted(noise, np.array(offsets)))
        datasheets.append(datasheet_of(keys, len(texts), field))
        own_periods += _periods(keys.period, len(texts), f"{field}.period")
    C = np.array([form[:-1] if form else [0] * n for form in forms], np.float64)
    # A channel that reads a periodic state as it is has that state's period.
    inherited = np.where((np.abs(C).sum(axis=1) == 1) & (np.abs(C).max(axis=1) == 1), np.abs(C) @ periods, 0.0)
    return Measurement(
        tuple(sensors),
        np.array([form is not None for form in forms]),
        C,
        recorder.tape(),
        np.where(own_periods, own_periods, inherited),
        _side_by_side(noises),
        Datasheet(*(np.hstack([vars(sheet)[key] for sheet in datasheets]) for key in vars(datasheets[0]))),
    )


def _usable(form: list[Fraction] | None, mean: float) -> list[Fraction] | None:
    """A linear form will do if each of its numbers is one rounding from the truth, as a typed one is."""
    if form is None or (form[-1] and mean):
        return None
    return form if all(1 / shapes.LARGEST < abs(number) < shapes.LARGEST for number in form if number) else None


def _periods(given: schema.Period | list[schema.Period | None] | None, count: int, field: str) -> list[float]:
    each = given if isinstance(given, list) else [given] * count
    if len(each) != count:
        raise ConfigError(field, f"has {len(each)} values; give one, or {count}: one for each channel, or null")
    return [0.0 if period is None else expressions.period(period, field) for period in each]


def _side_by_side(noises: list[Noise]) -> Noise:
    mean, lower, upper = (np.hstack([vars(noise)[key] for noise in noises]) for key in ("mean", "lower", "upper"))
    whole = Noise(mean, None, lower, upper)
    if all(noise.cov is None for noise in noises):
        return whole
    cov, start = np.zeros((len(mean), len(mean))), 0
    for noise in noises:
        own = slice(start, start := start + len(noise.mean))
        cov[own, own] = np.diag(noise.mean * np.nan) if noise.cov is None else noise.cov
    return replace(whole, cov=cov)
