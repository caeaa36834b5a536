"""What the name of a column or a key says about it.

A column's role is one of `LINE_ROLES`, or a subject and an axis joined by "_", such as "left_x".
"""

import functools
import re

from racing_env.tabular.names import parse_name, readings
from racing_env.tabular.units import find_unit

LINE_ROLES = ("x", "y", "lat", "lon", "right", "left", "half_width", "width", "tag")
#: The pairs of subjects that bound a track. The first is on the left, except for the inner edge.
SIDES = (("left", "right"), ("blue", "yellow"), ("inner", "outer"))

# Words that qualify a name without changing what it means here.
_FILLER = {"pos", "position", "coord", "coordinate", "center", "centre", "centerline", "centreline"}
_FILLER |= {"ref", "point", "utm", "local", "global", "world", "map", "track", "tr", "road", "in"}
_FILLER |= {"to", "edge", "side", "bound", "boundary", "border", "of", "entry"}
_SIDE_FILLER = _FILLER - {"in"} | {"cone", "line", "lane", "wall", "limit", "margin", "bnd", "pt"}
_SIDE_FILLER |= {"gps", "boundaries", "list", "xy", "xyz", "small", "b"}
#: Words that tell one version of a column from another.
VERSIONS = {"opt", "optimal", "optimised", "optimized", "raw", "smooth", "smoothed", "interp"}
VERSIONS |= {"new", "orig", "original", "final", "mean", "avg", "filtered", "measured"}
#: Words in the names of other quantities than places and widths.
_NO_PLACE = {"time", "timestamp", "speed", "velocity", "vel", "vx", "vy", "acc", "accel", "gyro"}
_NO_PLACE |= {"acceleration", "rpm", "engine", "gear", "throttle", "brake", "steer", "steering"}
_NO_PLACE |= {"wheel", "front", "rear", "yaw", "heading", "temp", "temperature", "pressure"}
_NO_PLACE |= {"voltage", "std", "var", "variance", "error", "err"}
#: In a latitude or a longitude, these are minutes of arc.
MINUTES = ("min", "minute", "minutes", "arcmin", "'")
_MEASURES = ("length", "angle")  # Some files have their degrees under x and y.
_WIDTH = ("", "w", "width", "halfwidth", "d", "dist", "distance")
_LATITUDE, _LONGITUDE = {"lat", "latitude"}, {"lon", "lng", "long", "longitude"}
_SPELLINGS = {
    "x": {"x", "east", "easting", "cx", "xc", "px", "xpos", "posx", "xm"},
    "y": {"y", "north", "northing", "cy", "yc", "py", "ypos", "posy", "ym"},
    "z": {"z", "cz", "zc", "pz", "zpos", "posz", "zm"},
    **{
        side: {side + word for word in _WIDTH}
        | {word + side for word in _WIDTH}
        | {f"w{side[0]}", f"width{side[0]}", f"{side[0]}width", f"wtr{side}", f"wtr{side}m"}
        for side in ("right", "left")
    },
    "half_width": {"halfwidth", "widthhalf"},
    "width": {"width", "w", "trackwidth", "totalwidth", "widthtotal", "fullwidth"},
    "lat": {prefix + word for word in _LATITUDE for prefix in ("", "gps", "gnss", "field")},
    "lon": {prefix + word for word in _LONGITUDE for prefix in ("", "gps", "gnss", "field")},
    "tag": {"tag", "color", "colour", "conetype", "conecolor", "conecolour", "coneclass"},
}
_ROLES = {spelling: role for role, spellings in _SPELLINGS.items() for spelling in spellings}
_SUBJECTS = {
    **dict.fromkeys(["left", "l", "lb"], "left"),
    **dict.fromkeys(["right", "r", "rb"], "right"),
    **dict.fromkeys(["inner", "inside", "in", "i", "int", "interior"], "inner"),
    **dict.fromkeys(["outer", "outside", "out", "o", "ext", "exterior"], "outer"),
    **{colour: colour for colour in ("blue", "yellow")},
}
_AXES = {axis: axis for axis in "xyz"} | {"east": "x", "easting": "x"}
_AXES |= {"north": "y", "northing": "y"}
_AXES |= dict.fromkeys(_LATITUDE, "lat") | dict.fromkeys(_LONGITUDE, "lon")
_SIDE_ROLES = {
    spelling: f"{subject}_{axis}"
    for side, subject in _SUBJECTS.items()
    for word, axis in _AXES.items()
    for spelling in (side + word, word + side)
}


def line_role(name: str) -> str | None:
    """Return the role that a name has in a table of one line."""
    roles = (_suited(_line_role(words), unit) for words, unit in readings(name))
    return next(filter(None, roles), None)


def side_role(name: str) -> str | None:
    """Return the role of a coordinate of one side of the track, such as "left_x"."""
    for words, unit in readings(name):
        kept = "".join(word for word in words if not {word, word[:-1]} & _SIDE_FILLER)
        if role := _suited(_SIDE_ROLES.get(kept), unit):
            return role
    return None


def qualified_width(name: str) -> tuple[str, tuple[str, ...]] | None:
    """Return the side and the extra words of a width such as "d_right_opt"."""
    for words, unit in readings(name)[::-1]:
        words = tuple(word for word in words if word not in _FILLER)
        for size in (1, 2):
            for core, extra in ((words[:-size], words[-size:]), (words[size:], words[:size])):
                role = _suited(_line_role(core), unit)
                # Alone, "left" and "wl" could be of anything: a wheel, a camera or a motor.
                is_width = len(core) > 1 or VERSIONS.issuperset(extra)
                if role in ("right", "left") and is_width and _NO_PLACE.isdisjoint(extra):
                    return role, extra
    return None


def unit_of(name: str) -> str:
    """Return the unit that the name of a length or an angle gives, if any."""
    whole, *shorter = readings(name)
    units = [(unit, find_unit(unit)) for _, unit in shorter]
    return next((x for x, unit in units if unit and unit.quantity in _MEASURES), whole.unit)


def is_other_quantity(name: str) -> bool:
    """Tell whether a name says that its column holds no coordinate and no width."""
    whole = readings(name)[0]
    return not _suited("x", whole.unit) or not _NO_PLACE.isdisjoint(whole.words)


@functools.lru_cache(maxsize=1024)
def cone_kind(label: str) -> str | None:
    """Return "left", "right", "start", "car" or "other" for a label that cone maps use."""
    words = set(parse_name(re.sub(r"\d", " ", label[:100]))[0]) - {"cone", "cones"}
    if "orange" in words or words & {"bigorange", "orangebig"}:
        return "other" if words <= {"orange", "small", "little"} else "start"
    if "car" in words:
        return "car"
    if words & {"start", "timekeeping", "keeping", "tk", "finish"}:
        return "start"
    left = bool(words & {"blue", "left", "blau"}) or words in ({"b"}, {"l"})
    right = bool(words & {"yellow", "right", "gelb"}) or words in ({"y"}, {"r"})
    if left != right:
        return "left" if left else "right"
    return "other" if words & {"unknown", "midpoint"} else None


def _line_role(words: tuple[str, ...]) -> str | None:
    return _ROLES.get("".join(word for word in words if word not in _FILLER))


def _suited(role: str | None, unit: str) -> str | None:
    """Return the role unless the unit rules it out, as in the acceleration "Lat [g]"."""
    known = find_unit(unit) if unit != "1" else None
    if role is None or known is None:
        return role
    if role.endswith(("lat", "lon")):
        return role if known.quantity == "angle" or unit in MINUTES else None
    return role if known.quantity in _MEASURES else None
