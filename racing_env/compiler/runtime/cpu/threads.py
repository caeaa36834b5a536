"""The threads that help with planning steps. All agents in a process share them."""

import ctypes
import os
import queue
import sys
import threading
from collections.abc import Callable
from contextlib import suppress


class ThreadPool:
    """Workers that are asked to join in. Nobody waits for one to wake, as a future would."""

    def __init__(self) -> None:
        self._queues: dict[int, queue.SimpleQueue[Callable[[int], None]]] = {}
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._queues.clear)  # Threads do not survive it.

    def offer(self, work: Callable[[int], None], threads: int) -> None:
        """Ask workers 1 to `threads` − 1 to call `work(worker)`."""
        for worker in range(1, threads):
            waiting = self._queues.get(worker) or self._start_worker(worker)
            if waiting.empty():
                waiting.put(work)

    def _start_worker(self, worker: int) -> queue.SimpleQueue[Callable[[int], None]]:
        waiting: queue.SimpleQueue[Callable[[int], None]] = queue.SimpleQueue()

        def serve() -> None:
            # A worker's number picks its scratch memory, so only one thread may take it.
            while self._queues.setdefault(worker, waiting) is waiting:
                waiting.get()(worker)

        threading.Thread(target=serve, name=f"planner-{worker}", daemon=True).start()
        return waiting


POOL = ThreadPool()
_this_thread = threading.local()


def max_threads() -> int:
    """Return `NUMBA_NUM_THREADS`, or else the number of cores that this process may use."""
    with suppress(KeyError, ValueError):
        return max(int(os.environ["NUMBA_NUM_THREADS"]), 1)
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def use_one_thread() -> None:
    """Keep the calling thread's work on that thread: its planning steps, and any Numba code."""
    _this_thread.works_alone = True
    with suppress(ImportError):
        import numba

        numba.set_num_threads(1)


def allowed_threads(wanted: int) -> int:
    """Return `wanted`, or this thread's limit from `use_one_thread` or `numba.set_num_threads`."""
    if getattr(_this_thread, "works_alone", False):
        return 1
    numba = sys.modules.get("numba")
    if numba is None:
        return wanted
    try:
        # Asking for the count would start Numba's threads, and fix multiprocessing's start method.
        numba.threading_layer()
    except (ValueError, AttributeError):  # They have not started, or Numba is half imported.
        return wanted
    return min(wanted, numba.get_num_threads())


def yield_address() -> int:
    """Return the address of the system's call that lets another thread have this core."""
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0
