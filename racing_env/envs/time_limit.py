"""What `gymnasium.make` builds: the env, in a wrapper that declares its time limit."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from racing_env.envs.single import RaceTrackEnv


class DeclaredTimeLimit(gym.wrappers.TimeLimit):
    """Shows the env's own time limit to wrappers that look for one, such as `TimeAwareObservation`.

    The limit depends on the track and the laps, so it cannot be registered. It also stays out of
    the spec, where it would cut short `gymnasium.make(env.spec, laps=3)`.
    """

    # `gymnasium.make` reads the render modes from the class.
    metadata = RaceTrackEnv.metadata

    def __init__(self, **settings: Any) -> None:
        env = RaceTrackEnv(**settings)
        super().__init__(env, env.scenario.max_steps)
        self.metadata = env.metadata

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        result = super().reset(seed=seed, options=options)
        self._max_episode_steps = self.env.get_wrapper_attr("scenario").max_steps
        return result

    def step(self, action: np.ndarray) -> Any:
        return self.env.step(action)

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]
        return self.env.spec
