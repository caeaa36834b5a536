"""`racing tune`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from agents.cli import flags, options
from agents.cli.settings import agent_settings

_OF_ONE_RACE = (
    *("track", "width", "scale", "reverse", "format", "columns", "circuit"),
    *("vehicle", "process_noise", "sensor_noise", "action_delay"),
    *options.CONDITIONS,
)


def _option(text: str, panel: str) -> Any:
    return typer.Option(help=text, rich_help_panel=panel)


@options.with_setting_flags
def command(
    *,
    agent: Annotated[str, typer.Option(help="mppi, s-mppi, cvar-mppi or bss-mppi.")] = "bss-mppi",
    out: Annotated[
        Path | None,
        typer.Option(
            help="The folder for the trials and for tuned.json.", show_default="runs/tune-AGENT"
        ),
    ] = None,
    crashes: Annotated[float, _option("Crashes allowed a lap.", "Budget")] = 0.0005,
    collisions: Annotated[float, _option("Collisions allowed a lap.", "Budget")] = 0.02,
    steering_change: Annotated[float, _option("Mean change allowed a step.", "Budget")] = 0.15,
    generations: Annotated[int, _option("Rounds of 16 trials.", "Effort")] = 12,
    trial_laps: Annotated[int, _option("Laps for each trial.", "Effort")] = 12,
    check_laps: Annotated[int, _option("Laps for each final check.", "Effort")] = 200,
    seed: Annotated[int, _option("The first seed.", "Effort")] = 0,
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
    format: options.Format = None,
    columns: options.Columns = None,
    circuit: options.Circuit = None,
    grip: options.Grip = None,
    obstacles: options.Obstacles = None,
    opponents: options.Opponents = None,
    nearest: options.Nearest = None,
    sensor_range: options.SensorRange = None,
    suite: Annotated[
        str | None,
        _option("Conditions for one setting to serve: standard, or a TOML file.", "Race"),
    ] = None,
    context: typer.Context,
) -> None:
    """Find the fastest settings within a safety budget. Those that you give are held fixed."""
    from agents.cli.studies import resumable
    from agents.study import Pool
    from agents.tuning import Budget, Effort, tune

    if suite is not None:
        for name in _OF_ONE_RACE:
            if flags.given(context, name):
                raise ValueError(
                    f"--{name.replace('_', '-')} cannot go with --suite: each condition has its own"
                )
    race = options.race(
        options.track_from(track, width, scale, reverse, format, columns, circuit),
        vehicle,
        process_noise,
        sensor_noise,
        action_delay,
    )
    race |= options.conditions(grip, obstacles, opponents, nearest, sensor_range)
    folder = (out or Path("runs", f"tune-{agent}")).expanduser()
    with resumable(folder), Pool(workers, scheduler=scheduler) as pool:
        tuned = tune(
            agent,
            folder,
            pool=pool,
            budget=Budget(crashes=crashes, collisions=collisions, steering_change=steering_change),
            effort=Effort(
                generations=generations, trial_laps=trial_laps, check_laps=check_laps, seed=seed
            ),
            settings=agent_settings(flagged, settings),
            env=race if suite is None else None,
            suite=suite,
            report=lambda line: print(line, file=sys.stderr),
        )
    tuned.save(folder / "tuned.json")
    print(f"Saved. Try it with: racing drive --agent {folder / 'tuned.json'}")
