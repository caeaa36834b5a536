"""Finding the column that says which side of the track each point is on, if there is one."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from racing_env.track.arcs import Points
from racing_env.track.columns import Columns
from racing_env.track.formats.names import cone_kind
from racing_env.track.formats.roles import Roles
from racing_env.track.sources import polyline
from racing_env.track.sources.cones import MAX_CONES

_FLAGS = {"0": False, "0.0": False, "false": False, "1": True, "1.0": True, "true": True}
_MAX_LABELS = 8
_MAX_COLUMNS = 30


class Labels(NamedTuple):
    """Each point's `cone_kind` or "", and whether the file says which side is the left."""

    kinds: NDArray[np.str_]
    sides_known: bool = True


def find_labels(columns: Columns, roles: Roles, points: Points, *, insist: bool) -> Labels | None:
    """Return the labels if the points are cones. With `insist`, doubtful labels count too."""
    coordinates = {roles.get(role) for role in ("x", "y", "lat", "lon")}
    others = [c for c in range(columns.values.shape[1]) if c not in coordinates][:_MAX_COLUMNS]
    others.sort(key=lambda column: column != roles.get("tag"))
    cells = {c: texts for c in others if (texts := _few_texts(columns, c, len(points), roles))}
    kinds = {c: np.array([cone_kind(text) or "" for text in texts]) for c, texts in cells.items()}
    kinds = {column: found for column, found in kinds.items() if np.mean(found != "") > 0.5}

    left, right = (_flags(cells.get(roles.get(side, -1))) for side in ("left", "right"))
    if left is not None and right is not None and not (left & right).any() and left.any():
        named = next(iter(kinds.values()), np.full(len(points), "other"))
        sides = np.where(left, "left", np.where(right, "right", "other"))
        return Labels(np.where(np.isin(named, ["start", "car"]), named, sides))
    # A centreline may label its corners as left and right, or colour or number its sectors.
    if not cells or (not insist and _is_one_lap(points)):
        return None
    for column, found in kinds.items():
        coloured = any("blue" in text for text in set(cells[column])) and np.mean(found != "") > 0.9
        one, other = points[found == "left"], points[found == "right"]
        if insist or coloured or _are_side_by_side(one, other, 0.0):
            return Labels(found)
    for column, texts in cells.items():
        common = [text for text, _ in Counter(texts).most_common(2)]
        tagged = column == roles.get("tag")
        name = columns.names[column] if columns.names else "type"
        if len(common) == 2 and (tagged or re.search("type|class|side|label|cone", name.lower())):
            first, second = (np.array(texts) == text for text in sorted(common, key=texts.index))
            if (insist and tagged) or _are_side_by_side(points[first], points[second], 0.4):
                return Labels(np.where(first, "left", np.where(second, "right", "other")), False)
    return None


def _is_one_lap(points: Points) -> bool:
    """Tell whether the rows go smoothly round once, which cones of two sides cannot do."""
    turns = polyline.turns(polyline.distinct(points))
    once = abs(abs(turns.sum()) - 2 * np.pi) < 1
    return bool(once and np.median(np.abs(turns)) < 0.7 and np.abs(turns).max() < 2.5)


def _few_texts(columns: Columns, column: int, count: int, roles: Roles) -> list[str]:
    """Return the cells of a column that takes few values, or words of a cone map; else none."""
    sample = {columns.text(row, column) for row in range(0, count, count // 200 + 1)}
    if len(sample) > _MAX_LABELS and sum(cone_kind(text) is None for text in sample) > _MAX_LABELS:
        return []
    if len(sample) == 1 and column not in (roles.get("left"), roles.get("right"), roles.get("tag")):
        return []
    # A long recording has many columns of codes, and reading them all as text would be slow.
    if count > MAX_CONES and not any(map(cone_kind, sample)):
        return []
    return [columns.text(row, column).lower() for row in range(count)]


def _flags(texts: list[str] | None) -> NDArray[np.bool_] | None:
    if texts is None:
        return None
    known = {text: _FLAGS.get(text) for text in set(texts)}
    for text in known.keys() - _FLAGS.keys():
        try:
            known[text] = {0.0: False, 1.0: True}[float(text.replace(",", ".") or 0)]
        except (KeyError, ValueError):
            return None
    return np.array([known[text] for text in texts], dtype=bool)


def _are_side_by_side(one: Points, other: Points, evenness: float) -> bool:
    """Tell whether each group lies across the track from the other, and not further along it.

    The small gaps between the two must be at least `evenness` of the usual one.
    """
    one, other = np.unique(one), np.unique(other)
    if min(len(one), len(other)) < max(3, max(len(one), len(other)) / 5):
        return False
    # Each side goes all the way round.
    if np.percentile(polyline.nearest(other, one)[0], 90) > 0.4 * polyline.extent(other):
        return False
    neighbour = KDTree(polyline.pairs(one)).query(polyline.pairs(one), k=2)[1][:, 1]
    gap, facing = polyline.nearest(one, other)
    angle = np.angle((other[facing] - one) * (one[neighbour] - one).conj())
    low, usual, high = np.percentile(gap, [10, 50, 90])
    even = low > evenness * usual and (not evenness or evenness * high < usual)
    return bool(np.median(np.abs(np.sin(angle))) > 0.6 and even and usual < polyline.extent(one))
