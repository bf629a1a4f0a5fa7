"""Eight 32-bit numbers that one instruction works on, for loops that LLVM vectorises badly or not.

Lanes hold integers or floats. They take `+`, `-` and `*` with other lanes or with a number.
Floats take `/` too, and integers take `==`, `<` and `>`, which give 0 or 1. All of this exists only
inside kernels. LLVM turns it into whatever the CPU has, and the results are the same on any.
"""

import functools
import itertools
import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir

from streamphase.runtime.jit import cgutils, extending, intrinsic, lean_step, types

WIDTH = 8
Lanes = Any


@lean_step
def in_whole_lanes(count: int) -> int:
    """The count, rounded up to a multiple of WIDTH."""
    return (count + WIDTH - 1) // WIDTH * WIDTH


class _Lanes(types.Type):
    def __init__(self, number: Any) -> None:
        self.number = number
        super().__init__(f"lanes of {number}")


@extending.register_model(_Lanes)
class _LanesModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        number = manager.lookup(lanes.number).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(number, WIDTH))


def _shuffle(builder: Any, one: Any, other: Any, sources: Sequence[int]) -> Any:
    """The sources count through the lanes of the one, and on through those of the other."""
    return builder.shuffle_vector(one, other, ir.VectorType(ir.IntType(32), WIDTH)(list(sources)))


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any, wanted: _Lanes) -> Any:
    if isinstance(kind, _Lanes):
        return value
    number, empty = context.cast(builder, value, kind, wanted.number), context.get_constant_null
    first = builder.insert_element(empty(wanted), number, ir.IntType(32)(0))
    return _shuffle(builder, first, first, [0] * WIDTH)


def _define(operation: Any, instruction: Callable[[Any, Any, Any], Any]) -> None:
    def result_of(one: Any, other: Any) -> _Lanes | None:
        kinds = {kind for kind in (one, other) if not isinstance(kind, types.Number)}
        return kinds.pop() if [type(kind) for kind in kinds] == [_Lanes] else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result, pairs = signature.return_type, zip(values, signature.args, strict=True)
        return instruction(builder, *(_as_lanes(context, builder, *pair, result) for pair in pairs))

    extending.type_callable(operation)(lambda _context: result_of)
    for operands in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        extending.lower_builtin(operation, *operands)(generate)


def _has_floats(lanes: Any) -> bool:
    return isinstance(lanes.type.element, ir.FloatType)


def _calculate(name: str, builder: Any, one: Any, other: Any) -> Any:
    return getattr(builder, f"f{name}" if _has_floats(one) else name)(one, other)


def _compare(symbol: str, builder: Any, one: Any, other: Any) -> Any:
    return builder.zext(builder.icmp_signed(symbol, one, other), one.type)


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), functools.partial(_calculate, _name))
    _define(getattr(operator, f"i{_name}"), functools.partial(_calculate, _name))
_define(operator.truediv, functools.partial(_calculate, "div"))
for _operation, _symbol in ((operator.eq, "=="), (operator.lt, "<"), (operator.gt, ">")):
    _define(_operation, functools.partial(_compare, _symbol))


def _plainly(generate: Callable[..., Any]) -> Callable[..., Any]:
    """For an intrinsic that needs only the builder and the values."""
    return lambda _context, builder, _signature, values: generate(builder, *values)


def _pointer(context: Any, builder: Any, kinds: Any, array: Any, index: Sequence[Any]) -> Any:
    """To WIDTH numbers along the last axis of a contiguous array."""
    array_kind, *index_kinds = kinds
    places = [
        context.cast(builder, place, kind, types.intp)
        for place, kind in zip(index, index_kinds, strict=True)
    ]
    array = context.make_array(array_kind)(context, builder, array)
    if context.enable_boundscheck:
        last = [*places[:-1], builder.add(places[-1], places[-1].type(WIDTH - 1))]
        for checked in (places, last):
            cgutils.get_item_pointer(context, builder, array_kind, array, checked, boundscheck=True)
    first = cgutils.get_item_pointer(context, builder, array_kind, array, places)
    return builder.bitcast(first, context.get_value_type(_Lanes(array_kind.dtype)).as_pointer())


@intrinsic
def load(_context: Any, array: Any, *index: Any) -> Any:
    """WIDTH numbers of a contiguous array, from the index on along the last axis."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        places = cgutils.unpack_tuple(builder, values[1])
        return builder.load(_pointer(context, builder, (array, *index), values[0], places), align=4)

    return _Lanes(array.dtype)(array, types.StarArgTuple.from_types(index)), generate


@intrinsic
def store(_context: Any, lanes: Any, array: Any, *index: Any) -> Any:
    """The reverse of `load`. A number goes into every lane."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        places = cgutils.unpack_tuple(builder, values[2])
        pointer = _pointer(context, builder, (array, *index), values[1], places)
        numbers = _as_lanes(context, builder, values[0], lanes, _Lanes(array.dtype))
        builder.store(numbers, pointer, align=4)

    return types.void(lanes, array, types.StarArgTuple.from_types(index)), generate


@intrinsic
def spread(_context: Any, number: Any) -> Any:
    """The number in every lane."""
    result = _Lanes(types.float32 if isinstance(number, types.Float) else types.int32)

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return _as_lanes(context, builder, values[0], number, result)

    return result(number), generate


def _larger(builder: Any, one: Any, other: Any) -> Any:
    compare = builder.fcmp_ordered if _has_floats(one) else builder.icmp_signed
    return builder.select(compare(">", one, other), one, other)


@intrinsic
def larger(_context: Any, one: Any, other: Any) -> Any:
    return one(one, one), _plainly(_larger)


@intrinsic
def running_largest(_context: Any, lanes: Any) -> Any:
    """In each lane, the largest of the lanes up to it."""

    def generate(builder: Any, largest: Any) -> Any:
        for sources in ((0, 0, 2, 2, 4, 4, 6, 6), (0, 1, 1, 1, 4, 5, 5, 5), (0, 1, 2, *[3] * 5)):
            largest = _larger(builder, largest, _shuffle(builder, largest, largest, sources))
        return largest

    return lanes(lanes), _plainly(generate)


@intrinsic
def spread_last(_context: Any, lanes: Any) -> Any:
    """The last lane's number in every lane."""

    def generate(builder: Any, numbers: Any) -> Any:
        return _shuffle(builder, numbers, numbers, [WIDTH - 1] * WIDTH)

    return lanes(lanes), _plainly(generate)


@intrinsic
def moved_down(_context: Any, lanes: Any, following: Any) -> Any:
    """Each lane gets the number of the next, and the last one the first of the following lanes."""

    def generate(builder: Any, one: Any, other: Any) -> Any:
        return _shuffle(builder, one, other, range(1, WIDTH + 1))

    return lanes(lanes, lanes), _plainly(generate)


@intrinsic
def product(_context: Any, lanes: Any) -> Any:
    """Of all the floats, taken with 64 bits."""

    def generate(builder: Any, floats: Any) -> Any:
        factors = builder.fpext(floats, ir.VectorType(ir.DoubleType(), WIDTH))
        for half in (4, 2, 1):
            partners = _shuffle(builder, factors, factors, [lane ^ half for lane in range(WIDTH)])
            factors = builder.fmul(factors, partners)
        return builder.extract_element(factors, ir.IntType(32)(0))

    return types.float64(lanes), _plainly(generate)


@intrinsic
def transpose(_context: Any, tile: Any) -> Any:
    """A contiguous array of WIDTH by WIDTH, in place."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        kinds, zero = (tile, types.intp, types.intp), cgutils.intp_t(0)
        pointers = [
            _pointer(context, builder, kinds, values[0], (cgutils.intp_t(row), zero))
            for row in range(WIDTH)
        ]
        rows = [builder.load(pointer, align=4) for pointer in pointers]
        # Each round exchanges one bit of the rows' numbers with that bit of the lanes' numbers.
        for bit, row in itertools.product((1, 2, 4), range(WIDTH)):
            if not row & bit:
                lows = [lane + (WIDTH - bit) * bool(lane & bit) for lane in range(WIDTH)]
                pair = rows[row], rows[row + bit]
                rows[row] = _shuffle(builder, *pair, lows)
                rows[row + bit] = _shuffle(builder, *pair, [source + bit for source in lows])
        for row, pointer in zip(rows, pointers, strict=True):
            builder.store(row, pointer, align=4)

    return types.void(tile), generate
