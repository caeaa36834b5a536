"""A recording of a car, cut into the stretches that can be trusted."""

import copy
import math
import os
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from racing_env.fitting import cleaning, dead_reckoning, motion
from racing_env.fitting.channels import POSE, WHEELS, missing_channels
from racing_env.fitting.columns import read_channels
from racing_env.fitting.formats import arrays, read_recording
from racing_env.fitting.formats.recording import Recording
from racing_env.fitting.mapping import Columns, parse_columns
from racing_env.fitting.motion import Channels
from racing_env.fitting.units import in_standard_units
from racing_env.support import checks

#: The longest usual time between rows, s.
LONGEST_INTERVAL = 0.21


class Log:
    """What a car did and was told to do. Glitches and gaps are found when it is built.

    `channels` maps names to rows of equal length, with NaN for a missing reading. It needs `t`,
    `steering` and `throttle`, and either `vx`, `vy` and `yaw_rate`, or `x`, `y` and `yaw`.
    Readings are in SI units and commands from −1 to 1, unless a name ends in a unit, as
    "steering [rad]" does. A command holds until the next row.
    docs/own-car-reference.md lists all channels.

    `sensor_position` is how far ahead of the centre of gravity the pose and the velocities were
    measured, in m. For odometry at the rear axle, it is minus the vehicle's `rear_distance`.

    Attributes:
        name: for messages and plots.
        stretches: the channels, cut at gaps. Within each, time increases and nothing is missing.
        units: of the commands that are not shares, and of wheel speeds that are in m/s.
        columns: which of a file's columns was taken for each channel.
        num_glitches: how many rows held a reading that was thrown out.
        has_wheels, has_pose: whether those channels are there.
    """

    def __init__(
        self, channels: Mapping[str, ArrayLike], name: str = "log", *, sensor_position: float = 0.0
    ) -> None:
        self.name = name
        self.columns: dict[str, str] = {}
        ahead = checks.number("sensor_position", sensor_position, -10, 10)
        try:
            data, self.units = in_standard_units(channels, name)
            self.has_wheels, _ = (self._has(data, group) for group in (WHEELS, POSE))
            if missing := missing_channels(set(data)):
                raise ValueError(f"the channels lack {', '.join(missing)}")
            data = _in_order(data)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
        self.num_glitches = _blank_glitches(data, self.units)
        dead_reckoning.drop_computed(data, name)
        self.has_pose = POSE[0] in data
        self.stretches = _cut_at_gaps(data)
        motion.complete_velocities(self.stretches, name)
        for stretch in self.stretches:
            motion.move_to_centre(stretch, ahead)
        if self.stretches and self.has_wheels:
            motion.calibrate_rims(self.stretches, list(self.units), name)

    @classmethod
    def from_file(
        cls, path: str | os.PathLike[str], columns: Columns = None, *, sensor_position: float = 0.0
    ) -> "Log":
        """Read a table, an .npz, .npy or .mat file, or a ROS bag.

        `columns` names those that are not found by their names, as text such as
        "steering=delta[deg],throttle=inputs[0]" or as a dict; see docs/own-car-reference.md.
        """
        given = parse_columns(columns)
        recording = read_recording(Path(path).expanduser(), given)
        return cls._read(recording, given, sensor_position)

    @classmethod
    def from_arrays(
        cls, data: Any, columns: Columns = None, *, name: str = "log", sensor_position: float = 0.0
    ) -> "Log":
        """Read a matrix, a dict of arrays or a data frame, with `columns` as for `from_file`."""
        recording = arrays.from_arrays(data if hasattr(data, "keys") else {"": data}, name)
        return cls._read(recording, parse_columns(columns), sensor_position)

    @classmethod
    def _read(cls, recording: Recording, given: dict[str, str], sensor_position: float) -> "Log":
        channels, columns = read_channels(recording, given)
        log = cls(channels, recording.name, sensor_position=sensor_position)
        log.columns = columns
        return log

    @property
    def duration(self) -> float:
        """The seconds in all stretches."""
        return float(sum(np.ptp(stretch["t"]) for stretch in self.stretches))

    def split(self, held_out: float) -> tuple["Log", "Log"]:
        """Return the log's beginning, and its end, which has the share `held_out` of its time."""
        if not 0 < checks.number("the share to hold out", held_out) < 1:
            raise ValueError(f"the share to hold out must lie between 0 and 1, got {held_out}")
        first, last = copy.copy(self), copy.copy(self)
        first.name = f"{self.name}, first {1 - held_out:.0%}"
        last.name = f"{self.name}, last {held_out:.0%}"
        first.stretches, last.stretches = [], []
        left = (1 - held_out) * self.duration
        for stretch in self.stretches:
            early = stretch["t"] - stretch["t"][0] < left
            for part, rows in ((first, early), (last, ~early)):
                if rows.sum() > 1:
                    part.stretches.append(_rows(stretch, rows))
            left -= float(np.ptp(stretch["t"]))
        return first, last

    def _has(self, data: Channels, group: tuple[str, ...]) -> bool:
        """Tell whether all of a group of channels carry readings, and remove them all if not."""
        # A sensor that is not fitted is often logged as zeros.
        absent = [key for key in group if not np.nan_to_num(data.get(key, 0)).any()]
        present = [key for key in group if key in data]
        if absent and present:
            message = f"{self.name} has no readings of {', '.join(absent)}"
            checks.warn(f"{message}, so none of {', '.join(group)} is used")
            for key in present:
                del data[key]
                self.units.pop(key, None)
        return not absent


def _cut_at_gaps(data: Channels) -> list[Channels]:
    # Where sensors have rows of their own, that of the motion shows what counts as a gap.
    moving = next(data[key] for key in ("vx", "speed", "x") if key in data)
    longest = cleaning.longest_interval(data["t"][~np.isnan(moving)])
    stretches = []
    # Where the clock runs backwards, another recording begins.
    for run in _split(data, np.diff(data["t"]) < 0):
        run = {key: cleaning.bridge(key, run["t"], values) for key, values in run.items()}
        run = _rows(run, ~np.isnan(np.sum(list(run.values()), axis=0)))
        parts = _split(run, np.diff(run["t"]) > longest)
        stretches += [part for part in parts if len(part["t"]) > 1]
    return stretches


def _in_order(data: Channels) -> Channels:
    """Return the rows oldest first, with one for each time."""
    data = _rows(data, np.abs(data["t"]) < 1e30)
    steps = np.diff(data["t"])
    if not steps.any():
        raise ValueError("a log needs rows at different times")
    usual = np.median(steps[steps != 0])
    if abs(usual) > LONGEST_INTERVAL:
        raise ValueError(
            f"rows are {abs(usual):g} s apart, and a fit needs at least 5 a second. If the time "
            'is not in seconds, name its unit in the header, as in "t [ms]"'
        )
    if usual < 0:
        data, steps = _rows(data, slice(None, None, -1)), steps[::-1]
    # Of rows with one time, each channel keeps its last reading: sensors may have a row each.
    firsts = np.flatnonzero(np.append(True, steps != 0))
    rows = np.arange(len(steps) + 1)
    return {
        key: np.append(values, math.nan)[
            np.maximum.reduceat(np.where(np.isnan(values), -1, rows), firsts)
        ]
        for key, values in data.items()
    }


def _blank_glitches(data: Channels, units: dict[str, str]) -> int:
    """Put NaN in place of each glitch, and return how many rows had one."""
    spoilt = np.zeros(len(data["t"]), bool)
    for key in [key for key in data if key != "t"]:
        glitches = cleaning.find_glitches(key, data[key], key in units)
        data[key][glitches] = math.nan
        spoilt |= glitches
    return int(spoilt.sum())


def _rows(data: Channels, rows: np.ndarray | slice) -> Channels:
    return {key: values[rows] for key, values in data.items()}


def _split(data: Channels, breaks: np.ndarray) -> list[Channels]:
    """Cut after each row that `breaks` marks."""
    edges = [0, *(np.flatnonzero(breaks) + 1), len(data["t"])]
    return [_rows(data, slice(*pair)) for pair in pairwise(edges)]
