"""A single line of points: a centreline, a racing line or a recording."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from racing_env.track.arcs import Floats, Points
from racing_env.track.curve import spaced
from racing_env.track.sources import polyline
from racing_env.track.sources.edges import from_edges
from racing_env.track.sources.gps import PHONE_DRIFT, SCATTER, from_gps
from racing_env.track.sources.laps import first_lap
from racing_env.track.sources.noise import roughness
from racing_env.track.sources.source import OUT_OF_ORDER, Mark, Source
from racing_env.track.survey import DEFAULT_WIDTH, Survey, single_lap


def from_line(points: Points, widths: Floats | None, place: Callable[[int], str]) -> Source:
    """Return the line as it is, or one lap of it if it goes round more than once."""
    marks = (Mark("line", points),)
    whole = Source("centreline", points, widths, place, marks=marks)
    size = polyline.extent(points)
    tolerance = max(min(DEFAULT_WIDTH, 0.03 * size), 0.005 * size)
    if widths is not None and widths.min() > 0:
        tolerance = min(float(np.median(widths)), 0.03 * size)
    if widths is None and size and 0 < roughness(points, SCATTER) < size / 30:
        return from_gps(points, 1.0)  # It has been projected already.
    # Noise makes close points turn about, but only scattered ones do so on the scale of the lap.
    strides = points[spaced(points, size / 10)] if size else points[:1]
    if widths is None and len(strides) > 20 and np.median(np.abs(polyline.turns(strides))) > 2:
        raise ValueError(OUT_OF_ORDER)
    drift = min(PHONE_DRIFT, 0.025 * size) if widths is None else 0.0
    lap = first_lap(points, tolerance, drift) if size else None
    if lap is None:
        return whole
    if lap.laps < 1.3 or lap.retraced < 0.8:
        # The fit trims a short overlap itself, and a circuit may use one stretch twice.
        with suppress(ValueError):
            given = np.full((len(points), 2), tolerance) if widths is None else widths
            single_lap(Survey(points, given, np.arange(len(points)), place))
            return whole
    return Source(
        "centreline",
        lap.points,
        None if widths is None else widths[lap.rows],
        lambda point: place(int(lap.rows[point])),
        marks=marks,
        notes=lap.notes,
    )


def as_two_edges(points: Points) -> Source | None:
    """Return the track between two edges that are listed as one line, if that is what they are."""
    for order, split in (("one after the other", _halves), ("by turns", _alternate)):
        edges = split(points) if len(points) >= 16 else None
        if edges is not None and polyline.are_alongside(*edges) and not _are_laps(*edges):
            return from_edges(*edges).noting(
                f"took the points as two edges, listed {order}. If they are one line, set the "
                "`format` option to centreline"
            )
    return None


def _are_laps(one: Points, other: Points) -> bool:
    """Tell whether two lines side by side are parts of one drive, as opposed to two edges."""
    gap = np.median(
        np.abs(polyline.offsets(polyline.evenly(one, polyline.length(one) / 500), other))
    )
    # From one edge to the other, the line steps sideways or turns back.
    arriving, leaving = np.exp(1j * np.angle([one[-1] - one[-2], other[1] - other[0]]))
    aside = ((other[0] - one[-1]) * np.exp(-1j * np.angle(arriving + leaving))).imag
    if (leaving / arriving).real > 0.5 and abs(aside) < gap / 3:
        return True
    laps = (first_lap(line, max(2 * gap, polyline.extent(line) / 100)) for line in (one, other))
    return any(lap is not None and lap.laps > 1.5 and lap.retraced > 0.8 for lap in laps)


def _halves(points: Points) -> tuple[Points, Points] | None:
    """Cut the points where both parts come closest to being closed."""
    cuts = np.arange(len(points) // 4, 3 * len(points) // 4)
    size = np.abs(np.diff(points))
    gaps = np.abs(points[cuts - 1] - points[0]) + np.abs(points[cuts] - points[-1])
    best = np.argmin(gaps - size[cuts - 1])
    if gaps[best] > 5 * np.percentile(size, 90):
        return None
    return points[: cuts[best]], points[cuts[best] :]


def _alternate(points: Points) -> tuple[Points, Points] | None:
    turn = polyline.turns(points)
    zigzags = np.mean(turn * np.roll(turn, 1) < 0) > 0.9 and np.median(np.abs(turn)) > 1
    return (points[::2], points[1::2]) if zigzags else None
