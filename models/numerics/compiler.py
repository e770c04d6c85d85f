"""Changes to how numba compiles, which shorten the wait.

numba optimises every function and makes machine code of it, and then does both again in each caller. A helper of
kernels is never called by itself, so here it stays as LLVM's unoptimised code until a kernel takes it in.

numba also optimises a kernel three times over, and for long loops. Where loops are short or already work on lanes,
one pass without the vectoriser gives less code, which compiles sooner and runs no slower.
"""

from __future__ import annotations

import contextlib
import gc
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _HelperLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Code that can be linked into a kernel, and not run."""

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class HelperCompiler(Compiler):  # type: ignore[misc]
    """numba's `pipeline_class` for a function that only kernels call."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _HelperLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _OnePassLibrary(JITCodeLibrary):  # type: ignore[misc]
    unroll = False

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        options.loop_vectorization = options.slp_vectorization = options.loop_interleaving = False
        options.loop_unrolling = self.unroll
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


class ShortLoopCompiler(Compiler):  # type: ignore[misc]
    """numba's `pipeline_class` for a kernel whose loops are short or work on lanes."""

    unroll = False

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _OnePassLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.unroll = self.unroll
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class FixedLoopCompiler(ShortLoopCompiler):
    """Likewise, where their lengths are constants."""

    unroll = True


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """The compiler makes millions of small objects, which Python's garbage collector would go through many times."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()
