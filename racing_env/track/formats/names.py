"""What the name of a column or a key says about it.

A column's role is one of `LINE_ROLES`, or a subject and an axis joined by "_", such as "left_x".
"""

import functools
import re

from racing_env.tabular import parse_name

LINE_ROLES = ("x", "y", "lat", "lon", "right", "left", "half_width", "width", "tag")
#: The pairs of subjects that bound a track. The first is on the left, except for the inner edge.
SIDES = (("left", "right"), ("blue", "yellow"), ("inner", "outer"))

_METRES_PER = {"mm": 0.001, "cm": 0.01, "km": 1000.0, "ft": 0.3048, "feet": 0.3048}
_METRES_PER |= dict.fromkeys(["m", "meter", "meters", "metre", "metres"], 1.0)
# Words that qualify a name without changing what it means here.
_FILLER = {"pos", "position", "coord", "coordinate", "center", "centre", "centerline", "centreline"}
_FILLER |= {"ref", "point", "utm", "local", "global", "world", "map", "track", "tr", "road", "in"}
_FILLER |= {"to", "edge", "side", "bound", "boundary", "border", "of"}
_SIDE_FILLER = _FILLER - {"in"} | {"cone", "line", "lane", "wall", "limit", "margin", "bnd", "pt"}
_SIDE_FILLER |= {"gps", "boundaries", "list", "xy", "xyz", "small", "b"}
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
    return _ROLES.get("".join(word for word in _split(name)[0] if word not in _FILLER))


def side_role(name: str) -> str | None:
    """Return the role of a coordinate of one side of the track, such as "left_x"."""
    words = (word for word in _split(name)[0] if not {word, word[:-1]} & _SIDE_FILLER)
    return _SIDE_ROLES.get("".join(words))


def metres_per_unit(name: str) -> float:
    """Return the metres in the unit that a name gives, or 1."""
    return _METRES_PER.get(_split(name)[1], 1.0)


def is_in_radians(name: str) -> bool:
    """Tell whether a name gives radians as its unit."""
    return _split(name)[1] in ("rad", "radians")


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


@functools.lru_cache(maxsize=1024)
def _split(name: str) -> tuple[tuple[str, ...], str]:
    words, unit = parse_name(name)
    if len(words) > 1 and words[-1] in {*_METRES_PER, "deg", "degrees", "rad"}:
        return words[:-1], words[-1]
    return words, unit
