"""A stochastic race car for Gymnasium. Importing this package registers `RaceTrack-v0`."""

import gymnasium

from racing_env import _old_paths
from racing_env.estimation import Estimator
from racing_env.race.belief import Belief
from racing_env.race.grip import Grip
from racing_env.track import Track
from racing_env.traffic import Obstacle, Opponent
from racing_env.uncertainty.noise import GaussianNoise, NoiseModel, StudentTNoise
from racing_env.vehicle import Vehicle
from racing_env.vehicle.noise import RoughEdges, SlipperyStretch

__all__ = [
    "Belief",
    "Estimator",
    "GaussianNoise",
    "Grip",
    "NoiseModel",
    "Obstacle",
    "Opponent",
    "RoughEdges",
    "SlipperyStretch",
    "StudentTNoise",
    "Track",
    "Vehicle",
]

__getattr__ = _old_paths.install(__name__)

gymnasium.register(
    "RaceTrack-v0",
    entry_point="racing_env.envs.time_limit:DeclaredTimeLimit",
    vector_entry_point="racing_env.envs.vector:RaceTrackVectorEnv",
)
