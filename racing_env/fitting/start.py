"""The vehicle that a fit starts from, where the user gives little more than mass and geometry."""

import math
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import nnls

from racing_env.fitting.commands import common_units, largest, with_scales
from racing_env.fitting.log import Log
from racing_env.fitting.rollout import TICKS
from racing_env.fitting.space import SPREADS
from racing_env.fitting.windows import (
    HORIZON,
    OMEGA_FRONT,
    OMEGA_REAR,
    STEPS,
    V_X,
    YAW_RATE,
    Windows,
    cut_windows,
)
from racing_env.support import checks
from racing_env.vehicle import Vehicle, load_vehicle, storage
from racing_env.vehicle.dynamics import GRAVITY
from racing_env.vehicle.parameters import UNITS, is_preset, naming, read_given, split_base

Start = str | os.PathLike[str] | Vehicle | Mapping[str, Any]

#: A car is of another size than its base if its mass or its wheelbase differs by this factor.
OTHER_MASS, OTHER_WHEELBASE = 1.5, 1.25
#: Figures that go with a car's size, for these wheelbases in m: 1:43, 1:10, 1:5 and full size.
_WHEELBASES = (0.06, 0.33, 0.57, 2.4)
_BY_SIZE = {
    "front_tyre_stiffness": (3, 4, 4, 12),
    "rear_tyre_stiffness": (4, 5, 5, 15),
    "slip_speed_floor": (0.5, 1, 1, 5),
    "steering_rate": (10, 3.2, 3.2, 0.4),
    "front_brake_share": (0.3, 0.3, 0.3, 0.65),
}
_AT_ANY_SIZE = {"tyre_shape": 1.3, "longitudinal_grip": 1.0, "lateral_grip": 1.0}
_AT_ANY_SIZE |= {"steering_lock": 0.4, "front_drive_share": 0.0}
_AT_ANY_SIZE |= dict.fromkeys(["steering_offset", "steering_lag", "drag", "aerodynamic_drag"], 0.0)
_DRIVE = ("drive_torque", "drive_damping", "brake_torque")
_RADII = {"front_wheel_radius": OMEGA_FRONT, "rear_wheel_radius": OMEGA_REAR}
#: A logged angle is taken as the wheels' own, at first, if the car turns this share of it.
_PLAUSIBLE_TURN = (0.25, 1.6)


def starting_vehicle(start: Start, logs: Sequence[Log], keep: Collection[str] = ()) -> Vehicle:
    """Return `start`, with what it leaves open taken from its size and from `logs`.

    Its base supplies those figures only if the two are of one size.
    """
    base, given = _read(start)
    keep = [checks.one_of("figure to keep", key, SPREADS) for key in keep]
    try:
        given |= {key: getattr(base, key) for key in keep if key not in given}
        sized = _for_size(base, given)
        car = replace(base, **sized | given)
    except (ValueError, TypeError, OverflowError):
        if isinstance(start, Mapping | Vehicle):
            raise
        with naming(start):
            raise
    units = common_units(logs)
    if "steering" in units and not car.steering_scale and "steering_lock" not in keep:
        lock = max(car.steering_lock, min(largest(logs, "steering"), 1))
        car = replace(car, steering_lock=lock)
    car = with_scales(car, logs)
    windows = cut_windows(logs, car)

    found: dict[str, Any] = {}
    if sized:
        found |= _radii(car, windows)
        found |= _wheel_inertias(replace(car, **{k: x for k, x in found.items() if k not in given}))
    car = replace(car, **{key: x for key, x in found.items() if key not in given})
    if sized or "throttle" in units:
        found |= _drive(car, windows)
    if units.get("throttle") == "m/s" and not any("brake" in x.stretches[0] for x in logs):
        found["brake_torque"] = 0.0  # The car slows by being told a lower speed.
    turn = _turn_for_steering(car, windows)
    if "steering" not in units:
        if sized and turn:
            found["steering_lock"] = float(np.clip(turn, 0.02, 0.9))
    elif turn and not _PLAUSIBLE_TURN[0] < turn / car.steering_lock < _PLAUSIBLE_TURN[1]:
        found |= _geared(car, logs, turn)
    elif largest(logs, "steering") > (car.steering_scale or car.steering_lock):
        found |= _geared(car, logs, turn or car.steering_lock)
    if "steering_scale" in found and "steering_lock" not in keep:
        given.pop("steering_lock", None)
    return replace(car, **{key: x for key, x in found.items() if key not in given})


def _read(start: Start) -> tuple[Vehicle, dict[str, Any]]:
    """Return the preset that `start` rests on, and what it sets itself."""
    if isinstance(start, Mapping):
        return split_base({"name": "car", **start})
    if isinstance(start, str | os.PathLike) and not is_preset(start):
        return read_given(Path(start).expanduser())
    car = load_vehicle(start)

    def differences(base: Vehicle) -> dict[str, Any]:
        own = {field.name: getattr(car, field.name) for field in fields(car)}
        return {key: value for key, value in own.items() if value != getattr(base, key)}

    base = min(map(load_vehicle, storage.PRESETS), key=lambda base: len(differences(base)))
    own = differences(base)
    # A vehicle that has its own tyres and drive is described in full.
    if own.keys() >= {"front_tyre_stiffness", "drive_torque"}:
        return car, {}
    return base, own


def _for_size(base: Vehicle, given: dict[str, Any]) -> dict[str, Any]:
    """Return a first guess at every figure, or nothing if the base is of the given size."""
    size = ("mass", "front_distance", "rear_distance")
    mass, front, rear = (checks.positive(k, given.get(k, getattr(base, k))) for k in size)
    wheelbase = front + rear
    if _is_near(mass, base.mass, OTHER_MASS) and _is_near(
        wheelbase, base.wheelbase, OTHER_WHEELBASE
    ):
        return {}
    # A load may triple a car's mass. Beyond that, the user has left something out.
    if not _is_near(mass / wheelbase**2, base.mass / base.wheelbase**2, 3) and (
        missing := [key for key in size if key not in given]
    ):
        raise ValueError(
            f"this car is of another size than {base.name}, so give its {' and '.join(missing)} too"
        )
    radius = checks.positive("rear_wheel_radius", given.get("rear_wheel_radius", 0.14 * wheelbase))
    place = math.log(wheelbase), np.log(_WHEELBASES)
    figures = {key: math.exp(np.interp(*place, np.log(x))) for key, x in _BY_SIZE.items()}
    figures |= _AT_ANY_SIZE | {
        "yaw_inertia": mass * front * rear,
        "height": min(0.2 * wheelbase, 0.45 * min(front, rear)),
        "length": 1.7 * wheelbase,
        "width": 0.75 * wheelbase,
        "front_wheel_radius": radius,
        "rear_wheel_radius": radius,
        **dict.fromkeys(["front_wheel_inertia", "rear_wheel_inertia"], mass * radius**2),
        **dict.fromkeys(_DRIVE, mass * radius),
    }
    height = checks.non_negative("height", given.get("height", figures["height"]))
    grip = min(1.0, 0.9 * min(front, rear) / max(height, 1e-9))
    figures |= {"longitudinal_grip": grip, "lateral_grip": grip}
    assert figures.keys() == UNITS.keys() - set(size)
    return {key: float(f"{x:.3g}") for key, x in figures.items()} | {"process_std": None}


def _is_near(first: float, second: float, factor: float) -> bool:
    return 1 / factor < first / second < factor


def _radii(car: Vehicle, windows: Windows) -> dict[str, float]:
    """Return the radii at which the logged wheels roll."""
    radii = {}
    for key, row in _RADII.items():
        spin = windows.states[0, row] / windows.states[0, V_X]
        if (spin > 0).any():
            radii[key] = float(f"{1 / np.median(spin[spin > 0]):.3g}")
    return radii


def _wheel_inertias(car: Vehicle) -> dict[str, float]:
    return {
        key.replace("radius", "inertia"): float(f"{0.03 * car.mass * getattr(car, key) ** 2:.3g}")
        for key in _RADII
    }


def _drive(car: Vehicle, windows: Windows) -> dict[str, float]:
    """Return the torques that best explain the changes of speed, as if the tyres never slid."""
    throttle, speed = windows.commands[-STEPS * TICKS :, 1], windows.states[:, V_X]
    causes = [np.maximum(throttle, 0), -speed, np.minimum(throttle, 0)]
    means = np.transpose([cause.mean(axis=0) for cause in causes])
    drive, damping, brake = nnls(means, (speed[-1] - speed[0]) / HORIZON)[0]
    # A log may show too little of one of them, and none may start at zero.
    drive = max(drive, 0.1 * GRAVITY)
    damping = max(damping, 0.1 * drive / speed.max())
    brake = max(brake, 0.1 * GRAVITY) if throttle.min() < -0.05 else 0.5 * GRAVITY
    radius = car.rear_wheel_radius
    torques = car.mass * radius * np.array([drive, damping * radius, brake])
    return {key: float(f"{x:.3g}") for key, x in zip(_DRIVE, torques, strict=True)}


def _turn_for_steering(car: Vehicle, windows: Windows) -> float:
    """Return the wheels' angle for a steering of 1 if the tyres never slid, or 0 if none shows."""
    steering = windows.commands[-STEPS * TICKS :, 0].mean(axis=0)
    angle = (car.wheelbase * windows.states[:, YAW_RATE] / windows.states[:, V_X]).mean(axis=0)
    covariance = np.cov(steering, angle) if len(windows) > 1 else np.zeros((2, 2))
    if covariance[0, 1] <= 0.5 * math.sqrt(covariance[0, 0] * covariance[1, 1]):
        return 0
    return float(covariance[0, 1] / covariance[0, 0])


def _geared(car: Vehicle, logs: Sequence[Log], turn: float) -> dict[str, float]:
    """Return the scale and the lock for an angle other than the wheels', as of a hand wheel."""
    before = car.steering_scale or car.steering_lock
    scale = max(largest(logs, "steering"), float(f"{0.3 * before / turn:.2g}"))
    return {"steering_scale": scale, "steering_lock": min(float(f"{turn * scale / before:.3g}"), 1)}
