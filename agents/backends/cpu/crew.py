"""The threads that help with planning steps. All agents in a process share them."""

import ctypes
import os
import queue
import sys
import threading
from collections.abc import Callable
from typing import Any

_inboxes: dict[int, queue.SimpleQueue[Any]] = {}
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_inboxes.clear)  # Threads do not survive a fork.


def invite(workers: int, work: Callable[..., Any], *arguments: Any) -> None:
    """Ask workers 1 to `workers` − 1 to call `work(*arguments, worker)`, without waiting."""
    for worker in range(1, workers):
        inbox = _inboxes.get(worker) or _hire(worker)
        if inbox.empty():
            inbox.put((work, arguments))


def _hire(worker: int) -> queue.SimpleQueue[Any]:
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def serve() -> None:
        while True:
            work, arguments = inbox.get()
            work(*arguments, worker)

    # A worker's number picks its scratch memory, so two callers must not both start one.
    if _inboxes.setdefault(worker, inbox) is inbox:
        threading.Thread(target=serve, name=f"planner-{worker}", daemon=True).start()
    return _inboxes[worker]


def give_way_address() -> int:
    """Return the address of the system's call that lets another thread have this core."""
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0
