"""From what a log measured to the velocities at the centre of gravity, in the car's frame."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from racing_env.fitting.channels import VELOCITIES, WHEELS
from racing_env.support import checks

#: A pose is smoothed over about this time before it is differentiated, s.
SMOOTHING = 0.03
#: A rim speed that is off by more than this share is not a matter of calibration.
MOST_MISCALIBRATION = 0.2

Channels = dict[str, np.ndarray]


def complete_velocities(stretches: list[Channels], name: str) -> None:
    """Derive the velocities that are missing, and turn any that are in the world's frame."""
    for data in stretches:
        speed, slip = data.pop("speed", None), data.pop("slip_angle", None)
        if speed is not None and slip is not None:
            data.setdefault("vx", speed * np.cos(slip))
        if slip is not None and "vx" in data:
            data.setdefault("vy", data["vx"] * np.tan(slip))
        if "yaw" in data and not data.keys() >= set(VELOCITIES):
            velocity = _pose_velocity(data)
            data.setdefault("vy", velocity.imag)
            data.setdefault("yaw_rate", slope(data["t"], data["yaw"]))
            if speed is None:
                data.setdefault("vx", velocity.real)
        if speed is not None:
            forward = np.sqrt(np.maximum(speed**2 - data["vy"] ** 2, 0))
            data.setdefault("vx", np.copysign(forward, speed))
    if stretches and "yaw" in stretches[0] and _is_in_world_frame(stretches):
        checks.warn(f"{name}: vx and vy are along x and y, so they are turned into the car's frame")
        for data in stretches:
            velocity = (data["vx"] + 1j * data["vy"]) * np.exp(-1j * data["yaw"])
            data["vx"], data["vy"] = velocity.real, velocity.imag


def move_to_centre(data: Channels, ahead: float) -> None:
    """Move readings that were taken `ahead` metres in front of the centre of gravity."""
    data["vy"] = data["vy"] - ahead * data["yaw_rate"]
    if "yaw" in data:
        data["x"] = data["x"] - ahead * np.cos(data["yaw"])
        data["y"] = data["y"] - ahead * np.sin(data["yaw"])


def calibrate_rims(stretches: list[Channels], keys: list[str], name: str) -> None:
    """Scale wheel speeds in m/s so that they match v_x while the car neither gains nor loses speed.

    They rest on a nominal radius. An error of 1% in that would pass for the slip of hard driving.
    """
    speed = np.concatenate([data["vx"] for data in stretches])
    gain = np.concatenate([slope(data["t"], data["vx"], 0.1) for data in stretches])
    fast = speed > np.quantile(speed, 0.9) / 2
    if fast.sum() < 10 or speed[fast].min() <= 0:
        return
    steady = np.abs(gain[fast]) <= np.quantile(np.abs(gain[fast]), 0.25)
    for key in (key for key in WHEELS if key in keys):
        rim = np.concatenate([data[key] for data in stretches])
        ratio = np.median((rim[fast] / speed[fast])[steady])
        if abs(ratio - 1) < MOST_MISCALIBRATION:
            for data in stretches:
                data[key] = data[key] / ratio
        else:
            checks.warn(f"{name}: {key} is typically {ratio:.3g} times vx; check their units")


def slope(time: np.ndarray, values: np.ndarray, smoothing: float = SMOOTHING) -> np.ndarray:
    """Return the rate of change of readings that may come at uneven times."""
    time = time - time[0]
    width = smoothing * (len(time) - 1) / time[-1]
    change, passed = (
        gaussian_filter1d(np.gradient(x), width, mode="nearest") for x in (values, time)
    )
    return change / passed


def _pose_velocity(data: Channels) -> np.ndarray:
    """Return v_x + i·v_y as the pose shows it."""
    moved = slope(data["t"], data["x"]) + 1j * slope(data["t"], data["y"])
    return moved * np.exp(-1j * data["yaw"])


def _is_in_world_frame(stretches: list[Channels]) -> bool:
    shown = np.concatenate([_pose_velocity(data) for data in stretches])
    logged = np.concatenate([data["vx"] + 1j * data["vy"] for data in stretches])
    turned = logged * np.exp(-1j * np.concatenate([data["yaw"] for data in stretches]))
    moving = np.abs(logged) >= np.quantile(np.abs(logged), 0.9) / 2
    as_logged, as_turned = (np.median(np.abs(x - shown)[moving]) for x in (logged, turned))
    return bool(as_turned < 0.3 * as_logged and as_logged > 0.1 * np.abs(logged[moving]).mean())
