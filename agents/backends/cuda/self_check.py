"""Compares a GPU with NumPy on a small problem that goes through every kernel.

The problem is fixed and smooth, as a user's own may magnify rounding into a false alarm.
"""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from agents.backends.array import ArrayBackend
from agents.backends.base import Backend
from agents.backends.cuda.backend import CudaBackend
from agents.problem import Problem
from agents.propagation import Propagation
from agents.settings import Barrier, Repair, Sampling
from agents.task import Task
from racing_env import GaussianNoise

#: The largest difference that passes, as a share of the largest value compared.
TOLERANCE = 2e-3


def insist(cupy: Any) -> None:
    """Raise an OSError unless the GPU agrees with the CPU. A process finds that out once."""
    gap = measure(cupy)
    if not gap < TOLERANCE:
        raise OSError(
            f"the GPU failed its self-check: it differs from the CPU by {gap:.2g}, "
            f"and the limit is {TOLERANCE}"
        )


@functools.cache
def measure(cupy: Any) -> float:
    """Return the largest difference in the costs or the plan; NaN counts as the largest."""
    belief = np.array([[0.8, 0.7, 0.004, 0.001, 0.001, 0.01]], np.float32)
    gaps = [
        _difference(CudaBackend(task, cupy), ArrayBackend(task, np, "cpu"), belief)
        for task in _tasks()
    ]
    return float(np.max(gaps))


def _difference(backend: Backend, reference: Backend, beliefs: np.ndarray) -> float:
    """Take one step on both, and return how far apart their costs or their plans are."""
    backend.step(beliefs, None)
    reference.step(beliefs, None)
    ours, theirs = backend.snapshot(0), reference.snapshot(0)
    pairs = (ours.costs, theirs.costs), (ours.controls, theirs.controls)
    with np.errstate(all="ignore"):
        return float(np.max([np.abs(a - b).max() / np.abs(b).max() for a, b in pairs]))


def _tasks() -> Iterator[Task]:
    """A pendulum that swings towards a wall, without a belief and with one."""
    problem = Problem(
        state_size=2,
        control_low=[-4],
        control_high=[4],
        dynamics=lambda x, u, w: [x[0] + 0.1 * x[1], x[1] + 0.1 * (u[0] - np.sin(x[0])) + w[0]],
        running_cost=lambda x, u: np.square(x[0] - 2),
        constraints=lambda x: [x[0] - 1.2],
        noise=GaussianNoise([0.1]),
        violation_cost=0,
    )
    task = Task(problem, 70, 5, 1, Sampling(effective_share=0.3), Barrier(weight=20))
    yield replace(task, repair=Repair(iterations=2))
    yield replace(task, propagation=Propagation(problem, "particles", 40), back_offs=(2.0,))
