"""Compares a GPU with NumPy on a small problem that goes through every kernel.

The problem is fixed and smooth, as a user's own may magnify rounding into a false alarm.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from agents.planning.model import Model
from agents.planning.planner import Planner
from agents.planning.propagation import Particles
from agents.planning.refinement import GradientRepair
from agents.planning.safety import BarrierCost
from agents.planning.task import Parts, Task
from agents.planning.updates import PathIntegral
from racing_env.compiler.ir.functions import Component, Vector
from racing_env.compiler.runtime.array import ArrayBackend
from racing_env.compiler.runtime.cuda.backend import CudaBackend
from racing_env.uncertainty.noise import GaussianNoise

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
        _difference(Planner(task, kind(cupy)), Planner(task, ArrayBackend()), belief)
        for task, kind in zip(_tasks(), (CudaBackend, _InStages), strict=True)
    ]
    return float(np.max(gaps))


def _difference(planner: Planner, reference: Planner, beliefs: np.ndarray) -> float:
    """Take one step on both, and return how far apart their costs or their plans are."""
    planner.step(beliefs, None)
    reference.step(beliefs, None)
    ours, theirs = planner.snapshot(0).buffers, reference.snapshot(0).buffers
    pairs = ((ours[name], theirs[name]) for name in ("costs", "controls"))
    with np.errstate(all="ignore"):
        return float(np.max([np.abs(a - b).max() / np.abs(b).max() for a, b in pairs]))


def _tasks() -> Iterator[Task]:
    """Yield one without a belief, and one with."""
    plain = Parts(safety=BarrierCost(weight=20), update=PathIntegral(effective_share=0.3))
    careful = plain._replace(
        propagation=Particles(40), safety=BarrierCost(weight=20, back_offs=[2])
    )
    for parts in (plain._replace(refinement=GradientRepair(iterations=2)), careful):
        yield Task(_Pendulum(), parts, num_samples=70, horizon=5, delay=1)


class _InStages(CudaBackend):
    """Shares even a short sum among blocks, as is otherwise done only for very many samples."""

    wide_block, max_turns = 32, 1


class _Pendulum(Model):
    """It swings towards a wall."""

    state_size, noise_size, num_constraints, violation_cost = 2, 1, 1, 0
    control_low, control_high, control_noise, fallback = (-4,), (4,), (1.6,), (0,)
    noise = GaussianNoise([0.1])

    def dynamics(self, state: Vector, control: Vector, noise: Vector, k: Component) -> Vector:
        angle, rate = state
        return [angle + 0.1 * rate, rate + 0.1 * (control[0] - np.sin(angle)) + noise[0]]

    def running_cost(self, state: Vector, control: Vector, k: Component) -> Component:
        return np.square(state[0] - 2)

    def constraints(self, state: Vector, k: Component) -> Vector:
        return [state[0] - 1.2]
