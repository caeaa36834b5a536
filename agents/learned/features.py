"""What a policy sees: the belief, the map ahead and any grip and traffic, scaled to about ±1."""

import functools
import re
from collections.abc import Hashable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from agents.following.envs import scenarios_of
from agents.following.watch import ByRace
from racing_env.compiler.ir.functions import Table, wrap_signed
from racing_env.race.observation import SLOT_SIZE, Layout
from racing_env.race.scenario import Scenario
from racing_env.vehicle.state import OBSERVATION_SIZE, STATE_SIZE, State

#: Saved with every policy. Any change to the features or their scales needs a new name.
FEATURE_SET = "belief-and-map-v1"
#: Curvature is averaged between each of these distances ahead and the next, m.
CURVATURE_KNOTS = np.array([0, 0.75, 1.5, 2.5, 3.5, 5, 6.5, 8, 10, 12, 15, 18, 22])
WIDTH_DISTANCES = np.array([0, 3, 6, 12])
NUM_FEATURES = 8 + STATE_SIZE + len(CURVATURE_KNOTS) - 1 + 2 * len(WIDTH_DISTANCES)
#: These follow if the env has grip, and for each of its slots.
GRIP_FEATURES, SLOT_FEATURES = 2, 11
LIMIT = 10.0

_NAME = re.compile(rf"{FEATURE_SET}(\+grip)?(?:\+nearest-([1-9][0-9]?))?")


def feature_set(layout: Layout) -> str:
    """Return the name of a layout's features, such as "belief-and-map-v1+grip+nearest-4"."""
    return FEATURE_SET + "+grip" * layout.has_grip + f"+nearest-{layout.slots}" * bool(layout.slots)


def layout_of(name: str) -> Layout:
    """Undo `feature_set`, and refuse a policy whose inputs mean something else than ours."""
    if not (match := _NAME.fullmatch(name)):
        raise ValueError(
            f"it was trained on the features {name!r}, but this racing-env computes {FEATURE_SET!r}"
        )
    return Layout(bool(match[1]), int(match[2] or 0))


def count_features(layout: Layout) -> int:
    return NUM_FEATURES + GRIP_FEATURES * layout.has_grip + SLOT_FEATURES * layout.slots


class Features:
    """Maps observations to features. The car's place on the lap is not one.

    The observations have `layout`, by default the scenario's.
    """

    def __init__(self, scenario: Scenario, layout: Layout | None = None) -> None:
        self._layout = layout or scenario.layout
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
        variance = observation[..., STATE_SIZE : OBSERVATION_SIZE : STATE_SIZE + 1]
        turns = np.diff(self._heading_rest(x.s + CURVATURE_KNOTS))
        ahead = x.s + WIDTH_DISTANCES
        left, right = np.asarray(road.width_left(ahead)), np.asarray(road.width_right(ahead))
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
        entries: Any = observation.T
        if grip := self._layout.grip(entries):
            parts.append(2 * np.array([grip.mean - 1, np.sqrt(np.maximum(grip.variance, 0))]).T)
        if self._layout.slots:
            parts.append(self._traffic(observation, x))
        return np.concatenate(parts, axis=-1).clip(-LIMIT, LIMIT).astype(np.float32)

    def _traffic(self, observation: np.ndarray, x: State) -> np.ndarray:
        """Return each slot relative to the car, one after another. An empty one gives zeros."""
        batch, count = observation.shape[:-1], self._layout.slots
        slots = observation[..., self._layout.first_slot :].reshape(*batch, count, SLOT_SIZE)
        # All slots are read at once, as one whose components have the shape (…, count).
        (other,) = Layout(slots=1).others([0] * OBSERVATION_SIZE + list(np.moveaxis(slots, -1, 0)))
        s, e_y, along, across = other.mean
        ahead = wrap_signed(s - x.s, self._road.length)
        cos, sin = np.cos(x.e_psi), np.sin(x.e_psi)
        lengthwise, crosswise = np.abs(np.cos(other.e_psi)), np.abs(np.sin(other.e_psi))
        columns = [
            np.ones_like(ahead),
            other.moving,
            ahead / 10,
            np.tanh(ahead / 3),  # resolves the last few metres
            e_y - x.e_y,
            (along - (x.v_x * cos - x.v_y * sin)) / 3,
            across - (x.v_x * sin + x.v_y * cos),
            (other.length * lengthwise + other.width * crosswise) / 2,
            (other.length * crosswise + other.width * lengthwise) / 2,
            *(np.sqrt(np.maximum(other.covariance[i][i], 0)) for i in range(2)),
        ]
        seen = np.stack(columns, axis=-1) * np.expand_dims(other.present, -1)
        return seen.reshape(*batch, count * SLOT_FEATURES)


def features_by_race(
    env: Any, wrapped: bool = False, layout: Layout | None = None
) -> ByRace[Features]:
    """Return the features for each car of `env`, which follow its track and vehicle."""
    return ByRace(env, functools.partial(Features, layout=layout), _what_features_read, wrapped)


def _what_features_read(scenario: Scenario) -> Hashable:
    return scenario.track, scenario.vehicle.front_wheel_radius, scenario.vehicle.rear_wheel_radius


def could_be_features(values: np.ndarray) -> bool:
    """Tell features from rescaled ones: their sine and cosine of the heading lie on a circle."""
    return np.allclose(np.hypot(values[..., 5] / 3, 1 - values[..., 6]), 1, atol=1e-4)


def feature_space(
    observation_space: gym.Space[Any], layout: Layout | None = None
) -> gym.spaces.Box:
    """Return the space of the features that are drawn from `observation_space`."""
    layout = layout or Layout()
    if observation_space.shape != (layout.size,):
        raise ValueError(
            f"features need the env's own observation, of shape ({layout.size},), but a "
            f"wrapper has changed it to {observation_space.shape}"
        )
    space = gym.spaces.Box(-LIMIT, LIMIT, (count_features(layout),), np.float32)
    # SB3 saves the space with the model, so any model trained on it names its features.
    vars(space)["feature_set"] = feature_set(layout)
    return space


class FeatureObservation(
    gym.ObservationWrapper[np.ndarray, np.ndarray, np.ndarray], gym.utils.RecordConstructorArgs
):
    """Replace the observation of a RaceTrack-v0 by the features for learning."""

    def __init__(self, env: gym.Env[np.ndarray, np.ndarray]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._features = features_by_race(env, wrapped=True)
        self.observation_space = feature_space(env.observation_space, scenarios_of(env)[0].layout)

    def observation(self, observation: np.ndarray) -> np.ndarray:
        self._features.follow()
        return self._features.apply(Features.__call__, observation)


class VectorFeatureObservation(VectorWrapper):
    """`FeatureObservation` for a Gymnasium vector env, in any autoreset mode."""

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        self._features = features_by_race(env, wrapped=True)
        layout = scenarios_of(env)[0].layout
        self.single_observation_space = feature_space(env.single_observation_space, layout)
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
            info["final_obs"][car] = self._features.built[car](info["final_obs"][car])
        self._features.follow(after_reset=not np.all(info.get("time", 0)))
        features = self._features.apply(Features.__call__, observations)
        return features, rewards, terminated, truncated, info
