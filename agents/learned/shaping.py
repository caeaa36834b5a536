"""The task as it is posed in training. Scores always come from the plain env."""

from operator import attrgetter
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from agents.following.watch import ByRace
from racing_env.track.road import Road
from racing_env.vehicle.state import State

#: Brings returns to a size that a freshly initialised value network can reach.
REWARD_SCALE = 0.1
#: The edge penalty starts this far from an edge, m.
EDGE_ZONE = 1.0
#: The stall penalty, in metres of progress a step, and the speed at which it has faded out, m/s.
STALL_PENALTY, STALL_SPEED = 0.6, 3.0


class TrainingTask(VectorWrapper):
    """Shape a vector env that resets in the same step.

    - Nearness to an edge costs `edge_penalty` × (depth into the edge zone / its width)² a step.
      Crashes soon become too rare to learn from, while near misses stay common.
    - Crawling costs too. A beginner crashes later if it parks, and would be slow to unlearn that.
    - A finish truncates instead of terminating. The features do not say how far off it is, so
      the policy should value the road ahead as if it went on.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any], edge_penalty: float) -> None:
        super().__init__(env)
        self._roads = ByRace(env, attrgetter("road"), attrgetter("track"), wrapped=True)
        self._edge_penalty = edge_penalty

    def reset(self, **arguments: Any) -> tuple[np.ndarray, dict[str, Any]]:
        result = self.env.reset(**arguments)
        self._roads.follow(after_reset=True)
        return result

    def step(self, actions: np.ndarray) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        self._roads.follow()
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        last = info.get("final_info", info)
        states = np.where((terminated | truncated)[:, np.newaxis], last["state"], info["state"])
        rewards = REWARD_SCALE * (rewards - self._roads.apply(self._penalty, states))
        self._roads.follow(after_reset=not info["time"].all())
        finished = last["is_success"]
        return observations, rewards, terminated & ~finished, truncated | finished, info

    def _penalty(self, road: Road, states: np.ndarray) -> np.ndarray:
        x = State(*states.T)
        depth = np.maximum(*road.overshoot(x, EDGE_ZONE)) / EDGE_ZONE
        return self._edge_penalty * depth.clip(0, 1) ** 2 + stall_penalty(x)


def stall_penalty(x: State) -> np.ndarray:
    """Return what a step costs for crawling, in metres of progress."""
    return STALL_PENALTY * (1 - x.v_x * np.cos(x.e_psi) / STALL_SPEED).clip(0, 1)
