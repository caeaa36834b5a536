"""Chooses the back end for an agent's `device` and `compiled` arguments."""

import contextlib
import os
from dataclasses import replace
from typing import Any

import numpy as np

from agents.planning import self_check
from agents.planning.planner import Planner
from agents.planning.task import Task
from agents.planning.values import Inputs
from racing_env.compiler.ir.symbol import RecordingError
from racing_env.compiler.runtime.array import ArrayBackend
from racing_env.compiler.runtime.cpu import CpuBackend
from racing_env.compiler.runtime.cuda import device as gpu
from racing_env.compiler.runtime.cuda.backend import CudaBackend
from racing_env.support import checks

#: The simulated steps, M·N·K over a batch, from which "auto" takes a GPU. This is an estimate: two
#: cores do that much for the car in the 0.2 ms or so that a GPU is assumed to need for any step.
GPU_THRESHOLD = 100_000
#: The environment variable that replaces it, with what `racing gpu` has measured.
THRESHOLD_VARIABLE = "RACING_GPU_THRESHOLD"


def create_planner(
    task: Task, device: str, compiled: bool, inputs: Inputs | None = None, batch: int = 1
) -> Planner:
    """Return a planner on the device. "auto" takes a GPU if that pays, and can be trusted."""
    checks.one_of("device", device, ("auto", "cpu", "cuda"))
    task.check()
    task.model.check(task.length, checks.instance("compiled", compiled, bool))
    if device == "cuda":
        return _on_gpu(task, compiled, inputs)
    takes_gpu = device == "auto" and _repays_gpu(task, compiled, batch)
    planner = _on_gpu_if_any(task, compiled, inputs) if takes_gpu else None
    return planner or Planner(task, CpuBackend() if compiled else ArrayBackend(), inputs)


def for_larger_batch(planner: Planner, compiled: bool, before: int, batch: int) -> Planner:
    """Return the planner of "auto" once its batch grows: the same, or its copy on a GPU."""
    task, is_on_cpu = planner.task, planner.backend.device == "cpu"
    # If the smaller batch was enough, the GPU has been tried.
    crosses = _repays_gpu(task, compiled, batch) and not _repays_gpu(task, compiled, before)
    if is_on_cpu and crosses and (moved := _on_gpu_if_any(task, compiled, planner.backend.inputs)):
        moved.restore(planner.saved())
        return moved
    return planner


def simulated_steps(task: Task) -> int:
    """Return the measure of one row's work. Iterations add as many launches, so they stay out."""
    return task.num_samples * task.num_points * task.length


def gpu_threshold() -> float:
    """Return the simulated steps from which "auto" takes a GPU."""
    text = os.environ.get(THRESHOLD_VARIABLE) or str(GPU_THRESHOLD)
    with contextlib.suppress(ValueError):
        if float(text) >= 0:
            return float(text)
    raise ValueError(
        f"{THRESHOLD_VARIABLE} must be a number of simulated steps from 0 to inf, such as "
        f"{GPU_THRESHOLD}, got {text!r}"
    )


def _repays_gpu(task: Task, compiled: bool, batch: int) -> bool:
    rows = batch if compiled else 1  # The array back end launches anew for each row.
    return rows * simulated_steps(task) >= gpu_threshold()


def _on_gpu_if_any(task: Task, compiled: bool, inputs: Inputs | None) -> Planner | None:
    try:
        return _on_gpu(task, compiled, inputs)
    except gpu.NoGpuError:
        pass
    except OSError as error:
        checks.warn(f"planning on the CPU, because {error}", RuntimeWarning)
    return None


def _on_gpu(task: Task, compiled: bool, inputs: Inputs | None) -> Planner:
    """Return a planner on a GPU that has passed the self-check, or raise an OSError."""
    try:
        cupy = gpu.find_cupy()
        self_check.insist(cupy)
        if not compiled:
            _try_on_arrays(task, cupy)
        return Planner(task, CudaBackend(cupy) if compiled else ArrayBackend(cupy), inputs)
    except (OSError, RecordingError, ValueError):  # The last two are the task's, on any device.
        raise
    except Exception as error:  # CuPy's errors have no common base.
        raise OSError(
            f"the GPU does not work: {type(error).__name__}: {error}. "
            f"This driver and GPU go with the {gpu.suitable_extra()!r} extra."
        ) from error


def _try_on_arrays(task: Task, cupy: Any) -> None:
    """A function that runs as it is may hold NumPy arrays, which CuPy refuses."""
    trial = Planner(replace(task, num_samples=2, horizon=1), ArrayBackend(cupy))
    size = task.model.state_size
    try:
        trial.step(np.ones((1, size + size**2), np.float32), None)
    except TypeError as error:
        raise OSError(
            f"the model does not take CuPy arrays ({error}). "
            'Keep its own arrays on the GPU, or pass device="cpu".'
        ) from error
