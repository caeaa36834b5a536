"""How Numba compiles the loops."""

from collections.abc import Callable
from typing import Any

import numba

from agents.backends.base import KEY_RANGE
from agents.backends.stages import COST, SAMPLE
from agents.task import BISECTIONS, PROBE_STEP, TEMPERATURE_RANGE
from racing_env.codegen.llvm import MAX_BUFFERS
from racing_env.codegen.numba_cache import keep_on_disk

_CONSTANTS = KEY_RANGE, SAMPLE, COST, BISECTIONS, TEMPERATURE_RANGE, PROBE_STEP, MAX_BUFFERS

#: For the loops' own functions. They allocate nothing, and without reference counts the threads
#: share no memory that they write. Inlining spares them copying the whole `Job` at each call.
loop = numba.njit(
    error_model="numpy",
    _nrt=False,
    forceinline=True,
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
)


def entry_point(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and that other threads may run beside."""
    compiled = numba.njit(error_model="numpy", no_cfunc_wrapper=True, nogil=True)(function)
    return keep_on_disk(compiled, _CONSTANTS)
