"""The stand-in for an env on which an opponent's agent is built."""

import os

import gymnasium as gym

from racing_env.envs.assignments import LiveScenarios
from racing_env.race.scenario import Scenario
from racing_env.track import Track
from racing_env.vehicle import Vehicle


class OpponentEnv:
    """Has the real env's spaces and present races, but cannot be reset or stepped."""

    def __init__(
        self, live: LiveScenarios, observation_space: gym.Space, action_space: gym.Space
    ) -> None:
        self._live = live
        self.observation_space, self.action_space = observation_space, action_space

    @property
    def unwrapped(self) -> "OpponentEnv":
        return self

    @property
    def scenarios(self) -> tuple[Scenario, ...]:
        return self._live.scenarios

    @property
    def scenario(self) -> Scenario:
        return self._live.scenarios[0]

    @property
    def track(self) -> Track:
        return self.scenario.track

    @property
    def vehicle(self) -> Vehicle:
        return self.scenario.vehicle

    def race_marker(self, process: int | None = None) -> tuple[LiveScenarios, int]:
        return self._live, os.getpid()
