"""Prints passes as CUDA kernels, and launches them through CuPy."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from agents.backends.compiled import CompiledBackend, Form
from racing_env.codegen.cuda import WARP, prelude, print_cuda, works_by_warp

OPTIONS = ("--std=c++17",)
#: Threads in a block, and in the block of a wide pass.
BLOCK, WIDE_BLOCK = 128, 512
#: More warps than any GPU runs at once would only take memory for their points.
MAX_WARPS, MAX_POINT_NUMBERS = 16_384, 50_000_000


class CudaBackend(CompiledBackend):
    """A pass is one launch for the whole batch. Without `cupy`, it only prints the `source`."""

    device = "cuda"
    terms_per_piece, max_pieces = 4 * WARP, 256
    _launches: list[Callable[[], None]] | None = None

    def load(self, *arguments: Any, **options: Any) -> None:
        super().load(*arguments, **options)
        forms = [(name, form) for name, forms in self.forms.items() for form in forms]
        self.threads = {form.name: self._count_threads(name, form) for name, form in forms}
        kernels = (
            print_cuda(
                form.program, form.name, self.threads[form.name], self.passes[name].trips > 0
            )
            for name, form in forms
        )
        self.source = "\n".join([prelude(), *kernels])
        if self.xp is not np:  # CuPy keeps compiled sources, in memory and on disk.
            module = self.xp.RawModule(code=self.source, options=OPTIONS)
            self._kernels = {name: module.get_function(name) for name in self.threads}
            self._points = self._zeros((1,))
            for _, form in forms:  # Upload the constants now, so that no step has to.
                for storage in form.program.external:
                    if storage.data is not None:
                        self.array_of(storage)

    def set_inputs(self, inputs: Mapping[str, np.ndarray]) -> None:
        super().set_inputs(inputs)
        self._launches = None

    def set_schedule(self, schedule: Sequence[tuple[str, int]]) -> None:
        super().set_schedule(schedule)
        self._launches = None

    def resize(self, batch: int) -> None:
        super().resize(batch)
        self._launches = None

    def run(self) -> None:
        if self._launches is None:
            self._launches = [self._launcher(*entry) for entry in self._schedule]
        for launch in self._launches:
            launch()

    def _count_threads(self, name: str, form: Form) -> int:
        return (
            WARP if works_by_warp(form.program) else WIDE_BLOCK if self.passes[name].wide else BLOCK
        )

    def _launcher(self, name: str, iteration: int) -> Callable[[], None]:
        work, form = self.passes[name], self.chosen[name]
        threads, pieces = self.threads[form.name], work.pieces
        if work.trips and form.program.nests_parallel_loops:
            warps, kept = threads // WARP, form.program.point_rows * work.points
            affordable = min(MAX_WARPS, MAX_POINT_NUMBERS // max(kept, 1)) // (self.batch * warps)
            pieces = max(min(math.ceil(work.trips / warps), affordable), 1)
            if len(self._points) < (needed := self.batch * pieces * warps * kept):
                self._points = self._zeros((needed,))
        elif work.trips:
            pieces = math.ceil(work.trips / threads)
        # CuPy passes a Python int as a long long, whatever is declared.
        arguments: list[Any] = []
        for array in map(self.array_of, form.program.external):
            arguments += [array, np.int32(array.size // len(array) if len(array) > 1 else 0)]
        arguments += [self._points, *map(np.int32, (work.points, pieces, iteration))]
        grid = (self.batch * pieces,)
        return functools.partial(self._kernels[form.name], grid, (threads,), tuple(arguments))
