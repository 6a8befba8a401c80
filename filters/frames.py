"""What the library knows of pandas, which it imports only when asked for a DataFrame."""

import sys
import warnings
from typing import Any

import numpy as np


def time_index(ys: Any) -> Any:
    """The index of a pandas series or frame, if that holds times or durations."""
    index = _index_of(ys)
    if hasattr(index, "to_timestamp"):  # periods
        index = index.to_timestamp()
    return index if index is not None and index.dtype.kind in "Mm" else None


def warn_of_ignored_index(ys: Any, t: Any, caller: str) -> None:
    if t is None and time_index(ys) is not None:
        message = f"{caller} ignores the series' time index, and spaces the samples by dt; pass t=series.index"
        warnings.warn(message, stacklevel=3)


def labels_of(ys: Any, t: Any) -> Any:
    """What the caller knows each row by, if that is more than a number of seconds."""
    if t is None or time_index(ys) is not None:
        return _index_of(ys)
    if _is_pandas(t) or (isinstance(t, np.ndarray) and t.dtype.kind in "Mm"):
        return t.copy()
    return t.clone() if hasattr(t, "clone") and t.dtype.is_temporal() else None  # Polars


def to_frame(columns: dict[str, Any], labels: Any) -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("to_pandas needs pandas; install it, or use to_dict") from None
    if labels is None:
        return pandas.DataFrame(columns, pandas.Index(columns["t"]))
    if not _is_pandas(labels) and (zone := getattr(labels.dtype, "time_zone", None)):
        labels = pandas.DatetimeIndex(np.asarray(labels), tz="UTC").tz_convert(zone)
    index = labels if isinstance(labels, pandas.Index) else pandas.Index(labels)
    return pandas.DataFrame(columns, index.rename(None) if index.name in columns else index)


def take(labels: Any, rows: Any) -> Any:
    return None if labels is None else labels.take(rows) if hasattr(labels, "take") else labels[rows]


def _index_of(ys: Any) -> Any:
    return getattr(ys, "index", None) if _is_pandas(ys) else None


def _is_pandas(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame | pandas.Index)
