"""Named numbers for kernels, declared once as a class: mypy reads its annotations, and NumPy gets its dtype."""

import inspect
from typing import Any, Protocol, TypeVar, cast, overload

import numpy as np
from numpy.typing import NDArray

T_co = TypeVar("T_co", covariant=True)

_dtypes: dict[type, np.dtype[Any]] = {}


class Record:
    """Each field is an `int`, a `float`, or a `vector`. A subclass adds its fields to those of its bases."""


class Records(Protocol[T_co]):
    """An array of records, or of such arrays, as a kernel sees it."""

    @overload
    def __getitem__(self, index: int, /) -> T_co: ...

    @overload
    def __getitem__(self, index: slice, /) -> "Records[T_co]": ...

    def __setitem__(self, index: int, record: Any, /) -> None: ...

    def __len__(self) -> int: ...


def vector(*shape: int) -> NDArray[np.float64]:
    """Declares a field of floats with this shape."""
    return np.zeros(shape)


def zeros(kind: type[Record], *shape: int) -> NDArray[Any]:
    if kind not in _dtypes:
        _dtypes[kind] = _dtype(kind)
    return np.zeros(shape, _dtypes[kind])


R = TypeVar("R", bound=Record)


def single(kind: type[R]) -> tuple[NDArray[Any], R]:
    """An array of one record, to pass to a kernel, and that record."""
    array = zeros(kind, 1)
    return array, cast(R, array[0])


def _dtype(kind: type[Record]) -> np.dtype[Any]:
    fields: list[Any] = []
    for base in reversed(kind.__mro__):
        for name, annotation in inspect.get_annotations(base).items():
            fields.append((name, "<i8" if annotation is int else "<f8", np.shape(getattr(base, name, 0))))
    return np.dtype((np.record, fields))
