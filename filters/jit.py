"""Compiling and caching of kernels.

A kernel is what Python calls, and a routine is what kernels call. The `bare_` kinds cannot allocate an array, and
in return count no references to the arrays that they pass around, which is much of the cost of a short step.
"""

import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numba.extending

from filters import linking

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: F, **options: bool) -> F:
    """Cached on disk. It releases the GIL."""
    # numba's cache misses an edit to a callee in another file, so the cached name carries a digest of them all.
    function.__qualname__ += "_" + _digest(Path(inspect.getfile(function)).parent)
    jit = functools.partial(numba.njit, function, nogil=True, pipeline_class=linking.PROGRAM, **_OPTIONS, **options)
    try:
        return cast(F, jit(cache=True))
    except RuntimeError:  # no writable folder for the cache
        return cast(F, jit())


def routine(function: F, **options: bool) -> F:
    return cast(F, numba.extending.register_jitable(pipeline_class=linking.ROUTINE, **_OPTIONS, **options)(function))


def inline(function: F) -> F:
    """A routine that is always merged into its callers."""
    return routine(function, forceinline=True)


def bare_kernel(function: F) -> F:
    return kernel(function, _nrt=False, no_rewrites=True)


def bare_routine(function: F) -> F:
    return routine(function, _nrt=False, no_rewrites=True)


@functools.cache
def _digest(folder: Path) -> str:
    """Covers the row layout and the compiled code of one folder. A kernel calls nothing outside of these."""
    sources = [path.read_bytes() for path in sorted(folder.glob("*.py"))]
    compiled = [source for source in sources if b"from filters.jit import" in source]
    shared = [Path(__file__).with_name(name).read_bytes() for name in ("jit.py", "linking.py", "rows.py")]
    return hashlib.sha256(b"".join(compiled + shared)).hexdigest()[:12]
