"""Compiling and caching of kernels.

A kernel is what Python calls, and a routine is what kernels call. The `bare_` kinds cannot allocate an array, and
in return count no references to the arrays that they pass around, which is much of the cost of a short step.
"""

import ast
import functools
import hashlib
import sys
from collections.abc import Callable
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numba.extending

from filters.numerics import linking

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: F, **options: bool) -> F:
    """Cached on disk. It releases the GIL."""
    # numba's cache misses an edit to a callee in another file, so the cached name carries a digest of them all.
    function.__qualname__ += "_" + _digest(function.__module__)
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
def _digest(module: str) -> str:
    """Of a module's source, and of all that it imports from its own package or from this one, however indirectly."""
    packages = {name.partition(".")[0] for name in (module, __name__)}
    reached = [module]
    for name in reached:
        reached += [it for it in _imports(name) if it.partition(".")[0] in packages and it not in reached]
    return hashlib.sha256(b"".join(map(_source, sorted(reached)))).hexdigest()[:12]


@functools.cache
def _imports(module: str) -> list[str]:
    """The modules that the top-level import statements of a loaded module take something from."""
    found = []
    for statement in ast.parse(_source(module)).body:
        if isinstance(statement, ast.Import):
            found += [alias.name for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom):
            base = resolve_name("." * statement.level + (statement.module or ""), sys.modules[module].__package__)
            found += [f"{base}.{it.name}" if f"{base}.{it.name}" in sys.modules else base for it in statement.names]
    return list(dict.fromkeys(found))


def _source(module: str) -> bytes:
    path = getattr(sys.modules[module], "__file__", None)
    return Path(path).read_bytes() if path else b""
