"""Short vectors that live in registers, for use inside numba kernels.

A *row* is 4 numbers and a *tile* is 4 × 4, row by row. LLVM maps them to whatever vector unit the
machine has. Its own vectorizer does badly on the loops of 15 to 50 numbers that these replace.
Arrays are flat, contiguous and float32 or float64. No position is checked against their bounds.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from matfree_ipm.qap import plain_lanes as plain
from matfree_operators.jit.compiling import interpreted_as

LANES, AREA = plain.LANES, plain.AREA
_ALIGN = 4  # a row may start at any number


class Lanes(types.Type):
    """The numba type of `count` numbers of a `dtype` in vector registers."""

    def __init__(self, count: int, dtype: Any) -> None:
        self.count, self.dtype = count, dtype
        super().__init__(f"Lanes({count}, {dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        number = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(number, lanes.count))


def _define_arithmetic(operation: Callable[..., Any], instruction: str) -> None:
    @type_callable(operation)
    def _(context: Any) -> Any:
        return lambda a, b: a if isinstance(a, Lanes) and a == b else None

    @lower_builtin(operation, Lanes, Lanes)
    def _(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values)


_define_arithmetic(operator.add, "fadd")
_define_arithmetic(operator.mul, "fmul")


def _pointer(context: Any, builder: Any, signature: Any, values: Any, count: int) -> Any:
    """The address of `count` numbers from array[at] on, from the first two arguments of a call."""
    lanes = Lanes(count, signature.args[0].dtype)
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    address = builder.gep(data, [values[1]])
    return builder.bitcast(address, context.get_value_type(lanes).as_pointer())


def _shuffle(builder: Any, a: Any, b: Any, picks: Sequence[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), list(picks))
    return builder.shuffle_vector(a, b, mask)


def _call(builder: Any, name: str, returns: Any, arguments: list[Any]) -> Any:
    kind = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _loader(count: int) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, values, count), align=_ALIGN)

    return intrinsic(lambda typing, array, at: (Lanes(count, array.dtype)(array, types.intp), emit))


def _shuffler(picks: Sequence[int]) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _shuffle(builder, values[0], values[0], picks)

    return intrinsic(lambda typing, lanes: (Lanes(len(picks), lanes.dtype)(lanes), emit))


load_row = interpreted_as(plain.load_row)(_loader(LANES))
load_tile = interpreted_as(plain.load_tile)(_loader(AREA))
repeat = interpreted_as(plain.repeat)(
    _shuffler([column for _ in range(LANES) for column in range(LANES)])
)
transpose = interpreted_as(plain.transpose)(
    _shuffler([LANES * row + column for column in range(LANES) for row in range(LANES)])
)


@interpreted_as(plain.zero_tile)
@intrinsic
def zero_tile(typing: Any, array: Any) -> Any:
    """A tile of zeros, in the precision of this array."""
    tile = Lanes(AREA, array.dtype)
    return tile(array), lambda context, *_: ir.Constant(context.get_value_type(tile), None)


@interpreted_as(plain.store)
@intrinsic
def store(typing: Any, array: Any, at: Any, lanes: Lanes) -> Any:
    """Write a row or a tile from array[at] on, rounded if the array is less precise."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        numbers, kind = values[2], context.get_value_type(Lanes(lanes.count, array.dtype))
        numbers = numbers if numbers.type == kind else builder.fptrunc(numbers, kind)
        pointer = _pointer(context, builder, signature, values, lanes.count)
        builder.store(numbers, pointer, align=_ALIGN)

    return types.void(array, types.intp, lanes), emit


@interpreted_as(plain.add_to)
@intrinsic
def add_to(typing: Any, array: Any, at: Any, lanes: Lanes) -> Any:
    """Add a row or a tile to the numbers from array[at] on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = _pointer(context, builder, signature, values, lanes.count)
        total = builder.fadd(builder.load(pointer, align=_ALIGN), values[2])
        builder.store(total, pointer, align=_ALIGN)

    return types.void(array, types.intp, lanes), emit


@interpreted_as(plain.prefetch)
@intrinsic
def prefetch(typing: Any, array: Any, at: Any) -> Any:
    """Start to bring array[at] into the cache. It may lie outside the array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = builder.bitcast(
            _pointer(context, builder, signature, values, 1), cgutils.voidptr_t
        )
        for_reading, to_keep, as_data = (ir.Constant(ir.IntType(32), it) for it in (0, 3, 1))
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), [pointer, for_reading, to_keep, as_data])

    return types.void(array, types.intp), emit


@interpreted_as(plain.stack)
@intrinsic
def stack(typing: Any, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Any:
    """The tile with these four rows."""

    def emit(context: Any, builder: Any, signature: Any, rows: Any) -> Any:
        top, bottom = (_shuffle(builder, rows[r], rows[r + 1], range(2 * LANES)) for r in (0, 2))
        return _shuffle(builder, top, bottom, range(AREA))

    return Lanes(AREA, a.dtype)(a, b, c, d), emit


@interpreted_as(plain.unstack)
@intrinsic
def unstack(typing: Any, tile: Lanes) -> Any:
    """The four rows of a tile."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        spans = (range(start, start + LANES) for start in range(0, AREA, LANES))
        rows = [_shuffle(builder, values[0], values[0], span) for span in spans]
        return context.make_tuple(builder, signature.return_type, rows)

    return types.UniTuple(Lanes(LANES, tile.dtype), LANES)(tile), emit


def _call_masked(builder: Any, name: str, returns: Any, head: list[Any], tail: list[Any]) -> Any:
    """Call LLVM's masked load or store. The low bits of tail[0] are the mask."""
    mask = builder.bitcast(
        builder.trunc(tail[0], ir.IntType(LANES)), ir.VectorType(ir.IntType(1), LANES)
    )
    arguments = [*head, ir.Constant(ir.IntType(32), _ALIGN), mask, *tail[1:]]
    return _call(builder, f"llvm.masked.{name}", returns, arguments)


@interpreted_as(plain.load_some)
@intrinsic
def load_some(typing: Any, array: Any, at: Any, bits: Any) -> Any:
    """The row with array[at + r] where bit r is set, and zero elsewhere."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _pointer(context, builder, signature, values, LANES)
        zeros = ir.Constant(context.get_value_type(signature.return_type), None)
        name = f"load.v{LANES}f{array.dtype.bitwidth}"
        return _call_masked(builder, name, zeros.type, [pointer], [values[2], zeros])

    return Lanes(LANES, array.dtype)(array, types.intp, types.intp), emit


@interpreted_as(plain.store_some)
@intrinsic
def store_some(typing: Any, array: Any, at: Any, bits: Any, row: Lanes) -> Any:
    """Write row[r] to array[at + r] where bit r is set."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = _pointer(context, builder, signature, values, LANES)
        name = f"store.v{LANES}f{array.dtype.bitwidth}"
        _call_masked(builder, name, ir.VoidType(), [values[3], pointer], [values[2]])

    return types.void(array, types.intp, types.intp, row), emit
