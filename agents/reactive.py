"""The shared part of agents that remember nothing between steps."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from agents.observations import as_array
from agents.scenario.following import ByRace
from racing_env.state import OBSERVATION_SIZE


class ReactiveAgent(ABC):
    """An agent whose action is a function of the present observation.

    It follows the track and the vehicle of the env that it was built on, for each car.
    """

    #: What the agent knows of each car's race, if it needs anything.
    _by_race: ByRace[Any] | None = None
    #: The length of the env's observation, if that may be longer than a belief.
    _observation_size: int | None = None

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        """Return the action (2,) or (n, 2) for an observation (72,) or (n, 72), and `state`."""
        observation = as_array(observation)
        if observation.ndim and observation.shape[-1] == self._observation_size:
            observation = observation[..., :OBSERVATION_SIZE]
        if observation.ndim not in (1, 2) or observation.shape[-1] != OBSERVATION_SIZE:
            raise ValueError(
                f"observation must be the env's own, of shape ({OBSERVATION_SIZE},) or "
                f"(n, {OBSERVATION_SIZE}), got {observation.shape}"
            )
        if self._by_race:
            self._by_race.follow()
        actions = self._act(np.atleast_2d(observation), deterministic)
        actions = np.clip(actions, -1, 1).astype(np.float32)
        return actions if observation.ndim == 2 else actions[0], state

    def update(self, *, track: Any = None, vehicle: Any = None) -> None:
        """Drive for another track or vehicle, until the env's changes. A list has one per row."""
        if self._by_race is None:
            raise ValueError("this agent reads neither the track nor the vehicle")
        self._by_race.update(track, vehicle)

    def reset(self) -> None:  # noqa: B027
        """Do nothing, as there is nothing to forget."""

    @abstractmethod
    def _act(self, observations: np.ndarray, deterministic: bool) -> np.ndarray:
        """Return actions (n, 2), not yet clipped, for finite observations (n, 72)."""
