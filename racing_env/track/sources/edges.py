"""A track given by its two edges, each a line of points in order."""

import numpy as np

from racing_env.track.arcs import Floats, Points
from racing_env.track.curve import low_pass, tangents
from racing_env.track.sources import polyline
from racing_env.track.sources.corridor import Boundary, centre_between
from racing_env.track.sources.laps import first_lap
from racing_env.track.sources.source import Mark, Source, position
from racing_env.track.surface import Indices
from racing_env.track.survey import MAX_SLENDERNESS, MIN_POINTS


def from_edges(
    one: Points, other: Points, line: Points | None = None, *, one_is_left: bool = False
) -> Source:
    """Return the track between two edges, which need not have the same number of points.

    Args:
        one, other: the edges. The order of `one` gives the start and the direction.
        line: a line that the file also holds. It becomes the centreline if it runs down the middle.
        one_is_left: whether the file calls `one` the left edge.
    """
    if min(len(polyline.distinct(one)), len(polyline.distinct(other))) < MIN_POINTS:
        raise ValueError(f"too few points: each edge needs {MIN_POINTS} distinct ones")
    width = float(np.median(np.abs(polyline.offsets(one, other)))) / 2
    if not width > max(polyline.length(one), polyline.length(other)) / MAX_SLENDERNESS:
        raise ValueError(
            f"the two edges lie on top of each other: a lap may be {MAX_SLENDERNESS:,} widths long"
        )
    laps = [_one_lap(edge, width) for edge in (one, other)]
    guide, boundaries, on_left = _pair(laps[0][0], laps[1][0], width)
    notes = list(laps[0][1])
    if one_is_left and not on_left:
        notes.append(
            "in the order of its points, the left edge lies on the right. Kept that order; if it "
            "is backwards, use the `reverse` option. If the plot is a mirror image, negate y with "
            "the `columns` option"
        )
    right, left = boundaries[::-1] if on_left else boundaries
    points, widths = centre_between(guide, right, left)
    marks = [Mark("left" if on_left else "right", one), Mark("right" if on_left else "left", other)]
    if line is not None:
        marks.append(Mark("line", line))
        index = polyline.nearest(line, points)[1]
        outside = np.abs(line - points[index]) > 1.3 * widths[index].max(axis=1)
        if outside.mean() > 0.05:
            notes.append(
                f"{outside.mean():.0%} of the file's line lies off the track between its edges, "
                f"as at {position(line[outside][0])}"
            )
        elif len(line) == len(one) == len(other) and not notes and _is_middle(line, one, other):
            points, widths = line, _widths_along(line, right, left)
    boundary = np.concatenate([_traced(edge, width)[::10] for edge, _ in laps])
    return Source("edges", points, widths, None, boundary, tuple(marks), notes=tuple(notes))


def _one_lap(edge: Points, width: float) -> tuple[Points, tuple[str, ...]]:
    """Return an edge once round, and warnings; refuse one that is out of order or open."""
    if not polyline.is_in_order(edge):
        raise ValueError(
            "the points of an edge are out of order. If they are cones, set the `format` option "
            "to cones"
        )
    lap = first_lap(edge, width / 2)
    if lap is not None and lap.retraced > 0.8 and len(lap.rows) < len(edge) - (edge[0] == edge[-1]):
        return lap.points, lap.notes
    size = np.abs(polyline.steps(edge))
    if size[-1] > max(2.5 * size[:-1].max(), 2 * width):
        raise ValueError(
            f"not a closed track: an edge ends at {position(edge[-1])}, {size[-1]:.4g} m from its "
            "first point. If a straight joins them, repeat the first point at the end"
        )
    return edge, ()


def _pair(one: Points, other: Points, width: float) -> tuple[Points, list[Boundary], bool]:
    """Return a rough centreline, both boundaries, and whether `one` is on the left."""
    fine = [_traced(edge, width) for edge in (one, other)]
    first, second = fine[0][::10], fine[1][::10]
    across = polyline.nearest(first, second)[1]
    alignment = (tangents(first) / tangents(second)[across]).real
    if alignment.mean() < 0:
        fine[1] = fine[1][::-1]
        second = fine[1][::10]
        across = polyline.nearest(first, second)[1]
        alignment = (tangents(first) / tangents(second)[across]).real
    # Setting out where the edges are parallel avoids a start at a crossing or in a sharp corner.
    begin = int(np.argmax(alignment >= min(0.98, alignment.max())))
    fine = [np.roll(fine[0], -10 * begin), np.roll(fine[1], -10 * across[begin])]
    first, second = fine[0][::10], fine[1][::10]
    on_first, on_second = _walk(first, second)
    rungs = first[on_first] - second[on_second]
    guide = low_pass(second[on_second] + rungs / 2 - first[0], 2, order=2) + first[0]
    side = (rungs / tangents(guide)).imag
    on_left = bool(np.median(side) > 0)
    wrong = (side > 0) != on_left
    if wrong.mean() > 0.03:
        raise ValueError(f"the two edges cross each other, as at {position(guide[wrong][0])}")

    size = np.abs(polyline.steps(guide))
    start = int(np.argmax(on_first >= (len(first) - begin) % len(first)))
    phases = (np.cumsum(size) - size[:start].sum()) / size.sum()
    reach = 6 * width / size.sum()
    boundaries = [
        Boundary(edge, phases[np.searchsorted(index, np.arange(len(edge)) // 10)], reach)
        for edge, index in zip(fine, (on_first, on_second), strict=True)
    ]
    return np.roll(guide, -start), boundaries, on_left


def _traced(edge: Points, width: float) -> Points:
    """Return points a twentieth of a width apart along an edge."""
    return polyline.evenly(polyline.rounded(edge, width / 2), width / 20)


def _walk(first: Points, second: Points) -> tuple[Indices, Indices]:
    """Go round both edges together, always taking the step that keeps the two points closer."""
    a, b = first.tolist(), second.tolist()
    i = j = 0
    visited = [(0, 0)]
    while i < len(a) - 1 or j < len(b) - 1:
        if j == len(b) - 1 or (i < len(a) - 1 and abs(a[i + 1] - b[j]) < abs(a[i] - b[j + 1])):
            i += 1
        else:
            j += 1
        visited.append((i, j))
    on_first, on_second = np.array(visited).T
    return on_first, on_second


def _is_middle(line: Points, one: Points, other: Points) -> bool:
    return bool(np.all(np.abs(line - (one + other) / 2) <= 0.05 * np.abs(one - other)))


def _widths_along(line: Points, right: Boundary, left: Boundary) -> Floats:
    """Return the distances from a line's own points, which may be unevenly spaced, to each side."""
    size = np.abs(polyline.steps(line))
    nodes = polyline.evenly(line, size.sum() / (20 * len(line)))
    index = np.rint((np.cumsum(size) - size) / size.sum() * len(nodes)).astype(int) % len(nodes)
    nodes[index] = line
    return np.column_stack([right.distance(nodes), left.distance(nodes)])[index]
