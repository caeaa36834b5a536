"""Sets up a job for the loop in `scheduler.ll`, which runs a whole step without Python."""

import ctypes
import functools
import platform
import time
from collections.abc import Sequence
from importlib import resources
from typing import NamedTuple

import numpy as np

from racing_env.compiler.runtime.cpu import threads
from racing_env.compiler.runtime.jit import address_of, aligned

#: Seconds of spinning with nothing to take, after which a helper sleeps and worker 0 yields.
PATIENCE = 336e-6
_BOARD_SIZE, _TRIAL_SPINS = 24, 10_000
_SIGNATURE = None, ctypes.c_void_p, ctypes.c_int64


class Phase(NamedTuple):
    """One pass of a step, for all rows."""

    function: int  # its address
    table: np.ndarray
    pieces: int  # for each row
    iteration: int


class Job:
    """A step's phases, and scratch memory for up to `workers` threads."""

    def __init__(
        self, phases: Sequence[Phase], batch: int, workers: int, frame_bytes: int, point_bytes: int
    ) -> None:
        self.workers = workers
        frame_bytes, point_bytes = (size + -size % 64 for size in (frame_bytes, point_bytes))
        self._scratch = aligned((workers, frame_bytes + point_bytes), np.uint8)
        self._board = aligned((_BOARD_SIZE,), np.int64)
        self._phases = np.zeros((len(phases), 5), np.uint64)
        self._phases[:, 2:4] = [(phase.pieces, phase.iteration) for phase in phases]
        self._phases[:, 4] = batch * np.cumsum(self._phases[:, 2])
        self.set_functions(phases)
        addresses = (array.ctypes.data for array in (self._phases, self._board, self._scratch))
        sizes = frame_bytes + point_bytes, frame_bytes
        fields = [int(self._phases[-1, 4]), *addresses, *sizes, threads.yield_address()]
        self._fields = np.array([*fields, count_spins(PATIENCE)], np.uint64)
        work = ctypes.CFUNCTYPE(*_SIGNATURE)(_address())
        self._work = functools.partial(work, ctypes.c_void_p(self._fields.ctypes.data))

    def set_functions(self, phases: Sequence[Phase]) -> None:
        """Between steps, put other forms of the same passes in place."""
        self._tables = [phase.table for phase in phases]
        self._phases[:, :2] = [(phase.function, phase.table.ctypes.data) for phase in phases]

    def run(self) -> None:
        if self.workers > 1:
            threads.POOL.offer(self._help, threads.allowed_threads(self.workers))
        self._work(0)

    def _help(self, worker: int) -> None:
        self._work(worker)  # As a method, it keeps the job's memory alive meanwhile.


@functools.cache
def count_spins(seconds: float) -> int:
    """Return how many spins take `seconds` here. Processors differ more than tenfold."""
    board = np.zeros(_BOARD_SIZE, np.int64)
    idle = np.array([1, 0, board.ctypes.data, 0, 0, 0, 0, _TRIAL_SPINS], np.uint64)
    # This kind of call keeps the GIL, so no wait for it is timed.
    spin = functools.partial(ctypes.PYFUNCTYPE(*_SIGNATURE)(_address()), idle.ctypes.data, 1)
    durations = []
    for _ in range(5):
        start = time.perf_counter()
        spin()
        durations.append(time.perf_counter() - start)
    return round(_TRIAL_SPINS * seconds / max(min(durations), 1e-6))


@functools.cache
def _address() -> int:
    source = resources.files(__package__).joinpath("scheduler.ll").read_text("ascii")
    is_x86 = platform.machine().lower() in ("x86_64", "amd64")
    source = source.replace("PAUSE", "llvm.x86.sse2.pause" if is_x86 else "llvm.donothing")
    return address_of(source, "work")
