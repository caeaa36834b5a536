"""How the loops are compiled by Numba, and kept on disk."""

import inspect
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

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
