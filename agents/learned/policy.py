"""Saved policies as agents on the env's own observation."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from agents.learned.features import Features, features_by_race
from agents.learned.network import Network
from agents.reactive import ReactiveAgent
from racing_env.extras import require

SHIPPED = {"ppo": Path(__file__).with_name("ppo.npz")}


class NetworkAgent(ReactiveAgent):
    """Drives with plain weights. They give the mean action, whatever `deterministic` says."""

    _name = "this policy"

    def __init__(self, network: Network, env: Any) -> None:
        self.network, self._reads = network, network.layout
        self._by_race = self._features = features_by_race(env, layout=network.layout)
        self._attach(env)

    @property
    def settings(self) -> dict[str, Any]:
        """What a study records, so that it never mixes the laps of two policies."""
        return {"network": self.network}

    def _act(self, observations: np.ndarray, deterministic: bool) -> np.ndarray:
        return self.network(self._features.apply(Features.__call__, observations))


def load_policy(name_or_path: str | os.PathLike[str], env: Any) -> ReactiveAgent:
    """Return a trained policy as an agent for `env`, from which it takes the map.

    `name_or_path` is "ppo" (the shipped policy), a .npz file of plain weights, or a .zip file
    from stable-baselines3. A .zip holds pickles, so loading one can run any code.
    """
    path = SHIPPED.get(str(name_or_path), Path(name_or_path))
    suffix = path.suffix.lower()
    if suffix not in (".npz", ".zip"):
        raise ValueError(
            f"unknown policy {str(name_or_path)!r}; give {', '.join(SHIPPED)}, or the path of a "
            ".npz or .zip file"
        )
    if not path.is_file():
        raise FileNotFoundError(f"there is no policy file {path}")
    if suffix == ".npz":
        return NetworkAgent(Network.load(path), env)
    return require("agents.learned.sb3.models", "rl").ModelAgent(path, env)
