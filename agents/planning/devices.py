"""Chooses the back end for an agent's `device` and `compiled` arguments."""

from dataclasses import replace
from typing import Any

import numpy as np

from agents.backends.array import ArrayBackend
from agents.backends.cpu import CpuBackend
from agents.backends.cuda import device as gpu
from agents.backends.cuda.backend import CudaBackend
from agents.planning import self_check
from agents.planning.planner import Planner
from agents.planning.task import Task
from agents.planning.values import Inputs
from racing_env import checks
from racing_env.codegen.symbol import RecordingError


def create_planner(
    task: Task, device: str, compiled: bool, inputs: Inputs | None = None
) -> Planner:
    """Return a planner on the device. "auto" takes a GPU if there is one that can be trusted."""
    checks.one_of("device", device, ("auto", "cpu", "cuda"))
    task.check()
    task.model.check(task.length, checks.instance("compiled", compiled, bool))
    if device == "cuda":
        return _on_gpu(task, compiled, inputs)
    if device == "auto":
        try:
            return _on_gpu(task, compiled, inputs)
        except gpu.NoGpuError:
            pass
        except OSError as error:
            checks.warn(f"planning on the CPU, because {error}", RuntimeWarning)
    return Planner(task, CpuBackend() if compiled else ArrayBackend(), inputs)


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
