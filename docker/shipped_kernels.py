"""Lets numba load the kernels that were compiled into the image, where it cannot write.

numba passes over a cache that is read-only. So it gets a writable folder of links to the shipped files, in which a
kernel that the image lacks can be kept too.
"""

import contextlib
import functools
from pathlib import Path

from numba.core.caching import UserProvidedCacheLocator


class Locator(UserProvidedCacheLocator):
    def get_cache_path(self) -> str:
        return _linked(Path(self._py_file).with_name("__pycache__"), Path(super().get_cache_path()))

    def ensure_cache_path(self) -> None:
        pass


@functools.cache
def _linked(shipped: Path, writable: Path) -> str:
    try:
        writable.mkdir(parents=True, exist_ok=True)
        for file in shipped.glob("*.nb[ci]"):
            with contextlib.suppress(FileExistsError):
                (writable / file.name).symlink_to(file)
    except OSError:
        return str(shipped)
    return str(writable)
