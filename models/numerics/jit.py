"""The one place that sets numba's options.

numba's cache can serve wrong code when two processes compile different signatures of one function. So each entry
point has exactly one signature.
"""

from __future__ import annotations

import ctypes
import functools
import importlib
import threading
from collections.abc import Callable
from types import ModuleType
from typing import Any, Generic, Literal, ParamSpec, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.compiler import Compiler
from numba.extending import intrinsic

from hazardgrid.models.numerics.compiler import FixedLoopCompiler, HelperCompiler, ShortLoopCompiler, collector_paused
from hazardgrid.models.numerics.kernel_cache import enable_cache, will_compile

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])

REAL = types.float64
INT = types.int64
VOID = types.none
VECTOR = types.float64[::1]
MATRIX = types.float64[:, ::1]
CUBE = types.float64[:, :, ::1]
INTS = types.int64[::1]
INT_CUBE = types.int64[:, :, ::1]

# No fastmath: reassociation breaks the range reduction in `elementary.exp` and the NaN tests.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_COMPILERS = {"long": Compiler, "short": ShortLoopCompiler, "fixed": FixedLoopCompiler}
Loops = Literal["long", "short", "fixed"]
"""What a kernel's loops are like: LLVM vectorises and unrolls long ones, and only unrolls those of a fixed length."""
_COMPILING = threading.RLock()
_RAISED: dict[int, BaseException] = {}
"""By thread: what a `python_callback` has raised within the kernel that is running."""
_KERNELS: dict[tuple[str, str], Kernel[..., Any]] = {}


class Kernel(Generic[P, R]):
    """An entry point with one signature, compiled or loaded from the cache on first use."""

    def __init__(self, function: Callable[P, R], signature: Any, options: dict[str, Any], cached: bool = True) -> None:
        self._function, self._signature, self._options, self._cached = function, signature, options, cached
        self.__doc__, self.name = function.__doc__, (function.__module__, function.__qualname__)
        if cached:
            _KERNELS[self.name] = self

    @property
    def is_missing(self) -> bool:
        """From the cache, which could hold it."""
        return self._cached and will_compile(self._function)

    @functools.cached_property
    def _compiled(self) -> Any:
        with _COMPILING, collector_paused():
            dispatcher = numba.njit(**self._options)(self._function)
            if self._cached:
                enable_cache(dispatcher, self._function)
            dispatcher.compile(self._signature)
            dispatcher.disable_compile()
        return dispatcher

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        result = self._compiled(*args, **kwargs)
        if _RAISED and (error := _RAISED.pop(threading.get_ident(), None)):
            raise error
        return cast(R, result)

    @functools.cached_property
    def address(self) -> int:
        """Where the machine code lies in this process, for a function made by `caller`."""
        result = self._compiled.overloads[self._signature.args]
        return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def kernels_of(module: ModuleType) -> list[Kernel[..., Any]]:
    return [each for each in _KERNELS.values() if each.name[0] == module.__name__]


def compile_kernel(name: tuple[str, str]) -> None:
    """Into the cache, from any process."""
    importlib.import_module(name[0])
    _ = _KERNELS[name].address


def kernel(signature: Any, *, loops: Loops = "long") -> Callable[[Callable[P, R]], Kernel[P, R]]:
    """Compile a function that Python calls."""
    return lambda function: Kernel(function, signature, _OPTIONS | {"pipeline_class": _COMPILERS[loops]})


def callback(signature: Any, *, cached: bool = True, loops: Loops = "long") -> Callable[[Callable[P, R]], Kernel[P, R]]:
    """Compile a function that other kernels call by its address. It may not allocate."""
    options = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": False, "pipeline_class": _COMPILERS[loops]}
    return lambda function: Kernel(function, signature, options, cached)


def python_callback(function: Callable[..., None], *arguments: Any) -> Any:
    """`function` as compiled code can call it, with `arguments` of these C types.

    Compiled code cannot pass an exception on, an interrupt included. So it is kept for the kernel's caller, and the
    kernel runs out without further calls.
    """

    def guarded(*values: Any) -> None:
        if threading.get_ident() not in _RAISED:
            try:
                with np.errstate(all="ignore"):
                    function(*values)
            except BaseException as error:
                _RAISED[threading.get_ident()] = error

    return ctypes.CFUNCTYPE(None, *arguments)(guarded)


def caller(signature: Any) -> Any:
    """`call(address, arguments)`, which runs a `callback` of this signature from inside a kernel.

    An engine thereby serves every model, yet is compiled once and stays cacheable.
    """

    def call(_context: Any, address: Any, arguments: Any) -> Any:
        def emit(context: Any, builder: Any, typed: Any, values: Any) -> Any:
            convention, returns = context.call_conv, signature.return_type
            pointer = ir.PointerType(convention.get_function_type(returns, signature.args))
            given = zip(cgutils.unpack_tuple(builder, values[1]), typed.args[1], signature.args, strict=True)
            passed = [context.cast(builder, *each) for each in given]
            function = builder.inttoptr(values[0], pointer)
            return convention.call_function(builder, function, returns, signature.args, passed)[1]

        return signature.return_type(address, arguments), emit

    return intrinsic(call)


def _helper(function: F, **options: Any) -> F:
    return cast(F, numba.njit(no_cpython_wrapper=True, pipeline_class=HelperCompiler, **_OPTIONS, **options)(function))


def inner(function: F) -> F:
    """Compile a helper of kernels. It may not allocate, and so pays for no reference counts."""
    return _helper(function, _nrt=False)


def inline(function: F) -> F:
    """Like `inner`, for a short formula that is always merged into its caller."""
    return _helper(function, _nrt=False, forceinline=True)


def allocating(function: F) -> F:
    """Compile a helper of kernels that makes arrays."""
    return _helper(function, _nrt=True)


def inline_allocating(function: F) -> F:
    """Like `allocating`, and always merged into its caller. Any helper that returns an array counts references."""
    return _helper(function, _nrt=True, forceinline=True)
