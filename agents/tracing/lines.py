"""Finds the user's own line, for an error to name."""

import linecache
import sys
import traceback
from collections.abc import Iterable
from types import FrameType

_LIBRARIES = {"agents", "racing_env", "numpy", "scipy", "torch", "jax", "cupy", "numba"}


def is_users(module: str | None) -> bool:
    """Tell whether a module, by its name, is neither ours nor a well-known library."""
    package = (module or "").partition(".")[0]
    return package not in _LIBRARIES and package not in sys.stdlib_module_names


def line_of(error: BaseException) -> str:
    """Return where the user's code last ran before `error`, as the opening of a message."""
    return _describe(reversed(list(traceback.walk_tb(error.__traceback__))))


def current_line() -> str:
    """Return the same for the user's code that is running now."""
    return _describe(traceback.walk_stack(sys._getframe()))


def first_line(function: object) -> str:
    """Return the same for a function's definition."""
    code = getattr(getattr(function, "func", function), "__code__", None)
    return _format(code.co_filename, code.co_firstlineno) if code else ""


def _describe(frames: Iterable[tuple[FrameType, int]]) -> str:
    for frame, number in frames:
        if is_users(frame.f_globals.get("__name__")):
            return _format(frame.f_code.co_filename, number)
    return ""


def _format(file: str, number: int) -> str:
    text = linecache.getline(file, number).strip()
    return f"in {file}, line {number}" + (f" (`{text}`), " if text else ", ")
