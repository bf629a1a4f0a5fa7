"""From typed Python to LLVM's code, with less of it for a function that counts no references.

numba gives each variable a place on the stack, and clears that after its last use. For a tuple of
arrays that is hundreds of instructions at each use, which LLVM then takes long to remove.
"""

from collections import Counter
from typing import Any

from numba import types
from numba.core import analysis, datamodel, ir, lowering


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
