"""Measuring and resampling closed lines, whose last point leads to their first."""

import numpy as np
from scipy.spatial import KDTree

from racing_env.track.arcs import Floats, Points
from racing_env.track.curve import interpolate
from racing_env.track.surface import Indices

_MAX_EXACT_PAIRS = 500_000_000


def steps(points: Points) -> Points:
    """Return the way from each point to the next."""
    return np.roll(points, -1) - points


def length(points: Points) -> float:
    """Return the distance round the line."""
    return float(np.abs(steps(points)).sum())


def open_length(points: Points) -> float:
    """Return the distance from the first point to the last, along the line."""
    return float(np.abs(np.diff(points)).sum())


def extent(points: Points) -> float:
    """Return the longer side of the box round the points."""
    return float(max(np.ptp(points.real), np.ptp(points.imag)))


def turns(points: Points) -> Floats:
    """Return the change of direction at each point, left positive, rad."""
    ahead = steps(points)
    return np.angle(ahead * np.roll(ahead, 1).conj())


def area(points: Points) -> float:
    """Return the enclosed area, which is positive for a line that runs anticlockwise."""
    return float(((points - points[0]).conj() * steps(points)).imag.sum() / 2)


def distinct(points: Points) -> Points:
    """Return the line without immediate repeats of a point."""
    moves = steps(points) != 0
    return points[moves] if moves.any() else points[:1]


def backwards(points: Points) -> Points:
    """Return the line in the other direction, from the same first point."""
    return np.roll(points[::-1], 1)


def is_in_order(points: Points) -> bool:
    """Tell whether the points follow a line, as opposed to jumping about."""
    return bool(np.mean(np.abs(turns(distinct(points))) > np.radians(120)) < 0.15)


def pairs(points: Points) -> Floats:
    """Return the points as rows of x and y."""
    return np.column_stack([points.real, points.imag])


def nearest(points: Points, among: Points, within: float = np.inf) -> tuple[Floats, Indices]:
    """Return each point's distance from the nearest of `among`, and which that is.

    A distance beyond `within` is given as infinite, which saves searching far.
    """
    # From the middle of a ring, an exact search visits every point of it.
    error = 0.01 if len(points) * len(among) > _MAX_EXACT_PAIRS else 0.0
    return KDTree(pairs(among)).query(pairs(points), eps=error, distance_upper_bound=within)


def evenly(points: Points, spacing: float) -> Points:
    """Return points about `spacing` apart on the straight steps of the line."""
    distance = np.append(0.0, np.cumsum(np.abs(steps(points))))
    count = int(np.clip(distance[-1] / spacing, 16, 2_000_000))
    wanted = np.linspace(0, distance[-1], count, endpoint=False)
    return interpolate(points, np.interp(wanted, distance, np.arange(len(distance))))


def rounded(points: Points, max_bulge: float) -> Points:
    """Return the line with points added on arcs, wherever it samples a bend.

    Unlike a spline, this leaves straights straight and sharp corners sharp, however unevenly the
    points are spaced. No arc strays further than `max_bulge` from its chord.
    """
    points = distinct(points)
    chords, turn = steps(points), turns(points)
    size = np.abs(chords)
    before, after = np.roll(size, 1), np.roll(size, -1)
    turn[np.abs(turn) > np.radians(70)] = 0
    # The angle between chord and arc, as each end of the chord suggests it.
    first, last = turn * size / (size + before), np.roll(turn, -1) * size / (size + after)
    angle = np.minimum(np.minimum(np.abs(first), np.abs(last)), 4 * max_bulge / size)
    angle *= np.sign(first) * (first * last > 0) * (size < 3.5 * np.minimum(before, after))
    pieces = 1 + (np.abs(angle) / 0.015).astype(int)
    at = np.interp(np.arange(pieces.sum()), np.append(0, pieces.cumsum()), range(len(size) + 1))
    step, share = at.astype(int), at % 1
    return points[step] + chords[step] * share * (1 - 1j * angle[step] * (1 - share))


def offsets(points: Points, line: Points) -> Floats:
    """Return how far each point lies to the left of the line."""
    fine = evenly(distinct(line), length(line) / 20_000)
    distance, index = nearest(points, fine)
    ahead = steps(fine)[index] + steps(fine)[index - 1]
    return distance * np.sign(((points - fine[index]) * ahead.conj()).imag)


def are_alongside(one: Points, other: Points) -> bool:
    """Tell whether two closed lines keep a steady gap between them, as a track's edges do."""
    if min(len(distinct(one)), len(distinct(other))) < 4:
        return False
    for points, line in ((one, other), (other, one)):
        gap = offsets(evenly(distinct(points), length(points) / 500), line)
        low, high = np.percentile(gap * np.sign(np.median(gap)), [5, 90])
        if not (low > max(high / 3, length(line) / 20_000) and high < length(line) / 5):
            return False
    return True
