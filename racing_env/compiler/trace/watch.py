"""Notices where a traced function goes another way than it would on real numbers.

A trace holds no exceptions. So a function must not catch one that a stand-in raised, nor one that
NumPy would raise for some states and the stand-in does not.
"""

import sys
import weakref
from collections.abc import Callable
from contextvars import ContextVar
from types import CodeType, FrameType
from typing import Any, TypeVar

import numpy as np

from racing_env.compiler.ir.symbol import BranchingError, RecordingError
from racing_env.compiler.trace.lines import current_line, is_users

Result = TypeVar("Result")
#: The type of an exception, and where in the user's functions it arises.
Site = tuple[type, tuple[tuple[CodeType, int], ...]]

_watch: ContextVar["Watch | None"] = ContextVar("watch", default=None)


class CatchingError(BranchingError):
    """A function chooses a path by catching an exception."""

    def __init__(self, kind: type, line: str) -> None:
        self.line = line
        super().__init__(
            f"it catches {kind.__name__}, and so may give another result when it is traced; "
            "leave out the `try`, clip any index, and choose with np.where"
        )


class UnsafeError(RecordingError):
    """A refusal that holds whichever way the function is traced, so that no other is tried."""


class Watch:
    """Runs a function once, and notes its exceptions.

    Attributes:
        met: those that reached a function of the user's which has a `try` or a `with`.
        possible: those that real numbers might raise under such a function, with the user's line.
    """

    def __init__(self, probe: tuple[Site, Exception] | None = None) -> None:
        self.met: dict[Site, BaseException] = {}
        self.possible: dict[Site, str] = {}
        self.replaced: list[weakref.ref[Any]] = []
        self.probe = probe

    def run(self, function: Callable[[], Result]) -> Result:
        token, debugger = _watch.set(self), sys.gettrace()
        sys.settrace(self._enter)
        try:
            return function()
        finally:
            sys.settrace(debugger)
            _watch.reset(token)

    def _enter(self, frame: FrameType, *_: Any) -> Any:
        if frame.f_code.co_exceptiontable and is_users(frame.f_globals.get("__name__")):
            frame.f_trace_lines = False
            return self._note
        return None

    def _note(self, frame: FrameType, event: str, detail: Any) -> Any:
        if event == "exception" and not issubclass(detail[0], StopIteration | GeneratorExit):
            self.met.setdefault((detail[0], ((frame.f_code, frame.f_lineno),)), detail[1])
        return self._note


def watched(trace: Callable[[], Result], on_numbers: Callable[[], Any]) -> Result:
    """Return `trace()`, unless the user's function in it catches what it must not.

    Args:
        trace: calls the function on stand-ins.
        on_numbers: calls it on real numbers. What it catches then is no fault of theirs.
    """
    watch, usual = Watch(), Watch()
    result = watch.run(trace)
    if watch.met:
        usual.run(on_numbers)
    for site, error in watch.met.items():
        if site not in usual.met:
            raise CatchingError(site[0], "").with_traceback(error.__traceback__) from error
    for site, line in watch.possible.items():
        probe = site[0]("raised to see whether the function catches it")
        try:
            Watch((site, probe)).run(trace)
        except Exception as error:
            if error is probe or error.__cause__ is probe:
                continue
        raise CatchingError(site[0], line)
    return result


def may_raise(*kinds: type[Exception]) -> None:
    """Note that the operation which is being traced raises one of these for some numbers."""
    if (watch := _watch.get()) is None:
        return
    places, frame = [], sys._getframe()
    while frame.f_back and frame.f_code is not Watch.run.__code__:
        if frame.f_code.co_exceptiontable and is_users(frame.f_globals.get("__name__")):
            places.append((frame.f_code, frame.f_lineno))
        frame = frame.f_back
    for site in ((kind, tuple(places)) for kind in kinds if places):
        if watch.probe and watch.probe[0] == site:
            raise watch.probe[1]
        if site not in watch.possible:
            watch.possible[site] = current_line()


def expect_unused(array: np.ndarray) -> None:
    """Note a real array that should have changed in place, for `check_unused`."""
    if watch := _watch.get():
        watch.replaced.append(weakref.ref(array.base if array.base is not None else array))


def check_unused() -> None:
    """Refuse to go on if anything still refers to such an array, and so would miss the change."""
    if (watch := _watch.get()) and any(array() is not None for array in watch.replaced):
        raise UnsafeError(
            "the state is written into an array that other code made; copy it with np.array first"
        )
