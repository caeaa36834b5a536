"""A stochastic race car for Gymnasium. Importing this package registers `RaceTrack-v0`."""

import gymnasium

from racing_env.belief import Belief
from racing_env.estimation import Estimator
from racing_env.grip import Grip
from racing_env.noise import GaussianNoise, NoiseModel, RoughEdges, SlipperyStretch, StudentTNoise
from racing_env.track import Track
from racing_env.traffic import Obstacle, Opponent
from racing_env.vehicle import Vehicle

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

gymnasium.register(
    "RaceTrack-v0",
    entry_point="racing_env.time_limit:DeclaredTimeLimit",
    vector_entry_point="racing_env.vector_env:RaceTrackVectorEnv",
)
