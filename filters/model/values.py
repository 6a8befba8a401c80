"""Reads the numbers of a sample or a series. Nothing is broadcast unless that is said."""

import math
from typing import Any

import numpy as np

from filters.errors import SampleError
from filters.model import shapes
from filters.model.clock import seconds
from filters.rows import Array

NAN, INF = math.nan, math.inf
_TICKS = {("s", 1): 1, ("ms", 1): 10**3, ("us", 1): 10**6, ("ns", 1): 10**9}  # of a second


def is_absent(value: Any) -> bool:
    """None, NaN, or pandas' NA."""
    return value is None or (isinstance(value, float) and value != value) or type(value).__name__ == "NAType"


def is_missing(y: Any) -> bool:
    return all(map(is_absent, np.array(y, object).ravel()))


def measurement(y: Any, size: int, per: str = "channel") -> list[float]:
    if is_absent(y) and not isinstance(y, float):
        return [NAN] * size
    values = numbers(y, "y", size, per)
    if INF in values or -INF in values:
        raise SampleError("bad_sample", "y must be finite; send null for a missing measurement")
    return values


def padded(rows: Any, key: str, width: int) -> Array:
    """Rows of up to `width` numbers, each filled up with NaN. A row of one may be a bare number."""
    if isinstance(rows, list | tuple) or (getattr(rows, "dtype", None) == np.dtype(object) and rows.ndim == 1):
        lists = (list(row) if isinstance(row, list | tuple) or np.ndim(row) else [row] for row in rows)
        rows = [row + [NAN] * (width - len(row)) for row in lists]
    array = as_array(rows, key)
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or array.shape[1] > width:
        raise SampleError("wrong_length", f"{key} has shape {array.shape}; give a row of up to {width} for each step")
    return np.pad(array, ((0, 0), (0, width - array.shape[1])), constant_values=NAN)


def numbers(value: Any, key: str, size: int, per: str) -> list[float]:
    """Exactly `size` floats, with NaN for a null. Nothing is broadcast."""
    items = value.tolist() if type(value) is np.ndarray else value
    if not isinstance(items, list | tuple):
        items = np.asarray(items).tolist() if hasattr(items, "__array__") and np.ndim(items) else [items]
    if len(items) != size:
        raise SampleError("wrong_length", f"{key} has {len(items)} of {size} values; send one for each {per}")
    return [item if type(item) is float else _number(item, key) for item in items]


def _number(item: Any, key: str) -> float:
    if is_absent(item):
        return NAN
    if isinstance(item, list | tuple):
        raise SampleError("wrong_length", f"{key} must be a flat list, not a list of lists")
    try:
        if not isinstance(item, str | bytes | bool | np.bool_ | np.complexfloating):
            return float(item)
    except (TypeError, ValueError, OverflowError):
        pass
    raise SampleError("bad_sample", f"{key} must hold finite numbers, not {type(item).__name__}")


def finite(value: Any, key: str, size: int, per: str) -> list[float]:
    values = numbers(value, key, size, per)
    if not all(map(math.isfinite, values)):
        raise SampleError("bad_sample", f"{key} must hold finite numbers")
    return values


def accuracy(value: Any, key: str, size: int) -> list[float]:
    """One number serves for all channels, and a null leaves a channel's configured accuracy."""
    single = not hasattr(value, "__len__")
    values = [_number(value, key)] * size if single else numbers(value, key, size, "channel")
    if any(item < 0 or item > shapes.LARGEST for item in values):
        raise SampleError("bad_sample", f"{key} must lie between 0 and {shapes.LARGEST:g}")
    return values


def as_array(value: Any, key: str) -> Array:
    try:
        array = np.ma.filled(value.astype(np.float64), NAN) if np.ma.isMaskedArray(value) else np.asarray(value)
        if array.dtype.kind == "O":
            array = np.where(np.frompyfunc(is_absent, 1, 1)(array), NAN, array)
        if array.dtype.kind in "fiuO":
            return np.asarray(array, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    raise SampleError("bad_sample", f"{key} must hold numbers, in rows of equal length")


def series(values: Any, key: str, width: int) -> Array:
    if isinstance(values, list) and width > 1:
        values = [[NAN] * width if row is None else row for row in values]
    array = as_array(values, key)
    if array.ndim == 1 and (width == 1 or not array.size):
        array = array.reshape(-1, width)
    if array.ndim != 2 or array.shape[1] != width:
        raise SampleError("wrong_length", f"{key} has shape {array.shape}; give a row of {width} for each step")
    if np.isinf(array).any():
        raise SampleError("bad_sample", f"{key} must be finite; use NaN for a missing measurement")
    return array


def as_times(times: Any, count: int) -> Array:
    zoned = getattr(getattr(times, "dtype", None), "tz", None)  # pandas would hand over an object for each
    array = np.asarray(times, f"M8[{times.dtype.unit}]" if zoned else None)
    if array.shape != (count,):
        raise SampleError("wrong_length", f"t has shape {array.shape}; give one time for each of the {count} steps")
    if array.dtype.kind in "fiu":
        return array.astype(np.float64)
    if array.dtype.kind in "Mm" and np.datetime_data(array.dtype) in _TICKS and not np.isnat(array).any():
        ticks = _TICKS[np.datetime_data(array.dtype)]
        return np.array([it / ticks for it in array.view(np.int64).tolist()])  # Python's integers divide exactly
    return np.array([NAN if t is None else seconds(t) for t in array])


def per_row(value: Any, key: str, count: int, shape: tuple[int, ...]) -> Array:
    """One value for each step, or a single one for all steps."""
    array = as_array(value, key)
    one_each = shape == (1,) or key in ("std", "bound")
    if one_each and array.shape == shape == (count,) and count > 1:
        raise SampleError("wrong_length", f"{key} could be for each step or for each channel; give a row for each step")
    if array.shape == (count,) and one_each:
        array = array[:, None]
    elif array.shape not in ((count, *shape), shape) and not (array.ndim == 0 and one_each):
        raise SampleError("wrong_length", f"{key} has shape {array.shape}; give {(count, *shape)}: a row for each step")
    return np.broadcast_to(array, (count, *shape))
