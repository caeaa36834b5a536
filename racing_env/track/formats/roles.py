"""Which column has which role: as the user says, or as the names say."""

import re
import reprlib
from dataclasses import replace

import numpy as np

from racing_env.support import checks
from racing_env.tabular.names import without_unit
from racing_env.track.columns import Columns
from racing_env.track.formats.names import (
    LINE_ROLES,
    SIDES,
    line_role,
    qualified_width,
    side_role,
    unit_of,
)

Roles = dict[str, int]
_AXES = ("x", "y", "lat", "lon")
_CHOICES = (*LINE_ROLES, *(f"{side}_{axis}" for side in SIDES[0] + SIDES[2] for axis in _AXES))
_METRES_PER_DEGREE, _MOST_G = 111_000, 8
_SKIPPED = ("_", "", "z", "height", "heading", "yaw", "speed", "s", "time")


def chosen_roles(columns: Columns, entries: list[str]) -> tuple[Columns, Roles]:
    """Return the roles that the `columns` option gives, and the columns with its signs applied.

    An entry is a role, which applies to the column in the same position, or `role=column`.
    """
    count = columns.values.shape[1]
    roles: Roles = {}
    signs = np.ones(count)
    for index, entry in enumerate(entries):
        role, named, name = (part.strip() for part in entry.partition("="))
        column = _find(columns, name) if named else index
        if column >= count:
            raise ValueError(f"the `columns` option names {len(entries)}, and the file has {count}")
        if role.startswith("-"):
            role, signs[column] = role[1:], -1
        if role in _SKIPPED:
            continue
        role = side_role(role) or line_role(role) or role
        if checks.one_of("column role", role, (*_CHOICES, "_")) in roles:
            raise ValueError(f"the `columns` option names {role} twice")
        roles[role] = column
    for role in roles:
        subject, _, axis = role.rpartition("_")
        partner = {"x": "y", "y": "x", "lat": "lon", "lon": "lat"}.get(axis, axis)
        if (needed := f"{subject}_{partner}".lstrip("_")) not in roles:
            raise ValueError(f"the `columns` option names {role} but not {needed}")
        if axis in _AXES and subject and not bounding_sides(roles):
            raise ValueError(f"the `columns` option names the {subject} edge but not the other")
    if not (bounding_sides(roles) or axes_of(roles)):
        raise ValueError("the `columns` option must name x and y, lat and lon, or two edges")
    return replace(columns, values=columns.values * signs), roles


def named_roles(columns: Columns) -> Roles:
    """Return the roles that the columns' names give."""
    roles: Roles = {}
    for column, name in enumerate(columns.names):
        if role := side_role(name):
            roles.setdefault(role, column)
    if not bounding_sides(roles):
        roles = {}
    edges = set(roles.values())
    for column, name in enumerate(columns.names):
        if column in edges or not (role := line_role(name)):
            continue
        first = roles.setdefault(role, column)
        # A logger has a pair of columns for each receiver, and some may have had no fix.
        if role in ("lat", "lon") and not np.nan_to_num(columns.values[:, first]).any():
            roles[role] = column
        same = np.array_equal(columns.values[:, first], columns.values[:, column], equal_nan=True)
        if not same and (role in ("right", "left") or (role in ("x", "y") and not edges)):
            raise ValueError(
                f"{columns.label(first)} and {columns.label(column)} could both be {role!r}; "
                "choose with the `columns` option"
            )
    if _are_accelerations(columns, roles):
        del roles["x"], roles["y"]
    return roles


def qualified_widths(columns: Columns) -> dict[tuple[str, ...], Roles]:
    """Return each pair of widths such as "d_right_opt" and "d_left_opt", by its extra words."""
    pairs: dict[tuple[str, ...], Roles] = {}
    for column, name in enumerate(columns.names):
        if (found := qualified_width(name)) and np.mean(columns.values[:, column] > 0) > 0.8:
            pairs.setdefault(found[1], {}).setdefault(found[0], column)
    return {extra: pair for extra, pair in pairs.items() if len(pair) == 2}


def axes_of(roles: Roles, subject: str = "") -> list[str]:
    """Return the roles of the two coordinates of a subject or of the line, if it has both."""
    prefix = f"{subject}_" if subject else ""
    pairs = ([prefix + "x", prefix + "y"], [prefix + "lon", prefix + "lat"])
    return next((pair for pair in pairs if set(pair) <= roles.keys()), [])


def bounding_sides(roles: Roles) -> tuple[str, ...]:
    """Return the two subjects that bound the track, if there are columns for both."""
    return next((pair for pair in SIDES if all(axes_of(roles, side) for side in pair)), ())


def width_roles(columns: Columns, roles: Roles) -> list[str]:
    """Return the roles of the columns that give the right width and the left, if any do."""
    for present, absent in (("right", "left"), ("left", "right")):
        if present in roles and absent not in roles:
            raise ValueError(
                f"{columns.label(roles[present])} gives the {present} width, but no column is "
                f"named as the {absent} one. Name it, or use the `width` option"
            )
    pairs = (["right", "left"], ["half_width"] * 2, ["width"] * 2)
    return next((pair for pair in pairs if pair[0] in roles), [])


def _are_accelerations(columns: Columns, roles: Roles) -> bool:
    """Tell whether x and y are g-forces, as lap timers call them, beside a position in degrees."""
    if not roles.keys() >= set(_AXES) or unit_of(columns.names[roles["x"]]):
        return False
    values = columns.values[:, [roles[axis] for axis in _AXES]]
    values = values[np.isfinite(values).all(axis=1) & (values[:, 2] != 0)]
    if not values.size:
        return False
    span = np.ptp(values[:, 2]) * _METRES_PER_DEGREE
    return bool(np.abs(values[:, :2]).max() < _MOST_G and span > 5 * np.ptp(values[:, :2]))


def _find(columns: Columns, name: str) -> int:
    """Return the column with a name, or with a number counted from 1."""
    names = [known.strip().casefold() for known in columns.names]
    for listed in (names, [without_unit(known) for known in names]):
        if name.casefold() in listed:
            return listed.index(name.casefold())
    if re.fullmatch("[1-9][0-9]{0,5}", name) and int(name) <= columns.values.shape[1]:
        return int(name) - 1
    known = ", ".join(map(repr, columns.names[:20])) or f"1 to {columns.values.shape[1]}"
    raise ValueError(f"there is no column {reprlib.repr(name)}; the file has {known}")
