"""Reading a centreline file: which column means what, and in which unit."""

import os

import numpy as np

from racing_env.tabular import Table, parse_name, read_table
from racing_env.track.survey import (
    DEFAULT_WIDTH,
    MAX_POINTS,
    NOT_METRES,
    Survey,
    looks_like_degrees,
)

MAX_BYTES = 100_000_000

_METRES_PER = {"mm": 0.001, "cm": 0.01, "km": 1000.0, "ft": 0.3048, "feet": 0.3048}
_METRES_PER |= dict.fromkeys(["m", "meter", "meters", "metre", "metres"], 1.0)
# Words that qualify a name without changing what it means here.
_FILLER = {"pos", "position", "coord", "coordinate", "center", "centre", "centerline", "centreline"}
_FILLER |= {"ref", "point", "utm", "local", "global", "world", "map", "track", "tr", "road", "in"}
_FILLER |= {"to", "edge", "side", "bound", "boundary", "border", "of"}
_WIDTH = ("", "w", "width", "halfwidth", "d", "dist", "distance")
_SPELLINGS = {
    "x": {"x", "east", "easting", "cx", "xc", "px", "xpos", "posx", "xm"},
    "y": {"y", "north", "northing", "cy", "yc", "py", "ypos", "posy", "ym"},
    **{
        side: {side + word for word in _WIDTH}
        | {word + side for word in _WIDTH}
        | {f"w{side[0]}", f"width{side[0]}", f"{side[0]}width", f"wtr{side}", f"wtr{side}m"}
        for side in ("right", "left")
    },
    "half": {"halfwidth", "widthhalf"},
    "full": {"width", "w", "trackwidth", "totalwidth", "widthtotal", "fullwidth"},
    "degrees": {"lat", "latitude", "lon", "lng", "long", "longitude"},
}
_ROLES = {spelling: role for role, spellings in _SPELLINGS.items() for spelling in spellings}


def read_survey(
    path: str | os.PathLike[str], width: float | None, scale: float
) -> tuple[Survey, list[str]]:
    """Return a file's points in metres, and a warning for each thing that had to be assumed."""
    # The allowance beyond the points is for headers, comments and blank rows.
    table = read_table(path, max_bytes=MAX_BYTES, max_lines=MAX_POINTS + 1000)
    columns = _named_columns(table)
    warnings: list[str] = []
    if "x" not in columns or "y" not in columns:
        if "degrees" in columns:
            raise ValueError(f"{table.place(0)}: the columns hold {NOT_METRES}")
        columns, warnings = _columns_by_position(table, columns)
    sides = [] if width is not None else _width_roles(table, columns)
    used = [columns[role] for role in ("x", "y", *sides)]
    table.require_finite(used)
    values = table.values[:, used]
    if looks_like_degrees(values[:, 0], values[:, 1]):
        raise ValueError(f"{table.place(0)}: the coordinates look like {NOT_METRES}")
    with np.errstate(over="ignore"):
        values = values * [scale * _describe(table, column)[1] for column in used]

    if not sides:
        widths = np.full((len(values), 2), width or DEFAULT_WIDTH)
        if width is None:
            warnings.append(
                f"found no right and left widths, so the track is {DEFAULT_WIDTH:g} m wide on each "
                "side of the line. Set another with the `width` option"
            )
    elif "full" in sides:
        widths = values[:, 2:] / 2
        warnings.append(
            f"took {table.label(used[2])} as the width from edge to edge. If it is measured from "
            "the centreline, name it half_width"
        )
    else:
        widths = values[:, 2:]
    return Survey.from_table(np.hstack([values[:, :2], widths]), table.place), warnings


def _describe(table: Table, column: int) -> tuple[str | None, float]:
    """Return the role that a column's name gives it, and the metres in one of its units."""
    words, unit = parse_name(table.names[column] if table.names else "")
    if len(words) > 1 and words[-1] in {*_METRES_PER, "deg"}:
        words, unit = words[:-1], words[-1]
    role = _ROLES.get("".join(word for word in words if word not in _FILLER))
    return role, _METRES_PER.get(unit, 1.0)


def _named_columns(table: Table) -> dict[str, int]:
    columns: dict[str, int] = {}
    for column in range(len(table.names)):
        role = _describe(table, column)[0]
        if role is None:
            continue
        first = columns.setdefault(role, column)
        same = np.array_equal(table.values[:, first], table.values[:, column], equal_nan=True)
        if not same and role in ("x", "y", "right", "left"):
            raise ValueError(
                f"{table.path}: {table.label(first)} and {table.label(column)} could both be "
                f"{role!r}; rename or remove one"
            )
    return columns


def _columns_by_position(table: Table, named: dict[str, int]) -> tuple[dict[str, int], list[str]]:
    """Take the columns of numbers as x, y, right width and left width."""
    numeric = np.flatnonzero(np.isfinite(table.values).mean(axis=0) >= 0.5).tolist()
    # A coordinate comes back to its start, so a column that only grows is an index or a distance.
    while len(numeric) not in (0, 1, 2, 4) and _only_grows(table, numeric[0]):
        numeric.pop(0)
    if len(numeric) < 2:
        raise ValueError(f"{table.place(0)}: a track needs two columns of numbers, x and y")
    roles = ("x", "y", "right", "left") if len(numeric) >= 4 else ("x", "y")
    columns = dict(zip(roles, numeric, strict=False))
    if any(columns.get(role) != column for role, column in named.items()):
        raise ValueError(
            f"{table.path}: the header needs columns named x and y, and has {list(table.names)}"
        )
    if len(numeric) == len(roles) and not table.names:
        return columns, []
    taken = ", ".join(f"{table.label(column)} as {role}" for role, column in columns.items())
    return columns, [f"took {taken}. To choose others, name them x, y, right and left in a header"]


def _only_grows(table: Table, column: int) -> bool:
    steps = np.diff(np.nan_to_num(table.values[:, column], posinf=0, neginf=0))
    return bool(np.all(steps >= 0) and steps.any())


def _width_roles(table: Table, columns: dict[str, int]) -> list[str]:
    """Return the roles of the columns that give the right width and the left, if any do."""
    for present, absent in (("right", "left"), ("left", "right")):
        if present in columns and absent not in columns:
            raise ValueError(
                f"{table.path}: {table.label(columns[present])} gives the {present} width, but no "
                f"column is named as the {absent} one. Name it, or use the `width` option"
            )
    pairs = (["right", "left"], ["half", "half"], ["full", "full"])
    return next((pair for pair in pairs if pair[0] in columns), [])
