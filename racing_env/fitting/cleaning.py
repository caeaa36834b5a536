"""Finding a log's glitches, and bridging the holes that are short enough."""

import math

import numpy as np
from scipy.ndimage import median_filter

from racing_env.fitting.channels import COMMANDS, WHEELS

#: Resampled commands overshoot [−1, 1] a little.
COMMAND_LIMIT = 1.05
OWN_UNIT_SLACK = 3
#: Beyond any reading in SI units, survey coordinates included.
READING_LIMIT = 1e8
#: A spike stands out from its neighbours' median by this many large steps of its channel...
SPIKE_STEPS = 6
#: ...and by no less than this, in SI units; wheel speeds are some ten times the other readings.
SPIKE_FLOOR, WHEEL_SPIKE_FLOOR = 1.0, 10.0
#: A hole is bridged if it is one missing reading or lasts no longer than this, s.
BRIDGED_TIME = 0.06
_ANGLES = ("yaw", "slip_angle")


def longest_interval(time: np.ndarray) -> float:
    """Return the longest time between two readings that does not count as a gap."""
    usual = float(np.median(np.abs(np.diff(time)))) if len(time) > 1 else 0
    return max(2.5 * usual, BRIDGED_TIME)


def find_glitches(channel: str, values: np.ndarray, has_own_unit: bool) -> np.ndarray:
    """Mark the readings that are impossible, or that leap away for three rows or fewer."""
    limit = READING_LIMIT
    if channel in COMMANDS:
        limit = COMMAND_LIMIT
        if has_own_unit and (known := np.abs(values[np.isfinite(values)])).size:
            # Nothing says what is possible, but for what the car was told for four rows on end.
            limit = OWN_UNIT_SLACK * median_filter(known, 7, mode="constant").max() or READING_LIMIT
    glitches = np.abs(values) > limit
    rest = ~glitches & ~np.isnan(values)
    if channel not in COMMANDS and rest.sum() > 1:
        kept = values[rest]
        floor = WHEEL_SPIKE_FLOOR if channel in WHEELS else SPIKE_FLOOR
        # An angle may wrap anywhere, and its sine and cosine do not.
        for series in (np.sin(kept), np.cos(kept)) if channel in _ANGLES else (kept,):
            large_step = np.quantile(np.abs(np.diff(series)), 0.9)
            leap = np.abs(series - median_filter(series, 7, mode="mirror"))
            glitches[rest] |= leap > max(SPIKE_STEPS * large_step, floor)
    return glitches


def bridge(channel: str, time: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Fill the short runs of NaN in a channel: commands hold, and the rest is interpolated.

    `time` increases. What is short depends on the channel, as sensors have their own rates.
    """
    known = ~np.isnan(values)
    if known.sum() < 2:
        return values
    times, readings = time[known], values[known]
    if channel == "yaw":
        readings = np.unwrap(readings)
    before = np.cumsum(known) - 1
    filled = readings[before] if channel in COMMANDS else np.interp(time, times, readings)
    hole = np.append(np.diff(times), math.inf)[before]
    return np.where(known | (hole <= longest_interval(times)), filled, math.nan)
