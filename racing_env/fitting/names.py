"""The names that loggers give to each channel."""

import re
import unicodedata
from typing import NamedTuple

from racing_env.fitting.channels import COMMANDS, find_unit
from racing_env.tabular import parse_name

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
    " | omega phidot dotphi thetadot dottheta angularvelocity | r w",
    "omega_front": "omegaf wf frontomega frontwheel frontwheelspeed wheelspeedfront",
    "omega_rear": "omegar wr rearomega rearwheel rearwheelspeed wheelspeedrear",
    "yaw": "psi heading yawangle | theta | phi",
    "x": "east easting | px",
    "y": "north northing | py",
    "steering": "steer | steeringangle steerangle delta deltaf wheelangle roadwheelangle"
    " | steeringwheelangle swa",
    "throttle": "gas | accelerator accelpedal acceleratorpedal gaspedal duty dutycycle",
    "brake": "| brakes braking | brakepressure pbrake brakepress braketorque",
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
_GREEK = {"β": "beta", "δ": "delta", "θ": "theta", "φ": "phi", "ψ": "psi", "ω": "omega"}
_GREEK |= {"Ψ": "psi", "Ω": "omega", "\N{COMBINING DOT ABOVE}": "dot"}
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
    words, unit = _parse(name)
    commanded = not _COMMANDED.isdisjoint(words)
    for penalty, filler in ((0, _FILLER), (1, _FILLER | _MORE_FILLER | _COMMANDED)):
        kept = [word for word in words if word not in filler]
        # The unit may also end the name, as in yaw_rate_deg_s.
        for cut in range(len(kept), 0, -1):
            spelling, suffix = "".join(kept[:cut]), "/".join(kept[cut:])
            channel, rank, implied = _look_up(spelling, commanded or "drive" in words)
            if channel is None or find_unit(channel, suffix) is None:
                continue
            if channel not in COMMANDS and commanded and penalty:
                continue  # A target for a reading is not that reading.
            # What the car was told is better than what its actuator reported.
            told = commanded and channel in COMMANDS and rank < 3
            return Meaning(channel, unit or suffix or implied, (not told, rank + penalty))
    return None


def unit_of(name: str, channel: str) -> str:
    """Return the unit that a column's name gives, once the column is known to be `channel`."""
    words, unit = _parse(name)
    endings = ("/".join(words[cut:]) for cut in range(1, len(words)))
    ending = next((text for text in endings if text != "1" and find_unit(channel, text)), "")
    meaning = identify(name)
    implied = meaning.unit if meaning and meaning.channel == channel else ""
    if channel == "steering" and not implied and _ANGLES.search("".join(words)):
        implied = "rad"
    return unit or ending or implied


def _look_up(spelling: str, commanded: bool) -> tuple[str | None, int, str]:
    """Return a spelling's channel, its rank, and the unit that it implies."""
    if commanded and spelling in _AS_COMMAND:
        return "throttle", 3 + (_AS_COMMAND[spelling] != "m/s"), _AS_COMMAND[spelling]
    if spelling in _BY_SPELLING:
        channel, rank = _BY_SPELLING[spelling]
        return channel, rank, "rad" if channel == "steering" and _ANGLES.search(spelling) else ""
    wheels = (wheel for wheel, form in _WHEELS.items() if form.fullmatch(spelling[:40]))
    return next(wheels, None), 1, ""


def _parse(name: str) -> tuple[tuple[str, ...], str]:
    name = unicodedata.normalize("NFKC", re.sub(r"\[\d+\]$", " entry", name))
    words, unit = parse_name("".join(f" {_GREEK[x]} " if x in _GREEK else x for x in name))
    return words, "" if unit == "-" else unit
