"""What a log may hold: its channels, and the units of each."""

import math
import re

from racing_env import checks
from racing_env.tabular import parse_name

VELOCITIES = ("vx", "vy", "yaw_rate")
WHEELS = ("omega_front", "omega_rear")
POSE = ("yaw", "x", "y")
#: In the order of a file that has no header.
CHANNELS = ("t", *VELOCITIES, *WHEELS, *POSE, "steering", "throttle")
PEDALS = ("throttle", "brake")
COMMANDS = ("steering", *PEDALS)
#: The wheels whose mean is an axle's speed.
AXLES = {"omega_front": ("omega_fl", "omega_fr"), "omega_rear": ("omega_rl", "omega_rr")}
#: The unit of a pedal whose values are neither shares nor in a named unit.
UNNAMED = "the log's unit"

_SECONDS = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9}
_METRES = {"m": 1, "cm": 0.01, "mm": 0.001, "ft": 0.3048}
_SPEED = {"m/s": 1, "mps": 1, "mm/s": 0.001, "cm/s": 0.01, "ft/s": 0.3048, "mph": 0.44704}
_SPEED |= dict.fromkeys(["km/h", "kph", "kmh", "kmph", "km/hr"], 1 / 3.6)
_ANGLE = dict.fromkeys(["rad", "radians"], 1.0)
_ANGLE |= dict.fromkeys(["deg", "°", "degrees"], math.pi / 180)
_SPIN = {f"{unit}/{time}": size for unit, size in _ANGLE.items() for time in ("s", "sec")}
_SPIN |= {"radps": 1, "1/s": 1, "dps": math.pi / 180, "degps": math.pi / 180, "rpm": math.tau / 60}
_SHARE = {"1": 1, "%": 0.01, "pct": 0.01, "percent": 0.01}
_SHARE |= dict.fromkeys(["-1,1", "-1..1", "0,1", "0..1", "0-1", "norm"], 1)
_PRESSURE = {"kpa": 1, "pa": 0.001, "mpa": 1000, "bar": 100, "psi": 6.894757}
_ACCELERATION = {"m/s2": 1, "m/s^2": 1, "mps2": 1, "m/s/s": 1, "g": 9.81}

#: For each channel, the kinds of unit that it may have, with the sizes of the units of that kind.
#: The channel's usual kind has no name.
_UNITS: dict[str, dict[str, dict[str, float]]] = {
    "t": {"": _SECONDS},
    **{key: {"": _SPEED} for key in ("vx", "vy", "speed")},
    "yaw_rate": {"": _SPIN},
    **{key: {"": _SPIN, "m/s": _SPEED} for axle in AXLES for key in (axle, *AXLES[axle])},
    **{key: {"": _ANGLE} for key in ("yaw", "slip_angle")},
    **{key: {"": _METRES} for key in ("x", "y")},
    "steering": {"": _SHARE, "rad": _ANGLE},
    "throttle": {"": _SHARE, "m/s": _SPEED, "m/s²": _ACCELERATION, "Nm": {"nm": 1}},
    "brake": {"": _SHARE, "kPa": _PRESSURE, "m/s²": _ACCELERATION, "Nm": {"nm": 1}},
}
ALL_CHANNELS = tuple(_UNITS)
_WITH_UNIT = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\])?", re.DOTALL)


def split_unit(key: str) -> tuple[str, str]:
    """Return the channel and the unit in a key such as "steering [deg]"."""
    name, unit = _WITH_UNIT.fullmatch(str(key).strip()).groups("")  # type: ignore[union-attr]
    return checks.one_of("channel", name, ALL_CHANNELS), unit


def find_unit(channel: str, unit: str) -> tuple[str, float] | None:
    """Return a unit's kind and its size, or None if the channel is not known to have it."""
    unit = parse_name(f"[{unit}]")[1].replace(" ", "")
    if unit in ("", "-"):
        return "", 1
    found = ((kind, sizes[unit]) for kind, sizes in _UNITS[channel].items() if unit in sizes)
    return next(found, None)


def read_unit(channel: str, unit: str) -> tuple[str, float]:
    """Return a unit's kind and its size. A pedal may have any unit, which is then its own kind."""
    if found := find_unit(channel, unit):
        return found
    if channel in PEDALS:
        return unit, 1
    known = ", ".join(unit for sizes in _UNITS[channel].values() for unit in sizes)
    raise ValueError(f"has the unit {unit!r}; {channel} may be in {known}")


def missing_channels(present: set[str]) -> list[str]:
    """Return the channels that a fit needs, and that do not follow from those present."""
    derived = set(VELOCITIES) if present >= set(POSE) else set()
    if "speed" in present:
        derived |= {"vx", "vy"} if "slip_angle" in present else {"vx"}
    needed = ("t", *VELOCITIES, "steering", "throttle")
    return [key for key in needed if key not in present | derived]
