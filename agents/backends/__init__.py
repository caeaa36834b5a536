"""The ways to run a planning step, and the choice between them."""

import warnings

import numpy as np

from agents.backends.array import ArrayBackend
from agents.backends.base import Backend
from agents.backends.cuda import device as gpu
from agents.task import Task
from racing_env import checks


def create(task: Task, device: str, compiled: bool) -> Backend:
    """Return the back end for an agent's `device` and `compiled` arguments."""
    checks.one_of("device", device, ("auto", "cpu", "cuda"))
    checks.instance("compiled", compiled, bool)
    if device == "cuda":
        return gpu.create(task, compiled)
    if device == "auto":
        try:
            return gpu.create(task, compiled)
        except gpu.NoGpuError:
            pass
        except OSError as error:
            warnings.warn(f"planning on the CPU, because {error}", RuntimeWarning, stacklevel=3)
    if not compiled:
        return ArrayBackend(task, np, "cpu")
    from agents.backends.cpu import CpuBackend  # Numba takes a while to import.

    return CpuBackend(task)
