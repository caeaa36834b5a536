"""The shared part of agents that remember nothing between steps."""

from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any

import numpy as np

from agents.base.observations import as_array
from agents.following.envs import observation_size, scenarios_of
from agents.following.watch import ByRace
from racing_env.race.observation import GripEstimate, Layout
from racing_env.support import checks
from racing_env.vehicle.state import OBSERVATION_SIZE


class ReactiveAgent(ABC):
    """An agent whose action is a function of the present observation.

    It follows the track and the vehicle of the env that it was built on, for each car.
    """

    #: What the agent knows of each car's race, if it needs anything.
    _by_race: ByRace[Any] | None = None
    #: The length of the env's observation, if that may be longer than a belief.
    _observation_size: int | None = None
    #: The blocks of the env's observation, and those that `_act` reads.
    _given = _reads = Layout()
    #: Whether the user has been told of blocks that it does not read.
    _has_warned = False

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        """Return the action (2,) or (n, 2) for one observation or a batch, and `state`."""
        observation = as_array(observation)
        rows = rearranged(np.atleast_2d(observation), self._layout_of(observation), self._reads)
        if self._by_race:
            self._by_race.follow()
        self._start_episodes(len(rows), episode_start)
        actions = self._act(rows, deterministic)
        actions = np.clip(actions, -1, 1).astype(np.float32)
        return actions if observation.ndim == 2 else actions[0], state

    def update(self, *, track: Any = None, vehicle: Any = None) -> None:
        """Drive for another track or vehicle, until the env's changes. A list has one per row."""
        if self._by_race is None:
            raise ValueError("this agent reads neither the track nor the vehicle")
        self._by_race.update(track, vehicle)

    def reset(self) -> None:  # noqa: B027
        """Do nothing, as there is nothing to forget."""

    def _attach(self, env: Any) -> None:
        """Note what `env` observes. Call it once `_reads` is set."""
        given = scenarios_of(env)[0].layout
        vars(self).update(_observation_size=observation_size(env), _given=given)
        self._warn_of_unread(given)

    def _layout_of(self, observation: np.ndarray) -> Layout:
        size = observation.shape[-1] if observation.ndim in (1, 2) else 0
        if size >= self._given.size and size in (self._given.size, self._observation_size):
            return self._given
        if self._reads == Layout():  # The belief opens the observation of any race.
            with suppress(ValueError):
                layout = Layout.of_size(size)
                self._warn_of_unread(layout)
                return layout
        raise ValueError(
            f"observation must be the env's own, of shape ({self._given.size},) or "
            f"(n, {self._given.size}), got {observation.shape}"
        )

    def _warn_of_unread(self, given: Layout) -> None:
        unread = {
            "obstacles or other cars": given.slots and not self._reads.slots,
            "the grip": given.has_grip and not self._reads.has_grip,
        }
        if any(unread.values()) and not self._has_warned:
            vars(self)["_has_warned"] = True  # A subclass may be frozen.
            checks.warn(
                f"{self._name} does not see {', or '.join(filter(unread.get, unread))}, and drives "
                "as it would without. Use a sampling controller, or a policy that is "
                "trained in such a race."
            )

    @property
    def _name(self) -> str:
        return type(self).__name__

    def _start_episodes(self, rows: int, episode_start: Any) -> None:  # noqa: B027
        """Forget what was kept of the rows in which an episode starts."""

    @abstractmethod
    def _act(self, observations: np.ndarray, deterministic: bool) -> np.ndarray:
        """Return actions (n, 2), not yet clipped, for finite observations laid out as `_reads`."""


def rearranged(observations: np.ndarray, given: Layout, wanted: Layout) -> np.ndarray:
    """Return observations (n, size) in another layout, with the nearest slots that fit.

    What is missing is as in a race without it: the vehicle's own grip, and empty slots.
    """
    if wanted in (given, Layout()):
        return observations[:, : wanted.size]
    result = np.zeros((len(observations), wanted.size), observations.dtype)
    shared = min(given.first_slot, wanted.first_slot)
    result[:, :shared] = observations[:, :shared]
    if wanted.has_grip and not given.has_grip:
        result[:, OBSERVATION_SIZE : wanted.first_slot] = GripEstimate(1, 0)
    slots = observations[:, given.first_slot : given.size][:, : wanted.size - wanted.first_slot]
    result[:, wanted.first_slot :][:, : slots.shape[1]] = slots
    return result
