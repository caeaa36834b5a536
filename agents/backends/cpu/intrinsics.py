"""What the loops need beyond Numba: calls by address, and atomic operations on int64 arrays."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from racing_env.codegen.llvm import MAX_BUFFERS


@intrinsic
def run(typing: Any, stage: Any, count: Any, buffers: Any) -> Any:
    """`run((function, constants), count, (array, …))` calls a compiled stage on the arrays."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        function, constants = (builder.extract_value(arguments[0], i) for i in range(2))
        pointers = [builder.inttoptr(constants, pointer)]
        for index, kind in enumerate(buffers):
            array = builder.extract_value(arguments[2], index)
            pointers.append(
                builder.bitcast(context.make_array(kind)(context, builder, array).data, pointer)
            )
        pointers += [pointer(None)] * (MAX_BUFFERS - len(buffers))
        kind = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] + [pointer] * len(pointers))
        builder.call(builder.inttoptr(function, kind.as_pointer()), [arguments[1], *pointers])

    return types.void(stage, types.int64, buffers), emit


def _entry(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


@intrinsic
def atomic_load(typing: Any, array: Any, index: Any) -> Any:
    """Read `array[index]`, and see all that was written before it last changed."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_entry(context, builder, signature, arguments), "acquire", 8)

    return types.int64(array, types.int64), emit


@intrinsic
def atomic_add(typing: Any, array: Any, index: Any, amount: Any) -> Any:
    """Add to `array[index]`, and publish all that this thread has written."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        entry = _entry(context, builder, signature, arguments)
        builder.atomic_rmw("add", entry, arguments[2], "acq_rel")

    return types.void(array, types.int64, types.int64), emit


@intrinsic
def swap_if(typing: Any, array: Any, index: Any, old: Any, new: Any) -> Any:
    """Set `array[index]` to `new` if it still is `old`, and tell whether it was."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        entry = _entry(context, builder, signature, arguments)
        return builder.extract_value(
            builder.cmpxchg(entry, *arguments[2:], "acq_rel", "acquire"), 1
        )

    return types.boolean(array, types.int64, types.int64, types.int64), emit


@intrinsic
def pause(typing: Any) -> Any:
    """On x86, tell the core that this thread is only spinning."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        if builder.module.triple.startswith("x86"):
            kind = ir.FunctionType(ir.VoidType(), [])
            hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse2.pause")
            builder.call(hint, [])

    return types.void(), emit
