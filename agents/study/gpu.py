"""What `racing gpu` finds out about the race car's kernels."""

import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from agents.backends.cuda import nvrtc
from agents.backends.cuda.backend import CudaBackend
from agents.bss_mppi import BSSMPPI, PROPAGATIONS
from agents.controller import Controller
from agents.planning.planner import Planner
from agents.registry import ALL_CONTROLLERS

#: Every form that the kernels take.
VARIANTS: dict[str, Callable[..., Controller]] = {
    **{name: kind for name, kind in ALL_CONTROLLERS.items() if kind is not BSSMPPI},
    **{mode: partial(BSSMPPI, propagation=mode) for mode in PROPAGATIONS},
}
#: Rounding can carry a rollout across a constraint, so a few costs may be far apart.
COST_TOLERANCE, AGREEING_SHARE = 0.01, 0.98


class Trial(NamedTuple):
    """One controller on the GPU, beside the CPU."""

    agreeing: float  # the share of the samples whose cost is within COST_TOLERANCE of NumPy's
    action_gap: float
    gpu_ms: float  # a step's median time
    cpu_ms: float  # on the compiled back end

    @property
    def passed(self) -> bool:
        return self.agreeing >= AGREEING_SHARE


def source_of(agent: Controller) -> str:
    """Return the CUDA source that an agent would run on a GPU, wherever it runs now."""
    backend = CudaBackend()
    Planner(agent.task, backend)
    return backend.source


def usage(variant: str, architecture: str) -> dict[str, nvrtc.Usage]:
    """Return the registers and spills of each of the car's kernels."""
    agent = VARIANTS[variant](gym.make("RaceTrack-v0"), device="cpu", compiled=False)
    return nvrtc.compile_for(source_of(agent), architecture).usage


def try_out(variant: str, num_samples: int | None, steps: int) -> Trial:
    """Compare a controller's first step with NumPy's, and time `steps` more."""
    env = gym.make("RaceTrack-v0")
    belief, _ = env.reset(seed=0)
    make = partial(VARIANTS[variant], env, seed=0, num_samples=num_samples)
    gpu, cpu = make(device="cuda"), make(device="cpu")
    reference = make(device="cpu", compiled=False)
    ours, _, theirs = (agent.predict(belief)[0] for agent in (gpu, cpu, reference))
    assert gpu.plan
    assert reference.plan
    close = np.isclose(gpu.plan.costs, reference.plan.costs, COST_TOLERANCE, equal_nan=True)
    times = (_milliseconds(partial(agent.predict, belief), steps) for agent in (gpu, cpu))
    return Trial(float(close.mean()), float(np.abs(ours - theirs).max()), *times)


def _milliseconds(step: Callable[[], Any], count: int) -> float:
    times = []
    for _ in range(count):
        started = time.perf_counter()
        step()  # It downloads the action, so it waits for the GPU.
        times.append(time.perf_counter() - started)
    return 1e3 * statistics.median(times)
