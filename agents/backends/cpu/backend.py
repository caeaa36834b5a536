"""Compiles a task's stages for this CPU, and lays out the memory that the Numba loops work in."""

from typing import Any

import numba
import numpy as np

from agents.backends.base import Backend
from agents.backends.cpu import crew, schedule
from agents.backends.cpu.job import STAGES, Job
from agents.backends.cpu.update import BLOCKS_PER_PART
from agents.backends.stages import Stages
from agents.task import Task
from racing_env.codegen.jit import Kernel, aligned, target

#: Model steps that make it worth waking another thread, and that fill one piece of its work.
STEPS_PER_WORKER, STEPS_PER_PIECE = 6_000, 2_500
MAX_PARTS = 16


def count_lanes(task: Task) -> int:
    """Return the samples in a block: several vectors' worth, so that each fills the others' waits.

    Successive particles overlap too, and need more registers, so a belief does best with fewer.
    """
    features = target()[1].split(",")
    vector = 16 if "+avx512f" in features else 8 if "+avx" in features else 4
    return vector * (2 if task.propagation else 4)


class CpuBackend(Backend):
    """Vector lanes run across control samples, and threads across blocks of them."""

    def __init__(self, task: Task) -> None:
        self.lanes = count_lanes(task)
        super().__init__(task, np, "cpu", self.lanes)
        self.kernels = {
            name: Kernel(program, np.float32, self.lanes)
            for name, program in Stages(task).programs().items()
        }
        self._plan: Any = None

    def zeros(self, *shape: int) -> np.ndarray:
        return aligned(shape, np.float32)

    def allocate(self, batch: int) -> None:
        task, problem, lanes, zeros = self.task, self.task.problem, self.lanes, self.zeros
        steps = self.padded_samples * task.num_points * task.length
        workers = max(min(batch * steps // STEPS_PER_WORKER, numba.config.NUMBA_NUM_THREADS), 1)
        stages: dict[str, Any] = dict.fromkeys(STAGES, (0, 0))
        for name, kernel in self.kernels.items():
            stages[name] = kernel.address, kernel.constants.ctypes.data
        stages["give_way"] = crew.give_way_address(), 0
        blocks = self.padded_samples // lanes
        pieces = max(min(steps // STEPS_PER_PIECE, blocks), 1)
        parts = min(-(-blocks // BLOCKS_PER_PART), MAX_PARTS)
        rows = {n: b.rows for kernel in self.kernels.values() for n, b in kernel.buffers.items()}
        points = task.num_points if task.propagation else 0
        controls, width = problem.control_size, rows.get("draws", 0)
        limits = problem.control_low, problem.control_high, problem.idle, problem.fallback
        self._job = Job(
            **stages,
            **self.memory._asdict(),
            num_samples=task.num_samples,
            delay=task.delay,
            repaired=task.repaired,
            iterations=task.repair.iterations if task.repair else 0,
            max_step=task.repair.max_step if task.repair else 0.0,
            temperature=task.sampling.temperature,
            wanted_samples=task.sampling.effective_share * task.num_samples,
            pieces=np.array([1, pieces, 1, parts, 1], np.int64),
            limits=np.array(limits, np.float32),
            board=aligned((16,), np.int64),
            starts=zeros(batch, rows["start"]),
            draws=zeros(batch, (task.length + 1) * points, width),
            kept=np.zeros((batch, self.padded_samples), np.int32),
            num_kept=np.zeros(batch, np.int32),
            total_weight=zeros(batch),
            partial=zeros(batch, parts, task.length, controls),
            actions=zeros(batch, controls),
            lane=zeros(workers, rows["lane"], lanes),
            points=zeros(workers, points * rows.get("points", 0), lanes),
            sums=zeros(workers, max(rows.get("sums", 0), width), lanes),
            scratch=zeros(workers, task.length * controls, lanes),
            trial=zeros(workers, task.length * controls),
            violations=zeros(workers, 1 + 2 * task.repaired * controls),
        )
        # Naming the types once spares each step Numba's search for them.
        beliefs = numba.types.Array(numba.float32, 2, "A", readonly=True)
        self._plan = schedule.work.compile((numba.typeof(self._job), beliefs, numba.int64))

    def plan(self, beliefs: np.ndarray) -> tuple[np.ndarray, int]:
        job = self._job
        if len(job.lane) > 1:
            crew.invite(min(len(job.lane), numba.get_num_threads()), self._plan, job, job.beliefs)
        failures = self._plan(job, beliefs, 0)
        if failures == schedule.NOT_FINITE:
            self.check_finite(beliefs)
        return job.actions.copy(), failures

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in super().__getstate__().items() if k not in ("_job", "_plan")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if hasattr(self, "memory"):  # A copy must hold its own addresses.
            self.allocate(len(self.memory.keys))
