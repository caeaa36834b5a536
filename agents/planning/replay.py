"""Rolls out a few of a step's samples again, and keeps the beliefs along the way."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from agents.planning.propagation import Prediction
from agents.planning.step import Choice, Step
from agents.planning.task import Task
from agents.planning.values import Group
from racing_env.compiler.ir.functions import Component
from racing_env.compiler.ir.linalg import MAX_UNROLLED_SIZE, lower_pairs, pack
from racing_env.compiler.ir.loops import each, repeat, select
from racing_env.compiler.runtime.array import ArrayBackend
from racing_env.compiler.runtime.backend import Backend, Memory, Pass
from racing_env.compiler.runtime.cpu import CpuBackend
from racing_env.support.concurrency import fork_safe_lock


class Snapshot(NamedTuple):
    """One row's last step, as NumPy arrays that nothing changes any more."""

    task: Task
    groups: Mapping[str, Group]
    buffers: Mapping[str, np.ndarray]
    inputs: Mapping[str, np.ndarray]


class Replay:
    """Serves the snapshots of one planner, always on the CPU. It compiles on first use."""

    def __init__(self, compiled: bool) -> None:
        self._compiled, self._lock = compiled, fork_safe_lock()
        self._backend: Backend | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Replay, (self._compiled,)

    def beliefs(self, snapshot: Snapshot, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the means of the plan and then of P `samples`, and the plan's covariances.

        Their shapes are (1 + P, K + 1, n_x) and (K + 1, n_x, n_x). P must stay the same.
        """
        task, size = snapshot.task, snapshot.task.model.state_size
        inputs = {name: array[np.newaxis] for name, array in snapshot.inputs.items()}
        with self._lock:
            backend = self._backend = self._backend or self._load(snapshot, inputs, len(samples))
            backend.set_inputs(inputs)
            backend.set_schedule([("replay", task.iterations - 1)])
            for name, array in snapshot.buffers.items():
                backend.upload(name, array)
            backend.buffers["shown"][0, 1:] = samples
            backend.run()
            means = backend.buffers["shown_means"][0].transpose(2, 0, 1).copy()
            packed = backend.buffers["shown_covariances"][0, ..., 0].copy()
        covariances, (i, j) = np.empty((len(packed), size, size), np.float32), _triangle(size)
        covariances[:, i, j] = covariances[:, j, i] = packed
        return means, covariances

    def _load(self, snapshot: Snapshot, inputs: Mapping[str, np.ndarray], count: int) -> Backend:
        task, size, paths = snapshot.task, snapshot.task.model.state_size, 1 + count
        # The whole covariance of a large state would take many seconds to compile.
        backend = CpuBackend() if self._compiled and size <= MAX_UNROLLED_SIZE else ArrayBackend()
        shapes = {name: array.shape for name, array in snapshot.buffers.items()} | {
            "shown": (paths,),
            "shown_means": (task.length + 1, size, paths),
            "shown_covariances": (task.length + 1, len(lower_pairs(size)), paths),
        }
        function = functools.partial(_replay, task, snapshot.groups, paths)
        work = Pass(function, paths, work=task.length * task.num_points, points=task.num_points)
        structure = task.structure()
        backend.load({"replay": work}, shapes, inputs, (), structure and (structure, paths))
        backend.resize(1)
        return backend


def _replay(task: Task, groups: Mapping[str, Group], paths: int, memory: Memory) -> None:
    step, arrays = Step(task, groups, memory), memory.arrays
    propagation = step.parts.propagation

    def follow(path: Component) -> None:
        def keep(k: Component, belief: Prediction) -> Prediction:
            for i, x in enumerate(belief.mean):
                arrays["shown_means"][k, i, path] = x
            for i, x in enumerate(pack(belief.covariance or [])):
                arrays["shown_covariances"][k, i, path] = x
            return belief

        def advance(k: Component, now: tuple[Prediction, Choice]) -> tuple[Prediction, Choice]:
            choice = step.next_control(arrays["shown"][path], k, now[1])
            rows = zip(arrays["controls"].row(k), choice.control, strict=True)
            control = [select(path == 0, planned, u) for planned, u in rows]
            return keep(k + 1, propagation.follow(step, now[0], control, k)), choice

        repeat(step.length, advance, (keep(0, propagation.start(step)), step.first_control()))

    each(paths, follow)


@functools.cache
def _triangle(size: int) -> tuple[np.ndarray, np.ndarray]:
    return np.tril_indices(size)
