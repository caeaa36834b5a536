"""Keeps Numba's compiled functions in our cache. Its own fails on a damaged or read-only folder.

This needs Numba's private interface. Where that has changed, each process compiles anew.
"""

import functools
import inspect
import logging
import pickle
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from racing_env.compiler.runtime import cache
from racing_env.support.concurrency import compiler_call
from racing_env.support.extras import require

numba = require("numba", "render")


def keep_on_disk(dispatcher: Any, constants: Iterable[object] = ()) -> Any:
    """Cache a jitted function, with all that it calls, until any source in its folder changes.

    Numba freezes global values into the code, so pass those from other folders as `constants`.
    """
    function = dispatcher.py_func
    files = sorted(Path(inspect.getfile(function)).parent.glob("*.py"))
    stamp = [function.__qualname__, sys.version, numba.__version__, *constants]
    stamp += [file.read_bytes() for file in files]
    with _or_no_cache():
        dispatcher._compile_for_args = compiler_call(dispatcher._compile_for_args)
        dispatcher._cache = _CheckedCache(repr(stamp), dispatcher._cache)
    return dispatcher


class _CheckedCache:
    """Loads and saves, and leaves all else to the dispatcher's own cache, which does nothing."""

    def __init__(self, stamp: str, default: Any) -> None:
        self._stamp, self._default = stamp, default

    def __getattr__(self, name: str) -> Any:
        return getattr(self._default, name)

    def load_overload(self, *arguments: Any, **_: Any) -> Any:
        self._key = None
        with _or_no_cache():
            from numba.core.compiler import CompileResult

            signature, context = arguments
            context.refresh()
            self._key = f"{self._stamp} {signature} {context.codegen().magic_tuple()}"
            saved = cache.load(self._key)
            return saved and CompileResult._rebuild(context, *pickle.loads(saved))
        return None

    def save_overload(self, *arguments: Any, **_: Any) -> None:
        # Numba calls this only after a miss, and holds its compiler lock in between.
        with _or_no_cache():
            from numba.core.serialize import dumps

            _signature, result = arguments
            # Dynamic globals are addresses that hold in this process alone.
            if self._key and not result.library.has_dynamic_globals:
                cache.save(self._key, dumps(result._reduce()))


@contextmanager
def _or_no_cache() -> Iterator[None]:
    try:
        yield
    except Exception:  # A private interface may change in any way.
        _announce()


@functools.cache
def _announce() -> None:
    logging.getLogger("racing_env").warning(
        "The compile cache does not work with Numba %s, so each run compiles anew. "
        "The results are the same; a newer racing-env or an older Numba may start faster.",
        numba.__version__,
    )
