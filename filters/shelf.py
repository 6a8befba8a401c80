"""Room for more arrays than memory should hold."""

import tempfile
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_IN_MEMORY = 4 << 20  # bytes, before a shelf moves to a temporary file


class Shelf:
    """Lists of arrays. One that `spills` moves to a file as it grows; one that does not gives each list only once."""

    def __init__(self, spills: bool) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY) if spills else None  # noqa: SIM115
        self._places: list[tuple[int, int]] = []  # where each list starts in the file, and its length
        self._kept: dict[int, list[Array]] = {}

    def __len__(self) -> int:
        return len(self._places)

    def put(self, arrays: list[Array]) -> int:
        """Gives its index."""
        self._places.append((self._file.seek(0, 2) if self._file else 0, len(arrays)))
        if self._file is None:
            self._kept[len(self) - 1] = arrays
        else:
            for array in arrays:
                np.save(self._file, array)
        return len(self) - 1

    def take(self, index: int) -> list[Array]:
        if self._file is None:
            return self._kept.pop(index)
        start, count = self._places[index]
        self._file.seek(start)
        return [np.load(self._file) for _ in range(count)]

    def close(self) -> None:
        if self._file:
            self._file.close()
