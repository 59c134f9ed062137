"""What numba lacks for a thread pool: atomic access to an array, and calls through an address."""

from __future__ import annotations

import hashlib
from functools import partial
from typing import Any

from llvmlite import ir
from numba import typeof, types
from numba.core import cgutils
from numba.extending import intrinsic

_WORD = ir.IntType(64)
# status = job(address of the arguments, job, jobs)
_JOB = ir.FunctionType(_WORD, [_WORD] * 3)


def _pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(
        context.make_array(signature.args[0])(context, builder, values[0]).data, [values[1]]
    )


@intrinsic
def load(_: Any, words: Any, index: Any) -> Any:
    """words[index], and all that its writer wrote before it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(_pointer(context, builder, signature, values), "acquire", 8)

    return types.int64(words, types.int64), generate


@intrinsic
def replace(_: Any, words: Any, index: Any, old: Any, new: Any) -> Any:
    """Set words[index] to `new` if it is `old`, in one step. Tell whether it was."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        at = _pointer(context, builder, signature, values)
        return builder.extract_value(builder.cmpxchg(at, *values[2:], "acq_rel", "acquire"), 1)

    return types.boolean(words, types.int64, types.int64, types.int64), generate


@intrinsic
def call(_: Any, address: Any, arguments: Any, job: Any, jobs: Any) -> Any:
    """Call the C function at `address`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.call(builder.inttoptr(values[0], _JOB.as_pointer()), values[1:])

    return types.int64(*[types.int64] * 4), generate


@intrinsic
def type_key(_: Any, arguments: Any) -> Any:
    """A positive number that stands for the types of a tuple of arguments, in every process."""
    number = 1 + int(hashlib.sha256(str(arguments).encode()).hexdigest()[:15], 16)
    return types.int64(arguments), lambda *_: _WORD(number)


def address_of(serial: Any, arguments: tuple[Any, ...]) -> int:
    """The code of `serial(job, jobs, *arguments)`, which is compiled or loaded if need be."""
    serial.compile(signature := (types.int64, types.int64, *map(typeof, arguments)))
    compiled = serial.overloads[signature]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


@intrinsic
def bind(_: Any, address: Any, arguments: Any) -> Any:
    """The two addresses that `call` takes, to run the code at `address_of` on these arguments.

    That call gives 1 if the code raised. The arguments lie in the frame of the kernel that binds
    them, which must outlast every such call.
    """
    kinds = (types.int64, types.int64, *arguments)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        packed = cgutils.alloca_once_value(builder, cgutils.pack_struct(builder, values))
        entry = ir.Function(builder.module, _JOB, builder.module.get_unique_name("job"))
        entry.linkage, body = "internal", ir.IRBuilder(entry.append_basic_block())
        code, given = cgutils.unpack_tuple(
            body, body.load(body.inttoptr(entry.args[0], packed.type))
        )
        given = map(partial(_borrowed, context, body), arguments, cgutils.unpack_tuple(body, given))
        convention = context.call_conv
        code = body.inttoptr(code, convention.get_function_type(types.none, kinds).as_pointer())
        given = [*entry.args[1:], *given]
        status, _ = convention.call_function(body, code, types.none, kinds, given)
        body.ret(body.zext(status.is_error, _WORD))
        pair = [builder.ptrtoint(it, _WORD) for it in (entry, packed)]
        return context.make_tuple(builder, signature.return_type, pair)

    return types.UniTuple(types.int64, 2)(types.int64, arguments), generate


def _borrowed(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """An array without its reference count, which the threads would fight over at every slice."""
    if not isinstance(kind, types.Array):
        return value
    array = context.make_array(kind)(context, builder, value)
    array.meminfo = cgutils.get_null_value(array.meminfo.type)
    return array._getvalue()
