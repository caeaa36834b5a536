"""`racing track`: describe a track, and plot it."""

import warnings
from pathlib import Path
from typing import Annotated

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
        Path | None, typer.Option(metavar="FILE", help="Save a plot as PNG, SVG or PDF.")
    ] = None,
) -> None:
    """Print a track's length, tightest corner, widths and warnings."""
    from racing_env.track import load_track
    from racing_env.track.summary import plot_track, summarise

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "track ", UserWarning)  # they are listed below
        loaded = load_track(options.track_from(track, width, scale, reverse))

    summary = summarise(loaded)
    corner = f"radius {summary.tightest_radius:.2f} m at s = {summary.tightest_s:.1f} m"
    rows = [
        ("track", loaded.name),
        ("length", f"{summary.length:.1f} m, {summary.direction}"),
        ("tightest corner", corner),
        ("left width", _span(*summary.width_left)),
        ("right width", _span(*summary.width_right)),
        *(("warning", warning) for warning in loaded.warnings),
    ]
    for label, text in rows:
        print(f"{label:<17}{text}")
    if plot is not None:
        plot_track(loaded, plot)
        print(f"{'plot':<17}{plot}")


def _span(low: float, high: float) -> str:
    return f"{low:.2f} m" if f"{low:.2f}" == f"{high:.2f}" else f"{low:.2f} to {high:.2f} m"
