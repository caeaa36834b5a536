"""Compiles passes for this CPU, and cuts their work into pieces."""

import functools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from racing_env.compiler.ir.program import Program
from racing_env.compiler.printers.llvm.interleaving import interleaved
from racing_env.compiler.runtime.backend import Pass, Shape
from racing_env.compiler.runtime.compiled import REMEMBERED, CompiledBackend
from racing_env.compiler.runtime.cpu import threads
from racing_env.compiler.runtime.cpu.scheduler import Job, Phase
from racing_env.compiler.runtime.jit import Kernel, aligned, vector_width

#: Operations on single numbers that make it worth waking another thread, and that fill a piece.
WORK_PER_THREAD, WORK_PER_PIECE = 3_000_000, 1_250_000
#: The longest programs that are printed for four vectors at a time, and for two.
FOUR_VECTORS, TWO_VECTORS = 2_000, 12_000
MAX_PIECES = 4_096


def count_lanes(program: Program, work: Pass) -> int:
    """Return several vectors' worth of lanes, so that each fills the others' waits.

    A loop over points overlaps with itself, as does a long program, and more vectors only spill.
    """
    width = vector_width()
    is_busy = work.trips > 2 * width if work.hot else work.pieces > 1
    if is_busy and program.size <= FOUR_VECTORS and not program.nests_parallel_loops:
        return 4 * width
    return width * (2 if program.size <= (TWO_VECTORS if work.hot else FOUR_VECTORS) else 1)


class CpuBackend(CompiledBackend):
    """Vector lanes run a parallel loop's trips, and threads run pieces of a pass.

    A job holds raw addresses. So `_job` is None while they change and while it runs, and whatever
    an interrupt or a fork cuts short, the next step starts from a new one.
    """

    terms_per_piece, max_pieces = 512, 16
    _job: Job | None = None

    def load(self, *arguments: Any, **options: Any) -> None:
        self._readers: dict[str, list[np.ndarray]] = defaultdict(list)
        super().load(*arguments, **options)
        self.kernels: dict[str, Kernel] = {}
        self._tables: dict[str, np.ndarray] = {}
        for name, forms in self.forms.items():
            work = self.passes[name]
            lanes = count_lanes(forms[0].program, work)
            for form in forms:
                self.kernels[form.name] = _printed(form.program, lanes, work.trips > 0)
                table = self._tables[form.name] = np.zeros((len(form.program.external), 2), "u8")
                for entry, storage in zip(table, form.program.external, strict=True):
                    if storage.data is None:
                        self._readers[storage.name].append(entry)
                    else:
                        entry[:] = _address_and_stride(self.array_of(storage))
        self._addresses = {name: kernel.address for name, kernel in self.kernels.items()}
        self._sizes = {name: forms[0].program.work for name, forms in self.forms.items()}

    def set_inputs(self, inputs: Mapping[str, np.ndarray]) -> None:
        job, self._job = self._job, None
        before = list(self.chosen.values()) if job else None
        super().set_inputs(inputs)
        if job:
            self._point_at(inputs)
            if before != list(self.chosen.values()):
                job.set_functions([self._phase(*entry) for entry in self._schedule])
        self._job = job

    def set_schedule(self, schedule: Sequence[tuple[str, int]]) -> None:
        if schedule != self._schedule:
            self._job = None
        super().set_schedule(schedule)

    def resize(self, batch: int) -> None:
        self._job = None
        super().resize(batch)

    def run(self) -> None:
        job, self._job = self._job or self._make_job(), None
        job.run()
        self._job = job

    def _zeros(self, shape: Shape) -> np.ndarray:
        return aligned(shape, np.float32)

    def _point_at(self, arrays: Mapping[str, np.ndarray]) -> None:
        for name, array in arrays.items():
            located = _address_and_stride(array)
            for entry in self._readers[name]:
                entry[0], entry[1] = located

    def _make_job(self) -> Job:
        self.set_inputs(self.inputs)  # This chooses the forms afresh.
        self._point_at(self.inputs | self.buffers)
        work = self.batch * sum(self._work(name) for name, _ in self._schedule)
        workers = max(min(work // WORK_PER_THREAD, threads.max_threads()), 1)
        points = max(work.points for work in self.passes.values())
        return Job(
            [self._phase(*entry) for entry in self._schedule],
            self.batch,
            workers,
            max(kernel.frame_bytes for kernel in self.kernels.values()),
            max(4 * points * k.program.point_rows * k.lanes for k in self.kernels.values()),
        )

    def _work(self, name: str) -> int:
        work = self.passes[name]
        return work.trips * work.work * self._sizes[name]

    def _phase(self, name: str, iteration: int) -> Phase:
        work, form = self.passes[name], self.chosen[name].name
        pieces = work.pieces
        if work.trips:
            vectors = -(-work.trips // self.kernels[form].lanes)
            pieces = max(min(self._work(name) // WORK_PER_PIECE, vectors, MAX_PIECES), 1)
        return Phase(self._addresses[form], self._tables[form], pieces, iteration)


@functools.lru_cache(maxsize=8 * REMEMBERED)
def _printed(program: Program, lanes: int, spread: bool) -> Kernel:
    return Kernel(interleaved(program, lanes // vector_width()), np.float32, lanes, spread)


def _address_and_stride(array: np.ndarray) -> tuple[int, int]:
    """Return the address, and the bytes from one row of the batch to the next."""
    return array.ctypes.data, array.nbytes // len(array) if len(array) > 1 else 0
