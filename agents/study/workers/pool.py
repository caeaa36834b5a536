"""Feeds laps to workers, a few at a time."""

import itertools
import os
import queue
from collections.abc import Generator, Iterable
from typing import Any, Self

from agents.study.lap import Lap
from agents.study.store import Record
from agents.study.workers.cluster import Cluster
from agents.study.workers.local import Processes
from racing_env.support import checks

MAX_WORKERS = 4096


class Pool:
    """Workers that serve any number of `evaluate` calls. They start with the first lap.

    Use it in a `with` block, or call `close`.

    Args:
        workers: how many processes, each with one thread; by default one for each core. With 0,
            laps are driven in this process, where a debugger can follow them.
        scheduler: a Dask scheduler's address, whose workers are used in place of local ones.
    """

    def __init__(self, workers: int | None = None, *, scheduler: str | None = None) -> None:
        self._closed = False
        self._workers: Processes | Cluster | None = None
        if scheduler is not None:
            if workers is not None:
                raise ValueError("give workers or a scheduler, not both: a cluster has its own")
            self._workers = Cluster(checks.instance("scheduler", scheduler, str))
        elif workers is None:
            self._workers = Processes(count_cores())
        elif checks.integer("workers", workers, 0, MAX_WORKERS):
            self._workers = Processes(workers)

    def run(self, laps: Iterable[Lap]) -> Generator[Record, None, None]:
        """Yield each lap's record as it ends."""
        if self._closed:
            raise ValueError("this pool is closed")
        workers, waiting = self._workers, iter(laps)
        if workers is None:
            yield from map(Lap.run, waiting)
            return
        running: dict[Any, Lap] = {}
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            while True:
                # Two for each worker keep it busy, and memory the same however many are to come.
                for lap in itertools.islice(waiting, max(2 * workers.size - len(running), 0)):
                    future = workers.submit(lap)
                    running[future] = lap
                    future.add_done_callback(ended.put)
                if not running:
                    return
                try:
                    future = ended.get(timeout=1)
                except queue.Empty:  # A cluster may have grown meanwhile.
                    continue
                yield workers.result(future, running.pop(future))
        finally:
            workers.cancel(list(running))

    def close(self) -> None:
        """Stop the local workers, or leave the cluster."""
        self._closed = True
        if self._workers is not None:
            self._workers.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def count_cores() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
