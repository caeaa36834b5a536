"""What a log may hold: its channels, and the units of each."""

import re

from racing_env.support import checks
from racing_env.tabular import units
from racing_env.tabular.names import is_blank_unit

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

#: For each channel, the quantities that it may be, each with the unit that it is then kept in.
#: The channel's usual quantity is kept in SI units, and its unit has no name.
_QUANTITIES: dict[str, dict[str, str]] = {
    "t": {"time": ""},
    **{key: {"speed": ""} for key in ("vx", "vy", "speed")},
    "yaw_rate": {"angular speed": ""},
    **{key: {"angular speed": "", "speed": "m/s"} for x in AXLES for key in (x, *AXLES[x])},
    **{key: {"angle": ""} for key in ("yaw", "slip_angle")},
    **{key: {"length": ""} for key in ("x", "y")},
    "steering": {"share": "", "angle": "rad"},
    "throttle": {"share": "", "speed": "m/s", "acceleration": "m/s²", "torque": "Nm"},
    "brake": {"share": "", "pressure": "kPa", "acceleration": "m/s²", "torque": "Nm"},
}
ALL_CHANNELS = tuple(_QUANTITIES)
_WITH_UNIT = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\])?", re.DOTALL)


def split_unit(key: str) -> tuple[str, str]:
    """Return the channel and the unit in a key such as "steering [deg]"."""
    name, unit = _WITH_UNIT.fullmatch(str(key).strip()).groups("")  # type: ignore[union-attr]
    return checks.one_of("channel", name, ALL_CHANNELS), unit


def find_unit(channel: str, unit: str) -> tuple[str, float] | None:
    """Return a unit's kind and its size, or None if the channel is not known to have it."""
    if is_blank_unit(unit):
        return "", 1
    found = units.find_unit(unit)
    if found is None or (kind := _QUANTITIES[channel].get(found.quantity)) is None:
        return None
    kept = units.find_unit(kind)
    return kind, found.size / (kept.size if kept else 1)


def read_unit(channel: str, unit: str) -> tuple[str, float]:
    """Return a unit's kind and its size. A pedal may have any unit, which is then its own kind."""
    if found := find_unit(channel, unit):
        return found
    if channel in PEDALS:
        return unit, 1
    known = ", ".join(text for x in _QUANTITIES[channel] for text in units.spellings(x))
    raise ValueError(f"has the unit {unit!r}; {channel} may be in {known}")


def missing_channels(present: set[str]) -> list[str]:
    """Return the channels that a fit needs, and that do not follow from those present."""
    derived = set(VELOCITIES) if present >= set(POSE) else set()
    if "speed" in present:
        derived |= {"vx", "vy"} if "slip_angle" in present else {"vx"}
    needed = ("t", *VELOCITIES, "steering", "throttle")
    return [key for key in needed if key not in present | derived]
