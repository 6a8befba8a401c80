"""Puts a named sensor's sample into that sensor's channels."""

import math
from typing import Any

import numpy as np

from filters.errors import SampleError
from filters.model import values
from filters.model.schema import suggest
from filters.model.sensors import Sensor
from filters.rows import Array

NAN = math.nan


class Router:
    def __init__(self, sensors: tuple[Sensor, ...]) -> None:
        self._sensors = sensors
        self._index = {sensor.name: i for i, sensor in enumerate(sensors)}
        self._m, self._g = sensors[-1].channels.stop, sensors[-1].given.stop

    def one(self, y: Any, extras: dict[str, Any]) -> tuple[list[float], dict[str, Any], list[float]]:
        """The y and the extras for all channels, and the row's `given` and `sensor` columns."""
        extras = dict(extras)
        name, given = extras.pop("sensor", None), extras.pop("given", None)
        name = None if values.is_absent(name) else name
        if name is None and len(self._sensors) > 1:
            if given is not None or "std" in extras or "bound" in extras or not values.is_missing(y):
                raise self._unnamed()
            return [NAN] * self._m, extras, [0.0] * self._g + [NAN]
        index = 0 if name is None else self._find(name)
        sensor, tail = self._sensors[index], [0.0] * self._g + [float(index)]
        size, whose = len(sensor.channels), f"of '{sensor.name}'"
        own = [NAN] * size if y is None else values.measurement(y, size, f"channel {whose}")
        unmeasured = all(map(math.isnan, own))
        if given is not None and not (unmeasured and values.is_missing(given)):
            tail[sensor.given.start : sensor.given.stop] = values.finite(
                given, "given", len(sensor.given), f"name in the 'given' {whose}"
            )
        elif sensor.given and not unmeasured:
            raise SampleError("bad_sample", f"given is missing; send {len(sensor.given)} numbers with each y {whose}")
        for key in extras.keys() & {"std", "bound"}:
            extras[key] = self._among_all(values.accuracy(extras[key], key, size), sensor)
        return self._among_all(own, sensor), extras, tail

    def many(self, ys: Any, extras: dict[str, Any]) -> tuple[Array, dict[str, Any], Array]:
        """`one` for a series. The rows of a sensor with fewer numbers than another are shorter, or end in NaN."""
        extras = dict(extras)
        widest = max(len(sensor.channels) for sensor in self._sensors)
        ys = values.series(values.padded(ys, "y", widest), "y", widest)
        count, given = len(ys), extras.pop("given", None)
        indices, most = self._indices(extras.pop("sensor", None), count), max(len(it.given) for it in self._sensors)
        if not np.isnan(ys[indices < 0]).all():
            raise self._unnamed()
        if given is not None and not most and not values.is_missing(given):
            raise SampleError("bad_sample", "no sensor of this session has 'given' numbers; leave them out")
        needs = np.array([len(it.given) for it in self._sensors] + [0])[indices.astype(np.intp)].max(initial=1)
        given = np.full((count, most), NAN) if given is None or not most else _table(given, "given", count, needs, most)
        tail = np.column_stack([np.zeros((count, self._g)), np.where(indices < 0, NAN, indices)])
        accuracies = {key: _table(extras[key], key, count, widest, widest) for key in extras.keys() & {"std", "bound"}}
        tables = {key: np.full((count, self._m), NAN) for key in ("y", *accuracies)}
        for index, sensor in enumerate(self._sensors):
            own, size, needed = np.flatnonzero(indices == index), len(sensor.channels), len(sensor.given)
            measured = own[~np.isnan(ys[own]).all(axis=1)]
            wrong = ~np.isnan(np.hstack([ys[measured, size:], given[measured, needed:]])).all(axis=1)
            wrong |= ~np.isfinite(given[measured, :needed]).all(axis=1)
            if wrong.any():
                wanted = f"'{sensor.name}' takes {size} values in y, and {needed} finite numbers in given"
                raise SampleError("wrong_length", f"row {measured[wrong][0]}: {wanted}")
            tail[own, sensor.given.start : sensor.given.stop] = np.nan_to_num(given[own, :needed], posinf=0, neginf=0)
            for key, source in {"y": ys, **accuracies}.items():
                tables[key][own, sensor.channels.start : sensor.channels.stop] = source[own, :size]
        return tables.pop("y"), extras | tables, tail

    def _indices(self, names: Any, count: int) -> Array:
        """−1 where no sensor is named."""
        unnamed = -1 if len(self._sensors) > 1 else 0
        if names is None or isinstance(names, str):
            return np.full(count, unnamed if names is None else self._find(names), np.float64)
        if not hasattr(names, "__len__") or len(names) != count:
            raise SampleError("wrong_length", f"give one sensor, or one for each of the {count} steps")
        return np.array([unnamed if values.is_absent(name) else self._find(name) for name in names], np.float64)

    def _find(self, name: Any) -> int:
        if not isinstance(name, str) or name not in self._index:
            text = str(name)[:64]
            raise SampleError("bad_sample", f"there is no sensor {text!a}; {suggest(text, list(self._index))}")
        return self._index[name]

    def _among_all(self, own: list[float], sensor: Sensor) -> list[float]:
        return [NAN] * sensor.channels.start + own + [NAN] * (self._m - sensor.channels.stop)

    def _unnamed(self) -> SampleError:
        return SampleError("bad_sample", f"sensor is missing; name one of: {', '.join(self._index)}")


def _table(value: Any, key: str, count: int, needed: int, width: int) -> Array:
    """A row of `width` for each step: from a row for each, or from `needed` numbers for each step or for all."""
    array = value if isinstance(value, list | tuple) else np.asarray(value)
    if not (np.iterable(array) and len(array) == count and any(map(np.iterable, array))):
        array = values.per_row(value, key, count, (needed,))
    elif key != "given" and isinstance(array, list | tuple):  # one accuracy serves for all channels
        array = [row if np.iterable(row) else [row] * width for row in array]
    return values.padded(array, key, width)
