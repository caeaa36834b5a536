"""`racing track`: describe a track, plot it, and write it as a centreline file."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from agents.cli import options


def command(
    track: Annotated[
        str,
        typer.Argument(metavar="NAME_OR_FILE", help="autorally, oval, random:SEED or a file."),
    ],
    width: options.Width = None,
    scale: options.Scale = 1.0,
    reverse: options.Reverse = False,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Plot the track over its source, as PNG, SVG or PDF."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the centreline and widths as CSV.")
    ] = None,
    format: options.Format = None,
    columns: options.Columns = None,
    circuit: options.Circuit = None,
    vehicle: Annotated[
        str | None, typer.Option(help="Also find this car's racing line and speeds, and plot them.")
    ] = None,
    line: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the racing line and speeds as CSV.")
    ] = None,
) -> None:
    """Print a track's length, tightest corner, widths and warnings."""
    from racing_env.track import load_track
    from racing_env.track.summary import plot_track, summarise
    from racing_env.track.track import source_of

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "track ", UserWarning)  # they are listed below
        chosen = options.track_from(track, width, scale, reverse, format, columns, circuit)
        loaded = load_track(chosen)

    source = source_of(loaded)
    _check_targets([Path(track), *source.files] if source else [], plot, output, line)
    summary = summarise(loaded)
    corner = f"radius {summary.tightest_radius:.2f} m at s = {summary.tightest_s:.1f} m"
    rows = [
        ("track", loaded.name),
        *([("read as", source.kind)] if source else []),
        ("length", f"{summary.length:.1f} m, {summary.direction}"),
        ("tightest corner", corner),
        ("left width", _span(*summary.width_left)),
        ("right width", _span(*summary.width_right)),
        *(("warning", warning) for warning in loaded.warnings),
    ]
    route = _route(loaded, vehicle or "autorally") if vehicle or line else None
    if route:
        speeds = f"{route.speed.min():.1f} to {route.speed.max():.1f} m/s"
        rows.append(
            ("racing line", f"{route.line.length.sum():.1f} m at {speeds}, {route.lap_time:.1f} s")
        )
    for label, text in rows:
        print(f"{label:<17}{text}")
    if plot is not None:
        plot_track(loaded, plot, route and route.draw)
        print(f"{'plot':<17}{plot}")
    if output is not None:
        loaded.save(output)
        print(f"{'output':<17}{output}")
    if route and line is not None:
        route.save(line)
        print(f"{'line':<17}{line}")


def _route(track: Any, vehicle: str) -> Any:
    """Return the line that the fast preset aims at."""
    from agents.config.keywords import grouped
    from agents.controllers.base import Controller
    from agents.racing.line_files import LineWithSpeeds
    from agents.registry.tuned import PRESETS, Tuned
    from racing_env.race.scenario import Scenario

    car = Scenario.from_settings(track, vehicle, process_noise=0).vehicle  # It must fit the track.
    preset = Tuned.load(PRESETS["bss-mppi-fast"]).settings
    weights = {name: value for name, value in preset.items() if name.startswith("cost.")}
    cost = grouped(Controller, {}, weights)["cost"]
    return LineWithSpeeds.of(track, car, cost)


def _check_targets(sources: list[Path], *targets: Path | None) -> None:
    """Refuse to write over the track's own files, or to write two things to one."""
    paths = [path.expanduser().resolve() for path in (*sources, *targets) if path is not None]
    if len(set(paths)) < len(paths):
        raise ValueError(
            "--plot, --output and --line must each name a new file, not one of the track's own"
        )


def _span(low: float, high: float) -> str:
    return f"{low:.2f} m" if f"{low:.2f}" == f"{high:.2f}" else f"{low:.2f} to {high:.2f} m"
