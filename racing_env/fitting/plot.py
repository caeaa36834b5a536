"""Predictions drawn over the logs that they were made from."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from racing_env.fitting.log import Log
from racing_env.fitting.windows import (
    AHEAD,
    HORIZON,
    LEFT,
    V_X,
    V_Y,
    YAW_RATE,
    Windows,
    cut_windows,
    with_delay,
)
from racing_env.support.extras import require
from racing_env.support.plots import save_figure
from racing_env.vehicle import Vehicle

#: Over more seconds than this, predictions of one second cannot be told apart.
LONGEST_SHOWN = 60.0
_PANELS = {
    "vx": (V_X, "v_x, m/s"),
    "vy": (V_Y, "v_y, m/s"),
    "yaw_rate": (YAW_RATE, "yaw rate, rad/s"),
}
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7")


def check_plot_path(path: str | os.PathLike[str]) -> None:
    """Raise now what plotting to `path` would raise after a fit."""
    require("matplotlib", "plot")
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ValueError(f"cannot plot to {path}: end its name with .png, .svg or .pdf")


def plot_predictions(
    cars: Sequence[Vehicle],
    logs: Sequence[Log],
    path: str | os.PathLike[str],
    delay: float = 0.0,
) -> None:
    """Save a plot of each car's one-second predictions, over the first minute of each log.

    A `delay`, in s, replaces each car's own unless it is 0.
    """
    check_plot_path(path)
    cars = [with_delay(car, delay) for car in cars]
    size = (11, 7 * len(logs))
    figure = require("matplotlib.figure", "plot").Figure(figsize=size, layout="constrained")
    for log, part in zip(logs, figure.subfigures(len(logs), squeeze=False).flat, strict=True):
        shown, origin = _shown(log, cars[0] if cars else Vehicle())
        time = shown.times - origin
        axes = part.subplots(len(_PANELS) + 1, sharex=True)
        for axis, (row, label) in zip(axes, _PANELS.values(), strict=False):
            axis.plot(*_broken(time, shown.states[:, row]), color="black", lw=1.6, label="log")
            axis.set_ylabel(label)
        for number, car in enumerate(cars):
            own = _shown(log, car)[0]  # Cars may differ in what they take a command for.
            predicted = own.predict(car)
            miss = np.hypot(*(predicted - own.states)[:, [AHEAD, LEFT]].swapaxes(0, 1))
            series = [*(predicted[:, row] for row, _ in _PANELS.values()), miss]
            style = {"color": _COLOURS[number % len(_COLOURS)], "zorder": 3 - number / len(cars)}
            for axis, values in zip(axes, series, strict=True):
                axis.plot(*_broken(own.times - origin, values), lw=1.1, **style)
        axes[-1].set(xlabel="seconds from the first prediction", ylabel="position error, m")
        labels = ["log", *(car.name for car in cars)]
        legend = part.legend(axes[0].lines, labels, loc="outside lower center", ncols=len(labels))
        title = part.suptitle(f"{Path(log.name).name}: open-loop predictions of {HORIZON:g} s")
        for text in (title, *legend.get_texts()):
            text.set_parse_math(False)
    save_figure(figure, path, dpi=100)


def _shown(log: Log, car: Vehicle) -> tuple[Windows, float]:
    """Return the windows to draw, and the time at which the first starts."""
    windows = cut_windows([log], car)
    origin = windows.times[0, 0]
    # Up to where the clock restarts, if it does.
    early = (windows.times[-1] < origin + LONGEST_SHOWN) & (
        np.diff(windows.times[0], prepend=-np.inf) > 0
    )
    windows = windows[np.logical_and.accumulate(early)]
    # Windows that lie end to end, so that no prediction hides another.
    apart = [0]
    for index, start in enumerate(windows.times[0]):
        if start > windows.times[0, apart[-1]] + HORIZON - 1e-5:
            apart.append(index)
    return windows[np.array(apart)], origin


def _broken(time: np.ndarray, values: np.ndarray) -> list[np.ndarray]:
    """Lay windows (steps, W) end to end, with a NaN after each to lift the pen."""
    return [np.pad(x, ((0, 1), (0, 0)), constant_values=np.nan).T.ravel() for x in (time, values)]
