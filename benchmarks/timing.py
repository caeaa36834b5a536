"""What the planning benchmarks share: a lap to replay, and timing by turns."""

import platform
import time
from collections.abc import Callable, Mapping
from pathlib import Path

import gymnasium as gym
import numba
import numpy as np

from agents import BSSMPPI
from agents.episode import drive

SEED = 100_000
Planner = Callable[[np.ndarray], object]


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


def by_turns(
    planners: Mapping[str, Planner], observations: np.ndarray, rounds: int = 10, turn: float = 0.2
) -> dict[str, np.ndarray]:
    """Return each planner's milliseconds a call, from `rounds` turns of `turn` seconds each.

    Taking turns spreads the machine's moods evenly. A turn opens with a pause, in which the last
    planner's threads stop spinning, and with a call that is not timed.
    """
    times: dict[str, list[float]] = {name: [] for name in planners}
    for number in range(rounds):
        for name, plan in planners.items():
            time.sleep(0.02)
            index = number * len(observations) // rounds
            plan(observations[index])
            end = time.perf_counter() + turn
            while (started := time.perf_counter()) < end:
                index = (index + 1) % len(observations)
                plan(observations[index])
                times[name].append(1e3 * (time.perf_counter() - started))
    return {name: np.array(found) for name, found in times.items()}


def medians(planners: Mapping[str, Planner], observations: np.ndarray, **how) -> dict[str, float]:
    found = by_turns(planners, observations, **how)
    return {name: float(np.median(times)) for name, times in found.items()}


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.split(": ")[1] for line in lines if "model name" in line), platform.machine())
    return f"{name}, {numba.config.NUMBA_NUM_THREADS} threads"
