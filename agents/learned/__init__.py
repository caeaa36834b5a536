"""Reinforcement learning on RaceTrack-v0. Only `SB3VecEnv`, `train` and .zip files need torch."""

from typing import TYPE_CHECKING, Any

from agents.learned.features import FeatureObservation, VectorFeatureObservation
from agents.learned.policy import load_policy
from agents.learned.settings import TrainingSettings
from agents.learned.training import train
from racing_env.support.extras import require

if TYPE_CHECKING:
    from agents.learned.sb3.adapter import SB3VecEnv

__all__ = [
    "FeatureObservation",
    "SB3VecEnv",
    "TrainingSettings",
    "VectorFeatureObservation",
    "load_policy",
    "train",
]


def __getattr__(name: str) -> Any:
    if name == "SB3VecEnv":
        return require("agents.learned.sb3.adapter", "rl").SB3VecEnv
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
