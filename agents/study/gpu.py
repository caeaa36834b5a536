"""What `racing gpu` finds out about the race car's kernels."""

import math
import statistics
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from agents.controllers.base import Controller
from agents.controllers.bss_mppi import BSSMPPI, PROPAGATIONS
from agents.controllers.mppi import MPPI
from agents.planning.devices import simulated_steps
from agents.planning.planner import Planner
from agents.registry import ALL_CONTROLLERS
from racing_env.compiler.runtime.cuda import nvrtc
from racing_env.compiler.runtime.cuda.backend import CudaBackend

#: Every form that the kernels take.
VARIANTS: dict[str, Callable[..., Controller]] = {
    **{name: kind for name, kind in ALL_CONTROLLERS.items() if kind is not BSSMPPI},
    **{mode: partial(BSSMPPI, propagation=mode) for mode in PROPAGATIONS},
}
#: Rounding can carry a rollout across a constraint, so a few costs may be far apart.
COST_TOLERANCE, AGREEING_SHARE = 0.01, 0.98
#: MPPI's M in the search for the size from which the GPU is the faster.
SAMPLE_COUNTS = tuple(2**power for power in range(6, 18))


class Trial(NamedTuple):
    """One controller on the GPU, beside the CPU."""

    agreeing: float  # the share of the samples whose cost is within COST_TOLERANCE of NumPy's
    action_gap: float
    gpu_ms: float  # a step's median time
    cpu_ms: float  # on the compiled back end

    @property
    def passed(self) -> bool:
        return self.agreeing >= AGREEING_SHARE


class Timing(NamedTuple):
    """A step's median time at one size."""

    simulated_steps: int
    gpu_ms: float
    cpu_ms: float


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


def time_sizes(steps: int) -> list[Timing]:
    """Time MPPI at growing sizes, until the GPU has been the faster three times in a row."""
    env = gym.make("RaceTrack-v0")
    belief, _ = env.reset(seed=0)
    timings: list[Timing] = []
    for samples in SAMPLE_COUNTS:
        times = []
        for device in ("cuda", "cpu"):
            agent = MPPI(env, seed=0, num_samples=samples, device=device)
            agent.predict(belief)  # The first step also takes its memory.
            times.append(_milliseconds(partial(agent.predict, belief), steps))
        timings.append(Timing(simulated_steps(agent.task), *times))
        if sum(timing.gpu_ms < timing.cpu_ms for timing in timings[-3:]) == 3:
            break
    return timings


def break_even(timings: Sequence[Timing]) -> float:
    """Return the simulated steps from which the GPU stays the faster, or infinity.

    It is interpolated between two sizes, and never put below the smallest.
    """
    last_loss = max((i for i, x in enumerate(timings) if x.gpu_ms >= x.cpu_ms), default=None)
    if last_loss is None:
        return timings[0].simulated_steps
    if last_loss == len(timings) - 1:
        return math.inf
    sizes, gpu_ms, cpu_ms = np.transpose(timings[last_loss : last_loss + 2])
    return float(np.interp(0, cpu_ms - gpu_ms, sizes))


def _milliseconds(step: Callable[[], Any], count: int) -> float:
    times = []
    for _ in range(count):
        started = time.perf_counter()
        step()  # It downloads the action, so it waits for the GPU.
        times.append(time.perf_counter() - started)
    return 1e3 * statistics.median(times)
