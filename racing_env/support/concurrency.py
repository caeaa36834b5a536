"""Locks that survive `fork`, and calls into a compiler that Ctrl-C cannot cut short."""

import _thread
import atexit
import functools
import os
import queue
import threading
import weakref
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_LOCKS: weakref.WeakSet[Any] = weakref.WeakSet()
_COMPILING = threading.RLock()


def fork_safe_lock() -> "threading.RLock":
    """Return a reentrant lock that is free in a forked child, whichever other thread held it.

    The child finds what the lock guards as an exception would have left it.
    """
    lock = threading.RLock()
    _LOCKS.add(lock)
    return lock


def cached_property(function: Callable[[Any], T]) -> "functools.cached_property[T]":
    """Return `functools.cached_property`, made safe to fork: in Python 3.11 it holds a lock."""
    cached = functools.cached_property(function)
    vars(cached)["lock"] = fork_safe_lock()
    return cached


def compiler_call(function: Callable[P, T]) -> Callable[P, T]:
    """Make a function that uses LLVM run to its end, alone, and never across a `fork`.

    An exception at the wrong moment leaves llvmlite locked, or makes it free an object twice.
    Python raises a signal's exception in the main thread only, so another one does the work. The
    main thread's wait can still be interrupted.
    """

    @functools.wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        def run() -> T:
            with _COMPILING:
                return function(*arguments, **keywords)

        return _in_thread(run) if threading.get_ident() == threading.main_thread().ident else run()

    return call


def _in_thread(function: Callable[[], T]) -> T:
    # `Thread` and `Future` take locks in Python code, where an interrupt can leave them held.
    outcome: queue.SimpleQueue[tuple[Any, BaseException | None]] = queue.SimpleQueue()

    def run() -> None:
        try:
            outcome.put((function(), None))
        except BaseException as error:
            outcome.put((None, error))

    try:
        _thread.start_new_thread(run, ())
    except RuntimeError:  # Python is shutting down, or may have no more threads.
        run()
    result, error = outcome.get()
    if error:
        raise error
    return result


@atexit.register
def _wait_for_compiler() -> None:
    with _COMPILING:  # LLVM's globals must outlive a call that nobody waits for any more.
        pass


def _free_locks() -> None:
    _COMPILING.release()
    for lock in _LOCKS:
        if lock.acquire(blocking=False):
            lock.release()
        else:
            lock._at_fork_reinit()  # as `logging` does with its own


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_COMPILING.acquire, after_in_parent=_COMPILING.release, after_in_child=_free_locks
    )
