"""From LLVM's modules to machine code, for which each step is linked and optimised only once.

numba would link, optimise and translate each step by itself, and again within each of its callers.
"""

from collections.abc import Iterable
from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen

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
