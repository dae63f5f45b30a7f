"""Numba's compiler with less work for LLVM, which shortens the wait before the first solve.

Numba optimises each function twice, and makes machine code of it, even if it is only ever part of another.
Here only the functions that Python calls are optimised, once, after their parts have been linked in.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import CPUCodegen, JITCodeLibrary
from numba.core.compiler import Compiler

# What this module relies on is private to Numba. A release that lacks any of it keeps its own compiler.
SUPPORTED = hasattr(CPUCodegen, "_pass_builder") and all(
    hasattr(JITCodeLibrary, name)
    for name in (
        "_optimize_functions",
        "_optimize_final_module",
        "_finalize_final_module",
        "_get_module_for_linking",
    )
)
# A callee with more basic blocks than this gains nothing from being inlined.
MOST_INLINED_BLOCKS = 150


class _Whole(JITCodeLibrary):  # type: ignore[misc]
    """The code of a function that Python calls."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self._long_callees: list[Any] = []

    def add_linking_library(self, library: Any) -> None:
        """Put off a long callee that has been optimised already, or it would be optimised again."""
        blocks = sum(1 for function in library._get_module_for_linking().functions for _ in function.blocks)
        if blocks <= MOST_INLINED_BLOCKS or isinstance(library, _Part):
            super().add_linking_library(library)
        elif library not in self._long_callees:
            self._long_callees.append(library)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        # Loading the code imports the module of each "environment" that it keeps. So unused ones may go.
        self._set_environments("linkonce_odr")
        passes = (builder := self._pass_builder()).getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)
        for library in self._long_callees:
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)
        passes = llvm.create_new_module_pass_manager()
        passes.add_global_dead_code_eliminate_pass()
        passes.run(self._final_module, self._pass_builder())
        self._set_environments("common")

    def _set_environments(self, linkage: str) -> None:
        for variable in self._final_module.global_variables:
            if variable.name.startswith("_ZN08NumbaEnv"):
                variable.linkage = linkage

    def _pass_builder(self) -> Any:
        return self._codegen._pass_builder(opt=2)


class _Compact(_Whole):
    """The same with no loop unrolled."""

    def _pass_builder(self) -> Any:
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization, tuning.loop_interleaving, tuning.loop_unrolling = True, False, False
        return llvm.create_pass_builder(self._codegen._tm, tuning)


class _Part(_Whole):
    """The code of a function that is only linked into others."""

    def add_linking_library(self, library: Any) -> None:
        """Nothing is optimised here, so no callee is put off."""
        JITCodeLibrary.add_linking_library(self, library)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        # Callers get a copy of the code. LLVM makes no machine code for what is "available externally".
        self._finalized = True
        self._get_module_for_linking()
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_final_module()


class KernelCompiler(Compiler):  # type: ignore[misc]
    """The compiler of a function that Python calls."""

    library = _Whole

    def compile_extra(self, function: Any) -> Any:
        """Compile the function into this class's kind of library."""
        if SUPPORTED:
            self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
        return super().compile_extra(function)


class CompactCompiler(KernelCompiler):
    """The compiler of such a function whose loops are too short to gain from unrolling."""

    library = _Compact


class SubroutineCompiler(KernelCompiler):
    """The compiler of a function that only compiled code calls."""

    library = _Part
