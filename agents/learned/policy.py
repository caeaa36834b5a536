"""Opens a saved policy, or one that comes with the package."""

import os
from pathlib import Path
from typing import Any

from agents.following.reactive import ReactiveAgent
from agents.learned.agent import NetworkAgent
from agents.learned.network import Network
from agents.learned.scope import Scope
from racing_env.race.scenario import Scenario
from racing_env.support.extras import require
from racing_env.support.files import expanded

#: The policies that come with the package.
POLICIES = ("ppo", "ppo-generalist")
SHIPPED = {name: Path(__file__).with_name(f"{name}.npz") for name in POLICIES}


def load_policy(name_or_path: str | os.PathLike[str], env: Any) -> ReactiveAgent:
    """Return a trained policy as an agent for `env`, from which it takes the map.

    `name_or_path` is a shipped policy ("ppo" or "ppo-generalist"), a .npz file of plain weights,
    or a .zip file from stable-baselines3. A .zip holds pickles, so loading one can run any code.
    The agent warns once if the race is unlike those that the policy was trained in.
    """
    path = SHIPPED.get(str(name_or_path), expanded(name_or_path))
    suffix = path.suffix.lower()
    if suffix not in (".npz", ".zip"):
        raise ValueError(
            f"unknown policy {str(name_or_path)!r}; give {', '.join(SHIPPED)}, or the path of a "
            ".npz or .zip file"
        )
    if not path.is_file():
        raise FileNotFoundError(f"there is no policy file {path}")
    if suffix == ".zip":
        return require("agents.learned.sb3.models", "rl").ModelAgent(path, env)
    # The file of "ppo" has no scope, and stored studies know it by its content.
    scope = Scope.of([Scenario.from_settings()]) if path == SHIPPED["ppo"] else None
    return NetworkAgent(Network.load(path), env, scope)
