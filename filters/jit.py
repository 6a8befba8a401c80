"""Compiling and caching of kernels."""

import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numba.extending

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile a function that Python calls, and cache it on disk. It releases the GIL."""
    # numba's cache misses an edit to a callee in another file, so the cached name carries a digest of them all.
    function.__qualname__ += "_" + _digest(Path(inspect.getfile(function)).parent)
    try:
        return cast(F, numba.njit(function, cache=True, nogil=True, error_model="numpy"))
    except RuntimeError:  # no writable folder for the cache
        return cast(F, numba.njit(function, nogil=True, error_model="numpy"))


def routine(function: F) -> F:
    """Compile a function that only kernels call. Without a wrapper for Python it compiles much faster."""
    return cast(F, numba.extending.register_jitable(error_model="numpy", no_cfunc_wrapper=True)(function))


def inline(function: F) -> F:
    """A routine that is merged into its callers, which saves counting references to its arrays at each call."""
    options = {"error_model": "numpy", "no_cfunc_wrapper": True, "forceinline": True}
    return cast(F, numba.extending.register_jitable(**options)(function))


@functools.cache
def _digest(folder: Path) -> str:
    """Covers the row layout and the compiled code of one folder. A kernel calls nothing outside of these."""
    here = Path(__file__)
    sources = [path.read_bytes() for path in sorted(folder.glob("*.py"))]
    compiled = [source for source in sources if b"from filters.jit import" in source]
    shared = [here.read_bytes(), here.with_name("rows.py").read_bytes()]
    return hashlib.sha256(b"".join(compiled + shared)).hexdigest()[:12]
