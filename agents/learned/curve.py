"""The learning curve, as a table and as a figure."""

import csv
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from racing_env.support.extras import require
from racing_env.support.files import atomic_path
from racing_env.support.plots import plain_legend, save_figure

FORMAT_VERSION = 1
#: One row a checkpoint: `steps`, `cpu_seconds` and the fields of a `Score`.
Curve = Sequence[Mapping[str, float]]
#: Is told the steps so far and the last row of the learning curve, empty at first.
Progress = Callable[[int, Mapping[str, float]], object]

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
        for colour, curves in enumerate(groups.values()):
            for curve in curves:
                minutes = [row["cpu_seconds"] / 60 for row in curve]
                axes.plot(
                    minutes, [row[key] for row in curve], ".-", linewidth=1, color=f"C{colour}"
                )
        axes.set(xlabel="CPU minutes", ylabel=label)
        axes.grid(alpha=0.3)
    panels[0].set(xlim=(0, None), ylim=(-0.03, 1.03))
    handles = [panels[0].plot([], [], ".-", lw=1, color=f"C{i}")[0] for i in range(len(groups))]
    plain_legend(panels[0], handles, list(groups))
    save_figure(figure, path, dpi=120)
