"""The loop in which an agent drives one episode."""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from agents.base.protocol import Agent


class Step(NamedTuple):
    """An action, how long it took to plan, and what the env returned for it."""

    action: np.ndarray
    planning_time: float  # seconds
    observation: np.ndarray
    reward: float
    terminated: bool
    truncated: bool
    info: dict[str, Any]


def drive(env: gym.Env, agent: Agent, observation: np.ndarray) -> Iterator[Step]:
    """Yield each step of an episode, given the observation that `env.reset` returned."""
    state, first, over = None, True, False
    while not over:
        started = time.perf_counter()
        action, state = agent.predict(observation, state, np.array([first]), deterministic=True)
        elapsed = time.perf_counter() - started
        observation, reward, terminated, truncated, info = env.step(action)
        yield Step(action, elapsed, observation, float(reward), terminated, truncated, info)
        first, over = False, terminated or truncated


def outcome(info: dict[str, Any]) -> str:
    """Name the end of an episode from its last `info`."""
    return "crashed" if info["crashed"] else "finished" if info["is_success"] else "timed out"
