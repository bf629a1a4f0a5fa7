"""The decorators that compile hot loops.

Other modules take numba's names from here, so that the target is chosen before numba is imported.
"""

import ctypes
from collections.abc import Callable, Iterable
from typing import Any, TypeVar, cast

import llvmlite.binding
import numpy.ma  # noqa: F401 - numba needs it at the first call, and now the workers share it

from streamphase.runtime import compiler
from streamphase.runtime.kernel_cache import KernelCache, target_the_family

target_the_family()

import numba  # noqa: E402
from numba import extending as extending  # noqa: E402
from numba import types as types  # noqa: E402
from numba.core import cgutils as cgutils  # noqa: E402
from numba.extending import intrinsic as intrinsic  # noqa: E402
from numba.extending import register_jitable  # noqa: E402

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_KERNEL, _STEP = dict(_OPTIONS), dict(_OPTIONS)
if IS_QUICK := compiler.is_chosen(numba.__version__):
    from streamphase.runtime.compiler.pipeline import KernelCompiler, StepCompiler

    _KERNEL["pipeline_class"], _STEP["pipeline_class"] = KernelCompiler, StepCompiler
_LEAN: dict[str, Any] = {**_STEP, "_nrt": False, "forceinline": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is cached, and runs without the GIL."""
    return _cached(function)


def lean_kernel(function: Function) -> Function:
    """A `kernel` that is lean as a `lean_step` is, and calls only such steps."""
    return _cached(function, _nrt=False)


def _cached(function: Function, **options: bool) -> Function:
    compiled = numba.njit(nogil=True, **_KERNEL, **options)(function)
    if not numba.config.DISABLE_JIT:
        compiled._cache = KernelCache(function, IS_QUICK)
    return cast(Function, compiled)


def step(function: Function) -> Function:
    """Compile a function into the kernels that call it. Called from Python, it stays Python."""
    return cast(Function, register_jitable(**_STEP)(function))


def lean_step(function: Function) -> Function:
    """A `step` that neither makes nor returns an array, and so can skip reference counting.

    It is inlined, as a call would copy every field of its tuples of arrays.
    """
    return cast(Function, register_jitable(**_LEAN)(function))


def vector_step(function: Function) -> Function:
    """A `lean_step` whose sums may be taken in any order, so that its loops vectorise."""
    return cast(Function, register_jitable(**_LEAN, fastmath={"reassoc", "nsz"})(function))


def link_functions(library: ctypes.CDLL, functions: Iterable[Any]) -> None:
    """Let kernels call some `ExternalFunction`s in a library that is not loaded for all to see."""
    for function in functions:
        address = ctypes.cast(library[function.symbol], ctypes.c_void_p).value
        llvmlite.binding.add_symbol(function.symbol, address)
