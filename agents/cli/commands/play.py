"""`racing play`."""

from typing import Annotated, Any

import typer

from agents.cli import options, viewing
from agents.cli.settings import agent_settings, split_shield

AGENT_HELP = f"A ghost to race: {options.AGENT_HELP} Repeatable."


@options.with_setting_flags
def command(
    *,
    agent: Annotated[list[str] | None, typer.Option(help=AGENT_HELP)] = None,
    throttle: Annotated[float, typer.Option(help="How far the up key opens the throttle.")] = 0.35,
    seed: viewing.Seed = 0,
    track: options.Track = "autorally",
    width: options.Width = None,
    scale: options.Scale = 1.0,
    reverse: options.Reverse = False,
    vehicle: options.Vehicle = "autorally",
    laps: viewing.Laps = 1,
    process_noise: options.ProcessNoise = 1.0,
    sensor_noise: options.SensorNoise = 1.0,
    flagged: dict[str, Any],
    settings: options.Settings = None,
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
) -> None:
    """Drive with the arrow keys, alone or against an agent's ghost."""
    from agents.viewing.ghost_race import GhostRace
    from agents.viewing.keyboard import Keyboard, play

    chosen, guard = split_shield(shield, agent_settings(flagged, settings))
    if chosen and not agent:
        raise ValueError(f"{', '.join(chosen)} is for a ghost; add one with --agent")
    keyboard = Keyboard(throttle)
    race = GhostRace.of(
        agent or [],
        seed,
        chosen,
        first=("You", keyboard),
        shield=guard,
        track=options.track_from(track, width, scale, reverse, format, columns, circuit),
        vehicle=vehicle,
        laps=laps,
        process_noise=process_noise,
        sensor_noise=sensor_noise,
        **options.conditions(grip, obstacles, opponents, nearest, sensor_range),
        camera=camera,
        render_size=viewing.parse_size(size),
    )
    completed = play(race, keyboard, speed)
    summaries = [entrant.summary() for entrant in race.entrants]
    viewing.report(summaries, as_json, completed, planning=False)
