"""What the planning benchmarks share: a lap to replay, and timing by turns."""

import functools
import itertools
import platform
import time
from collections.abc import Callable, Mapping
from pathlib import Path

import gymnasium as gym
import numba
import numpy as np

from agents import BSSMPPI
from agents.base.episode import drive
from racing_env.compiler.runtime.cpu.threads import max_threads

SEED = 100_000
Planner = Callable[[np.ndarray], object]
Contenders = Mapping[str, Planner | list[Planner]]


def replay() -> tuple[gym.Env, np.ndarray]:
    """Return the env and the observations of one lap, so that all plan for the same states."""
    env = gym.make("RaceTrack-v0")
    steps = drive(env, BSSMPPI(env, seed=SEED, device="cpu"), env.reset(seed=SEED)[0])
    return env, np.array([step.observation for step in steps])


def on_threads(count: int, plan: Planner) -> Planner:
    def limited(observation: np.ndarray) -> None:
        numba.set_num_threads(count)
        plan(observation)
        numba.set_num_threads(numba.config.NUMBA_NUM_THREADS)

    return limited


def on_torch_threads(plan: Planner) -> list[Planner]:
    """Return `plan` on one of PyTorch's threads, and on all. Small tensors may do best on one."""
    import torch

    def limited(count: int, observation: np.ndarray) -> None:
        if torch.get_num_threads() != count:
            torch.set_num_threads(count)
        plan(observation)

    return [functools.partial(limited, count) for count in sorted({1, max_threads()})]


def by_turns(
    planners: Contenders, observations: np.ndarray, rounds: int = 10, turn: float = 0.2
) -> dict[str, np.ndarray]:
    """Return each planner's milliseconds a call, from `rounds` turns of `turn` seconds each.

    Taking turns spreads the machine's moods evenly. A turn opens with a pause, in which the last
    planner's threads stop spinning, and with a call that is not timed. Of a list of forms each
    takes its turns, and the one with the least median counts.
    """
    forms = {
        name: [(plan, []) for plan in (given if isinstance(given, list) else [given])]
        for name, given in planners.items()
    }
    for number in range(rounds):
        for plan, times in itertools.chain(*forms.values()):
            time.sleep(0.02)
            index = number * len(observations) // rounds
            plan(observations[index])
            end = time.perf_counter() + turn
            while (started := time.perf_counter()) < end:
                index = (index + 1) % len(observations)
                plan(observations[index])
                times.append(1e3 * (time.perf_counter() - started))
    return {
        name: min((np.array(times) for _, times in timed), key=np.median)
        for name, timed in forms.items()
    }


def medians(planners: Contenders, observations: np.ndarray, **how) -> dict[str, float]:
    found = by_turns(planners, observations, **how)
    return {name: float(np.median(times)) for name, times in found.items()}


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.split(": ")[1] for line in lines if "model name" in line), platform.machine())
    return f"{name}, {numba.config.NUMBA_NUM_THREADS} threads"
