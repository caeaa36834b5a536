"""`racing train`."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from agents.cli import options


def command(
    algo: Annotated[str, Option(help="ppo or sac.")] = "ppo",
    out: Annotated[
        Path | None, Option(help="The run's folder.", show_default="runs/ALGO-SEED")
    ] = None,
    steps: Annotated[
        int | None, Option(help="Env steps in all.", show_default="minutes' worth")
    ] = None,
    seed: Annotated[int, Option(help="Seed of the network and of the episodes.")] = 0,
    resume: Annotated[bool, Option("--resume", help="Go on from the last checkpoint.")] = False,
    track: options.Track = "autorally",
    vehicle: options.Vehicle = "autorally",
    process_noise: options.ProcessNoise = 1.0,
    sensor_noise: options.SensorNoise = 1.0,
    random_start: Annotated[bool, Option(help="Start episodes all round the track.")] = True,
    edge_penalty: Annotated[
        float, Option(help="Training cost of a step on the edge, in metres of progress.")
    ] = 3.0,
    *,
    width: options.Width = None,
    scale: options.Scale = 1.0,
    reverse: options.Reverse = False,
    format: options.Format = None,
    columns: options.Columns = None,
    circuit: options.Circuit = None,
    grip: options.Grip = None,
    obstacles: options.Obstacles = None,
    opponents: options.Opponents = None,
    nearest: options.Nearest = None,
    sensor_range: options.SensorRange = None,
    randomise: Annotated[
        str | None,
        Option(
            help="What to draw anew for each car and episode: all, or some of "
            "tracks,grip,noise,traffic."
        ),
    ] = None,
    other_vehicles: Annotated[
        str | None,
        Option(
            help="Presets or files, with commas, that take turns with --vehicle. For --randomise."
        ),
    ] = None,
) -> None:
    """Train a policy with stable-baselines3."""
    from rich.console import Console
    from rich.progress import Progress

    from agents.fingerprints.describe import describe, fingerprint
    from agents.learned import TrainingSettings, train

    settings = TrainingSettings(
        algo=algo,
        steps=steps,
        seed=seed,
        track=track,
        vehicle=vehicle,
        process_noise=process_noise,
        sensor_noise=sensor_noise,
        random_start=random_start,
        edge_penalty=edge_penalty,
        randomise=randomise,
        other_vehicles=other_vehicles,
        **options.conditions(grip, obstacles, opponents, nearest, sensor_range),
    )
    folder = (out or Path("runs", f"{algo}-{seed}")).expanduser()
    loaded = options.track_from(track, width, scale, reverse, format, columns, circuit)
    if not isinstance(loaded, str):
        # A run's settings name its track by a path. The digest keeps another run's file intact.
        clean = folder / f"track-{fingerprint(describe(loaded))}.csv"
        loaded.save(clean)
        settings = replace(settings, track=str(clean))
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("training", total=settings.total_steps)
        shown: list[Mapping[str, float]] = [{}]

        def show(done: int, row: Mapping[str, float]) -> None:
            bar.update(task, completed=done)
            if row and row is not shown[-1]:
                shown.append(row)
                console.print(_describe(row), highlight=False)

        try:
            curve = train(folder, settings, resume=resume, progress=show)
        except KeyboardInterrupt:
            if (folder / "model.zip").exists():
                console.print("Stopped. Add --resume to go on from the last checkpoint.")
            raise Exit(130) from None
    print(_describe(curve[-1]))
    print(f"Saved model.zip, policy.npz, curve.csv and curve.png in {folder}")


def _describe(row: Mapping[str, float]) -> str:
    pace = "" if math.isnan(row["lap_time"]) else f" in {row['lap_time']:.1f} s"
    text = (
        f"{row['steps']:,} steps: finishes {row['finish_rate']:.0%} of laps{pace}, "
        f"return {row['episode_return']:.1f}"
    )
    if "contact_rate" in row:
        text += f", contact in {row['contact_rate']:.0%}, {row['overtakes']:.2f} overtakes per lap"
    return text
