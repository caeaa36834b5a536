"""The shield as a part of the env, so that a learner trains behind it."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from agents.shielding.filter import SafetyFilter


class ShieldActions(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Corrects each unsafe action on its way to a `RaceTrack-v0`, as `Shielded` does.

    A step's `info` gains `intervened`, and `shielded_action`, which is what the car was given. A
    seed for `reset` fixes the shield's draws too. Put wrappers that change observations or actions
    outside this one.
    """

    def __init__(
        self, env: gym.Env[Any, Any], risk: float | Sequence[float] | None = None, **settings: Any
    ) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, risk=risk, **settings)
        gym.Wrapper.__init__(self, env)
        self._filter, self._observation = SafetyFilter.of(env, risk, settings), None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        observation, info = self.env.reset(seed=seed, options=options)
        self._filter.reset(seed=seed)
        self._observation = observation.copy()
        return observation, info

    def step(self, action: Any) -> Any:
        action, changes = self._filter.correct(_seen(self._observation), action)
        observation, *results, info = self.env.step(action)
        self._observation = observation.copy()
        added = {"intervened": bool(changes), "shielded_action": action.copy()}
        return observation, *results, info | added


class VectorShieldActions(VectorWrapper):
    """`ShieldActions` for a vector env, in any autoreset mode. It checks all cars in one batch."""

    def __init__(
        self,
        env: VectorEnv[Any, Any, Any],
        risk: float | Sequence[float] | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(env)
        self._filter, self._observation = SafetyFilter.of(env, risk, settings), None
        self._is_late = env.metadata.get("autoreset_mode") in (None, AutoresetMode.NEXT_STEP)
        self._starts, self._ended = np.ones(env.num_envs, bool), np.zeros(env.num_envs, bool)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        cars = np.array((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        observations, info = self.env.reset(seed=seed, options=options)
        if cars.all():
            self._filter.reset(seed=np.ravel(seed).tolist()[0])
        self._starts, self._ended = self._starts | cars, self._ended & ~cars
        self._observation = observations.copy()
        return observations, info

    def step(self, actions: Any) -> Any:
        actions, changes = self._filter.correct(_seen(self._observation), actions, self._starts)
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        # A car that is reset a step late has its action ignored, and starts after that.
        drove, ended = ~self._ended, terminated | truncated
        self._starts, self._ended = (self._ended, ended) if self._is_late else (ended, self._ended)
        intervened = np.isin(np.arange(self.num_envs), [change.row for change in changes]) & drove
        for name, value in [("intervened", intervened), ("shielded_action", actions)]:
            info[name], info[f"_{name}"] = value, drove.copy()
        self._observation = observations.copy()
        return observations, rewards, terminated, truncated, info


def _seen(observation: np.ndarray | None) -> np.ndarray:
    if observation is None:
        raise gym.error.ResetNeeded("call reset before step")
    return observation
