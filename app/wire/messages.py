"""Every message. The server, its OpenAPI and its AsyncAPI descriptions all use these types."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, TypedDict

from msgspec import UNSET, Meta, Struct, UnsetType
from msgspec.structs import astuple

Seq = Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]
Values = Sequence[float | None]  # msgspec writes NaN and infinities as null
Matrix = float | list[float | list[float]]
Worth = Literal["guaranteed", "confidence", "heuristic"]
Status = Literal["ok", "warmup", "predicted", "outlier", "reset"]
Cause = Literal["spike", "range", "stuck"]


class Sample(Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """One measurement. `y` is a number, a list with null for a missing channel, or null."""

    y: float | list[float | None] | None
    t: float | Annotated[str, Meta(max_length=64)] | None = None
    seq: Seq | None = None
    u: float | list[float] | None = None
    x: float | list[float] | None = None
    std: float | list[float | None] | None = None
    bound: float | list[float | None] | None = None
    A: Matrix | None = None
    B: Matrix | None = None
    G: Matrix | None = None
    C: Matrix | None = None
    sensor: Annotated[str, Meta(max_length=64)] | None = None
    given: float | list[float] | None = None

    def __eq__(self, other: object) -> bool:
        """By content, whichever subclass a decoder made."""
        return isinstance(other, Sample) and astuple(self) == astuple(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def extras(self) -> dict[str, Any] | None:
        """Whatever it has beyond y, t and seq."""
        usual = self.u is self.x is self.std is self.bound is self.A is self.B is self.G is self.C is self.given is None
        if usual and self.sensor is None:
            return None
        return {key: value for key in self.__struct_fields__[3:] if (value := getattr(self, key)) is not None}


class Box(Struct, gc=False):
    """The bounds that follow from the stated limits alone."""

    lower: Values
    upper: Values


class Alarm(TypedDict):
    """No crossing is possible sooner than `earliest`, and there has been one by `latest`. Both count from `t`."""

    status: Literal["clear", "possible", "certain"]
    earliest: float | None
    latest: float | None


class Estimate(Struct, tag="estimate", gc=False):
    """The answer to an accepted sample, which is stored by then."""

    step: int
    t: float
    status: Status
    estimate: Values
    lower: Values
    upper: Values
    bounds: Worth
    anomaly: float | None
    seq: int | UnsetType = UNSET
    std: Values | UnsetType = UNSET
    conflicts: int | UnsetType = UNSET
    guaranteed: Box | UnsetType | None = UNSET
    details: dict[str, Any] | UnsetType = UNSET
    duplicate: bool | UnsetType = UNSET
    y: Values | UnsetType | None = UNSET
    cause: Cause | UnsetType = UNSET
    sensor: str | UnsetType = UNSET
    late: float | UnsetType = UNSET
    alarms: dict[str, Alarm] | UnsetType = UNSET


class Error(Struct, tag="error", gc=False):
    """The answer to a refused sample or frame, which has changed nothing."""

    code: str
    message: str
    seq: int | None = None


Reply = Estimate | Error


class Gap(Struct, tag="gap"):
    """History no longer reaches back to the step after `after`. It goes on with step `first`."""

    after: int
    first: int
    message: str


class Forecast(Struct, tag="forecast"):
    """The state `horizon` seconds or steps after step `step`."""

    step: int
    t: float
    horizon: float
    estimate: Values
    lower: Values
    upper: Values
    bounds: Worth
    std: Values | UnsetType = UNSET
    guaranteed: Box | UnsetType | None = UNSET


class SessionInfo(Struct):
    """`age` is in seconds since the last sample arrived, and `rate` in samples a second.

    `retuned` is the step after which the filter last changed, and `given` is `config` without the defaults.
    """

    id: str
    config: dict[str, Any]
    names: list[str]
    channels: int
    created: float
    step: int
    latest: Estimate | None
    age: float | None
    rate: float | None
    retuned: int | None
    given: dict[str, Any]
    alarms: dict[str, Alarm]


class RaisedAlarm(Struct):
    """An alarm that is not clear. `earliest` and `latest` count from `t`, that of the session's latest estimate."""

    session: str
    alarm: str
    status: Literal["possible", "certain"]
    earliest: float | None
    latest: float | None
    t: float | None


class AlarmList(Struct):
    alarms: list[RaisedAlarm]


class DamagedSession(Struct):
    """A listed session whose stored data cannot be read."""

    id: str
    error: str


class SessionPage(Struct):
    """Pass `next` as `after` for the following page."""

    sessions: list[Any]
    next: str | None


class EstimatePage(Struct):
    """Pass `next` as `after` for the following page."""

    estimates: list[Estimate]
    next: int | None
    gap: Gap | UnsetType = UNSET


class FieldError(Struct):
    field: str
    message: str


class ProblemDocument(Struct, omit_defaults=True):
    """An HTTP error, as in RFC 9457."""

    type: str
    title: str
    status: int
    detail: str
    code: str
    errors: list[FieldError] = []
