"""RaceTrack-v0 as a PettingZoo parallel env, in which agents race each other."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from racing_env.envs.base import spaces
from racing_env.envs.unbatched import UnbatchedEnv
from racing_env.race.traffic_settings import DEFAULT_NEAREST, MAX_OPPONENTS
from racing_env.render import theme
from racing_env.render.car import Car
from racing_env.render.view import DEFAULT_SIZE
from racing_env.support import checks
from racing_env.support.extras import require
from racing_env.vehicle.state import ACTION_SIZE

if TYPE_CHECKING:
    from pettingzoo import ParallelEnv
else:
    ParallelEnv = require("pettingzoo", "pettingzoo").ParallelEnv

__all__ = ["RaceTrackParallelEnv"]

ByCar = dict[str, Any]


class RaceTrackParallelEnv(UnbatchedEnv, ParallelEnv):
    """`num_cars` cars on one track, named "car_0", "car_1" and so on.

    Each has the action, the observation, the reward and the info of `RaceTrack-v0` in traffic.
    "car_0" starts as that env's car does, and each further one three car lengths ahead of the
    last. A car leaves the track when it has crashed, or has driven `laps` laps from its own start.
    A contact is a crash for both cars. `make_agent(name, env)` builds an agent for any one car.

    ## Arguments
    `num_cars=2`, and those of `RaceTrack-v0`. Any `opponents` start ahead of all these cars.

    ## Reset options
    `track` and `vehicle`, for all cars; and `state`, for "car_0".
    """

    metadata = {"name": "race_track_v0", "render_modes": ["human", "rgb_array"]}  # noqa: RUF012
    spec = None

    def __init__(
        self,
        num_cars: int = 2,
        render_mode: str | None = None,
        *,
        camera: str = "follow",
        render_size: tuple[int, int] = DEFAULT_SIZE,
        nearest: int = DEFAULT_NEAREST,
        **settings: Any,
    ) -> None:
        num_cars = checks.integer("num_cars", num_cars, 1, MAX_OPPONENTS)
        settings["nearest"] = checks.integer("nearest", nearest)
        self._open_races(settings, 1, lists=False, seats=num_cars)
        self._open_view(render_mode, camera, render_size)
        self.possible_agents = [f"car_{number}" for number in range(num_cars)]
        self.agents: list[str] = []
        # Each car has spaces of its own, since a space holds a random generator.
        own = {name: spaces(self.scenario.layout) for name in self.possible_agents}
        self.observation_spaces = {name: pair[0] for name, pair in own.items()}
        self.action_spaces = {name: pair[1] for name, pair in own.items()}
        self.single_observation_space, self.single_action_space = spaces(self.scenario.layout)
        self.np_random = np.random.default_rng()
        self.view.ghosts = [Car() for _ in range(num_cars - 1)]
        self._drawn = self.view.cars
        for number, car in enumerate(self._drawn):
            car.label = self.possible_agents[number]
            car.colour = theme.CARS[number % len(theme.CARS)]

    def observation_space(self, agent: str) -> gym.spaces.Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.spaces.Box:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByCar, ByCar]:
        # PettingZoo's API test passes an option that is named "options".
        state, proposed = self._read_options(options, [0], others=["options"])
        if seed is not None:
            self.np_random = np.random.default_rng(checks.integer("seed", seed, 0))
        self._assignments.accept(proposed)
        self._start_races([0])
        self._simulation.reset([0], [self.np_random], state)
        self.agents = list(self.possible_agents)
        self._started, self._noise_source = True, self.np_random
        observations, _, infos = self._report()
        return observations, infos

    def step(self, actions: Mapping[str, Any]) -> tuple[ByCar, ByCar, ByCar, ByCar, ByCar]:
        self._prepare_step()
        for name in checks.instance("actions", actions, Mapping):
            checks.one_of("car", name, self.possible_agents)
        commands = np.zeros((len(self.possible_agents), ACTION_SIZE))
        for name in self.agents:
            if name not in actions:
                raise ValueError(f"actions has none for {name}, which is still racing")
            action = checks.array(f"the action of {name}", actions[name], (ACTION_SIZE,))
            commands[self.possible_agents.index(name)] = action
        self._simulation.step(commands)
        observations, tallies, infos = self._report()
        rewards = {name: tally.reward for name, tally in tallies.items()}
        ended = {name: info["crashed"] or info["is_success"] for name, info in infos.items()}
        limit = self._max_steps
        timed_out = {name: not ended[name] and tallies[name].steps >= limit for name in ended}
        self.agents = [name for name in ended if not (ended[name] or timed_out[name])]
        return observations, rewards, ended, timed_out, infos

    def _report(self) -> tuple[ByCar, ByCar, ByCar]:
        """Return the observations, the tallies and the infos of the cars that are racing."""
        observations, tallies, infos = {}, {}, {}
        for name in self.agents:
            number = self.possible_agents.index(name)
            observations[name], tallies[name], infos[name] = self._read_car(number)
            if self.render_mode is not None:
                action = self._simulation.read_car("action", number)
                self._drawn[number].record(observations[name], infos[name], action)
        if self.render_mode == "human":
            self._monitor.present()
        return observations, tallies, infos
