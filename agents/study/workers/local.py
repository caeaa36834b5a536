"""Worker processes on this machine.

`multiprocessing` does not fit: it cannot fork once there are threads, its spawned workers run the
user's script again, and the death of one breaks the whole pool without naming the lap. The last
holds for loky too, whose workers also outlive a study that is killed.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from agents.study.lap import Lap
from agents.study.store import Record

#: A lap whose worker dies this many times is taken to be the cause, and recorded as failed.
ATTEMPTS = 2
_ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("NUMBA", "OMP", "OPENBLAS", "MKL", "NUMEXPR")
} | {"VECLIB_MAXIMUM_THREADS": "1"}
_PROGRAM = (
    "import sys; sys.path[:] = sys.argv[1:]; from agents.study.workers.serve import serve; serve()"
)


class Processes:
    """`size` workers, each served by a thread that waits for its answers."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._threads = ThreadPoolExecutor(size, "study")
        self._workers = [_Worker() for _ in range(size)]
        self._idle: queue.LifoQueue[_Worker] = queue.LifoQueue()
        for worker in self._workers:
            self._idle.put(worker)

    def submit(self, lap: Lap) -> Future[Record]:
        return self._threads.submit(self._drive, lap)

    def result(self, future: Future[Record], lap: Lap) -> Record:
        return future.result()

    def cancel(self, futures: list[Future[Record]]) -> None:
        for future in futures:
            future.cancel()

    def close(self) -> None:
        for worker in self._workers:
            worker.stop()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers:
            worker.wait()

    def _drive(self, lap: Lap) -> Record:
        worker = self._idle.get()
        try:
            return worker.drive(lap)
        finally:
            self._idle.put(worker)


class _Worker:
    """A process that is started when needed, and again after its death."""

    def __init__(self) -> None:
        self._process: Any = None
        self._stopped = False
        self._lock = threading.Lock()

    def drive(self, lap: Lap) -> Record:
        for _ in range(ATTEMPTS):
            process = self._process or self._start()
            try:
                pickle.dump((Path.cwd(), sys.path, lap), process.stdin)
                process.stdin.flush()
                answer = pickle.load(process.stdout)
            except (EOFError, OSError, pickle.UnpicklingError):
                status = self.wait()
                continue
            if isinstance(answer, Exception):
                raise answer
            return answer
        return lap.failure(f"the worker died, with exit status {status}")

    def stop(self) -> None:
        """End the process, from any thread, and start no other."""
        with self._lock:
            self._stopped = True
            if process := self._process:
                process.kill()

    def wait(self) -> int | None:
        """Close the pipes, wait for the process to end, and return its exit status."""
        process, self._process = self._process, None
        if process is None:
            return None
        with suppress(OSError):
            process.stdin.close()
        process.stdout.close()
        return process.wait()

    def _start(self) -> Any:
        with self._lock:
            if self._stopped:
                raise ValueError("this pool is closed")
            process = self._process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, *sys.path],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | _ONE_THREAD,
                start_new_session=True,  # Ctrl-C is for the study, which then ends its workers.
            )
        # A worker that cannot even start says nothing about the lap.
        if not (process.stdout and process.stdout.readline()):
            raise OSError(f"a worker did not start; its exit status was {self.wait()}")
        return process
