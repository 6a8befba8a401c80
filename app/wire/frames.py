"""Decodes a frame into samples. One bad sample does not spoil the others."""

import functools
import re
from typing import Annotated, Any

import msgspec
import numpy as np

from app.settings import Settings
from app.wire.messages import Error, Sample, Seq
from filters.model.schema import suggest

Item = Sample | Error
Frame = Item | list[Item]

_FRAME = msgspec.json.Decoder(Sample | float | list[Sample])
_SAMPLE = msgspec.json.Decoder(Sample)
_SEQ = msgspec.json.Decoder(Seq)
_PARTS = msgspec.json.Decoder(list[msgspec.Raw])
_KEYS = msgspec.json.Decoder(dict[str, msgspec.Raw])
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_SHORTEST_SAMPLE = len('{"y":0},')
_GUESSES = 20  # finding the nearest known key is slow, so only a frame's first samples get that
_CURE = 'a sample looks like {"y": 1.5}, with a number, a list of numbers, or null'
_NOT_JSON = "the frame is not JSON in UTF-8 ({}); there is no NaN in JSON, so send null for a missing measurement"


class Plain(Sample):
    """A sample that is known to have nothing but y, t and seq."""

    def extras(self) -> None:
        return None


def decode(data: bytes, settings: Settings) -> Frame:
    """A list for a list, unless the frame is refused as a whole."""
    if len(data) > settings.max_frame_samples * _SHORTEST_SAMPLE and data.count(b"{") > settings.max_frame_samples:
        return _decode_with_care(data, settings)
    try:
        frame = _plain_decoder(settings.max_magnitude).decode(data)
    except (ValueError, msgspec.DecodeError):
        return _decode_in_full(data, settings)
    return Plain(frame) if isinstance(frame, float) else frame


def outline(data: bytes) -> tuple[int, int]:
    """How deep JSON text nests, and how many items its top level has, found without building it."""
    marks = np.frombuffer(_STRING.sub(b"", data).translate(None, _NOT_A_MARK), np.uint8)
    opens, closes = (marks == ord("[")) | (marks == ord("{")), (marks == ord("]")) | (marks == ord("}"))
    depth = np.cumsum(opens.astype(np.int8) - closes, dtype=np.int32)
    return int(depth.max(initial=0)), 1 + int(np.count_nonzero((marks == ord(",")) & (depth == 1)))


_NOT_A_MARK = bytes(set(range(256)) - set(b"[]{},"))


@functools.cache
def _plain_decoder(limit: float) -> msgspec.json.Decoder[Item | float | list[Item]]:
    """For the usual frame, whose types then check all that Python otherwise would, sample by sample."""
    number: Any = Annotated[float, msgspec.Meta(ge=-limit, le=limit)]
    absent = [(key, None, None) for key in Sample.__struct_fields__[3:]]
    plain: Any = msgspec.defstruct("Plain", [("y", number | list[number | None] | None), *absent], bases=(Plain,))
    return msgspec.json.Decoder(plain | number | list[plain])


def _decode_in_full(data: bytes, settings: Settings) -> Frame:
    try:
        frame = _FRAME.decode(data)
    except (ValueError, msgspec.DecodeError):
        return _decode_with_care(data, settings)
    if isinstance(frame, list):
        return [_within_limits(sample, settings) for sample in frame]
    return _within_limits(frame if isinstance(frame, Sample) else Sample(frame), settings)


def _decode_with_care(data: bytes, settings: Settings) -> Frame:
    depth, count = outline(data)
    is_list = data.lstrip().startswith(b"[")
    if depth > settings.max_nesting:
        return Error("too_deep", f"the frame nests {depth} deep, past {settings.limit('max_nesting')}")
    if is_list and count > settings.max_frame_samples:
        return Error("too_many_samples", f"the frame has {count} samples, past {settings.limit('max_frame_samples')}")
    try:
        data.decode()
        if is_list:
            return [_one(part, settings, index < _GUESSES) for index, part in enumerate(_PARTS.decode(data))]
        return _one(msgspec.json.decode(data, type=msgspec.Raw), settings, guess=True)
    except (ValueError, msgspec.DecodeError) as error:
        return Error("bad_json", _NOT_JSON.format(str(error).removeprefix("JSON is malformed: ")[:100]))


def _one(text: msgspec.Raw, settings: Settings, guess: bool) -> Item:
    try:
        return _within_limits(_SAMPLE.decode(text), settings)
    except msgspec.ValidationError as error:
        cause = str(error)[:200].replace("`$.", "`")
    try:
        keys = _KEYS.decode(text)
    except msgspec.ValidationError:
        return Error("bad_sample", f"{cause}; {_CURE}, and a list holds such objects")
    try:
        seq = _SEQ.decode(keys.get("seq", b"null"))
    except msgspec.ValidationError:
        seq = None
    known = Sample.__struct_fields__
    if (unknown := next((key for key in keys if key not in known), None)) is not None:
        cure = suggest(unknown, list(known)) if guess else f"known: {', '.join(known)}"
        return Error("bad_sample", f"unknown key {unknown[:64]!a}; {cure}", seq)
    if "got `array`" in cause and "`y[" in cause:
        return Error("wrong_length", "y must be a flat list, not a list of lists", seq)
    return Error("bad_sample", f"{cause}; {_CURE}", seq)


def _within_limits(sample: Sample, settings: Settings) -> Item:
    for key, value in {"y": sample.y, **(sample.extras() or {})}.items():
        if _exceeds(value, settings.max_magnitude):
            return Error("too_large", f"{key} holds a number past {settings.limit('max_magnitude')}", sample.seq)
    return sample


def _exceeds(value: Any, limit: float) -> bool:
    if type(value) is not list:
        return type(value) is float and not -limit <= value <= limit
    return any(_exceeds(item, limit) for item in value)
