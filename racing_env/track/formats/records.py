"""JSON and YAML files that hold lists: of numbers, of points, or of records with a position."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from racing_env.support.documents import to_number
from racing_env.track.arcs import Points
from racing_env.track.columns import Columns
from racing_env.track.formats.layout import interpret
from racing_env.track.formats.names import SIDES, cone_kind, line_role, side_role
from racing_env.track.formats.series import MAX_CELLS, TOO_MANY, Keys, find_series
from racing_env.track.options import FileOptions
from racing_env.track.sources.choice import choose
from racing_env.track.sources.source import NO_POINTS, Source
from racing_env.track.survey import MIN_POINTS

Group = dict[str, list[Any]]  # the columns that stand together, by name
# Keys that only wrap a point or a list of points.
_WRAPPER = re.compile(r"(pos(e|es|ition|itions)?|points?|location|coord\w*|xyz?|data|translation)")
_WIDTHS = ("right", "left", "half_width", "width")
_CENTRE = re.compile("cent(er|re)|mid|ref", re.IGNORECASE)


def read(path: Path, document: Any, options: FileOptions) -> Source:
    """Return the track in a document."""
    series = find_series(document)
    if any("=" in entry for entry in options.column_entries):
        return interpret(_columns(path, {".".join(k): v for k, v in series.items()}), options)
    groups = _groups(series)
    if (
        options.columns is None
        and options.format != "centreline"
        and (sides := _sides(groups, options))
    ):
        extras = (_cones(groups, kind) for kind in ("start", "other"))
        return interpret(_columns(path, sides), replace(options, circuit=None), *extras)

    lines = {key: group for key, group in groups.items() if _is_line(group)}
    if not lines:
        raise ValueError(
            "found no list of points, such as x and y, or left and right. To name the lists, use "
            "the `columns` option, as in x=KEY,y=KEY"
        )
    chosen, notes = next(iter(lines)), []
    if len(lines) > 1 or options.circuit is not None:
        central = [key for key in lines if _CENTRE.search(key)]
        if len(central) == 1 and options.circuit is None:
            chosen = central[0]
            notes = [f"took the list {chosen!r}; the `circuit` option chooses another"]
        else:
            chosen = list(lines)[choose([key or "the top level" for key in lines], options.circuit)]
    group = lines[chosen]
    beside = groups.get(chosen.rpartition(".")[0], {}) if chosen else {}
    if widths := {name: values for name, values in beside.items() if line_role(name) in _WIDTHS}:
        group = widths | _named(group)
    return interpret(_columns(path, group), replace(options, circuit=None)).noting(*notes)


def _groups(series: dict[Keys, list[Any]]) -> dict[str, Group]:
    """Gather the columns by the list or the mapping that they belong to."""
    groups: dict[str, Group] = {}
    for keys, values in series.items():
        *parents, name = keys or ("1",)
        wrapped = bool(parents) and _WRAPPER.fullmatch(parents[-1].lower())
        if wrapped and name in ("1", "2", "3") and (*parents, "4") not in series:
            name = "xyz"[int(name) - 1]
        parents = [key for key in parents if not _WRAPPER.fullmatch(key.lower())]
        if not {"orientation", "rotation", "covariance", "scale", "velocity"} & set(parents):
            groups.setdefault(".".join(parents), {}).setdefault(name, values)
    return groups


def _is_line(group: Group) -> bool:
    roles = {line_role(name) or side_role(name) or name for name in group}
    pairs = [{"x", "y"}, {"x", "z"}, {"lat", "lon"}, {"1", "2"}]
    pairs += [{f"{side}_{axis}" for side in pair} for pair in SIDES for axis in ("x", "lat")]
    return any(pair <= roles for pair in pairs) and max(map(len, group.values())) >= MIN_POINTS


def _named(group: Group) -> Group:
    """Return the columns with x, y and z in place of the positions 1, 2 and 3."""
    return {
        {"1": "x", "2": "y", "3": "z"}.get(name, name): values for name, values in group.items()
    }


def _sides(groups: dict[str, Group], options: FileOptions) -> Group:
    """Return the columns of a list for each side and of a line beside them, if there are such."""
    circuits: dict[str, Group] = {}
    for key, group in groups.items():
        parent, _, own = key.rpartition(".")
        for name, values in _named(group).items():
            if side_role(f"{own} x") and side_role(f"{own} {name}"):
                # Lists called only left and right are cones, unless they are dense.
                bare = own.lower() in ("left", "right") and _is_sparse(groups, parent)
                circuits.setdefault(parent, {})[f"{own}{' cone' * bare} {name}"] = values
    circuits = {key: sides for key, sides in circuits.items() if _is_line(sides)}
    if not circuits:
        return {}
    parent = next(iter(circuits))
    if len(circuits) > 1 or options.circuit is not None:
        parent = list(circuits)[choose(list(circuits), options.circuit)]
    for key, group in groups.items():
        above, _, own = key.rpartition(".")
        if above == parent and _CENTRE.search(own) and _is_line(group):
            return circuits[parent] | _named(group)
    return circuits[parent]


def _is_sparse(groups: dict[str, Group], parent: str) -> bool:
    """Tell whether the points of the left side are about as far apart as the two sides are."""
    lists = {key.lower(): group for key, group in groups.items()}
    left, right = (
        _points(lists.get(f"{parent.lower()}.{side}".lstrip("."), {})) for side in SIDES[0]
    )
    if min(len(left), len(right)) < 2:
        return False
    gap = np.median([np.abs(right - point).min() for point in left[:: len(left) // 20 + 1]])
    return bool(np.median(np.abs(np.diff(left))) > 0.4 * gap)


def _cones(groups: dict[str, Group], kind: str) -> Points:
    lists = [group for key, group in groups.items() if cone_kind(key.rpartition(".")[2]) == kind]
    return np.concatenate([NO_POINTS, *map(_points, lists)])


def _points(group: Group) -> Points:
    columns = {line_role(name): values for name, values in _named(group).items()}
    pairs = zip(columns.get("x", []), columns.get("y", []), strict=False)
    points = np.array([complex(to_number(x), to_number(y)) for x, y in pairs], dtype=complex)
    return points[np.abs(points) < 1e9]


def _columns(path: Path, group: Group) -> Columns:
    """Return lists as columns, with blanks below the shorter ones."""
    cells = list(group.values())
    count = max(map(len, cells), default=0)
    if count * len(cells) > MAX_CELLS:
        raise ValueError(TOO_MANY)
    values = np.full((count, len(cells)), np.nan)
    for column, entries in enumerate(cells):
        values[: len(entries), column] = [to_number(entry) for entry in entries]

    def text(row: int, column: int) -> str:
        entry = cells[column][row] if row < len(cells[column]) else ""
        return "null" if entry is None else str(entry)

    return Columns(path, () if all(map(str.isdecimal, group)) else tuple(group), values, text)
