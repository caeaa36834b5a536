"""Agents by name, with settings as plain data: the form that command lines and files hold."""

import inspect
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from agents.base.protocol import Agent
from agents.config import keywords
from agents.controllers.base import Controller
from agents.controllers.bss_mppi import BSSMPPI
from agents.controllers.cem import CEM
from agents.controllers.cvar_mppi import CVaRMPPI
from agents.controllers.mppi import MPPI
from agents.controllers.predictive_sampling import PredictiveSampling
from agents.controllers.pure_pursuit import PurePursuit
from agents.controllers.shield_mppi import ShieldMPPI
from agents.following.envs import scenario_of
from agents.learned.policy import POLICIES, load_policy
from agents.registry.tuned import PRESETS, Tuned
from racing_env.support import checks

#: The paper's three, which studies compare unless they are told otherwise.
CONTROLLERS: dict[str, type[Controller]] = {"mppi": MPPI, "s-mppi": ShieldMPPI, "bss-mppi": BSSMPPI}
ALL_CONTROLLERS = CONTROLLERS | {
    "cem": CEM,
    "predictive-sampling": PredictiveSampling,
    "cvar-mppi": CVaRMPPI,
}
NAMES = (*ALL_CONTROLLERS, *PRESETS, *POLICIES, "pure-pursuit")


def make_agent(
    name: str | os.PathLike[str], env: Any, *, seed: int | None = None, **settings: Any
) -> Agent:
    """Build the agent that `name` stands for on the command line.

    Args:
        name: "mppi", "s-mppi", "bss-mppi", "cem", "predictive-sampling", "cvar-mppi", a preset
            such as "bss-mppi-fast", "ppo", "ppo-generalist", "pure-pursuit", or the path of tuned
            settings (.json) or a saved policy (.zip, .npz).
        env: the env to drive in, or for a controller any `Problem`.
        seed: for the agents that draw random numbers.
        settings: the agent's keywords. One of a group can be given by a dotted name, such as
            `**{"cost.target_speed": 7}`.
    """
    name, saved = _look_up(os.fspath(name))
    kind = _kind(name)
    if kind is None:
        if settings:
            raise ValueError(f"{name} is a trained policy, and has no {', '.join(settings)}")
        return load_policy(name, env)
    current = dict(keywords.defaults(kind)) if name in ALL_CONTROLLERS else {}
    if any(key.startswith("vehicle.") for key in settings):
        current["vehicle"] = scenario_of(env).vehicle
    for setting in (*saved, *settings):
        checks.one_of(f"{name} setting", setting.partition(".")[0], keywords_of(name))
    chosen = keywords.merged(kind, current, saved, settings)
    if name in ALL_CONTROLLERS and seed is not None:  # It outranks any that a file holds.
        chosen["seed"] = seed
    return kind(env, **chosen)


def keywords_of(name: str) -> list[str]:
    """Return the keywords that the agent `name` takes."""
    kind = _kind(_look_up(name)[0])
    parameters = [
        parameter
        for base in (kind.__mro__[:-1] if kind else ())
        for parameter in list(inspect.signature(base).parameters.values())[1:]
    ]
    return list({p.name: None for p in parameters if p.kind is not p.VAR_KEYWORD})


def share_settings(
    names: Sequence[str],
    settings: Mapping[str, Any],
    keywords_for: Callable[[str], Collection[str]] = keywords_of,
) -> list[dict[str, Any]]:
    """Give each setting to the agents that have it. One that none has goes to all, and fails."""
    known = [keywords_for(name) for name in names] if settings else []
    shares: list[dict[str, Any]] = [{} for _ in names]
    for setting, value in settings.items():
        takers = [setting.partition(".")[0] in own for own in known]
        for share, takes in zip(shares, takers, strict=True):
            if takes or not any(takers):
                share[setting] = value
    return shares


def _look_up(name: str) -> tuple[str, dict[str, Any]]:
    """Return the agent and the settings behind a preset or a tuned file, else just the name."""
    if name not in PRESETS and not name.lower().endswith(".json"):
        return name, {}
    tuned = Tuned.load(PRESETS.get(name, name))
    return checks.one_of(f"agent in {name}", tuned.agent, ALL_CONTROLLERS), dict(tuned.settings)


def _kind(name: str) -> type | None:
    """Return the agent's class, or None for a trained policy."""
    if name in POLICIES or name.endswith((".zip", ".npz")):
        return None
    if name not in NAMES and os.sep in name:
        raise ValueError(f"agent {name!r} must be a file whose name ends in .json, .zip or .npz")
    if checks.one_of("agent", name, NAMES) == "pure-pursuit":
        return PurePursuit
    return ALL_CONTROLLERS[name]
