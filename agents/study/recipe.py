"""A case, checked and made ready to send to a worker."""

import functools
import importlib
import inspect
import os
import re
import sys
from collections.abc import Callable, Collection
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from agents.base.protocol import Agent
from agents.config.declaration import declarations
from agents.fingerprints import first_release
from agents.fingerprints.describe import describe, file_digest, fingerprint, is_file, pickled
from agents.registry import ALL_CONTROLLERS, make_agent
from agents.registry.tuned import PRESETS, Tuned
from agents.shielding import Shielded
from agents.shielding.filter import SafetyFilter
from agents.study import changes
from agents.study.barrier import YARDSTICK
from agents.study.cases import Case, label_of
from racing_env.envs.single import RaceTrackEnv
from racing_env.race.scenario import Scenario
from racing_env.support import checks
from racing_env.vehicle import load_vehicle

ENV_SETTINGS = tuple(inspect.signature(Scenario.from_settings).parameters)
_ON_ARRAYS = {"device": "cpu", "compiled": False}  # An agent is then built at once.
_FACTORY = re.compile(r"[\w.]+:[\w.]+")


class Parts(NamedTuple):
    """What a worker builds a lap from."""

    agent: str | Callable[..., Agent]
    settings: dict[str, Any]
    env: dict[str, Any]
    files: dict[str, str]  # the digest of each file that the agent reads
    paths: bool
    shield: dict[str, Any] | None = None

    def make_agent(self, env: RaceTrackEnv, seed: int) -> Agent:
        agent = self.bare_agent(env, seed)
        return agent if self.shield is None else Shielded(agent, env, seed=seed, **self.shield)

    def bare_agent(self, env: RaceTrackEnv, seed: int) -> Agent:
        if isinstance(self.agent, str):
            return make_agent(self.agent, env, seed=seed, **self.settings)
        return self.agent(env, **_seed_for(self.agent, seed), **self.settings)


@dataclass(frozen=True)
class Recipe:
    """A case whose track and car are loaded, so that a worker needs neither file."""

    description: dict[str, Any]  # all that decides the results, and the release that workers need
    heading: dict[str, Any]  # the part of a record that the case's laps share
    parts: bytes  # pickled `Parts`

    @property
    def label(self) -> str:
        return self.heading["label"]

    @property
    def stored(self) -> dict[str, Any]:
        """The description as a folder keeps it, and as the heading's fingerprint digests it."""
        return _as_stored(self.description)


def prepare(case: Case) -> Recipe:
    """Check a case, so that a mistake is found before the first lap of a study."""
    try:
        return _prepare(case)
    except ValueError as error:
        raise ValueError(f"{case.label}: {error}") from error


@functools.cache
def release() -> str:
    return version("racing-env")


def _prepare(case: Case) -> Recipe:
    for name in case.env:
        checks.one_of("env setting", name, ENV_SETTINGS)
    env = RaceTrackEnv(**case.env)
    loaded = {"track": env.track, "vehicle": env.vehicle}
    agent, settings, resolved = _source(case.agent), dict(case.settings), {}
    if isinstance(agent, str):
        settings = _with_vehicle(settings)
    shield = case.shield_settings and _with_vehicle(case.shield_settings)
    for value in (agent, *settings.values()):
        if isinstance(value, str | os.PathLike) and _is_pipe(value):
            raise ValueError(f"each lap reads {value} again, and it is a pipe; give a file")
    paths = [str(value) for value in (agent, *settings.values()) if is_file(value)]
    files = {path: file_digest(path) for path in paths}
    parts = Parts(agent, settings, {**case.env, **loaded}, files, case.paths, shield)
    if isinstance(agent, str):
        resolved = _resolved(agent, parts.bare_agent(env, 0), env)
    else:
        _check_call(agent, env, settings)
    description = describe(
        {
            "agent": agent,
            "settings": settings,
            "env": env.scenario,
            "resolved": resolved,
            "barrier": YARDSTICK,
            "paths": case.paths,
            "racing-env": release(),
        }
        | _retuned(agent)
        | _shield(case.shield_settings, env)
    )
    given = {
        name: value if isinstance(value, str | int | float) else description["env"][name]
        for name, value in case.env.items()
        if name in description["env"]  # The command line gives later keywords at their defaults.
    }
    heading = {
        "label": case.label,
        "agent": label_of(case.agent),
        "settings": description["settings"],
        "env": given,
        "fingerprint": fingerprint(_as_stored(description)),
    }
    return Recipe(description, heading, pickled(parts))


def _with_vehicle(settings: dict[str, Any]) -> dict[str, Any]:
    """Return an agent's or a shield's settings, with any car that they name loaded."""
    if settings.get("vehicle") is None:
        return settings
    return settings | {"vehicle": load_vehicle(settings["vehicle"])}


def _is_pipe(path: str | os.PathLike[str]) -> bool:
    try:
        return Path(path).is_fifo()
    except OSError:  # Text may be too long for a path.
        return False


def is_factory(agent: Any) -> bool:
    """Tell whether `agent` names a user's factory as "module:callable"."""
    return isinstance(agent, str) and bool(_FACTORY.fullmatch(agent)) and not is_file(agent)


def is_for_env(name: str, agent: str) -> bool:
    """Tell whether a setting is the env's. A factory that declares a later name keeps it."""
    if (
        name in first_release.FIELDS["Scenario"]
        or name not in ENV_SETTINGS
        or not is_factory(agent)
    ):
        return name in ENV_SETTINGS
    factory: Any = _source(agent)
    return name not in inspect.signature(factory).parameters


def _source(agent: Any) -> str | Callable[..., Agent]:
    """Import "module:callable", also from the current folder. Return anything else as it is."""
    if not is_factory(agent):
        return agent
    module, _, name = agent.partition(":")
    if module.startswith("."):
        raise ValueError(
            f"agent {agent!r} has a relative module name; give it as from the current folder, "
            f"such as {agent.lstrip('.')!r}"
        )
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    found: Any = importlib.import_module(module.removesuffix(".py"))
    for part in name.split("."):
        found = getattr(found, part, None)
    if not callable(found):
        raise ValueError(f"module {module} has no function or class {name}")
    return found


def _seed_for(factory: Callable[..., Agent], seed: int) -> dict[str, int]:
    parameters = inspect.signature(factory).parameters.values()
    takes_one = any(p.name == "seed" or p.kind is p.VAR_KEYWORD for p in parameters)
    return {"seed": seed} if takes_one else {}


def _check_call(factory: Callable[..., Agent], env: RaceTrackEnv, settings: dict[str, Any]) -> None:
    try:
        inspect.signature(factory).bind(env, **_seed_for(factory, 0), **settings)
    except TypeError as error:
        raise ValueError(f"the factory cannot take an env and these settings: {error}") from None


def _as_stored(description: dict[str, Any]) -> dict[str, Any]:
    return description | {"racing-env": changes.last_change(description)}


def _retuned(agent: Any) -> dict[str, str]:
    """Return the digest of a preset's settings, unless they are those of the first release."""
    if not isinstance(agent, str) or agent not in PRESETS:
        return {}
    digest = fingerprint(describe(Tuned.load(PRESETS[agent]).settings))
    return {} if digest == first_release.PRESETS.get(agent) else {"preset": digest}


def _shield(settings: dict[str, Any] | None, env: RaceTrackEnv) -> dict[str, Any]:
    """Return the settings of any shield, which checks them; later ones only if they are set."""
    if settings is None:
        return {}
    shield = SafetyFilter.of(env, None, settings)
    usual = functools.partial(SafetyFilter.of, env, None, _ON_ARRAYS)
    return {"shield": _recorded(shield, usual, first_release.SHIELD_SETTINGS)}


def _resolved(name: str, agent: Agent, env: RaceTrackEnv) -> dict[str, Any]:
    """Return a built-in agent's settings: all of the first release, and others if they are set."""
    kind: Any = type(agent)

    def usual() -> Agent:
        """A preset or a tuned file sets values too, so the defaults are those of its class."""
        is_controller = kind in ALL_CONTROLLERS.values()
        return kind(env, **_ON_ARRAYS) if is_controller else make_agent(name, env)

    settings = _recorded(agent, usual, {*first_release.SETTINGS, "vehicle"})
    settings.pop("vehicle", None)  # The description has it among the case's or the env's settings.
    return first_release.arranged(kind, settings)


def _recorded(agent: Any, usual: Callable[[], Any], always: Collection[str]) -> dict[str, Any]:
    """Return the settings that can change a lap: `always`, and any that differ from `usual`'s."""
    kind: Any = type(agent)
    left_out = {"track", *(name for name, x in declarations(kind).items() if not x.recorded)}
    settings = {k: v for k, v in settings_of(agent).items() if k not in left_out}
    if later := settings.keys() - always:
        for key, default in settings_of(usual()).items():
            if key in later and describe(settings[key]) == describe(default):
                del settings[key]
    return settings


def settings_of(agent: Any) -> dict[str, Any]:
    """Return a built-in agent's settings under their flat names, with the defaults filled in."""
    return dict(getattr(agent, "settings", {}))
