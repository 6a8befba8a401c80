"""The stored form of a filter: MessagePack, compressed, with its checksum and a format version.

Format 2 says what it holds: each method has a name and a version, and each of its arrays a name, a type and a shape.
"""

import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import msgspec
import numpy as np
from numpy.typing import DTypeLike, NDArray

from filters.errors import NewerSnapshotError, SnapshotError

FORMAT = 2


class SavedArray(msgspec.Struct, array_like=True):
    dtype: str  # as NumPy spells it, byte order included
    shape: tuple[int, ...]
    data: bytes  # in C order


class SavedMethod(msgspec.Struct):
    """A method's state. An array of records is stored field by field, as `array.field`."""

    name: str
    version: int
    arrays: dict[str, SavedArray] = {}
    parts: dict[str, "SavedMethod"] = {}

    def read(self, name: str, dtype: DTypeLike | None = None) -> NDArray[Any]:
        """An array, read-only. One of format 1 is bare bytes, so its reader names the `dtype`, and gets it flat."""
        try:
            saved = self.arrays[name]
            if dtype is not None:
                return np.frombuffer(saved.data, dtype)
            return np.frombuffer(saved.data, np.dtype(saved.dtype)).reshape(saved.shape)
        except (KeyError, TypeError, ValueError):
            raise misfit(name) from None

    def copy_into(self, state: Mapping[str, NDArray[Any]]) -> None:
        """Fills arrays whose names, types and shapes are those that were saved."""
        bare = not self.name  # format 1, whose layout is that of version 1
        targets = dict(state if bare else columns(state))
        if odd := targets.keys() ^ self.arrays.keys():
            raise misfit(min(odd))
        for name, target in targets.items():
            saved = self.read(name, target.dtype if bare else None)
            if (saved.dtype, saved.shape) != (target.dtype, (target.size,) if bare else target.shape):
                raise misfit(name)
            target[...] = saved.reshape(target.shape)


class Stretch(msgspec.Struct, frozen=True):
    """Recent rows in, under `max_delay`."""

    since: float  # the time of the row before them; NaN if there is none
    before: SavedMethod
    rows: bytes


class Snapshot(msgspec.Struct):
    config: dict[str, Any]  # with its defaults filled in, so that a later default does not change it
    step: int
    intake: dict[str, list[float]]
    method: SavedMethod
    recent: tuple[Stretch, ...] = ()
    format: int = FORMAT


def columns(state: Mapping[str, NDArray[Any]]) -> Iterator[tuple[str, NDArray[Any]]]:
    """Each array of plain numbers in a state, by its stored name."""
    for name, array in state.items():
        if array.dtype.names is None:
            yield name, array
        else:
            yield from columns({f"{name}.{field}": array[field] for field in array.dtype.names})


def saved_arrays(state: Mapping[str, NDArray[Any]]) -> dict[str, SavedArray]:
    return {name: SavedArray(array.dtype.str, array.shape, array.tobytes()) for name, array in columns(state)}


def misfit(name: str) -> SnapshotError:
    return SnapshotError(f"the snapshot's state does not fit its configuration, at {name!a}")


def encode(snapshot: Snapshot) -> bytes:
    return zlib.compress(msgspec.msgpack.encode(snapshot), 1)


def decode(data: bytes) -> Snapshot:
    try:
        packed = zlib.decompress(data)
        version = msgspec.msgpack.decode(packed, type=_Versioned).format
        if version > FORMAT:
            raise NewerSnapshotError(f"the snapshot has format {version}, and this release reads up to {FORMAT}")
        return _from_format_1(packed) if version == 1 else msgspec.msgpack.decode(packed, type=Snapshot)
    except (zlib.error, msgspec.DecodeError, TypeError) as error:
        raise SnapshotError(f"this is not a whole snapshot: {error}") from None


class _Versioned(msgspec.Struct):
    format: int


class _Format1(msgspec.Struct):
    """Frozen: release 1.0 wrote this."""

    config: dict[str, Any]
    step: int
    intake: list[float]  # the last time that was named, the samples since, and an autoregression's lags
    state: dict[str, bytes]  # little-endian, in C order. A part's arrays are named `part.array`


def _from_format_1(packed: bytes) -> Snapshot:
    old, method = msgspec.msgpack.decode(packed, type=_Format1), SavedMethod("", 1)
    # Under `point: "kalman"`, the arrays of the set had no prefix.
    unnamed = "guaranteed" if old.config.get("filter", {}).get("point") == "kalman" else ""
    for path, data in old.state.items():
        part, _, name = path.rpartition(".")
        owner = method.parts.setdefault(part or unnamed, SavedMethod("", 1)) if part or unnamed else method
        owner.arrays[name] = SavedArray("|u1", (len(data),), data)
    return Snapshot(old.config, old.step, {"clock": old.intake[:2], "lags": old.intake[2:]}, method, format=1)
