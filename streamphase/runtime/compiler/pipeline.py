"""numba's passes, without those for the parts of Python that our kernels do not use."""

import contextlib
import gc
from collections.abc import Iterator
from typing import Any

from numba import types
from numba.core import compiler, typed_passes, untyped_passes
from numba.core.compiler_machinery import PassManager, register_pass

from streamphase.runtime.compiler.libraries import KernelLibrary, StepLibrary
from streamphase.runtime.compiler.lowering import LeanLower


@register_pass(mutates_CFG=True, analysis_only=False)
class _LeanLowering(typed_passes.NativeLowering):
    _name = "streamphase_lean_lowering"
    lowering_class = LeanLower


_READING = (untyped_passes.TranslateByteCode, untyped_passes.FixupArgs, untyped_passes.IRProcessing)
_TYPING = (
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
)
_LEAN_PASSES = (*_READING, *_TYPING, _LeanLowering)
_COUNTING_PASSES = (
    *_READING,
    untyped_passes.InlineClosureLikes,  # a list comprehension is a closure before Python 3.12
    *_TYPING,
    typed_passes.IRLegalization,  # marks each variable's last use
    typed_passes.NativeLowering,
)


class StepCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[PassManager]:
        passes = _COUNTING_PASSES if self.state.flags.nrt else _LEAN_PASSES
        manager = PassManager("streamphase")
        for one in (*passes, typed_passes.NoPythonBackend):
            manager.add_pass(one)
        manager.finalize()
        return [manager]


class KernelCompiler(StepCompiler):
    """The steps that the kernel calls are compiled while this runs."""

    def compile_extra(self, function: Any) -> Any:
        generator = self.state.targetctx.codegen()
        self.state.library = KernelLibrary(generator, function.__qualname__)
        self.state.library.enable_object_caching()
        with (
            _replacing(generator, "_library_class", StepLibrary),
            _replacing(types.Function, "get_call_type", _remembered_signature),
            _without_collections(),
        ):
            return super().compile_extra(function)


_PYTHONS_OWN = ("_operator", "builtins", "math")
_find_signature, _signatures = types.Function.get_call_type, dict[Any, Any]()


def _remembered_signature(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
    """numba tries dozens of rules on each `a + b`, and again each time that it passes there."""
    if keywords or getattr(function.typing_key, "__module__", None) not in _PYTHONS_OWN:
        return _find_signature(function, context, arguments, keywords)
    if (key := (function, *arguments)) not in _signatures:
        _signatures[key] = _find_signature(function, context, arguments, keywords)
    return _signatures[key]


@contextlib.contextmanager
def _replacing(owner: Any, name: str, value: Any) -> Iterator[None]:
    """numba's lock on the compiler keeps other threads out meanwhile."""
    usual = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, usual)


@contextlib.contextmanager
def _without_collections() -> Iterator[None]:
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
