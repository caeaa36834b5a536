"""Lays out a task's memory on the GPU, and launches the kernels of a step."""

import functools
from typing import Any

import numpy as np

from agents.backends.base import Backend
from agents.backends.cuda import source
from agents.backends.cuda.source import BLOCK, WARP, WIDE_BLOCK
from agents.backends.stages import Stages
from agents.task import Task

#: More warps than any GPU runs at once would only take memory for their points.
MAX_WARPS, MAX_POINT_NUMBERS = 16_384, 50_000_000
#: A row's weighted sum of controls is shared among up to this many warps.
MAX_PARTS = 256


class CudaBackend(Backend):
    """A step uploads the beliefs, launches its kernels, and downloads the actions."""

    def __init__(self, task: Task, cupy: Any) -> None:
        super().__init__(task, cupy, "cuda")
        programs = Stages(task).programs()
        self.source = source.assemble(task.problem, programs)
        self._rows = {n: b.rows for p in programs.values() for n, b in p.buffers.items()}
        self._constants = [program.constants(np.float32) for program in programs.values()]
        self._kernel("prepare")  # Compile now, so that a failure shows at start-up.

    def allocate(self, batch: int) -> None:
        task, problem, rows, zeros = self.task, self.task.problem, self._rows, self.zeros
        samples, points, controls = task.num_samples, task.num_points, problem.control_size
        parts = min(_blocks(samples, WARP), MAX_PARTS)
        affordable = MAX_POINT_NUMBERS // (points * problem.state_size)
        belief_blocks = _blocks(WARP * min(batch * samples, MAX_WARPS, max(affordable, 1)))
        limits = problem.control_low, problem.control_high, problem.idle, problem.fallback
        offsets = np.cumsum([0, *map(len, self._constants)])
        self._results = zeros(batch, controls + 1)
        # CuPy passes a Python int as a long long and a float as a double, whatever is declared.
        arguments = {
            **self.memory._asdict(),
            "constants": self.xp.asarray(np.concatenate(self._constants)),
            "offsets": self.xp.asarray(offsets.astype(np.int32)),
            "limits": self.xp.asarray(np.array(limits, np.float32)),
            "starts": zeros(batch, rows["start"]),
            "draws": zeros(batch, task.length + 1, points, rows.get("draws", 0)),
            "points": zeros(belief_blocks * BLOCK // WARP, rows.get("points", 0), points),
            "total_weights": zeros(batch),
            "partial": zeros(batch, parts, task.length, controls),
            "trials": zeros(batch, task.length, controls),
            "violations": zeros(batch, 1 + 2 * task.repaired * controls),
            "results": self._results,
            "batch": np.int32(batch),
            "num_samples": np.int32(samples),
            "num_points": np.int32(points),
            "num_parts": np.int32(parts),
            "length": np.int32(task.length),
            "delay": np.int32(task.delay),
            "repaired": np.int32(task.repaired),
            "iterations": np.int32(task.repair.iterations if task.repair else 0),
            "max_step": np.float32(task.repair.max_step if task.repair else 0),
            "temperature": np.float32(task.sampling.temperature),
            "wanted_samples": np.float32(task.sampling.effective_share * samples),
        }
        self._launches: list[Any] = []

        def launch(name: str, blocks: int, threads: int = BLOCK) -> None:
            values = tuple(arguments[parameter] for parameter in source.parameters(name))
            kernel = self._kernel(name)
            self._launches.append(functools.partial(kernel, (blocks,), (threads,), values))

        launch("prepare", batch)
        if task.propagation:
            launch("draw", _blocks(batch * (task.length + 1) * points))
            launch("roll_out_beliefs", belief_blocks)
        else:
            launch("roll_out_states", _blocks(batch * samples))
        launch("weigh", batch, WIDE_BLOCK)
        launch("blend", _blocks(batch * parts * WARP))
        launch("conclude", batch)
        if task.repair:
            launch("repair", batch)
        launch("send", _blocks(batch))

    def plan(self, beliefs: np.ndarray) -> tuple[np.ndarray, int]:
        self.check_finite(beliefs)
        self.memory.beliefs.set(beliefs)
        for launch in self._launches:
            launch()
        results = self._results.get()
        return results[:, :-1].copy(), int(results[:, -1].sum())

    def _kernel(self, name: str) -> Any:
        """Return a `cupy.RawKernel`. CuPy keeps compiled sources, in memory and on disk."""
        return self.xp.RawModule(code=self.source, options=source.OPTIONS).get_function(name)

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("xp", "_launches", "_results")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        import cupy

        vars(self).update(state, xp=cupy)
        if hasattr(self, "memory"):  # A copy must launch on its own arrays.
            self.allocate(len(self.memory.keys))


def _blocks(threads: int, size: int = BLOCK) -> int:
    return -(-threads // size)
