"""Compiles a kernel and its routines as one program.

numba optimises each routine together with all that it calls, so deep ones are optimised many times over. Here
routines are only linked, and the kernel is optimised once, without unrolling its short loops. That compiles several
times faster. It leans on numba's own classes, which is why pyproject.toml holds numba to one minor version.
"""

from types import SimpleNamespace
from typing import Any

from llvmlite import binding as llvm
from numba.core import codegen, compiler


class _Routine(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Code that is linked into a kernel, and never runs by itself."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _get_module_for_linking(self) -> Any:
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = llvm.Linkage.linkonce_odr
        return self._final_module

    def finalize(self) -> None:
        self._finalized = True
        self._codegen: Any = SimpleNamespace(set_env=lambda *_: None)

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _Program(codegen.JITCodeLibrary):  # type: ignore[misc]
    def finalize(self) -> None:
        """Links each routine once, however many others call it."""
        libraries = list(dict.fromkeys(self._linking_libraries))  # type: ignore[has-type]
        for library in libraries:
            if isinstance(library, _Routine):
                libraries += [other for other in dict.fromkeys(library._linking_libraries) if other not in libraries]
        self._linking_libraries = libraries
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = llvm.Linkage.internal
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_unrolling = tuning.loop_vectorization = tuning.loop_interleaving = False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


def _pipeline(library: type) -> type:
    class Pipeline(compiler.Compiler):  # type: ignore[misc]
        def define_pipelines(self) -> Any:
            self.state.library = library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
            self.state.library.enable_object_caching()
            return super().define_pipelines()

    return Pipeline


ROUTINE, PROGRAM = _pipeline(_Routine), _pipeline(_Program)
