"""The ways to run a planning step, and the choice between them."""

import numpy as np

from agents.backends.array import ArrayBackend
from agents.backends.base import Backend
from agents.task import Task
from racing_env import checks


def create(task: Task, device: str, compiled: bool) -> Backend:
    """Return the back end for an agent's `device` and `compiled` arguments."""
    checks.one_of("device", device, ("auto", "cpu"))
    if not checks.instance("compiled", compiled, bool):
        return ArrayBackend(task, np, "cpu")
    from agents.backends.cpu import CpuBackend  # Numba takes a while to import.

    return CpuBackend(task)
