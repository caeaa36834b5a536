"""`racing drive`."""

from typing import Annotated, Any

import typer

from agents.cli import flags, options, viewing
from agents.cli.settings import agent_settings, split_shield

AGENT_HELP = f"{options.AGENT_HELP} Repeat it to race several. By default, bss-mppi."


@options.with_setting_flags
def command(
    *,
    agent: Annotated[list[str] | None, typer.Option(help=AGENT_HELP)] = None,
    seed: viewing.Seed = 0,
    track: options.Track = "autorally",
    width: options.Width = None,
    scale: options.Scale = 1.0,
    reverse: options.Reverse = False,
    vehicle: options.Vehicle = "autorally",
    laps: viewing.Laps = 1,
    process_noise: options.ProcessNoise = 1.0,
    sensor_noise: options.SensorNoise = 1.0,
    action_delay: options.ActionDelay = None,
    flagged: dict[str, Any],
    settings: options.Settings = None,
    render: viewing.Render = False,
    video: viewing.Video = None,
    clip: viewing.Clip = None,
    camera: viewing.Camera = "follow",
    size: viewing.Size = "960x540",
    speed: viewing.Speed = 1.0,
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
    """Drive a race with one agent or several, watch or record it, and print how it went."""
    from agents.viewing.ghost_race import GhostRace
    from agents.viewing.loop import run

    loaded = options.track_from(track, width, scale, reverse, format, columns, circuit)
    given = agent_settings(flagged, settings)
    chosen, guard = split_shield(shield, given)
    race = GhostRace.of(
        agent or ["bss-mppi"],
        seed,
        chosen,
        shield=guard,
        **options.race(loaded, vehicle, process_noise, sensor_noise, action_delay),
        **options.conditions(grip, obstacles, opponents, nearest, sensor_range),
        laps=laps,
        camera=camera,
        render_size=viewing.parse_size(size),
    )
    completed = run(race, render=render, video=video, speed=speed, clip=clip)
    if not render and video is None:
        flags.warn_unused(context, "without --render or --video", "camera", "size", "speed")
    viewing.report([entrant.summary() for entrant in race.entrants], as_json, completed)
