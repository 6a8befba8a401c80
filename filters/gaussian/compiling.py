"""Compiles a kernel of many routines as one program.

numba optimises each routine together with all that it calls, so deep ones are optimised many times over. Here
routines are only linked, and the kernel is optimised once, without unrolling its short loops. That compiles seven
times faster. Nothing allocates, so no references to arrays are counted either. This leans on numba's own classes.
"""

import hashlib
import inspect
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba.extending
from llvmlite import binding as llvm
from numba.core import codegen, compiler

from filters import rows

F = TypeVar("F", bound=Callable[..., Any])


class _Routine(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Code that is linked into a kernel, and never runs by itself."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._codegen: Any = types.SimpleNamespace(set_env=lambda *_: None)

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _Program(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = llvm.Linkage.internal
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_unrolling = tuning.loop_vectorization = tuning.loop_interleaving = False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


def _options(library: type) -> dict[str, Any]:
    class Pipeline(compiler.Compiler):  # type: ignore[misc]
        def define_pipelines(self) -> Any:
            self.state.library = library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
            self.state.library.enable_object_caching()
            return super().define_pipelines()

    return dict(pipeline_class=Pipeline, error_model="numpy", no_cfunc_wrapper=True, no_rewrites=True, _nrt=False)  # noqa: C408


def routine(function: F) -> F:
    """A function that the kernel calls."""
    return cast(F, numba.extending.register_jitable(**_options(_Routine))(function))


def program(function: F) -> F:
    """The function that Python calls. It is cached on disk under a digest of its sources, and releases the GIL."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    compiled = [source for source in sources if b"filters.gaussian.compiling" in source]
    function.__qualname__ += (
        "_" + hashlib.sha256(b"".join(compiled) + inspect.getsource(rows).encode()).hexdigest()[:12]
    )
    try:
        return cast(F, numba.njit(function, cache=True, nogil=True, **_options(_Program)))
    except RuntimeError:  # no writable folder for the cache
        return cast(F, numba.njit(function, nogil=True, **_options(_Program)))
