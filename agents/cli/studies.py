"""What the commands that run studies share: cases from text, and the ways in which a run ends."""

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

from agents.cli.options import parse_value
from agents.registry import keywords_of, share_settings
from agents.study.cases import Case, grid
from agents.study.identity import fingerprint
from agents.study.recipe import ENV_SETTINGS, is_factory, prepare
from agents.study.results import Results


def parse_axes(assignments: Iterable[str]) -> dict[str, list[Any]]:
    """Read NAME=A,B,C. Commas within brackets belong to one value."""
    axes: dict[str, list[Any]] = {}
    for assignment in assignments:
        name, _, text = (part.strip() for part in assignment.partition("="))
        values: list[str] = []
        for piece in text.split(","):
            if values and sum(map(values[-1].count, "([")) > sum(map(values[-1].count, ")]")):
                values[-1] += f",{piece}"
            else:
                values.append(piece.strip())
        if not all(values):
            raise ValueError(f"expected NAME=A,B,C, got {assignment!r}")
        if name in axes:
            raise ValueError(f"{name} is varied twice; list all its values at once")
        axes[name] = list(map(parse_value, values))
    return axes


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
        settings: for the env or for every agent, or as AGENT:NAME for one.
        axes: likewise, with a list of values each.
        env: the env's settings.
        paths: whether to record them.
    """
    for name in (*settings, *axes):
        if ":" in name and name.rpartition(":")[0] not in agents:
            raise ValueError(f"{name} is for an agent that is not among {', '.join(agents)}")
    cases = []
    # A user's factory, named as module:callable, is given every flag.
    every = [name.partition(".")[0] for name in flags]
    shares = share_settings(agents, flags, lambda x: every if is_factory(x) else keywords_of(x))
    for agent, usable in zip(agents, shares, strict=True):
        own, race = _split(settings, agent)
        base = Case(agent, usable | own, {**env, **race}, label=agent, paths=paths)
        cases += grid(base, *_split(axes, agent))
    return cases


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


def _split(entries: Mapping[str, Any], agent: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return what is for this agent, and what is for the env."""
    shared = {name: value for name, value in entries.items() if ":" not in name}
    race = {name: shared.pop(name) for name in list(shared) if name in ENV_SETTINGS}
    for name, value in entries.items():
        owner, _, setting = name.rpartition(":")
        if owner == agent:
            shared[setting] = value
    return shared, race
