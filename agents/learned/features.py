"""What a policy sees: the belief and the map ahead, scaled to about ±1."""

from collections.abc import Hashable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from agents.scenario.following import ByRace
from racing_env.codegen.functions import Table
from racing_env.scenario import Scenario
from racing_env.state import OBSERVATION_SIZE, STATE_SIZE, State

#: Saved with every policy. Any change to the features or their scales needs a new name.
FEATURE_SET = "belief-and-map-v1"
#: Curvature is averaged between each of these distances ahead and the next, m.
CURVATURE_KNOTS = np.array([0, 0.75, 1.5, 2.5, 3.5, 5, 6.5, 8, 10, 12, 15, 18, 22])
WIDTH_DISTANCES = np.array([0, 3, 6, 12])
NUM_FEATURES = 8 + STATE_SIZE + len(CURVATURE_KNOTS) - 1 + 2 * len(WIDTH_DISTANCES)
LIMIT = 10.0


class Features:
    """Maps observations (…, 72) to features (…, 36). The car's place on the lap is not one."""

    def __init__(self, scenario: Scenario) -> None:
        self._road, self._car = scenario.road, scenario.vehicle
        # Each spread is scaled as its mean is, and so stays small. Spreads hardly vary in
        # training, so a network takes large ones for a bias, and fails when the noise changes.
        radii = self._car.front_wheel_radius, self._car.rear_wheel_radius
        self._spread_scales = np.array(State(1 / 3, 1, 1 / 2, *radii, 3, 1, 1))
        curvature, length = self._road.curvature.values, self._road.length
        # The heading is a steady turn plus a periodic rest, which a table holds for any s.
        self._mean_curvature = curvature.mean()
        rest = np.cumsum(curvature - self._mean_curvature) * (length / len(curvature))
        self._heading_rest = Table(rest, length)

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        road, car = self._road, self._car
        x = State(*np.moveaxis(observation[..., :STATE_SIZE, np.newaxis].astype(float), -2, 0))
        variance = observation[..., STATE_SIZE :: STATE_SIZE + 1]
        turns = np.diff(self._heading_rest(x.s + CURVATURE_KNOTS))
        ahead = x.s + WIDTH_DISTANCES
        left, right = road.width_left(ahead), road.width_right(ahead)
        parts = [
            (x.v_x - 5) / 3,
            x.v_y,
            x.yaw_rate / 2,
            x.omega_front * car.front_wheel_radius - x.v_x,
            x.omega_rear * car.rear_wheel_radius - x.v_x,
            3 * np.sin(x.e_psi),
            1 - np.cos(x.e_psi),
            x.e_y - (left[..., :1] - right[..., :1]) / 2,
            np.sqrt(np.maximum(variance, 0)) * self._spread_scales,
            5 * (turns / np.diff(CURVATURE_KNOTS) + self._mean_curvature),
            (left - x.e_y) / 2 - 1,
            (right + x.e_y) / 2 - 1,
        ]
        return np.concatenate(parts, axis=-1).clip(-LIMIT, LIMIT).astype(np.float32)


def features_by_race(env: Any, wrapped: bool = False) -> ByRace[Features]:
    """Return the features for each car of `env`, which follow its track and vehicle."""
    return ByRace(env, Features, _what_features_read, wrapped)


def _what_features_read(scenario: Scenario) -> Hashable:
    return scenario.track, scenario.vehicle.front_wheel_radius, scenario.vehicle.rear_wheel_radius


def could_be_features(values: np.ndarray) -> bool:
    """Tell features from rescaled ones: their sine and cosine of the heading lie on a circle."""
    return np.allclose(np.hypot(values[..., 5] / 3, 1 - values[..., 6]), 1, atol=1e-4)


def feature_space(observation_space: gym.Space[Any]) -> gym.spaces.Box:
    """Return the space of the features that are drawn from `observation_space`."""
    if observation_space.shape != (OBSERVATION_SIZE,):
        raise ValueError(
            f"features need the env's own observation, of shape ({OBSERVATION_SIZE},), but a "
            f"wrapper has changed it to {observation_space.shape}"
        )
    space = gym.spaces.Box(-LIMIT, LIMIT, (NUM_FEATURES,), np.float32)
    # SB3 saves the space with the model, so any model trained on it names its features.
    vars(space)["feature_set"] = FEATURE_SET
    return space


class FeatureObservation(
    gym.ObservationWrapper[np.ndarray, np.ndarray, np.ndarray], gym.utils.RecordConstructorArgs
):
    """Replace the observation of a RaceTrack-v0 by the features for learning."""

    def __init__(self, env: gym.Env[np.ndarray, np.ndarray]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._features = features_by_race(env, wrapped=True)
        self.observation_space = feature_space(env.observation_space)

    def observation(self, observation: np.ndarray) -> np.ndarray:
        self._features.follow()
        return self._features.apply(Features.__call__, observation)


class VectorFeatureObservation(VectorWrapper):
    """`FeatureObservation` for a Gymnasium vector env, in any autoreset mode."""

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        self._features = features_by_race(env, wrapped=True)
        self.single_observation_space = feature_space(env.single_observation_space)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def reset(self, **arguments: Any) -> tuple[np.ndarray, dict[str, Any]]:
        observations, info = self.env.reset(**arguments)
        self._features.follow(after_reset=True)
        return self._features.apply(Features.__call__, observations), info

    def step(self, actions: np.ndarray) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        self._features.follow()
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        # A last observation belongs to the race that the car had before this step.
        for car in np.flatnonzero(info.get("_final_obs", [])).tolist():
            info["final_obs"][car] = self._features.of_car(car)(info["final_obs"][car])
        self._features.follow(after_reset=not np.all(info.get("time", 0)))
        features = self._features.apply(Features.__call__, observations)
        return features, rewards, terminated, truncated, info
