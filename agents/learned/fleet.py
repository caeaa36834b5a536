"""The task as it is posed in randomised training. Scores always come from the plain env."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from agents.following.reactive import rearranged
from agents.learned import race_features
from agents.learned.race_features import LAYOUT, Perception, RaceTables
from agents.learned.shaping import REWARD_SCALE, stall_penalty
from racing_env.envs.vector import RaceTrackVectorEnv
from racing_env.race.scenario import Scenario
from racing_env.vehicle.state import ACTION_SIZE

#: The zone beside an edge or another body in which a step costs: metres, plus so many times a
#: step's noise on the car's position, plus so many seconds at that on its velocity.
ZONE, ZONE_FOR_POSITION, ZONE_FOR_VELOCITY = 0.35, 5.0, 2.0
#: The zone round a body is this much wider, m. Heading for one costs this share of touching it.
BODY_ZONE, DANGER_SHARE = 0.3, 0.1
#: Metres of progress for a change of steering and of throttle by 1 within a step.
CHANGE_PENALTY = np.array([0.1, 0.03])
#: In metres of progress. A pass is paid for bit by bit, over a few times this distance.
CRASH_PENALTY, PASS_REWARD, PASS_DISTANCE = 45.0, 8.0, 3.0


class Fleet(VectorEnv[np.ndarray, np.ndarray, np.ndarray]):
    """Several vector envs that reset in the same step, as one env of race features.

    The reward is that of `TrainingTask`, made denser and less noisy:

    - Progress is taken from the velocity, which leaves out the noise on the car's position.
    - The zone that costs grows with the race's noise, and also surrounds cars and obstacles.
    - Passing a car pays, as its worth lies further ahead than the discount lets the policy look.
    - A change of action costs.
    """

    metadata = {"autoreset_mode": AutoresetMode.SAME_STEP}  # noqa: RUF012

    def __init__(self, envs: Sequence[RaceTrackVectorEnv], edge_penalty: float) -> None:
        self._envs, self._edge_penalty = envs, edge_penalty
        self._starts = np.cumsum([0, *(env.num_envs for env in envs)]).tolist()
        self.num_envs, limit = self._starts[-1], race_features.LIMIT
        space = gym.spaces.Box(-limit, limit, (race_features.NUM_FEATURES,), np.float32)
        vars(space)["feature_set"] = race_features.FEATURE_SET
        self.single_observation_space = space
        self.single_action_space = envs[0].single_action_space
        self.observation_space = batch_space(space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @property
    def scenarios(self) -> tuple[Scenario, ...]:
        """The race of each car's present episode."""
        return sum((env.scenarios for env in self._envs), ())

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start all cars. `seed` is that of the first, or a list with one for each."""
        if np.ndim(seed) == 0:
            seed = [None if seed is None else seed + car for car in range(self.num_envs)]
        observations = [
            rearranged(env.reset(seed=seed[cars], options=options)[0], env.scenario.layout, LAYOUT)
            for env, cars in self._groups()
        ]
        self._races = [RaceTables(scenario) for scenario in self.scenarios]
        self._last_actions = np.zeros((self.num_envs, ACTION_SIZE), np.float32)
        return Perception(self._races, np.concatenate(observations)).features(
            self._last_actions
        ), {}

    def step(self, actions: np.ndarray) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        actions = np.clip(actions, -1, 1)
        parts = (_step(env, actions[cars]) for env, cars in self._groups())
        reached, fresh, crashed, ended = map(np.concatenate, zip(*parts, strict=True))
        view = Perception(self._races, reached)
        change = (actions - self._last_actions) ** 2 @ CHANGE_PENALTY
        rate = view.progress_rate() + PASS_REWARD * view.passing_rate(PASS_DISTANCE)
        costs = self._penalty(view) + change + CRASH_PENALTY * crashed
        rewards = REWARD_SCALE * (rate * self._envs[0].scenario.dt - costs)
        features, info = view.features(actions), {}
        self._last_actions = np.where(ended[:, np.newaxis], 0, actions)
        if cars := np.flatnonzero(ended).tolist():
            info["final_obs"], scenarios = np.full(self.num_envs, None), self.scenarios
            for car in cars:
                info["final_obs"][car] = features[car].copy()
                self._races[car] = RaceTables(scenarios[car])
            started = Perception([self._races[car] for car in cars], fresh)
            features[cars] = started.features(self._last_actions[cars])
        return features, rewards, crashed, ended & ~crashed, info

    def _groups(self) -> list[tuple[RaceTrackVectorEnv, slice]]:
        return list(zip(self._envs, map(slice, self._starts, self._starts[1:]), strict=False))

    def _penalty(self, view: Perception) -> np.ndarray:
        own = view.constants
        zone = ZONE + ZONE_FOR_POSITION * own.position_noise
        zone = zone + ZONE_FOR_VELOCITY * own.velocity_noise
        to_edge = (np.minimum(view.left, view.right) - own.width / 2) / zone
        depths = (1 - np.array([to_edge, view.clearance() / (zone + BODY_ZONE)])).clip(0, 1)
        nearness = (depths**2).sum(axis=0) + DANGER_SHARE * view.danger() ** 2
        return self._edge_penalty * nearness + stall_penalty(view.x)


def _step(env: RaceTrackVectorEnv, actions: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return where all cars got to, the starts that followed, crashes and ends."""
    observations, _, terminated, truncated, info = env.step(actions)
    ended, layout = terminated | truncated, env.scenario.layout
    fresh = rearranged(observations[ended], layout, LAYOUT)
    for car in np.flatnonzero(ended).tolist():
        observations[car] = info["final_obs"][car]
    crashed = info.get("final_info", info)["crashed"]
    return rearranged(observations, layout, LAYOUT), fresh, crashed, ended
