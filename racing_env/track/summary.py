"""A track at a glance, in figures and as a plot."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from racing_env.extras import require
from racing_env.files import atomic_path
from racing_env.track.arcs import Floats, wrap_angle
from racing_env.track.track import Track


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


def plot_track(track: Track, path: str | os.PathLike[str]) -> None:
    """Save a map of the track beside its curvature and widths. The suffix sets the format."""
    figure = require("matplotlib.figure", "plot").Figure(figsize=(12, 6), layout="constrained")
    formats = figure.canvas.get_supported_filetypes()
    if Path(path).suffix[1:].lower() not in formats:
        raise ValueError(f"cannot plot to {path}: end its name with .png, .svg or .pdf")
    axes = figure.subplot_mosaic([["map", "curvature"], ["map", "width"]], width_ratios=[3, 2])
    s, tightest = _stations(track), summarise(track).tightest_s

    plan = axes["map"]
    plan.plot(*track.to_world(s)[:2], "--", color="0.5", linewidth=0.7, label="centreline")
    for side, sign, width in (
        ("left", 1, track.width_left(s)),
        ("right", -1, track.width_right(s)),
    ):
        plan.plot(*track.to_world(s, sign * width)[:2], linewidth=1, label=f"{side} edge")
        axes["width"].plot(s, width, linewidth=1)
    x, y, yaw = track.to_world(0.0)
    plan.quiver(x, y, np.cos(yaw), np.sin(yaw), angles="xy", scale=14, width=0.006, zorder=3)
    plan.plot(x, y, "ko", markersize=4, label="start")
    plan.plot(*track.to_world(tightest)[:2], "rx", label="tightest corner")
    plan.set(xlabel="x, m", ylabel="y, m")
    plan.set_aspect("equal", adjustable="datalim")
    plan.set_title(track.name, parse_math=False)
    figure.legend(loc="outside lower left", ncols=5, frameon=False)

    axes["curvature"].plot(s, track.curvature(s), color="0.3", linewidth=1)
    axes["curvature"].set(ylabel="curvature, 1/m (left positive)", xlim=(0, track.length))
    axes["width"].set(xlabel="s, m", ylabel="centreline to edge, m", xlim=(0, track.length))
    axes["width"].set_ylim(0, 1.1 * axes["width"].get_ylim()[1])
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=150)


def _stations(track: Track) -> Floats:
    """Return distances round the lap, close enough to meet every arc of a fitted centreline."""
    width = np.median(track.width_left(np.linspace(0, track.length, 100)))
    return np.linspace(0, track.length, int(np.clip(40 * track.length / width, 5000, 500_000)))
