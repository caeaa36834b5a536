"""What the Numba loops need beyond Numba: calls by address, a shared counter, and a safe cache."""

import inspect
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, serialize, types
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.extending import intrinsic

from racing_env.codegen import cache
from racing_env.codegen.llvm import MAX_BUFFERS

#: For the loops' own functions. They allocate nothing, and without reference counts the threads
#: share no memory that they write.
loop = numba.njit(
    error_model="numpy",
    _nrt=False,
    forceinline=True,
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
)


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


@intrinsic
def take_ticket(typing: Any, counter: Any) -> Any:
    """Atomically add one to `counter[0]`, and return what it held."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(counter)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", data, ir.IntType(64)(1), "monotonic")

    return types.int64(counter), emit


@intrinsic
def pointer_to(typing: Any, value: Any) -> Any:
    """Return a pointer to a copy of `value` that lasts until the calling function returns."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        slot = cgutils.alloca_once(builder, context.get_data_type(value))
        context.pack_value(builder, value, arguments[0], slot)
        return slot

    return types.CPointer(value)(value), emit


class _CheckedCache(NullCache):
    """Keeps a function in our cache. Numba's own fails on a damaged or unwritable folder."""

    def __init__(self, function: Callable[..., Any]) -> None:
        # Numba freezes globals into the code, and they come from all over the back ends.
        here = Path(inspect.getfile(function))
        files = sorted([*here.parent.glob("*.py"), *here.parents[1].glob("*.py")])
        sources = [file.read_text("utf-8") for file in [*files, here.parents[2] / "task.py"]]
        self._stamp = [function.__qualname__, sys.version, numba.__version__, MAX_BUFFERS, *sources]

    def _key(self, signature: Any, codegen: Any) -> str:
        return repr([*self._stamp, str(signature), codegen.magic_tuple()])

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        self._missed = self._key(signature, context.codegen())
        saved = cache.load(self._missed)
        return saved and CompileResult._rebuild(context, *pickle.loads(saved))

    def save_overload(self, signature: Any, result: Any) -> None:
        cache.save(self._missed, serialize.dumps(result._reduce()))


def entry_point(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep it on disk with all that it calls."""
    dispatcher = numba.njit(error_model="numpy", no_cfunc_wrapper=True, nogil=True)(function)
    dispatcher._cache = _CheckedCache(function)
    return dispatcher
