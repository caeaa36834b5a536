"""A track marked out by cones, in any order."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from racing_env.track.arcs import Points
from racing_env.track.sources import polyline
from racing_env.track.sources.cone_order import Strip, order_cones
from racing_env.track.sources.edges import from_edges
from racing_env.track.sources.source import Mark, Source, position, positions

MAX_CONES = 50_000
_MAX_UNUSED = 0.2  # the share of the cones that may lie off the edges


def from_cones(
    left: Points, right: Points, start: Points, other: Points, *, sides_known: bool = True
) -> Source:
    """Return the track between the cones.

    Args:
        left, right: the cones of each side, which decide the driving direction.
        start: what marks the start line, if anything does.
        other: cones of no known side. They fill gaps in the edges.
        sides_known: False if `left` may be the right side. Its order then gives the direction.
    """
    if len(left) + len(right) + len(other) > MAX_CONES:
        raise ValueError(f"more than the limit of {MAX_CONES:,} cones")
    if min(len(left), len(right)) < 3:
        raise ValueError(
            f"too few cones: a track needs 3 on each side, and this has {len(left)} on the left "
            f"(blue) and {len(right)} on the right (yellow)"
        )
    try:
        source, strays = _unordered(left, right, np.append(start, other))
    except ValueError as error:
        source, strays = _as_listed(left, right, error), left[:0]
    points, widths, notes = source.points, source.widths, list(source.notes)
    assert widths is not None
    if not sides_known:
        along = np.diff(polyline.nearest(left, points)[1]) % len(points)
        if np.median(along) > len(points) / 2:
            points, widths, left, right = points[::-1], widths[::-1, ::-1], right, left
        notes.append(
            "nothing says which cones are on the left, so the lap follows the order of the file. "
            "The `reverse` option turns it round"
        )
    if strays.size:
        notes.append(f"left out cones that lie off the edges, at {positions(strays)}")
    # Several gates may be marked, and the first is the start.
    gate = start[np.abs(start - start[:1]) < 6 * np.median(widths)] if start.size else left[:1]
    first = int(np.abs(points - gate.mean()).argmin())
    unused = np.append(strays, other[~np.isin(other, source.boundary)])
    marks = Mark("left", left), Mark("right", right), Mark("start", start), Mark("unused", unused)
    points, widths = np.roll(points, -first), np.roll(widths, -first, axis=0)
    return replace(
        source, kind="cones", points=points, widths=widths, marks=marks, notes=tuple(notes)
    )


def _unordered(left: Points, right: Points, spare: Points) -> tuple[Source, Points]:
    """Return the track that a triangulation finds, and the cones that it leaves out."""
    gap = float(np.median(polyline.nearest(left[:: len(left) // 2000 + 1], right)[0]))
    left, right = _merged(left, gap / 8), _merged(right, gap / 8)
    cones, strip = _ordered(left, right)
    # A cone that was left out may only have the wrong colour.
    spare = np.append(spare, np.delete(cones, np.append(strip.left, strip.right)))
    if strip.closed and spare.size and min(len(strip.left), len(strip.right)) >= 3:
        extra_left, extra_right = _gap_fillers(spare, cones, strip)
        if extra_left.size or extra_right.size:
            left_edge, right_edge = np.unique(cones[strip.left]), np.unique(cones[strip.right])
            filled = _ordered(np.append(left_edge, extra_left), np.append(right_edge, extra_right))
            cones, strip = filled if filled[1].closed else (cones, strip)
    edges = cones[strip.left], cones[strip.right]
    if not strip.closed:
        raise ValueError(
            f"not a closed track: the lane between the cones runs from {position(edges[0][0])} "
            f"to {position(edges[0][-1])}"
        )
    given = np.append(left, right)
    strays = given[~np.isin(given, np.append(*edges))]
    if len(strays) > _MAX_UNUSED * len(given) or min(map(len, edges)) < 3:
        raise ValueError(
            f"the cones do not mark one closed lane: {len(strays)} of {len(given)} lie off the "
            f"longest, as at {positions(strays)}"
        )
    # Repeating the first cone says that the edge is closed, however long its last step.
    source = _left_on_left(*(np.append(edge, edge[0]) for edge in edges))
    source = replace(source, boundary=np.append(*edges))
    swapped = np.append(left[np.isin(left, edges[1])], right[np.isin(right, edges[0])])
    if swapped.size:
        source = source.noting(f"took cones to be of the other colour, at {positions(swapped)}")
    for side, edge in zip(("left", "right"), edges, strict=True):
        size = np.abs(polyline.steps(edge))
        if size.max() > max(3.5 * np.median(size), 3 * strip.gap):
            where = position(edge[size.argmax()])
            source = source.noting(
                f"the {side} edge has no cone for {size.max():.3g} m from {where}"
            )
    return source, strays


def _as_listed(left: Points, right: Points, error: ValueError) -> Source:
    """Take the cones in the file's order, which alone can describe a track that crosses itself."""
    with suppress(ValueError):
        source = _left_on_left(left, right)
        if polyline.are_alongside(left, right) or _crosses_itself(source):
            return source
    raise error


def _left_on_left(left: Points, right: Points) -> Source:
    source = from_edges(left, right)
    if source.marks[0].label == "left":
        return source
    assert source.widths is not None
    return replace(source, points=source.points[::-1], widths=source.widths[::-1, ::-1])


def _crosses_itself(source: Source) -> bool:
    return bool(abs(polyline.turns(source.points).sum()) < np.pi)


def _ordered(left: Points, right: Points) -> tuple[Points, Strip]:
    cones = np.append(left, right)
    return cones, order_cones(cones, np.arange(len(cones)) < len(left))


def _merged(cones: Points, radius: float) -> Points:
    """Keep one of each group of cones that are the same cone, mapped more than once."""
    cones = cones[np.sort(np.unique(cones, return_index=True)[1])]
    neighbours = KDTree(polyline.pairs(cones))
    distance, others = neighbours.query(neighbours.data, k=8, distance_upper_bound=radius)
    kept = np.ones(len(cones), dtype=bool)
    for cone in np.flatnonzero(np.isfinite(distance[:, 1])):
        if kept[cone]:
            kept[others[cone, 1:][np.isfinite(distance[cone, 1:])]] = False
    return cones[kept]


def _gap_fillers(spare: Points, cones: Points, strip: Strip) -> list[Points]:
    """Return the spare cones that stand in a gap of the left edge, and of the right one."""
    fillers = []
    for edge in (cones[strip.left], cones[strip.right]):
        apart = polyline.nearest(spare, edge)[0]
        usual = min(float(np.percentile(np.abs(polyline.steps(edge)), 25)), strip.gap)
        aside = np.abs(polyline.offsets(spare, polyline.rounded(edge, strip.gap / 4)))
        beside = np.minimum(0.1 * strip.gap + 0.15 * apart, 0.35 * strip.gap)
        fillers.append(spare[(apart > 0.75 * usual) & (aside < beside)])
    return fillers
