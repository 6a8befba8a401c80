"""Samples on their way out, and replies on their way in."""

import inspect
import json
import math
import re
from collections.abc import Iterable, Mapping
from datetime import date, datetime, timedelta
from typing import TYPE_CHECKING, Any, Literal, SupportsFloat, TypeAlias

Measurement: TypeAlias = SupportsFloat | Iterable[SupportsFloat | None] | None
Sample: TypeAlias = Measurement | Mapping[str, Any]
"""A measurement (None or NaN where it is missing), or a mapping with `y` and any of `t`, `u`, `x`, `std` and so on."""

Time: TypeAlias = float | str | date | None
"""Seconds, RFC 3339 text or a datetime."""


class _Document(dict[str, Any]):
    """The server's JSON object, whose declared keys are attributes too. One that does not apply is None."""

    __slots__ = ()

    if not TYPE_CHECKING:

        def __init_subclass__(cls) -> None:
            for key in inspect.get_annotations(cls):
                setattr(cls, key, property(lambda self, key=key: self.get(key)))


class _State(_Document):
    __slots__ = ()

    step: int
    t: float
    estimate: list[float | None]
    lower: list[float | None]
    upper: list[float | None]
    bounds: Literal["guaranteed", "confidence", "heuristic"]
    std: list[float | None] | None
    guaranteed: dict[str, list[float | None]] | None


class Estimate(_State):
    """One step of a filter. A list has one value for each state, and None where that is unknown or unbounded."""

    __slots__ = ()

    status: Literal["ok", "warmup", "predicted", "outlier", "reset"]
    cause: Literal["spike", "range", "stuck"] | None
    sensor: str | None
    late: float | None
    alarms: dict[str, dict[str, Any]] | None
    anomaly: float | None
    conflicts: int | None
    details: dict[str, Any] | None
    seq: int | None
    duplicate: bool | None
    y: list[float | None] | None


class Forecast(_State):
    """The state `horizon` seconds, or steps, after step `step`."""

    __slots__ = ()

    horizon: float


class SessionInfo(_Document):
    """A session as the server sees it. One that the server cannot open has only `id` and `error`."""

    __slots__ = ()

    id: str
    config: dict[str, Any]
    names: list[str]
    channels: int
    step: int
    age: float | None
    rate: float | None
    created: float
    retuned: int | None
    given: dict[str, Any]
    alarms: dict[str, dict[str, Any]]
    error: str | None

    @property
    def latest(self) -> Estimate | None:
        return Estimate(self["latest"]) if self.get("latest") else None


class RaisedAlarm(_Document):
    """An alarm that is not clear. `earliest` and `latest` count from `t`."""

    __slots__ = ()

    session: str
    alarm: str
    status: Literal["possible", "certain"]
    earliest: float | None
    latest: float | None
    t: float | None


def plain(value: Any, missing: Any = "nan") -> Any:
    """Strict JSON. What has no such form goes as text, so that the server refuses it alone and not its whole frame."""
    if isinstance(value, float):
        return value if math.isfinite(value) else missing if math.isnan(value) else str(value)
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, date):
        return value.isoformat() if isinstance(value, datetime) else f"{value}T00:00:00"
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, Mapping):
        return {str(key): plain(item, missing) for key, item in value.items()}
    if getattr(getattr(value, "dtype", None), "kind", None) in ("M", "m"):
        return plain(_numpy_time(value), missing)
    if hasattr(value, "tolist"):
        return plain(value.tolist(), missing)
    if isinstance(value, Iterable) and not isinstance(value, bytes | bytearray):
        return [plain(item, missing) for item in value]
    return plain(float(value), missing) if hasattr(value, "__float__") else repr(value)


def _numpy_time(value: Any) -> Any:
    """Text for a moment, and seconds for a duration. `tolist` would give either as bare nanoseconds."""
    if value.dtype.kind == "m":
        return value / value.dtype.type(1, "s")
    return (value.astype("datetime64[s]") if re.search(r"[\[\d][YMWDhm]]", value.dtype.str) else value).astype(str)


def sample_fields(sample: Sample, extra: Mapping[str, Any]) -> dict[str, Any]:
    given = {**sample, **extra} if isinstance(sample, Mapping) else {"y": sample, **extra}
    return {
        str(key): plain(value, None if key == "y" else "nan")
        for key, value in given.items()
        if value is not None or key == "y"
    }


encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode
