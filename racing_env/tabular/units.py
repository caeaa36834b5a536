"""The units that column names and rows of units may give, however they are spelt."""

import functools
import math
import re
import unicodedata
from typing import NamedTuple


class Unit(NamedTuple):
    """A unit of a quantity such as "length", and its size in SI units."""

    quantity: str
    size: float


_FOOT, _MILE, _DEGREE = 0.3048, 1609.344, math.pi / 180
#: The sizes of each quantity's units, by their spellings. Messages give the first spelling.
_SIZES: dict[str, dict[str, float]] = {
    "time": {
        "s sec secs second seconds unixtime": 1,
        "ms msec millis milliseconds": 1e-3,
        "us μs usec microseconds": 1e-6,
        "ns nsec nanoseconds": 1e-9,
        "min minute minutes": 60,
        "h hr hour hours": 3600,
    },
    "length": {
        "m meter meters metre metres": 1,
        "cm centimeters centimetres": 0.01,
        "mm millimeters millimetres": 0.001,
        "km kilometers kilometres": 1000,
        "ft foot feet": _FOOT,
        "in inch inches": 0.0254,
        "yd yard yards": 3 * _FOOT,
        "mi mile miles": _MILE,
    },
    "speed": {
        "m/s mps": 1,
        "km/h kph kmh kmph": 1 / 3.6,
        "mph": 0.44704,
        "ft/s fps": _FOOT,
        "knots knot kn kt kts": 1852 / 3600,
    },
    "acceleration": {"m/s2 mps2": 1, "g": 9.81},
    "angle": {
        "rad radian radians": 1,
        "deg ° degs degree degrees °n °e": _DEGREE,
        "rev": math.tau,
    },
    "angular speed": {
        "rad/s radps 1/s": 1,
        "deg/s dps degps": _DEGREE,
        "rpm 1/min r/min": math.tau / 60,
    },
    "share": {"1 -1,1 -1..1 0,1 0..1 0-1 norm ratio": 1, "% pct percent": 0.01},
    "pressure": {"pa": 1, "kpa": 1e3, "mpa": 1e6, "bar": 1e5, "mbar hpa": 100, "psi": 6894.757},
    "torque": {"nm n.m n·m": 1},
}
_UNITS = {
    spelling: Unit(quantity, size)
    for quantity, sizes in _SIZES.items()
    for spellings, size in sizes.items()
    for spelling in spellings.split()
}
_PER_TIME = {"length": "speed", "speed": "acceleration", "angle": "angular speed"}
#: Units that nothing here converts, and the forms that only a unit has.
_OTHER = re.compile(
    r"k?hz|m?v(olts?)|m[av]|amps?|kw|hp|kg|lbs?|lbf|sats|lambda|deg ?[cf]|#|°.*|[\[(].*[\])]"
    r"|[^\W_]{1,6}/[^\W_]{1,4}(\^?\d)?"
)


@functools.lru_cache(maxsize=1024)
def find_unit(text: str) -> Unit | None:
    """Return the unit that a text such as "km/h" or "Feet" spells, if it is known."""
    text = re.sub(r"[\s^]", "", unicodedata.normalize("NFKC", text[:40]).lower())
    if "m:ss" in text:  # A clock's reading is turned into seconds.
        text = "s"
    if text in _UNITS:
        return _UNITS[text]
    above, _, below = re.sub(r"/(s|sec)2$", "/s/s", text).rpartition("/")
    amount, time = find_unit(above) if above else None, _UNITS.get(below)
    if amount and amount.quantity in _PER_TIME and time and time.quantity == "time":
        return Unit(_PER_TIME[amount.quantity], amount.size / time.size)
    return None


def is_unit(text: str) -> bool:
    """Tell whether a cell looks like a unit, known or not."""
    return bool(find_unit(text) or _OTHER.fullmatch(text.lower()))


def spellings(quantity: str) -> list[str]:
    """Return the usual spelling of each of a quantity's units, for a message."""
    return [text.split()[0] for text in _SIZES[quantity]]
