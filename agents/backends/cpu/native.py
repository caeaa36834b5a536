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

from agents.backends.base import KEY_RANGE
from agents.backends.stages import COST, SAMPLE
from agents.task import BISECTIONS, PROBE_STEP, TEMPERATURE_RANGE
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

    return numba.types.CPointer(value)(value), emit


class _CheckedCache(NullCache):
    """Keeps a function in our cache. Numba's own fails on a damaged or unwritable folder."""

    def __init__(self, function: Callable[..., Any]) -> None:
        # Numba freezes constants into the code, so those from other packages count as source.
        folder = Path(inspect.getfile(function)).parent
        sources = [file.read_text("utf-8") for file in sorted(folder.glob("*.py"))]
        constants = [
            KEY_RANGE,
            SAMPLE,
            COST,
            BISECTIONS,
            TEMPERATURE_RANGE,
            PROBE_STEP,
            MAX_BUFFERS,
        ]
        self._stamp = [function.__qualname__, sys.version, numba.__version__, *constants, *sources]

    def _key(self, signature: Any, codegen: Any) -> str:
        return repr([*self._stamp, str(signature), codegen.magic_tuple()])

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        self._missed = self._key(signature, context.codegen())
        saved = cache.load(self._missed)
        return saved and CompileResult._rebuild(context, *pickle.loads(saved))

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # addresses that hold in this process alone
            cache.save(self._missed, serialize.dumps(result._reduce()))


def entry_point(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep it on disk with all that it calls."""
    dispatcher = numba.njit(error_model="numpy", no_cfunc_wrapper=True, nogil=True)(function)
    dispatcher._cache = _CheckedCache(function)
    return dispatcher
