"""Keeps Numba's compiled functions in our cache. Its own fails on a damaged or read-only folder."""

import inspect
import pickle
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numba
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from racing_env.codegen import cache


def keep_on_disk(dispatcher: Any, constants: Iterable[object] = ()) -> Any:
    """Cache a jitted function, with all that it calls, until any source in its folder changes.

    Numba freezes global values into the code, so pass those from other folders as `constants`.
    """
    function = dispatcher.py_func
    files = sorted(Path(inspect.getfile(function)).parent.glob("*.py"))
    stamp = [function.__qualname__, sys.version, numba.__version__, *constants]
    dispatcher._cache = _CheckedCache(repr([*stamp, *(file.read_bytes() for file in files)]))
    return dispatcher


class _CheckedCache(NullCache):
    def __init__(self, stamp: str) -> None:
        self._stamp = stamp

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        self._key = f"{self._stamp} {signature} {context.codegen().magic_tuple()}"
        saved = cache.load(self._key)
        return saved and CompileResult._rebuild(context, *pickle.loads(saved))

    def save_overload(self, signature: Any, result: Any) -> None:
        # Numba calls this only after a miss, and holds its compiler lock in between.
        if not result.library.has_dynamic_globals:  # addresses that hold in this process alone
            cache.save(self._key, serialize.dumps(result._reduce()))
