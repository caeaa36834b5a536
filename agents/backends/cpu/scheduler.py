"""Sets up a job for the loop in `scheduler.ll`, which runs a whole step without Python."""

import ctypes
import functools
import platform
from collections.abc import Callable, Sequence
from importlib import resources
from typing import NamedTuple

import numpy as np

from agents.backends.cpu import threads
from racing_env.codegen.jit import address_of, aligned

#: Spins of some 30 ns with nothing to take, after which a helper sleeps and worker 0 yields.
PATIENCE = 12_000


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
        self._board = aligned((24,), np.int64)
        self._phases = np.zeros((len(phases), 5), np.uint64)
        self._phases[:, 2:4] = [(phase.pieces, phase.iteration) for phase in phases]
        self._phases[:, 4] = batch * np.cumsum(self._phases[:, 2])
        self.set_functions(phases)
        addresses = (array.ctypes.data for array in (self._phases, self._board, self._scratch))
        sizes = frame_bytes + point_bytes, frame_bytes
        fields = [int(self._phases[-1, 4]), *addresses, *sizes, threads.yield_address()]
        self._fields = np.array(fields, np.uint64)
        self._work = functools.partial(_compiled(), ctypes.c_void_p(self._fields.ctypes.data))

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
def _compiled() -> Callable[..., None]:
    source = resources.files(__package__).joinpath("scheduler.ll").read_text("ascii")
    source = source.replace("PATIENCE", str(PATIENCE))
    is_x86 = platform.machine().lower() in ("x86_64", "amd64")
    source = source.replace("PAUSE", "llvm.x86.sse2.pause" if is_x86 else "llvm.donothing")
    return ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)(address_of(source, "work"))
