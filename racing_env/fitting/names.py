"""The names that loggers give to each channel."""

import re
from typing import NamedTuple

from racing_env.fitting.channels import COMMANDS, find_unit
from racing_env.tabular.names import Name, readings

#: Each channel's spellings besides its own name. Those after a bar yield to those before it.
_SPELLINGS = {
    "t": "time timestamp stamp datetime | epoch unixtime elapsed elapsedtime | headerstamp secs",
    "vx": "velx velocityx xvelocity vlong longitudinalvelocity forwardspeed"
    " | linearx vlon speedx xvel ux longvel forwardvelocity longitudinalspeed | u",
    "vy": "vely velocityy yvelocity vlat lateralvelocity lateralspeed"
    " | lineary speedy yvel uy latvel",
    "speed": "| velocity vehiclespeed groundspeed | v vel",
    "slip_angle": "| beta sideslip sideslipangle",
    "yaw_rate": "wz omegaz psidot yawdot gyroz angularz"
    " | dotpsi dpsi dyaw yawvelocity angularvelocityz angvelz"
    " | omega phidot dotphi thetadot dottheta angularvelocity chassisyawrate gyroyawvelocity"
    " | r w",
    "omega_front": "omegaf wf frontomega frontwheel frontwheelspeed wheelspeedfront",
    "omega_rear": "omegar wr rearomega rearwheel rearwheelspeed wheelspeedrear",
    "yaw": "psi heading yawangle | theta | phi",
    "x": "east easting | px",
    "y": "north northing | py",
    "steering": "steer | steeringangle steerangle delta deltaf wheelangle roadwheelangle"
    " | steeringwheelangle swa | steeredangle",
    "throttle": "gas | accelerator accelpedal acceleratorpedal gaspedal duty dutycycle"
    " | pps aps | tps",
    "brake": "| brakes braking | brakepressure pbrake brakepress braketorque | brakepres",
}
#: Spellings that count only beside a word such as "cmd", with the unit that they imply.
_AS_COMMAND = {"speed": "m/s", "velocity": "m/s", "vel": "m/s", "v": "m/s"}
_AS_COMMAND |= dict.fromkeys(["acceleration", "accel", "acc", "a", "ax"], "m/s2")
_ANGLES = re.compile("angle|delta|swa")
_COMMANDED = {"cmd", "command", "commanded", "demand", "request", "target", "desired", "setpoint"}
_FILLER = {"pos", "pose", "position", "cmd", "command", "input", "body", "in"}
#: Names that match only without these words yield to the others.
_MORE_FILLER = {"ped", "pedal", "field", "twist", "drive", "odom", "imu", "meas", "measured"}
_MORE_FILLER |= {"actual", "fb", "feedback", "est", "ego", "car", "state", "gps"}
_WHEEL_WORDS = "(?:wheel|whl|omega|speed|spd|velocity|vel|rate|ws|w|v)"
_CORNERS = {"fl": "fl lf frontleft leftfront", "fr": "fr rf frontright rightfront"}
_CORNERS |= {"rl": "rl lr rearleft leftrear", "rr": "rr rearright rightrear"}
_WHEELS = {
    f"omega_{corner}": re.compile(
        "{0}+(?:{1}){0}*|(?:{1}){0}+".format(_WHEEL_WORDS, spellings.replace(" ", "|"))
    )
    for corner, spellings in _CORNERS.items()
}
_BY_SPELLING = {
    spelling: (channel, rank)
    for channel, text in _SPELLINGS.items()
    for rank, spellings in enumerate(f"{channel.replace('_', '')} {text}".split("|"))
    for spelling in spellings.split()
}


class Meaning(NamedTuple):
    """What a column's name says. Of several columns for a channel, the lowest rank serves."""

    channel: str
    unit: str
    rank: tuple[bool, int]


def identify(name: str) -> Meaning | None:
    """Return the channel that a column's name stands for, if any."""
    whole, *shorter = readings(name)
    commanded = not _COMMANDED.isdisjoint(whole.words)
    for penalty, filler in ((0, _FILLER), (1, _FILLER | _MORE_FILLER | _COMMANDED)):
        for words, unit in (whole, *shorter, *_inner_units(whole, filler)):
            spelling = "".join(word for word in words if word not in filler)
            channel, rank, implied = _look_up(spelling, commanded or "drive" in words)
            if channel is None or (words != whole.words and find_unit(channel, unit) is None):
                continue
            if channel not in COMMANDS and commanded and penalty:
                continue  # A target for a reading is not that reading.
            # What the car was told is better than what its actuator reported.
            told = commanded and channel in COMMANDS and rank < 3
            # Loggers have a clock in minutes or hours beside the one in seconds.
            is_coarse = channel == "t" and (find_unit(channel, unit) or ("", 1))[1] > 1
            return Meaning(channel, unit or implied, (not told, rank + penalty + 3 * is_coarse))
    if whole.words[-1:] == ("1",) and "1" not in whole.words[:-1]:  # as in "throttle_1"
        meaning = identify(f"{' '.join(whole.words[:-1])} [{whole.unit or 1}]")
        return meaning if meaning and meaning.channel in COMMANDS else None
    return None


def unit_of(name: str, channel: str) -> str:
    """Return the unit that a column's name gives, once the column is known to be `channel`."""
    (words, unit), *shorter = readings(name)
    ending = next((x for _, x in shorter[::-1] if find_unit(channel, x)), "")
    meaning = identify(name)
    implied = meaning.unit if meaning and meaning.channel == channel else ""
    if channel == "steering" and not implied and _ANGLES.search("".join(words)):
        implied = "rad"
    return ending or unit or implied


def _look_up(spelling: str, commanded: bool) -> tuple[str | None, int, str]:
    """Return a spelling's channel, its rank, and the unit that it implies."""
    if commanded and spelling in _AS_COMMAND:
        return "throttle", 3 + (_AS_COMMAND[spelling] != "m/s"), _AS_COMMAND[spelling]
    if spelling in _BY_SPELLING:
        channel, rank = _BY_SPELLING[spelling]
        return channel, rank, "rad" if channel == "steering" and _ANGLES.search(spelling) else ""
    wheels = (wheel for wheel, form in _WHEELS.items() if form.fullmatch(spelling[:40]))
    return next(wheels, None), 1, ""


def _inner_units(name: Name, filler: set[str]) -> tuple[Name, ...]:
    """Return the readings with a unit that only filler follows, as in "steer_deg_cmd"."""
    kept = " ".join(word for word in name.words if word not in filler)
    return readings(f"{kept} [{name.unit}]")[1:]
