"""The keys of a configuration, apart from each filter's own. `problem` checks that they fit together."""

import difflib
from datetime import timedelta
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator
from pydantic_core import PydanticCustomError

MAX_STATES = 256
MAX_ALARMS = 64
_NEAR = 0.6  # the share of its letters that a misspelt word has in common with the right one
TEN_YEARS = 3652.5 * 86400


def plain_lists(value: Any) -> Any:
    """Lets library users pass NumPy arrays and tuples."""
    if isinstance(value, list | tuple):
        return [plain_lists(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def duration(value: Any) -> Any:
    """The seconds of a timedelta, be it Python's, NumPy's or pandas', rounded once. Anything else stays as it is."""
    if hasattr(value, "to_timedelta64"):  # it may have nanoseconds
        value = value.to_timedelta64()
    if isinstance(value, np.timedelta64) and not np.isnat(value):
        whole, rest = divmod(value, np.timedelta64(1, "s"))
        return (int(whole) * 10**9 + int(rest // np.timedelta64(1, "ns"))) / 10**9
    return value / timedelta(seconds=1) if isinstance(value, timedelta) else value


Seconds = Annotated[float, BeforeValidator(duration)]
Size = Annotated[int, Field(ge=1, le=MAX_STATES)]
Positive = Annotated[float, Field(gt=0)]
_Row = Annotated[list[float], Field(fail_fast=True)]  # else a long list of junk costs an error for each entry
Numbers = Annotated[float | _Row, BeforeValidator(plain_lists)]
SomeNumbers = Annotated[float | Annotated[list[float | None], Field(fail_fast=True)], BeforeValidator(plain_lists)]
Matrix = Annotated[float | _Row | Annotated[list[_Row], Field(fail_fast=True)], BeforeValidator(plain_lists)]
Names = Annotated[
    list[Annotated[str, Field(min_length=1, max_length=128)]], Field(fail_fast=True), BeforeValidator(plain_lists)
]
Period = Positive | str
_Few = Field(max_length=MAX_STATES)
_Name = Annotated[str, Field(min_length=1, max_length=64)]
_Unit = Annotated[str, Field(max_length=64)]
Units = Annotated[_Unit | Annotated[list[_Unit], Field(fail_fast=True), _Few], BeforeValidator(plain_lists)]

KINEMATIC = ("constant", "level", "velocity", "acceleration")


class Section(BaseModel):
    """One object of a configuration. It refuses an unknown key and names the nearest known one."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                text = f"unknown key; {suggest(str(key), list(cls.model_fields))}"
                raise PydanticCustomError("unknown_key", "{text}", {"key": ascii(key).strip("'")[:64], "text": text})
        return data

    def filled(self) -> dict[str, Any]:
        """Plain JSON with the defaults filled in. A null stays only where it differs from leaving the key out."""
        fields = type(self).model_fields
        return {key: _plain(value) for key, value in self if value is not None or fields[key].default is not None}


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return value.filled() if isinstance(value, Section) else plain_lists(value)


def suggest(word: str, known: list[str]) -> str:
    by_lower = {key.lower(): key for key in known}
    word = word[:64].lower()
    near = difflib.get_close_matches(word, by_lower, n=1, cutoff=_NEAR)
    near = near or [key for key in by_lower if len(min(key, word, key=len)) > 2 and (key in word or word in key)]
    listed = ", ".join(known)
    return f"did you mean '{by_lower[near[0]]}'? Known: {listed}" if near else f"use one of: {listed}"


class KinematicModel(Section):
    """Measured values that stand still, wander, move or accelerate."""

    type: Literal["constant", "level", "velocity", "acceleration"] = "level"
    channels: Size = 1
    names: Names | None = Field(None, description="One for each channel, or for each state")
    period: Period | None = Field(None, description="360 for a heading in degrees, or 2*pi")


class MatrixModel(Section):
    """x' = A x + B u + G w once a sample (`linear`), or dx/dt likewise (`continuous`), with y = C x + v."""

    type: Literal["linear", "continuous"]
    A: Matrix
    C: Matrix | None = Field(None, description="Not needed with `sensors`")
    B: Matrix | None = None
    G: Matrix | None = Field(None, description="Default: the identity")
    names: Names | None = None


class RegressionModel(Section):
    """y = x·θ + v, where each sample brings its x."""

    type: Literal["regression"]
    regressors: Size
    names: Names | None = None


class AutoregressionModel(Section):
    """y_k = a_1 y_(k-1) + … + v."""

    type: Literal["autoregression"]
    order: Size
    names: Names | None = None


class EquationsModel(Section):
    """x' = f(x, w, u, dt), once whenever t advances."""

    type: Literal["equations"]
    next: Annotated[dict[_Name, str], _Few] = Field(min_length=1, description="An expression for each state, in order")
    inputs: Annotated[Names, _Few] = Field([], description="The names of a sample's u")
    disturbances: Annotated[Names, _Few] = Field([], description="The names of w, which is constant over a step")
    period: Annotated[dict[_Name, Period], _Few] = Field({}, description="By state")


Model = KinematicModel | MatrixModel | RegressionModel | AutoregressionModel | EquationsModel


class Uncertainty(Section):
    """What is known of an uncertain vector. Each key is a number, or one for each entry."""

    mean: Numbers | None = Field(None, description="A known offset; it centres std, cov and bound")
    std: Numbers | None = None
    cov: Matrix | None = None
    bound: Numbers | None = None
    lower: Numbers | None = None
    upper: Numbers | None = None


class Sensor(Uncertainty):
    """The measurement error v, and what else the data sheet says: one value, or one for each channel."""

    range: Matrix | None = Field(None, description="[low, high]. A reading outside is a fault, and is never followed")
    resolution: Numbers | None = Field(None, description="The step of the readings")
    bias: Numbers | None = Field(None, description="The limit, ±, of an unknown constant offset")


class NamedSensor(Sensor):
    """One of several sensors, with what it measures."""

    measures: Annotated[
        str | Annotated[list[str], Field(min_length=1, fail_fast=True), _Few], BeforeValidator(plain_lists)
    ] = Field(description="An expression of the states, or one for each channel")
    given: Annotated[Names, _Few] = Field([], description="Names of numbers that each sample brings")
    period: Period | Annotated[list[Period | None], Field(fail_fast=True), BeforeValidator(plain_lists)] | None = None


class Disturbance(Uncertainty):
    """The process input w."""

    constant: bool = Field(False, description="Estimate w as an unknown constant, after the other states")


class Prior(Section):
    """The state at the first sample. A null in a list assumes nothing of that state."""

    mean: Numbers | None = None
    std: SomeNumbers | None = None
    cov: Matrix | None = None
    cov_max: Matrix | None = Field(None, description="An upper limit on a covariance that is not known")
    lower: SomeNumbers | None = None
    upper: SomeNumbers | None = None


class AlarmRule(Section):
    """A limit on a state, or on the time without a measurement."""

    of: str | None = Field(None, description="A state's name. Default: the first")
    below: float | None = None
    above: float | None = None
    within: Seconds | None = Field(None, ge=0, le=1e12, description="Seconds or steps to look ahead. Default: 0")
    silent: Seconds | None = Field(None, gt=0, description="Seconds without a measurement")

    @model_validator(mode="after")
    def _of_one_kind(self) -> Self:
        if [self.below, self.above, self.silent].count(None) != 2:
            raise ValueError("give one of below, above and silent; two limits are two alarms")
        if self.silent and (self.of, self.within) != (None, None):
            raise ValueError("a silent alarm takes no 'of' and no 'within'; leave them out")
        return self


class Setup(Section):
    """All of a configuration but the choice of filter."""

    id: str | None = Field(None, json_schema_extra={"pattern": r"^[A-Za-z0-9_.-]{1,64}$"})
    title: Annotated[str, Field(min_length=1, max_length=256)] | None = Field(None, description="A name for people")
    unit: Units | None = Field(None, description="Of the measured values: one, or one for each channel")
    labels: Annotated[Names, _Few] | None = Field(None, description="What people call each channel")
    model: Model = Field(KinematicModel(), discriminator="type")
    sensor: Sensor = Sensor()
    sensors: Annotated[dict[_Name, NamedSensor], Field(min_length=1), _Few] | None = Field(
        None, description="In place of `sensor`"
    )
    disturbance: Disturbance = Disturbance()
    prior: Prior = Prior()
    alarms: Annotated[dict[_Name, AlarmRule], Field(max_length=MAX_ALARMS)] | None = None
    confidence: float = Field(0.99, gt=0, lt=1, description="Level of statistical bounds")
    dt: Seconds = Field(1.0, gt=0, le=1e12, description="Seconds between samples that carry no t")
    time_error: Seconds | None = Field(
        None, ge=0, le=1e12, description="Seconds that each t may be off the true instant"
    )
    max_delay: Seconds | None = Field(
        None, ge=0, le=1e12, description="Seconds that a sample may be older than the newest"
    )
    clock: Literal["sample", "server"] = "sample"
    max_gap: Seconds = Field(TEN_YEARS, gt=0, description="Longest step of t that is accepted, in seconds")
    on_clock_jump: Literal["recover", "refuse", "reset"] = "recover"

    @field_validator("id")
    @classmethod
    def _usable_id(cls, value: str | None) -> str | None:
        if value is not None and not is_id(value):
            raise ValueError("use 1 to 64 of the characters A-Z a-z 0-9 _ . - and not only dots")
        return value

    @field_validator("disturbance", mode="before")
    @classmethod
    def _no_disturbance(cls, value: Any) -> Any:
        return {"std": 0.0, "bound": 0.0} if type(value) in (int, float) and value == 0 else value

    @field_validator("model", mode="before")
    @classmethod
    def _level_by_default(cls, value: Any) -> Any:
        if not isinstance(value, dict) or "A" in value:
            return value
        return {"type": "equations" if "next" in value else "level", **value}


def is_id(text: str) -> bool:
    allowed = all(letter.isalnum() or letter in "_.-" for letter in text)
    return len(text) <= 64 and text.isascii() and allowed and bool(text.strip("."))
