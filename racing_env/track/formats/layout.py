"""What columns of numbers stand for: a centreline, two edges or cones, in metres or degrees."""

import numpy as np

from racing_env.track.arcs import Points
from racing_env.track.columns import Columns
from racing_env.track.formats.guess import check_guess, guess_roles, is_height
from racing_env.track.formats.labels import Labels, find_labels
from racing_env.track.formats.names import VERSIONS
from racing_env.track.formats.quantities import Quantities
from racing_env.track.formats.roles import (
    Roles,
    axes_of,
    bounding_sides,
    chosen_roles,
    named_roles,
    qualified_widths,
    width_roles,
)
from racing_env.track.options import FileOptions
from racing_env.track.sources import polyline
from racing_env.track.sources.cones import from_cones
from racing_env.track.sources.edges import from_edges
from racing_env.track.sources.gps import from_gps
from racing_env.track.sources.line import as_two_edges, from_line
from racing_env.track.sources.source import NO_POINTS, Source
from racing_env.track.survey import MAX_COORDINATE, MAX_POINTS

_WIDTHS = {"right", "left", "half_width", "width"}


def interpret(
    columns: Columns, options: FileOptions, start: Points = NO_POINTS, other: Points = NO_POINTS
) -> Source:
    """Return the track that the columns describe. `start` and `other` are as for `from_cones`."""
    if options.circuit is not None and options.circuit != 1:
        raise ValueError(f"there is no circuit {options.circuit!r}: the file holds only one")
    if len(columns.values) > MAX_POINTS:
        raise ValueError(
            f"{columns.place(MAX_POINTS)}: more than the limit of {MAX_POINTS:,} points"
        )
    is_guess = False
    if options.columns is not None:
        columns, roles = chosen_roles(columns, options.column_entries)
        notes: list[str] = []
    else:
        roles = named_roles(columns)
        is_guess = not (axes_of(roles) or bounding_sides(roles))
        roles, notes = (
            guess_roles(columns, roles, options) if is_guess else _on_ground(columns, roles)
        )
        if options.width is None and axes_of(roles) and not bounding_sides(roles):
            roles, notes = _with_qualified_widths(columns, roles, notes)
    reader = Quantities(columns, roles, options)
    has_widths = bool(axes_of(roles) and {"right", "left"} <= roles.keys())
    if (sides := bounding_sides(roles)) and not has_widths and options.format != "centreline":
        return _from_sides(reader, sides, start, other).noting(*notes, *reader.notes)
    if not axes_of(roles):
        raise ValueError("the file has two edges, and no columns for a centreline")

    points = reader.points()
    if options.format != "centreline":
        labels = find_labels(columns, roles, points, insist=options.format == "cones")
        if labels is not None:
            return _from_labels(points, labels).noting(*reader.notes)
        if options.format == "cones":
            raise ValueError(
                "found no column that gives each cone's colour or side. Name it as tag with the "
                "`columns` option"
            )
    return _from_line(reader, points, is_guess).noting(*notes, *reader.notes)


def _with_qualified_widths(
    columns: Columns, roles: Roles, notes: list[str]
) -> tuple[Roles, list[str]]:
    """Add widths with extra words in their names, if there are no others."""
    pairs = {} if roles.keys() & _WIDTHS else qualified_widths(columns)
    if not pairs:
        return roles, notes
    extra, pair = next(iter(pairs.items()))
    if len(pairs) > 1 or not VERSIONS.issuperset(extra):
        taken = " and ".join(f"{columns.label(i)} as the {side} width" for side, i in pair.items())
        notes = [*notes, f"took {taken}. To choose others, use the `columns` option"]
    return roles | pair, notes


def _on_ground(columns: Columns, roles: Roles) -> tuple[Roles, list[str]]:
    """Return the roles with z in place of y, if y points up."""
    subject = next(iter(bounding_sides(roles)), "")
    x, y, z = (roles.get(f"{subject}_{axis}".lstrip("_")) for axis in "xyz")
    if x is None or y is None or z is None:
        return roles, []
    values = columns.values[:, [x, y, z]]
    values = values[(np.abs(values) < MAX_COORDINATE).all(axis=1)]
    if not (values.size and is_height(*values.T)):
        return roles, []
    ground = {role[:-1] + "y": column for role, column in roles.items() if role.endswith("z")}
    note = f"took {columns.label(y)} as the height, and {columns.label(z)} as y on the ground"
    return roles | ground, [f"{note}. To choose others, use the `columns` option"]


def _from_sides(reader: Quantities, sides: tuple[str, ...], start: Points, other: Points) -> Source:
    one, opposite = (reader.points(side) for side in sides)
    header = " ".join(reader.columns.names).lower()
    cones = sides[0] == "blue" or "cone" in header
    cones |= len(one) > 7 and not polyline.is_in_order(one)
    if reader.options.format == "cones" or (cones and reader.options.format != "edges"):
        scale = reader.options.scale
        return from_cones(
            one, opposite, start * scale, other * scale, sides_known=sides[0] != "inner"
        )
    comparable = axes_of(reader.roles) and reader.is_geographic() == reader.is_geographic(sides[0])
    line = reader.points() if comparable else NO_POINTS
    return from_edges(one, opposite, line if line.size else None, one_is_left=sides[0] != "inner")


def _from_labels(points: Points, labels: Labels) -> Source:
    known = ("left", "right", "start", "car")
    left, right, start, car = (points[labels.kinds == kind] for kind in known)
    other = points[~np.isin(labels.kinds, known)]
    return from_cones(
        left, right, start if start.size else car, other, sides_known=labels.sides_known
    )


def _from_line(reader: Quantities, points: Points, is_guess: bool) -> Source:
    columns, options = reader.columns, reader.options
    sides = [] if options.width is not None else width_roles(columns, reader.roles)
    has_widths = reader.roles.keys() & {"left", "width", "half_width"}
    if options.format != "centreline" and not has_widths and (source := as_two_edges(points)):
        return source
    if options.format == "edges":
        raise ValueError("found no two edges. Name their columns with the `columns` option")
    place = check_guess(columns, reader.roles, points) if is_guess else columns.place
    if not sides:
        if reader.is_geographic():
            return from_gps(points, options.scale)
        return from_line(points, None, place)
    widths = reader.lengths(sides, len(points))
    if "width" not in sides:
        return from_line(points, widths, place)
    return from_line(points, widths / 2, place).noting(
        f"took {columns.label(reader.roles['width'])} as the width from edge to edge. If it is "
        "measured from the centreline, name it half_width"
    )
