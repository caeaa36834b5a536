"""Noticing motion that was computed from the steering command, and never measured.

A VESC's odometry has a yaw rate of v·tan(δ)/L, and a pose that integrates it. Such a car never
slides, so a fit would report whatever grip the driver asked for. What gives it away is that the
path's curvature is an exact function of the command, even while that changes. A real car lags,
however slowly it drives and however well it grips.
"""

import math

import numpy as np
from scipy.integrate import cumulative_trapezoid

from racing_env.fitting.channels import POSE
from racing_env.fitting.motion import Channels
from racing_env.support import checks

#: A curvature is computed if the steering typically gives it to this share of its spread. The
#: grippiest simulated cars, at walking pace and without noise, are five times as far off.
EXACT = 0.0002
#: A table's rounding excuses no more than this share.
_MOST_ROUNDING = 0.007
#: How long after a command the odometry may take it up, s.
_LAGS = np.arange(-0.05, 0.16, 0.005)
#: A car that grips well has caught up with a command after this time, s.
_SETTLING = 0.1
_LEAST_ROWS, _MOST_ROWS = 50, 600
#: A pose integrates a yaw rate if their turns in a second agree to this share, and a row's worth.
_SAME_TURN = 0.01


def find_computed(data: Channels) -> tuple[bool, bool]:
    """Tell whether a log's yaw rate is computed from its steering, and whether its pose is."""
    # Only a sensor, or a model with tyres, gives a sideways speed.
    if np.nan_to_num(data.get("vy", 0)).any():
        return False, False
    rate = _is_rate_computed(data)
    pose = "yaw" in data and ((rate and _integrates_yaw_rate(data)) or _is_pose_computed(data))
    return rate, pose


def drop_computed(data: Channels, name: str) -> None:
    """Remove a computed yaw rate or pose, or refuse a log that has nothing else."""
    rate, pose = find_computed(data)
    if pose and not rate and "yaw_rate" in data and data.keys() & {"vx", "speed"}:
        checks.warn(f"{name}: x, y and yaw are computed from the steering, so they are left out")
        data.setdefault("vy", np.zeros_like(data["t"]))
        for key in POSE:
            del data[key]
    elif rate and not pose and "yaw" in data:
        checks.warn(f"{name}: yaw_rate is computed from the steering, so the pose is used instead")
        del data["yaw_rate"]
        data.pop("vy", None)
    elif rate or pose:
        raise ValueError(
            f"{name}: the car's turning is computed from the steering command, as in a VESC's "
            "odometry, and says nothing about the tyres. Log a gyro or a localiser's pose, and "
            'name it with columns such as "yaw_rate=gyro_z", or "imu=/imu" for a bag'
        )


def _is_rate_computed(data: Channels) -> bool:
    speed, rate = data.get("vx", data.get("speed")), data.get("yaw_rate")
    if speed is None or rate is None:
        return False
    digits = (n for n in range(3, 7) if np.array_equal(rate, rate.round(n), equal_nan=True))
    return _follows_steering(data, rate, speed, 0.1 ** next(digits, math.inf))


def _is_pose_computed(data: Channels) -> bool:
    rows = np.flatnonzero(np.isfinite(data["x"] + data["y"] + data["yaw"]))
    turn, distance = np.full((2, len(data["t"])), math.nan)
    turn[rows[1:]] = np.diff(np.unwrap(data["yaw"][rows]))
    distance[rows[1:]] = np.hypot(np.diff(data["x"][rows]), np.diff(data["y"][rows]))
    return _follows_steering(data, turn, distance)


def _follows_steering(
    data: Channels, turn: np.ndarray, travel: np.ndarray, digit: float = 0
) -> bool:
    """Tell whether turn / travel is a function of the steering, just after that has changed.

    `digit` is the unit to which a table has rounded its numbers.
    """
    time, is_told = _elapsed(data["t"]), np.isfinite(data["steering"])
    rows = np.flatnonzero(np.isfinite(turn) & np.isfinite(travel) & (travel > 0))
    if len(rows) < _LEAST_ROWS or not is_told.any():
        return False
    rows = rows[travel[rows] > np.quantile(travel[rows], 0.9) / 4]
    curvature = turn[rows] / travel[rows]
    told, commands = time[is_told], data["steering"][is_told]
    changes = np.append(-math.inf, told[1:][np.diff(commands) != 0])
    for lag in _LAGS:
        moments = time[rows] - lag + 1e-6
        is_fresh = moments - changes[np.searchsorted(changes, moments) - 1] < _SETTLING
        fresh = np.flatnonzero(is_fresh)[:: is_fresh.sum() // _MOST_ROWS + 1]
        steering = commands[np.searchsorted(told, moments[fresh]) - 1]
        if len(fresh) < _LEAST_ROWS or not np.ptp(steering):
            continue
        error, spread = _fit_curve(steering, curvature[fresh])
        slope = np.std(curvature[fresh]) / np.std(steering)
        rounding = digit / 3 * (slope + 1 / np.median(travel[rows]))
        # A flat curve, as on a straight or from a gyro that is stuck, explains nothing.
        is_curve = spread > 0.01 * np.std(curvature)
        if is_curve and error < EXACT * spread + min(rounding, _MOST_ROUNDING * spread):
            return True
    return False


def _fit_curve(steering: np.ndarray, curvature: np.ndarray) -> tuple[float, float]:
    """Return how near most points are to one curve, and their spread along it.

    The rest may be beyond the servo's limits, or a command behind.
    """
    powers = np.vander((steering - steering.mean()) / np.ptp(steering), 6)
    low, high = np.quantile(steering, [0.2, 0.8])
    kept = (low <= steering) & (steering <= high)
    for _ in range(5):
        curve = powers @ np.linalg.lstsq(powers[kept], curvature[kept])[0]
        errors = np.abs(curvature - curve)
        kept = errors <= np.quantile(errors, 0.6)
    return errors[kept].max(), np.std(curve[kept])


def _integrates_yaw_rate(data: Channels) -> bool:
    time = _elapsed(data["t"])
    has_rate, has_yaw = np.isfinite(data["yaw_rate"]), np.isfinite(data["yaw"])
    heading = cumulative_trapezoid(data["yaw_rate"][has_rate], time[has_rate], initial=0)
    seconds = np.linspace(0, time[-1], int(min(time[-1], _MOST_ROWS)) + 2)
    integral = np.diff(np.interp(seconds, time[has_rate], heading))
    turns = np.diff(np.interp(seconds, time[has_yaw], np.unwrap(data["yaw"][has_yaw])))
    slack = _SAME_TURN + np.median(np.diff(time[has_rate]))
    return bool(np.median(np.abs(turns - integral)) < slack * np.median(np.abs(integral)))


def _elapsed(time: np.ndarray) -> np.ndarray:
    """Return the time from the first row, which goes on for a second at each gap or restart."""
    return np.append(0, np.cumsum(np.minimum(np.abs(np.diff(time)), 1)))
