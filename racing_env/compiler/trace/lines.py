"""Finds the user's own line, for an error to name."""

import itertools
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


def library_of(error: BaseException) -> str:
    """Return the package that the user's code was calling at `error`, unless that is NumPy."""
    frames = traceback.walk_tb(error.__traceback__)
    packages = [frame.f_globals.get("__name__", "").partition(".")[0] for frame, _ in frames]
    called = itertools.takewhile(lambda package: not is_users(package), reversed(packages))
    others = [x for x in called if x in _LIBRARIES - {"agents", "racing_env", "numpy"}]
    return others[-1] if others else ""


def current_line() -> str:
    """Return the same for the user's code that is running now."""
    return _describe(traceback.walk_stack(sys._getframe()))


def first_line(function: object) -> str:
    """Return the same for a function's definition."""
    function = getattr(function, "func", function)
    method = getattr(type(function), "__call__", None)  # noqa: B004
    code = getattr(function, "__code__", None) or getattr(method, "__code__", None)
    return _format(code.co_filename, code.co_firstlineno) if code else ""


def _describe(frames: Iterable[tuple[FrameType, int]]) -> str:
    """Name the first of the user's lines. An installed package's serves if there is no other."""
    places = [
        (frame.f_code.co_filename, number)
        for frame, number in frames
        if is_users(frame.f_globals.get("__name__"))
    ]
    return _format(*min(places, key=lambda place: "-packages" in place[0])) if places else ""


def _format(file: str, number: int) -> str:
    text = linecache.getline(file, number).strip()
    return f"in {file}, line {number}" + (f" (`{text}`), " if text else ", ")
