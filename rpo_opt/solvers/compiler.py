"""Numba's compiler with less work for LLVM, which halves the wait before the first solve.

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


class _Whole(JITCodeLibrary):  # type: ignore[misc]
    """The code of a function that Python calls."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        # Loading the code imports the module of each "environment" that it keeps. So unused ones may go.
        for variable in self._final_module.global_variables:
            if "NumbaEnv" in variable.name:
                variable.linkage = "linkonce_odr"
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        # Our loops are too short to gain from interleaving, which multiplies their code.
        tuning.loop_vectorization, tuning.loop_interleaving, tuning.slp_vectorization = True, False, False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


class _Part(_Whole):
    """The code of a function that is only linked into others."""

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


class SubroutineCompiler(KernelCompiler):
    """The compiler of a function that only compiled code calls."""

    library = _Part
