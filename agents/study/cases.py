"""What a study compares."""

import itertools
import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from agents.base.protocol import Agent
from agents.fingerprints.describe import MAX_LISTED, describe, fingerprint
from racing_env.race.grip import Grip
from racing_env.support import checks

AgentSource = str | os.PathLike[str] | Callable[..., Agent]
#: Every case is built once before the first lap, to find mistakes, so more would take minutes.
MAX_CASES = 2_500


@dataclass(frozen=True)
class Case:
    """One agent with its settings, in one env.

    Attributes:
        agent: anything that `make_agent` takes, or a factory: a callable, or "module:callable".
            A factory is called for each lap as `factory(env, seed=seed, **settings)`, without
            the seed if it takes none.
        settings: the agent's keywords, such as `{"cost.lateral_weight": 10}`.
        env: the keywords of `RaceTrack-v0`, such as `{"track": "oval"}`.
        label: the case's name in results and records; by default made from the above.
        paths: also record the path that the car takes in each lap.
        shield: True puts the agent behind a `Shielded`, and a mapping gives that its keywords too.
    """

    agent: AgentSource
    settings: Mapping[str, Any] = field(default_factory=dict)
    env: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    label: str = ""
    paths: bool = False
    shield: bool | Mapping[str, Any] = False

    def __post_init__(self) -> None:
        if isinstance(self.agent, os.PathLike):
            object.__setattr__(self, "agent", os.fspath(self.agent))
        if not isinstance(self.agent, str):
            if hasattr(self.agent, "predict") and not isinstance(self.agent, type):
                raise TypeError(
                    "each lap needs a fresh agent, so give a function that builds one from an "
                    f"env, in place of this {type(self.agent).__name__}"
                )
            if not callable(self.agent):
                raise TypeError(f"agent must be a name, a path or a factory, got {self.agent!r}")
        for name in ("settings", "env"):
            object.__setattr__(
                self, name, dict(checks.instance(name, getattr(self, name), Mapping))
            )
        if not isinstance(self.shield, bool):
            object.__setattr__(
                self, "shield", dict(checks.instance("shield", self.shield, Mapping))
            )
        if "seed" in self.settings or "seed" in (self.shield_settings or {}):
            raise ValueError("seed is not a setting: a study gives each lap its own")
        checks.instance("paths", self.paths, bool)
        if not checks.instance("label", self.label, str):
            guard = {f"shield.{name}": x for name, x in (self.shield_settings or {}).items()}
            label = label_of(self.agent, self.settings, guard, self.env)
            object.__setattr__(self, "label", label + " shielded" * (self.shield is not False))

    @property
    def shield_settings(self) -> dict[str, Any] | None:
        """The keywords of `Shielded`, or None if there is no shield."""
        if isinstance(self.shield, bool):
            return {} if self.shield else None
        return dict(self.shield)


def grid(
    agents: AgentSource | Case | Iterable[AgentSource | Case],
    settings: Mapping[str, Iterable[Any]] | None = None,
    env: Mapping[str, Iterable[Any]] | None = None,
) -> list[Case]:
    """Return a case for each agent and each combination of the listed values.

    An agent may be a `Case`, which holds the settings that stay fixed.
    """
    bases, own, shared = as_cases(agents), _axes(settings or {}), _axes(env or {})
    check_count(len(bases) * math.prod(map(len, [*own.values(), *shared.values()])))
    for base in bases:
        _check_fixed(base.label, base.settings, own)
        _check_fixed(base.label, base.env, shared)
    races, choices = _combinations(shared), _combinations(own)
    return [
        Case(
            base.agent,
            {**base.settings, **chosen},
            {**base.env, **race},
            label=" ".join([base.label, *chosen_names, *race_names]),
            paths=base.paths,
            shield=base.shield,
        )
        for race, race_names in races
        for base in bases
        for chosen, chosen_names in choices
    ]


def as_cases(cases: AgentSource | Case | Iterable[AgentSource | Case]) -> list[Case]:
    """Return one case or agent, or several, as a list of cases with different labels."""
    several = cases if isinstance(cases, Iterable) and not isinstance(cases, str) else [cases]
    result: dict[str, Case] = {}
    for entry in several:
        case = entry if isinstance(entry, Case) else Case(entry)
        if case.label in result:
            raise ValueError(f"two cases have the label {case.label!r}; each needs its own")
        result[case.label] = case
        check_count(len(result))
    if not result:
        raise ValueError("a study needs at least one case")
    return list(result.values())


def check_count(cases: int) -> None:
    """Refuse a study with too many cases."""
    if cases > MAX_CASES:
        raise ValueError(
            f"a study takes at most {MAX_CASES:,} cases at a time, and this has at least "
            f"{cases:,}. Vary fewer values, or add them to one folder in parts with --extend "
            "(extend=True in Python)."
        )


def label_of(agent: AgentSource, *settings: Mapping[str, Any]) -> str:
    """Return a label such as "s-mppi num_samples=100 track=oval"."""
    pairs = [f"{name}={_brief(value)}" for group in settings for name, value in group.items()]
    return " ".join([_brief(agent), *pairs])


def _brief(value: Any) -> str:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.ndarray | np.generic) and value.size <= MAX_LISTED:
        value = value.tolist()
    if isinstance(value, list | tuple):
        return f"({','.join(map(_brief, value))})"
    if value is None or isinstance(value, str | int | float | Grip):
        return str(value)
    named = getattr(value, "func", value)  # of a functools.partial
    for name in (getattr(named, "__name__", None), getattr(named, "name", None)):
        if isinstance(name, str):
            return name
    return type(value).__name__ + _tag(value)


def _tag(value: Any) -> str:
    return f"#{fingerprint(describe(value))[:6]}"


def _axes(given: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    axes = {}
    for name, values in given.items():
        several = isinstance(values, Iterable) and not isinstance(values, str)
        axes[name] = list(itertools.islice(values, MAX_CASES + 1)) if several else []
        if not axes[name]:
            raise ValueError(f"a grid needs a list of values for {name}, got {values!r}")
    return axes


def _check_fixed(label: str, fixed: Mapping[str, Any], axes: Mapping[str, list[Any]]) -> None:
    """Refuse a grid in which a case's own value of a setting would never be driven."""
    for name in fixed.keys() & axes.keys():
        if describe(fixed[name]) not in map(describe, axes[name]):
            raise ValueError(
                f"{label!r} fixes {name} at {_brief(fixed[name])}, but the grid gives it other "
                "values; give it once"
            )


def _combinations(axes: Mapping[str, list[Any]]) -> list[tuple[dict[str, Any], list[str]]]:
    """Return each choice of one value for each name, and its words for a label."""
    rows = []
    for name, row in axes.items():
        words = [f"{name}={_brief(value)}" for value in row]
        if len(set(words)) < len(words):  # such as variants of one car, which share its name
            words = [word + _tag(value) for word, value in zip(words, row, strict=True)]
        rows.append([(name, value, word) for value, word in zip(row, words, strict=True)])
    return [
        ({name: value for name, value, _ in choice}, [word for *_, word in choice])
        for choice in itertools.product(*rows)
    ]
