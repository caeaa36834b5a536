"""From commands as they were logged to the env's actions."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from racing_env.fitting.channels import COMMANDS, PEDALS
from racing_env.fitting.log import Log
from racing_env.fitting.motion import Channels
from racing_env.vehicle import Vehicle

#: Below this speed, in m/s, a brake only holds the car, and may be pressed as it never is at speed.
_STANDING = 0.3


def common_units(logs: Sequence[Log]) -> dict[str, str]:
    """Return the unit of each command that is not a share, or refuse logs that differ in one."""
    units: dict[str, tuple[str, Log]] = {}
    for log in logs:
        for key in (key for key in COMMANDS if log.stretches and key in log.stretches[0]):
            unit = log.units.get(key, "")
            first, other = units.setdefault(key, (unit, log))
            if first != unit:
                raise ValueError(
                    f"{other.name} has {key} in {first or 'shares'} and {log.name} in "
                    f"{unit or 'shares'}; the logs of one fit must give each command alike"
                )
    found = {key: unit for key, (unit, _) in units.items() if unit}
    # A throttle in its own unit brakes when it is negative, unless it is a speed.
    if "brake" not in units and found.get("throttle", "m/s") != "m/s":
        found["brake"] = found["throttle"]
    return found


def largest(logs: Sequence[Log], key: str) -> float:
    """Return the most that a command reached while the car moved, rounded up to two digits."""
    stretches = (data for log in logs for data in log.stretches)
    most = max(
        (np.abs(_logged(data)[key][data["vx"] > _STANDING]).max(initial=0) for data in stretches),
        default=0,
    )
    digit = 10.0 ** (math.floor(math.log10(most or 1)) - 1)
    return float(f"{math.ceil(most / digit - 1e-6) * digit:.2g}")


def with_scales(car: Vehicle, logs: Sequence[Log]) -> Vehicle:
    """Return `car` with a full scale for each pedal that needs one: the most that `logs` show."""
    own = common_units(logs).keys() & PEDALS
    scales: dict[str, Any] = {f"{key}_scale": largest(logs, key) or None for key in own}
    return replace(car, **{key: x for key, x in scales.items() if getattr(car, key) is None})


def to_actions(data: Channels, units: dict[str, str], car: Vehicle) -> list[np.ndarray]:
    """Return a stretch's steering and throttle as actions. Those in own units may exceed 1."""
    scales = {
        "steering": car.steering_scale or car.steering_lock,
        "throttle": car.throttle_scale or 1,
        "brake": car.brake_scale or 1,
    }
    steering, throttle, brake = (
        values / scales[key] if key in units else np.clip(values, -1, 1)
        for key, values in _logged(data).items()
    )
    # A speed below zero asks for reversing, which the fit leaves out.
    is_speed = units.get("throttle") == "m/s" and "brake" not in data
    return [steering, throttle if is_speed else throttle - brake]


def _logged(data: Channels) -> Channels:
    return {
        "steering": data["steering"],
        "throttle": np.maximum(data["throttle"], 0),
        "brake": np.maximum(data.get("brake", -data["throttle"]), 0),
    }
