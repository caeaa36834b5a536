"""`racing evaluate`."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from agents.cli import flags, options
from agents.cli.settings import agent_settings, check_given_once, parse_axes, parse_settings
from agents.registry import CONTROLLERS


@options.with_setting_flags
def command(
    *,
    agents: Annotated[
        list[str] | None,
        typer.Option(
            "--agent",
            help=f"{options.AGENT_HELP} Or your own, as module:callable. Repeatable.",
            show_default="the three controllers",
        ),
    ] = None,
    laps: Annotated[int, typer.Option(help="Laps of each case, each on its own seed.")] = 100,
    seed: Annotated[int, typer.Option(help="The first seed.")] = 0,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            help="An agent's or the env's setting, and its values. Repeatable, for a grid. "
            "Here and in --set, AGENT:NAME is for one agent alone.",
            metavar="NAME=A,B,C",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(help="The study's folder.", show_default="in runs/, named by the settings"),
    ] = None,
    paths: Annotated[bool, typer.Option("--paths", help="Record each lap's path.")] = False,
    track: options.Track = "autorally",
    width: options.Width = None,
    scale: options.Scale = 1.0,
    reverse: options.Reverse = False,
    vehicle: options.Vehicle = "autorally",
    process_noise: options.ProcessNoise = 1.0,
    sensor_noise: options.SensorNoise = 1.0,
    action_delay: options.ActionDelay = None,
    flagged: dict[str, Any],
    settings: options.Settings = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    extend: Annotated[
        bool, typer.Option("--extend", help="Add new cases to the folder.", rich_help_panel="Run")
    ] = False,
    retry: options.Retry = False,
    as_json: options.Json = False,
    format: options.Format = None,
    columns: options.Columns = None,
    circuit: options.Circuit = None,
    grip: options.Grip = None,
    obstacles: options.Obstacles = None,
    opponents: options.Opponents = None,
    nearest: options.Nearest = None,
    sensor_range: options.SensorRange = None,
    shield: options.Shield = False,
    context: typer.Context,
) -> None:
    """Compare agents over many laps on the same seeds. Run it again to resume, or to add laps."""
    from agents.cli import studies
    from agents.study import Pool, evaluate

    seeds = studies.seed_range(seed, laps)
    if extend and out is None:
        raise ValueError("--extend needs --out, the folder to add to")
    loaded = options.track_from(track, width, scale, reverse, format, columns, circuit)
    race = options.race(loaded, vehicle, process_noise, sensor_noise, action_delay)
    race |= options.conditions(grip, obstacles, opponents, nearest, sensor_range)
    fixed, axes = parse_settings(settings), parse_axes(vary or [])
    check_given_once({name: race[name] for name in race if flags.given(context, name)}, fixed, axes)
    sizes = agent_settings(flagged, None)
    cases = studies.build_cases(agents or list(CONTROLLERS), sizes, fixed, axes, race, paths)
    cases = [studies.with_shield(case, shield) for case in cases]
    folder = out or studies.default_folder(cases)
    with studies.resumable(folder), Pool(workers, scheduler=scheduler) as pool:
        results = evaluate(cases, seeds, folder, pool=pool, extend=extend, retry=retry)
    print(json.dumps([case.as_dict() for case in results.values()]) if as_json else results)
    print(f"The records are in {folder / 'laps.jsonl'}", file=sys.stderr)
    studies.exit_if_failed(results)
