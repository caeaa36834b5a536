"""A track at a glance, in figures and as a plot."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from racing_env.support.extras import require
from racing_env.support.plots import save_figure
from racing_env.track.arcs import Floats, wrap_angle
from racing_env.track.sources.source import Source
from racing_env.track.track import Track, source_of

_MARKS = {
    "left": ("left", "#8fb8e8", "o"),
    "right": ("right", "#f2d43f", "o"),
    "line": ("line", "#9fd6a5", "o"),
    "start": ("start", "#e8590c", "^"),
    "unused": ("not used", "#c2255c", "+"),
}


@dataclass(frozen=True)
class Summary:
    """The figures that describe a track. Lengths are in metres, and ranges run from low to high."""

    length: float
    direction: str
    tightest_radius: float
    tightest_s: float
    width_right: tuple[float, float]
    width_left: tuple[float, float]


def summarise(track: Track) -> Summary:
    """Measure a track."""
    s = _stations(track)
    curvature, right, left = np.abs(track.curvature(s)), track.width_right(s), track.width_left(s)
    revolutions = round(wrap_angle(np.diff(track.to_world(s)[2])).sum() / (2 * np.pi))
    directions = {1: "anticlockwise", -1: "clockwise", 0: "figure of eight"}
    return Summary(
        length=track.length,
        direction=directions[int(np.sign(revolutions))],
        tightest_radius=float(1 / curvature.max()),
        tightest_s=float(s[np.argmax(curvature >= (1 - 1e-3) * curvature.max())]),
        width_right=(float(right.min()), float(right.max())),
        width_left=(float(left.min()), float(left.max())),
    )


def plot_track(
    track: Track, path: str | os.PathLike[str], draw: Callable[[Any, Any], None] | None = None
) -> None:
    """Save a map of the track beside its curvature and widths. The suffix sets the format.

    What the track's file holds is drawn underneath. `draw` is given the map, and a third panel.
    """
    figure = require("matplotlib.figure", "plot").Figure(figsize=(12, 6), layout="constrained")
    formats = figure.canvas.get_supported_filetypes()
    if Path(path).suffix[1:].lower() not in formats:
        raise ValueError(f"cannot plot to {path}: end its name with .png, .svg or .pdf")
    panels = ["further", "curvature", "width"] if draw else ["curvature", "width"]
    axes = figure.subplot_mosaic([["map", panel] for panel in panels], width_ratios=[3, 2])
    s, tightest = _stations(track), summarise(track).tightest_s

    plan = axes["map"]
    if source := source_of(track):
        _draw_source(plan, source)
    plan.plot(*track.to_world(s)[:2], "--", color="0.5", linewidth=0.7, label="centreline")
    for side, sign, width, colour in (
        ("left", 1, track.width_left(s), "C0"),
        ("right", -1, track.width_right(s), "C1"),
    ):
        edge = track.to_world(s, sign * width)[:2]
        plan.plot(*edge, color=colour, linewidth=1, label=f"{side} edge")
        axes["width"].plot(s, width, color=colour, linewidth=1)
    if draw:
        draw(plan, axes["further"])
    x, y, yaw = track.to_world(0.0)
    plan.quiver(x, y, np.cos(yaw), np.sin(yaw), angles="xy", scale=14, width=0.006, zorder=3)
    plan.plot(x, y, "ko", markersize=4, label="start")
    plan.plot(*track.to_world(tightest)[:2], "rx", label="tightest corner")
    plan.set(xlabel="x, m", ylabel="y, m")
    plan.set_aspect("equal", adjustable="datalim")
    plan.set_title(track.name, parse_math=False)
    figure.legend(loc="outside lower left", ncols=9, frameon=False, fontsize="small")

    axes["curvature"].plot(s, track.curvature(s), color="0.3", linewidth=1)
    axes["curvature"].set(ylabel="curvature, 1/m (left positive)", xlim=(0, track.length))
    axes["width"].set(xlabel="s, m", ylabel="centreline to edge, m", xlim=(0, track.length))
    axes["width"].set_ylim(0, 1.1 * axes["width"].get_ylim()[1])
    save_figure(figure, path, dpi=150)


def _draw_source(plan: Any, source: Source) -> None:
    if source.grid is not None:
        free, origin, step = source.grid
        affine = require("matplotlib.transforms", "plot").Affine2D.from_values
        to_world = affine(step.real, step.imag, -step.imag, step.real, origin.real, origin.imag)
        extent = (1, free.shape[1] - 1, 1, free.shape[0] - 1)  # without the frame of walls
        image = plan.imshow(free[1:-1, 1:-1], cmap="gray", vmin=-1, vmax=1, origin="lower")
        image.set(extent=extent, transform=to_world + plan.transData)
        # The view follows the track, and not the image's size in cells.
        plan.ignore_existing_data_limits = True
        plan.autoscale()
        image.sticky_edges.x.clear()
        image.sticky_edges.y.clear()
        plan.plot([], [], "s", color="0.5", label="file: not free")
    for label, points in source.marks:
        if points.size:
            text, colour, marker = _MARKS[label]
            size = 5 if len(points) < 300 else 2.5
            style = {"color": colour, "markersize": size, "rasterized": len(points) > 5000}
            plan.plot(points.real, points.imag, marker, label=f"file: {text}", **style)


def _stations(track: Track) -> Floats:
    """Return distances round the lap, close enough to meet every arc of a fitted centreline."""
    width = np.median(track.width_left(np.linspace(0, track.length, 100)))
    return np.linspace(0, track.length, int(np.clip(40 * track.length / width, 5000, 500_000)))
