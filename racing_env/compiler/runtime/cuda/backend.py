"""Prints passes as CUDA kernels, and launches them through CuPy."""

import functools
import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from racing_env.compiler.ir.program import Program
from racing_env.compiler.printers.cuda.printer import (
    NUMBERS,
    WARP,
    prelude,
    print_cuda,
    works_by_warp,
)
from racing_env.compiler.printers.cuda.stages import can_be_staged, count_folds, count_stages
from racing_env.compiler.runtime.backend import Pass
from racing_env.compiler.runtime.compiled import CompiledBackend, Form
from racing_env.compiler.runtime.cuda.teams import BLOCKS, choose_teams, whole_warps

OPTIONS = ("--std=c++17",)
#: Threads in a plain block, and the most in the block of a pass with long sums.
BLOCK, WIDE_BLOCK = 128, 1_024
#: More warps than any GPU runs at once would only take memory for their points.
MAX_WARPS, MAX_POINT_NUMBERS = 16_384, 50_000_000
#: The most blocks that share a stage, and the most stages: each adds up all earlier ones' parts.
MAX_PARTS, MAX_STAGES = 128, 64


class Launch(NamedTuple):
    """The threads in a block, and what `print_cuda` says that a kernel takes."""

    threads: int
    pieces: int
    scratch_size: int = 0
    team_size: int = 1
    stage: int = 0
    parts: int = 0
    iteration: int = 0


class CudaBackend(CompiledBackend):
    """A launch serves the whole batch. Without `cupy`, it only prints the `source`."""

    device = "cuda"
    terms_per_piece, max_pieces = WARP, 1_024
    #: A block of this many threads takes a long sum alone, if that needs no more turns than these.
    #: They are estimated to last as long as the further launch that sharing the sum would take.
    wide_block, max_turns = WIDE_BLOCK, 32
    _launches: list[Callable[[], None]] | None = None

    def load(self, *arguments: Any, **options: Any) -> None:
        super().load(*arguments, **options)
        forms = [(self.passes[name], form) for name, forms in self.forms.items() for form in forms]
        self._staged = {x.name for work, x in forms if work.terms and can_be_staged(x.program)}
        self._bounds = {form.name: _most_threads(work, form.program) for work, form in forms}
        kernels = (
            print_cuda(program, name, self._bounds[name], work.trips > 0, name in self._staged)
            for work, (name, program, _) in forms
        )
        self.source = "\n".join([prelude(), *kernels])
        if self.xp is not np:  # CuPy keeps compiled sources, in memory and on disk.
            module = self.xp.RawModule(code=self.source, options=OPTIONS)
            self._kernels = {name: module.get_function(name) for name in self._bounds}
            self._scratch = self._zeros((1,))
            for _, form in forms:  # Upload the constants now, so that no step has to.
                for storage in form.program.external:
                    if storage.data is not None:
                        self.array_of(storage)

    def set_inputs(self, inputs: Mapping[str, np.ndarray]) -> None:
        self._launches = None
        super().set_inputs(inputs)

    def set_schedule(self, schedule: Sequence[tuple[str, int]]) -> None:
        self._launches = None
        super().set_schedule(schedule)

    def resize(self, batch: int) -> None:
        self._launches = None
        super().resize(batch)

    def run(self) -> None:
        if self._launches is None:
            self._launches = [call for entry in self._schedule for call in self._calls(*entry)]
        for launch in self._launches:
            launch()

    def _calls(self, name: str, iteration: int) -> Iterator[Callable[[], None]]:
        form = self.chosen[name]
        # CuPy passes a Python int as a long long, whatever is declared.
        arrays: list[Any] = []
        for array in map(self.array_of, form.program.external):
            arrays += [array, np.int32(array.size // len(array) if len(array) > 1 else 0)]
        for launch in self._lay_out(self.passes[name], form):
            blocks = self.batch * launch.pieces
            needed = launch.scratch_size * (self.batch if form.name in self._staged else blocks)
            if len(self._scratch) < needed:
                self._scratch = self._zeros((needed,))
            numbers = operator.attrgetter(*NUMBERS)(launch._replace(iteration=iteration))
            arguments = (*arrays, self._scratch, *map(np.int32, numbers))
            yield functools.partial(
                self._kernels[form.name], (blocks,), (launch.threads,), arguments
            )

    def _lay_out(self, work: Pass, form: Form) -> list[Launch]:
        program, threads = form.program, self._bounds[form.name]
        if work.trips and program.nests_parallel_loops:
            teams = choose_teams(work.trips, work.points)
            size = program.point_rows * math.ceil(work.points / teams.size) * threads
            affordable = min(MAX_WARPS * WARP // teams.threads, MAX_POINT_NUMBERS // max(size, 1))
            pieces = min(math.ceil(work.trips / teams.per_block), affordable // self.batch)
            return [Launch(teams.threads, max(pieces, 1), size, teams.size)]
        if work.trips:
            return [Launch(threads, math.ceil(work.trips / threads))]
        if work.terms:
            threads = min(threads, self.wide_block, whole_warps(work.terms))
        if form.name in self._staged and work.terms > threads * self.max_turns:
            stages = min(count_stages(program, self.inputs), MAX_STAGES)
            parts = min(math.ceil(work.terms / threads), MAX_PARTS)
            shared = Launch(threads, parts, stages * count_folds(program) * parts, parts=parts)
            last = shared._replace(stage=stages, pieces=1)
            return [*(shared._replace(stage=stage) for stage in range(stages)), last]
        points = max(other.points for other in self.passes.values())
        return [Launch(threads, work.pieces, program.point_rows * points * self._bounds[form.name])]


def _most_threads(work: Pass, program: Program) -> int:
    if works_by_warp(program):
        return WARP
    return WIDE_BLOCK if work.terms else max(BLOCKS) if program.nests_parallel_loops else BLOCK
