"""The learning curve, as a table and as a figure."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path

from racing_env.extras import require
from racing_env.files import atomic_path
from racing_env.plots import save_figure

FORMAT_VERSION = 1
#: One row a checkpoint: `steps`, `cpu_seconds` and the fields of a `Score`.
Curve = Sequence[Mapping[str, float]]

_PANELS = {
    "finish_rate": "share of laps finished",
    "lap_time": "lap time, s",
    "episode_return": "return, m",
}


def write_curve(curve: Curve, path: Path) -> None:
    with atomic_path(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, [*curve[0], "version"])
        writer.writeheader()
        writer.writerows({**row, "version": FORMAT_VERSION} for row in curve)


def plot_curves(groups: Mapping[str, Sequence[Curve]], path: Path) -> None:
    """Draw curves against CPU time, with one colour for each named group of runs."""
    figure = require("matplotlib.figure", "rl").Figure(figsize=(11, 3.2), layout="constrained")
    panels = figure.subplots(1, len(_PANELS), sharex=True)
    for axes, (key, label) in zip(panels, _PANELS.items(), strict=True):
        for colour, (name, curves) in enumerate(groups.items()):
            for curve in curves:
                minutes = [row["cpu_seconds"] / 60 for row in curve]
                style = {"color": f"C{colour}", "label": name if curve is curves[0] else None}
                axes.plot(minutes, [row[key] for row in curve], ".-", linewidth=1, **style)
        axes.set(xlabel="CPU minutes", ylabel=label)
        axes.grid(alpha=0.3)
    panels[0].set(xlim=(0, None), ylim=(-0.03, 1.03))
    panels[0].legend()
    save_figure(figure, path, dpi=120)
