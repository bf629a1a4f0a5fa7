"""numba's passes, without those for the parts of Python that our kernels do not use.

numba also gives each variable a place on the stack, and clears that after its last use. For a tuple
of arrays that is hundreds of instructions, which a function that counts no references is spared.
And it would optimise each step by itself, and again in each caller. Here that is done once.
"""

import contextlib
import gc
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import llvmlite.binding as llvm
from numba import types
from numba.core import (
    analysis,
    codegen,
    compiler,
    datamodel,
    ir,
    lowering,
    typed_passes,
    untyped_passes,
)
from numba.core.compiler_machinery import PassManager, register_pass

# How names start: that of a function's environment, and that of the function which Python calls.
_ENVIRONMENT, _ENTRY = "_ZN08NumbaEnv", "_ZN7cpython"


class _Library(codegen.JITCodeLibrary):
    _final_module: Any
    _linking_libraries: list[Any]

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class StepLibrary(_Library):
    """It keeps the step's own code as it was generated, and notes what that calls."""

    def finalize(self) -> None:
        self.own_code = own = self._final_module
        for function in own.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "linkonce_odr"  # so that it is dropped once it is inlined
        # numba still writes to a step's environment, so that much of it must exist.
        names = (value.name for value in own.global_variables)
        self._final_module = _with_only(name for name in names if name.startswith(_ENVIRONMENT))
        self._final_module.triple = own.triple
        self._finalize_final_module()

    def _get_module_for_linking(self) -> Any:
        """For other users of numba, with whom we share its compiled `min` and the like."""
        whole = self.own_code.clone()
        _link(whole, self._linking_libraries)
        return whole


class KernelLibrary(_Library):
    """It takes in all the steps that the kernel calls, directly or not."""

    def finalize(self) -> None:
        _link(self._final_module, self._linking_libraries)
        self._linking_libraries = []
        super().finalize()

    def _optimize_final_module(self) -> None:
        """Without numba's first round, which would inline the steps before they are simplified."""
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)

    def serialize_using_object_code(self) -> tuple[str, str, tuple[bytes, bytes]]:
        """No kernel calls another. So it needs no bitcode, which is slow to load, but its name."""
        names = (function.name for function in self.get_defined_functions())
        entry = _with_only(name for name in names if name.startswith(_ENTRY))
        return self.name, "object", (self._get_compiled_object(), entry.as_bitcode())


def _link(module: Any, libraries: Iterable[Any]) -> None:
    """With all that they call, callers first: the linker skips what nothing has asked for yet."""
    callees_first: dict[Any, None] = {}

    def visit(library: Any) -> None:
        if library not in callees_first:
            for callee in library._linking_libraries if isinstance(library, StepLibrary) else ():
                visit(callee)
            callees_first[library] = None

    for library in libraries:
        visit(library)
    for library in reversed(callees_first):
        is_step = isinstance(library, StepLibrary)
        module.link_in(library.own_code if is_step else library._get_module_for_linking(), True)


def _with_only(names: Iterable[str]) -> Any:
    """A module that defines some names, and has no code."""
    return llvm.parse_assembly("\n".join(f'@"{name}" = common global i8* null' for name in names))


class LeanLower(lowering.Lower):
    """A variable that is assigned once, before all its uses, is just the value."""

    def _find_singly_assigned_variable(self) -> None:
        super()._find_singly_assigned_variable()
        blocks = self.func_ir.blocks
        assigned = [
            (statement.target.name, label)
            for label, block in blocks.items()
            for statement in block.find_insts(ir.Assign)
        ]
        counts, homes = Counter(name for name, _ in assigned), dict(assigned)
        names = {name for name, count in counts.items() if count == 1}
        dominators = analysis.compute_cfg_from_blocks(blocks).dominators()
        for label, used in analysis.compute_use_defs(blocks).usemap.items():
            # Blocks are lowered in the order of their labels.
            earlier = {other for other in dominators.get(label, ()) if other < label}
            names -= {name for name in used if homes.get(name) not in earlier}
        self._singly_assigned_vars = names - analysis.must_use_alloca(blocks)


class _WholeTuple(datamodel.models.TupleModel):
    """numba passes a tuple field by field, which for a tuple of arrays is hundreds of arguments."""

    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, _builder: Any, value: Any) -> Any:
        return value

    from_argument = as_argument


@datamodel.register_default(types.NamedTuple)
def _model_of(manager: Any, tuple_type: Any) -> Any:
    is_ours = tuple_type.instance_class.__module__.startswith("streamphase.")
    return (_WholeTuple if is_ours else datamodel.models.TupleModel)(manager, tuple_type)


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
