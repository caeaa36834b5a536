"""A recording of a car, cut into the stretches that can be trusted."""

import math
import os
import warnings
from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from racing_env import checks
from racing_env.fitting import cleaning
from racing_env.fitting.columns import CHANNELS, COMMANDS, POSE, REQUIRED, WHEELS, read_channels

#: The longest usual time between rows, s.
LONGEST_INTERVAL = 0.21
#: More than this share of commands out of range is another scale, not glitches.
_MOST_GLITCHES = 0.1

Channels = dict[str, np.ndarray]


class Log:
    """What a car did and was told to do. Glitches and gaps are found when it is built.

    `channels` maps names to rows of equal length, in SI units, with NaN for a missing reading.
    It needs `t`, `vx`, `vy`, `yaw_rate`, `steering` and `throttle`. It may add both `omega_front`
    and `omega_rear`, and all of `x`, `y` and `yaw`. A command holds until the next row.

    Attributes:
        name: for messages and plots.
        stretches: the channels, cut at gaps. Within each, time increases and nothing is missing.
        num_glitches: how many rows held a reading that was thrown out.
        has_wheels, has_pose: whether those channels are there.
    """

    def __init__(self, channels: Mapping[str, ArrayLike], name: str = "log") -> None:
        self.name = name
        try:
            data = _in_order(_checked(channels))
            self.num_glitches = _blank_glitches(data)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
        self.has_wheels, self.has_pose = (self._has(data, group) for group in (WHEELS, POSE))
        self.stretches: list[Channels] = []
        longest = cleaning.longest_interval(data["t"])
        # Where the clock runs backwards, another recording begins.
        for run in _split(data, np.diff(data["t"]) < 0):
            run = {key: cleaning.bridge(key, run["t"], values) for key, values in run.items()}
            run = _rows(run, ~np.isnan(np.sum(list(run.values()), axis=0)))
            parts = _split(run, np.diff(run["t"]) > longest)
            self.stretches += [part for part in parts if len(part["t"]) > 1]

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> "Log":
        """Read a table with a column for each channel; docs/vehicles.md lists names and units."""
        return cls(read_channels(path), str(path))

    @property
    def duration(self) -> float:
        """The seconds in all stretches."""
        return float(sum(np.ptp(stretch["t"]) for stretch in self.stretches))

    def _has(self, data: Channels, group: tuple[str, ...]) -> bool:
        """Tell whether all of a group of channels carry readings, and remove them all if not."""
        # A sensor that is not fitted is often logged as zeros.
        absent = [key for key in group if not np.nan_to_num(data.get(key, 0)).any()]
        present = [key for key in group if key in data]
        if absent and present:
            message = f"{self.name} has no readings of {', '.join(absent)}"
            warnings.warn(f"{message}, so none of {', '.join(group)} is used", stacklevel=3)
            for key in present:
                del data[key]
        return not absent


def _checked(channels: Mapping[str, ArrayLike]) -> Channels:
    for key in channels:
        checks.one_of("channel", key, CHANNELS)
    if missing := [key for key in REQUIRED if key not in channels]:
        raise ValueError(f"the channels lack {', '.join(missing)}")
    data = {key: np.array(values, float) for key, values in channels.items()}
    for key, values in data.items():
        if values.shape != (data["t"].size,):
            raise ValueError(f"{key} must have shape ({data['t'].size},), got {values.shape}")
    return data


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


def _blank_glitches(data: Channels) -> int:
    """Put NaN in place of each glitch, and return how many rows had one."""
    spoilt = np.zeros(len(data["t"]), bool)
    for key in [key for key in data if key != "t"]:
        glitches = cleaning.find_glitches(key, data[key])
        if key in COMMANDS and glitches.sum() > _MOST_GLITCHES * np.isfinite(data[key]).sum():
            raise ValueError(
                f"{key} must lie in [−1, 1], and is typically {np.median(data[key][glitches]):g} "
                f'where it does not. Scale it, or name the column "{key} [%]" if it is in percent'
            )
        data[key][glitches] = math.nan
        spoilt |= glitches
    return int(spoilt.sum())


def _rows(data: Channels, rows: np.ndarray | slice) -> Channels:
    return {key: values[rows] for key, values in data.items()}


def _split(data: Channels, breaks: np.ndarray) -> list[Channels]:
    """Cut after each row that `breaks` marks."""
    edges = [0, *(np.flatnonzero(breaks) + 1), len(data["t"])]
    return [_rows(data, slice(*pair)) for pair in pairwise(edges)]
