"""What the commands that run studies share: cases from text, and the ways in which a run ends."""

import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import typer

from agents.cli.settings import (
    check_agent_settings,
    check_given_once,
    check_name_or_path,
    conflict,
    flag_of,
    split_shield,
)
from agents.fingerprints.describe import fingerprint
from agents.registry import keywords_of, share_settings
from agents.study.cases import Case, check_count, grid
from agents.study.recipe import ENV_SETTINGS, is_factory, is_for_env, prepare
from agents.study.results import Results
from racing_env.support import checks

#: Checking this many cases takes some seconds.
MANY_CASES = 100


def build_cases(
    agents: Sequence[str],
    flags: Mapping[str, Any],
    settings: Mapping[str, Any],
    axes: Mapping[str, list[Any]],
    env: Mapping[str, Any],
    paths: bool,
) -> list[Case]:
    """Return the grid that a command line asks for.

    Args:
        agents: their names.
        flags: the sampling controllers' settings, which pass over the agents that lack them.
        settings: for the env or for every agent, or as AGENT:NAME for one, as an exception.
        axes: likewise, with a list of values each.
        env: the env's settings.
        paths: whether to record them.
    """
    for name in (*settings, *axes):
        if ":" in name and name.rpartition(":")[0] not in agents:
            raise ValueError(f"{name} is for an agent that is not among {', '.join(agents)}")
    check_given_once(flags, settings, axes)
    check_agents(agents)
    # A user's factory, named as module:callable, is given every flag.
    every = [name.partition(".")[0] for name in flags]
    shares = share_settings(agents, flags, lambda x: every if is_factory(x) else keywords_of(x))
    _check_exceptions(agents, shares, settings, axes)
    varied = [_split(axes, agent) for agent in agents]
    check_count(sum(math.prod(map(len, [*own.values(), *race.values()])) for own, race in varied))
    cases = []
    for agent, usable, (own_axes, race_axes) in zip(agents, shares, varied, strict=True):
        own, race = _split(settings, agent)
        for name in ("track", "vehicle"):
            for value in race_axes.get(name, [race[name]] if name in race else []):
                check_name_or_path(name, value)
        fixed, fixed_race = _without(usable | own, own_axes), _without({**env, **race}, race_axes)
        base = Case(agent, fixed, fixed_race, label=agent, paths=paths)
        found = grid(base, own_axes, race_axes)
        cases += found if is_factory(agent) else [_checked(case, own_axes) for case in found]
    if len(cases) >= MANY_CASES:
        print(f"Checking {len(cases):,} cases", file=sys.stderr)
    return cases


def with_shield(case: Case, shield: bool) -> Case:
    """Return the case behind a shield if one is asked for, with the settings named shield.NAME."""
    own, guard = split_shield(shield, case.settings)
    if guard is None:
        return case
    return replace(case, settings=own, shield=guard, label=f"{case.label} shielded")


def check_agents(agents: Sequence[str]) -> None:
    """Refuse an unknown name or a bad file of settings, before a study reads it for a digest."""
    for agent in agents:
        if not is_factory(agent):
            keywords_of(agent)


def seed_range(first: int, laps: int) -> range:
    """Return the seeds that `--seed` and `--laps` ask for."""
    return range(checks.integer("seed", first, 0), first + checks.integer("laps", laps))


def default_folder(cases: list[Case]) -> Path:
    """Return a folder in runs/ that only the same settings lead back to."""
    return Path("runs", f"study-{fingerprint([prepare(case).heading for case in cases])[:8]}")


@contextmanager
def resumable(folder: Path) -> Iterator[None]:
    """On Ctrl-C, say that nothing is lost."""
    try:
        yield
    except KeyboardInterrupt:
        message = f"Stopped. The finished laps are in {folder}, and the same command resumes."
        print(message, file=sys.stderr)
        raise typer.Exit(130) from None


def exit_if_failed(results: Results) -> None:
    """End with status 1 if any lap failed, so that a script notices."""
    if failed := [summary for summary in results.values() if summary.failed]:
        print(
            f"error: {sum(summary.failed for summary in failed)} of the laps failed, such as "
            f"{failed[0].label}, {failed[0].first_error}\n"
            "Their records hold the tracebacks, and --retry drives them again.",
            file=sys.stderr,
        )
        raise typer.Exit(1)


def _check_exceptions(
    agents: Sequence[str],
    shares: Sequence[Mapping[str, Any]],
    settings: Mapping[str, Any],
    axes: Mapping[str, list[Any]],
) -> None:
    """Refuse an AGENT:NAME that fixes a varied NAME, or that leaves NAME to no agent."""
    shared = {name: (flag_of(name), [value]) for share in shares for name, value in share.items()}
    shared |= {name: ("--set", [value]) for name, value in settings.items()}
    shared |= {name: ("--vary", values) for name, values in axes.items()}
    for name, (source, values) in shared.items():
        if ":" in name or name in ENV_SETTINGS:
            continue
        takers = [
            f"{agent}:{name}"
            for agent, share in zip(agents, shares, strict=True)
            if name in share or name in settings or name in axes
        ]
        exceptions = [own for own in takers if own in shared and shared[own][1] != values]
        for own in exceptions:
            if exceptions == takers or (name in axes and own in settings):
                raise conflict(name, source, f"{shared[own][0]} {own}")


def _checked(case: Case, axes: Mapping[str, list[Any]]) -> Case:
    """Check a built-in agent's case. Where a grid switches a group off, leave out its settings."""
    off = tuple(
        f"{group}."
        for group, values in axes.items()
        if case.settings[group] is False and any(value is not False for value in values)
    )
    settings = {name: value for name, value in case.settings.items() if not name.startswith(off)}
    check_agent_settings(settings)
    return replace(case, settings=settings)


def _without(entries: Mapping[str, Any], names: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in entries.items() if name not in names}


def _split(entries: Mapping[str, Any], agent: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return what is for this agent, and what is for the env."""
    shared = {name: value for name, value in entries.items() if ":" not in name}
    race = {name: shared.pop(name) for name in list(shared) if is_for_env(name, agent)}
    for name, value in entries.items():
        owner, _, setting = name.rpartition(":")
        if owner == agent:
            shared[setting] = value
    return shared, race
