"""Quick scores for cheap agents: one episode for each car of a vector env, all at once."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.following.reactive import ReactiveAgent
from racing_env.envs.vector import RaceTrackVectorEnv


@dataclass(frozen=True)
class Score:
    """Means over the episodes."""

    finish_rate: float
    crash_rate: float
    collisions: float
    lap_time: float  # s, of the episodes that finished; NaN if none did
    episode_return: float
    contact_rate: float | None = None  # None without traffic, as is the next
    overtakes: float | None = None


def score(agent: ReactiveAgent, env: RaceTrackVectorEnv, seed: int = 0) -> Score:
    """Drive the episodes with the seeds from `seed` to `seed + env.num_envs − 1`."""
    observations, info = env.reset(seed=seed)
    agent.reset()
    keys = "is_success", "crashed", "collisions", "time", "contact", "overtakes"
    last: dict[str, Any] = {key: info[key] for key in keys if key in info}
    running, returns = np.ones(env.num_envs, bool), np.zeros(env.num_envs)
    state = None
    while running.any():
        actions, state = agent.predict(observations, state)
        observations, rewards, terminated, truncated, info = env.step(actions)
        returns += rewards * running
        last = {key: np.where(running, info[key], old) for key, old in last.items()}
        running &= ~(terminated | truncated)
    times = last["time"][last["is_success"]]
    return Score(
        finish_rate=float(last["is_success"].mean()),
        crash_rate=float(last["crashed"].mean()),
        collisions=float(last["collisions"].mean()),
        lap_time=float(times.mean()) if times.size else math.nan,
        episode_return=float(returns.mean()),
        contact_rate=float(last["contact"].mean()) if "contact" in last else None,
        overtakes=float(last["overtakes"].mean()) if "overtakes" in last else None,
    )
