"""Ctrl-C at each point of a call, and a fork in the middle of another thread's."""

import functools
import multiprocessing
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

#: Python only reports an exception that is raised in a finaliser.
interrupts = pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")


def forks(test):
    test = pytest.mark.skipif(sys.platform != "linux", reason="forks")(test)
    return pytest.mark.filterwarnings("ignore:.*fork.*")(test)


def interrupted(call, point):
    """Run `call` with Ctrl-C at this `point`, and tell whether it got that far.

    Python looks for signals when a function starts, and when one that is written in C returns.
    """
    left = point

    def count(frame, event, argument):
        nonlocal left
        if event in ("call", "c_return") and (left := left - 1) < 0:
            raise KeyboardInterrupt

    try:
        sys.setprofile(count)
        call()
    except KeyboardInterrupt:
        pass
    finally:
        sys.setprofile(None)
    return left < 0


def after_each_interrupt(prepare, call, stride=1):
    """Yield what `prepare` returns, after a `call` on it that is interrupted later each time."""
    call(prepare())  # Imports are Python's to protect.
    point = 0
    while interrupted(functools.partial(call, subject := prepare()), point):
        yield subject
        point += stride
    assert point > 5 * stride


def in_child_forked_during(call, function_name, then):
    """Fork while a thread's `call` is in the named function, and return the child's `then()`."""
    arrived, forked = threading.Event(), threading.Event()

    def pause(frame, event, argument):
        if event == "return" and frame.f_code.co_name == function_name:
            arrived.set()
            forked.wait(60)

    context = multiprocessing.get_context("fork")
    results, sender = context.Pipe()
    child = context.Process(target=lambda: sender.send(then()))
    with ThreadPoolExecutor(1, initializer=sys.setprofile, initargs=[pause]) as pool:
        busy = pool.submit(call)
        assert arrived.wait(60)
        child.start()
        forked.set()
        busy.result()
    try:
        assert results.poll(30), "the child hangs"
        return results.recv()
    finally:
        child.kill()
        child.join()
