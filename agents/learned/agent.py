"""Trained policies as agents on the env's own observation."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from agents.base.observations import episode_starts
from agents.following.reactive import ReactiveAgent
from agents.following.watch import ByRace
from agents.learned.features import Features, features_by_race
from agents.learned.network import Network
from agents.learned.race_features import Perception, RaceTables
from agents.learned.scope import Scope
from racing_env.race.observation import Layout
from racing_env.race.scenario import Scenario
from racing_env.support import checks
from racing_env.vehicle.state import ACTION_SIZE


class PolicyAgent(ReactiveAgent):
    """Gives a trained policy its own features, and warns once in a race outside its `scope`.

    With the race features it remembers each row's last action. That is zero after `reset`, an
    `episode_start` or a change of the batch's size.
    """

    _name = "this policy"
    _checked: Sequence[Scenario] = ()

    def __init__(
        self,
        env: Any,
        reads: Layout,
        features: type[Features | RaceTables] | None,
        scope: Scope | None,
    ) -> None:
        self._reads, self._features, self._scope = reads, features, scope
        if features is RaceTables:
            self._by_race = ByRace(env, RaceTables, RaceTables.key)
        elif features is Features:
            self._by_race = features_by_race(env, layout=reads)
        self.reset()
        self._attach(env)
        self._check_scope()

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        """Return the action (2,) or (n, 2) for one observation or a batch, and `state`."""
        actions, state = super().predict(observation, state, episode_start, deterministic)
        self._last_actions = np.array(actions, ndmin=2)
        return actions, state

    def reset(self) -> None:
        """Forget the last actions."""
        self._last_actions = np.zeros((0, ACTION_SIZE), np.float32)

    def _act(self, observations: np.ndarray, deterministic: bool) -> np.ndarray:
        if self._by_race is None:
            return self._respond(observations, deterministic)
        self._check_scope()
        if self._features is RaceTables:
            view = Perception(self._by_race.of_rows(observations), observations)
            features = view.features(self._last_actions)
        else:
            features = self._by_race.apply(Features.__call__, observations)
        return self._respond(features, deterministic)

    def _start_episodes(self, rows: int, episode_start: Any) -> None:
        if len(self._last_actions) != rows:
            self._last_actions = np.zeros((rows, ACTION_SIZE), np.float32)
        if self._features is not RaceTables or episode_start is None:
            return
        if (starts := episode_starts(episode_start, rows)) is not None:
            self._last_actions[starts] = 0

    def _check_scope(self) -> None:
        if not (self._scope and self._by_race) or self._by_race.scenarios is self._checked:
            return
        known, self._checked = set(map(id, self._checked)), self._by_race.scenarios
        # What the policy does not see at all has a warning of its own.
        unread: dict[str, Any] = {} if self._reads.has_grip else {"grip": None}
        unread |= {} if self._reads.slots else {"obstacles": 0, "opponents": ()}
        for scenario in {id(x): x for x in self._checked if id(x) not in known}.values():
            if complaint := self._scope.complaint(replace(scenario, **unread)):
                self._scope = None
                return checks.warn(complaint)

    @abstractmethod
    def _respond(self, inputs: np.ndarray, deterministic: bool) -> np.ndarray:
        """Return the policy's actions (n, 2) for its inputs."""


class NetworkAgent(PolicyAgent):
    """Drives with plain weights. They give the mean action, whatever `deterministic` says."""

    def __init__(self, network: Network, env: Any, scope: Scope | None = None) -> None:
        self.network = network
        features = RaceTables if network.sees_race else Features
        super().__init__(env, network.layout, features, scope or network.scope)

    @property
    def settings(self) -> dict[str, Any]:
        """What a study records, so that it never mixes the laps of two policies."""
        return {"network": self.network}

    def _respond(self, inputs: np.ndarray, deterministic: bool) -> np.ndarray:
        return self.network(inputs)
