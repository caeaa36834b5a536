"""Agents by name, with settings as plain data: the form that command lines and files hold."""

import importlib
import inspect
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, Protocol

import numpy as np

from agents.bss_mppi import BSSMPPI
from agents.mppi import MPPI
from agents.racing import RacingCost
from agents.settings import Barrier, Repair, Sampling
from agents.shield_mppi import ShieldMPPI
from racing_env import checks

CONTROLLERS: dict[str, type[MPPI]] = {"mppi": MPPI, "s-mppi": ShieldMPPI, "bss-mppi": BSSMPPI}
NAMES = (*CONTROLLERS, "ppo", "pure-pursuit")
_GROUPS = {"cost": RacingCost, "sampling": Sampling, "barrier": Barrier, "repair": Repair}


class Agent(Protocol):
    """Anything that acts on observations as a stable-baselines3 model does."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]: ...


def make_agent(name: str, env: Any, *, seed: int | None = None, **settings: Any) -> Agent:
    """Build the agent that `name` stands for on the command line.

    Args:
        name: "mppi", "s-mppi", "bss-mppi", "ppo", "pure-pursuit", or a saved policy's path.
        env: the env to drive in.
        seed: for the agents that draw random numbers.
        settings: the agent's keywords. One of a group can be given by a dotted name, such as
            `**{"cost.target_speed": 7}`.
    """
    if name == "ppo" or name.endswith((".zip", ".npz")):
        if settings:
            raise ValueError(f"{name} is a trained policy, and has no {', '.join(settings)}")
        return importlib.import_module("agents.learned").load_policy(name, env)
    checks.one_of("agent", name, NAMES)
    if name == "pure-pursuit":
        driver = importlib.import_module("agents.pure_pursuit").PurePursuit
        return _build(name, driver, env, settings)
    return _build(name, CONTROLLERS[name], env, {"seed": seed, **_grouped(settings)})


def _build(name: str, kind: type, env: Any, settings: Mapping[str, Any]) -> Agent:
    """Call `kind`, after naming any keyword that neither it nor a base class takes."""
    known = {
        parameter.name: None
        for base in kind.__mro__[:-1]
        for parameter in list(inspect.signature(base).parameters.values())[1:]
        if parameter.kind is not parameter.VAR_KEYWORD
    }
    for setting in settings:
        checks.one_of(f"{name} setting", setting, known)
    return kind(env, **settings)


def _grouped(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Gather dotted names into the dataclasses that they belong to."""
    result = {name: value for name, value in settings.items() if "." not in name}
    for name, value in settings.items():
        if "." in name:
            group, field = name.split(".", 1)
            kind: Any = _GROUPS[checks.one_of("group of settings", group, _GROUPS)]
            checks.one_of(f"{group} setting", field, [known.name for known in fields(kind)])
            current = result.get(group)
            if current is not False:  # The repair may be switched off.
                result[group] = replace(
                    current if isinstance(current, kind) else kind(), **{field: value}
                )
    return result
